"""How far a run may be from the reference, given its tolerance and the problem's conditioning.

Each pair of steps may err by `tol` times each variable's largest size so far. The effect of such
errors is measured by kicking the reference. Nothing is taken from the run that is being judged.
"""

import numpy as np

from .reference import FINEST, Path

EPSILON = np.finfo(float).eps
KICK = 1e-9  # Far above the reference's error, and small enough for a linear response.
KICKS, KICKED_RUNS = 12, 3  # With three runs, it is rare for the kicks to cancel in all.
MARGIN = 10  # A local error is only estimated, and random kicks are not the worst ones.
SMALLEST_SIZE = 0.01  # In natural units. The reference has no relative accuracy near zero.
NODES_PER_RADIAN = 8  # What DOP853 takes on an oscillator at its finest tolerance.
BLUNT = 0.03  # An allowance above this fraction of the sizes is beyond a linear estimate.


class Allowance:
    """The reference at some output times, and the error that is allowed there.

    Args:
        order: The order of the method, which sets how many steps the tolerance calls for.
        clock: The largest absolute time of the run, whose rounding no solver can avoid.
    """

    def __init__(self, motion, times, tol, order, clock, rng):
        self.times, self.path = times, Path(motion)
        self.states = np.array([self.path.extend(t) for t in times])
        self._nodes, states = np.array(self.path.t), np.array(self.path.y)
        self._sizes = np.maximum.accumulate(np.maximum(abs(states), SMALLEST_SIZE))
        self.sizes = np.array([self._size(t) for t in times])

        rough = Path(motion, 4 * FINEST)
        doubt = self._distance([rough.extend(t) for t in times])
        kicked = [self._distance(self._kicked(motion, rng)) for _ in range(KICKED_RUNS)]
        response = np.maximum(np.max(kicked, axis=0) / KICK, 1)

        gaps = np.diff(self._nodes)
        rates = (abs(np.diff(states, axis=0)) / self._sizes[1:]).max(axis=1)
        speed = np.max(rates / np.maximum(gaps, 1e-9))
        self.tick = 8 * EPSILON * clock
        pairs = len(gaps) / NODES_PER_RADIAN * tol ** (-1 / (order + 1)) / 2
        # The errors of the pairs may add up in line, where the kicks add up in quadrature.
        local = (tol + 16 * EPSILON) * (MARGIN + pairs / np.sqrt(KICKS)) + self.tick * speed
        self.relative = response * local + MARGIN * doubt
        self.sharp = self.relative < BLUNT

    def at(self, t):
        """The error allowed in each variable at any time: that of the next output."""
        index = min(np.searchsorted(self.times, t), len(self.times) - 1)
        return self.relative[index] * self.sizes[index]

    def _size(self, t):
        return self._sizes[min(np.searchsorted(self._nodes, t), len(self._nodes) - 1)]

    def _distance(self, states):
        return np.maximum.accumulate((abs(states - self.states) / self.sizes).max(axis=1))

    def _kicked(self, motion, rng):
        """A run that is kicked where the reference's steps are dense, as any solver's would be."""
        index = (np.arange(KICKS) + rng.random(KICKS)) / KICKS * (len(self._nodes) - 1)
        kicks = {0.0, *np.interp(index, np.arange(len(self._nodes)), self._nodes)}
        path, states = Path(motion, 10 * FINEST), {}
        for t in sorted({*kicks, *self.times}):
            states[t] = path.extend(t)
            if t in kicks:
                path.kick(KICK * self._size(t) * rng.choice([-1, 1], len(motion.start)))
        return [states[t] for t in self.times]

"""Independent solutions, from closed forms or SciPy's DOP853 on hand-written equations.

Nothing here imports the library. Time runs forward from zero, in units natural to the problem.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ode
from scipy.optimize import brentq

FINEST = 1e-14  # Below this tolerance, DOP853 gains nothing on its rounding.


@dataclass
class Motion:
    """An initial value problem, which is smooth between the zeros of its marks.

    Attributes:
        c: The constants that the Hamiltonian reads.
        field: The rates, from (t, y, sides). `sides` holds the sign of each mark. It is held for
            a whole step, so that SciPy never meets a kink.
        marks: Functions of (t, y). The solution restarts at each of their zeros.
        stride: The longest step, or a function of the sides that gives it.
        cross: From (y, sides before, sides after), the state and the sides after a jump in H.
        flow: A closed form in place of `field`: the state from (t, y, a later time).
    """

    c: Sequence[float]
    start: Sequence[float]
    span: float
    field: Callable | None = None
    marks: Sequence[Callable] = ()
    stride: float | Callable = np.inf
    cross: Callable | None = None
    flow: Callable | None = None

    def sides(self, t, y):
        return [1 if mark(t, y) >= 0 else -1 for mark in self.marks]


class Path:
    """A solution that can be extended, and read at any time that it has passed."""

    def __init__(self, motion, tol=FINEST):
        self.motion, self.tol = motion, tol
        self.t, self.y = [0.0], [np.array(motion.start, float)]
        self.sides = [motion.sides(0.0, self.y[0])]

    def at(self, t):
        node = max(bisect_right(self.t, t) - 1, 0)
        return self._from_node(node, t)

    def kick(self, change):
        self._add(self.t[-1], self.y[-1] + change, self.sides[-1])

    def extend(self, end):
        """Carry on to `end`, and return the state there."""
        motion, t, y = self.motion, self.t[-1], self.y[-1]
        if motion.flow and end > t:
            for later in np.linspace(t, end, 2 + int((end - t) / motion.stride))[1:]:
                self._add(later, motion.flow(t, y, later), [])
        while self.t[-1] < end:
            self._run_to_mark(end)
        return self.y[-1]

    def _add(self, t, y, sides):
        self.t.append(t)
        self.y.append(np.array(y))
        self.sides.append(sides)

    def _integrate(self, node, end, first_step, watch=None):
        t, y, sides = self.t[node], self.y[node], self.sides[node]
        field, stride = self.motion.field, self.motion.stride
        stride = min(stride(sides) if callable(stride) else stride, end - t)
        # The solver counts time from the node, so its steps can go below the clock's rounding.
        solver = ode(lambda s, y: field(t + s, y.tolist(), sides))
        solver.set_integrator(
            "dop853",
            rtol=self.tol,
            atol=self.tol,
            nsteps=10**5,
            max_step=stride,
            first_step=min(first_step, stride),
        )
        if watch:
            solver.set_solout(lambda s, y: watch(end if s >= end - t else t + s, y) if s else 0)
        y = solver.set_initial_value(y, 0.0).integrate(end - t)
        assert solver.successful(), "the reference failed"
        return y

    def _from_node(self, node, t):
        if t <= self.t[node]:
            return self.y[node]
        if self.motion.flow:
            return np.array(self.motion.flow(self.t[node], self.y[node], t))
        return self._integrate(node, t, np.inf)

    def _run_to_mark(self, end):
        sides, beyond = self.sides[-1], []

        def watch(t, y):
            if self._crossed(t, y, sides):
                beyond.append(t)
                return -1
            self._add(t, y, sides)
            return 0

        y = self._integrate(-1, end, 1e-3, watch)
        if beyond:
            self._cross(beyond[0])
        elif self.t[-1] < end:
            self._add(end, y, sides)

    def _crossed(self, t, y, sides):
        return [i for i, mark in enumerate(self.motion.marks) if mark(t, y) * sides[i] < 0]

    def _cross(self, t):
        """Add a node at the first zero of a mark between the last node and `t`."""
        before, found = self.sides[-1], []
        y = self._from_node(-1, t)
        while crossed := [i for i in self._crossed(t, y, before) if i not in found]:
            found.append(crossed[-1])
            t = self._zero(crossed[-1], t)
            y = self._from_node(-1, t)
        after = [-side if [i] == found[-1:] else side for i, side in enumerate(before)]
        if self.motion.cross:
            y, after = self.motion.cross(y, before, after)
        self._add(t, y, after)

    def _zero(self, index, end):
        def value(t):
            return self.motion.marks[index](t, self._from_node(-1, t)) * self.sides[-1][index]

        # The last node may lie on this very mark, so bracket from a point that is clear of it.
        for halvings in range(1, 50):
            inside = self.t[-1] + (end - self.t[-1]) / 2**halvings
            if value(inside) > 0:
                return brentq(value, inside, end, xtol=1e-17, rtol=1e-15, disp=False)
        return self.t[-1]

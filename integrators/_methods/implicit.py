"""Implicit maps: fixed-point iteration to round-off, and Newton's method where that stalls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, newton_step
from poisson.extend import Layout

from .._description import CONVERGED, FAILED, GOING, Iteration

# Iteration counts: give up unless well on the way; hold cycling bits still; give up.
STALLED, HOLD, MOST = 25, 60, 200
_MOST_NEWTON = 60
_NEWTON_UNKNOWNS = 150
HEAD = 4  # The status, the count, the turns spent close to the end, and dt.


@dataclass(frozen=True, eq=False)
class Implicit:
    """A map whose increment is `finish(x, t, p, dt, u)`, where u = `image(x, t, p, dt, u)`.

    `sizes(x, t, p, dt, u)` gives the scale of each unknown, and that of its block. `guess` is
    the first u, and otherwise zero. `extrapolate(u)` guesses the next step's u from this one's.
    """

    name: str
    count: int
    image: Callable[..., Array]
    finish: Callable[..., Array]
    sizes: Callable[..., tuple[Array, Array]]
    guess: Callable[..., Array] | None = None
    extrapolate: Callable[[Array], Array] | None = None

    def iteration(self) -> Iteration:
        def finish(x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
            return self.finish(x, t, p, dt, z[HEAD:])

        size, failure = HEAD + self.count, f"the implicit {self.name} step did not converge"
        small = self.count <= _NEWTON_UNKNOWNS
        newton = Iteration(size, self._newton, finish, failure, self._start) if small else None
        return Iteration(
            size, self._update, finish, failure, self._start, bool(self.extrapolate), newton, self
        )

    def _start(self, x: Array, t: Any, p: Array, dt: Any, previous: Array) -> Array:
        u = np.zeros(self.count) if self.guess is None else self.guess(x, t, p, dt)
        if self.extrapolate and len(previous):
            u = np.where(previous[3] == dt, self.extrapolate(previous[HEAD:]), u)
        return np.hstack([GOING, 0, 0, dt, u])

    def _update(self, x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
        count, old = z[1] + 1, z[HEAD:]
        new = self.image(x, t, p, dt, old)
        # Each unknown is judged on its own scale, so units do not matter.
        change, (own, block) = abs(new - old), self.sizes(x, t, p, dt, new)
        settled = np.all(change <= EPSILON / 16 * own)
        # Rounding can make the last bits cycle, so a few turns close to the end also count.
        # If one unknown's cycle shakes a much smaller one, holding the first still stops it.
        polished = np.where(np.all(change <= 1e-14 * own + EPSILON * block), z[2] + 1, 0)
        new = np.where((count > HOLD) & (change <= 8 * EPSILON * own), old, new)
        stalled = (count == STALLED) & ~np.any((new != 0) & (change <= 1e-3 * block))
        hopeless = stalled | (count >= MOST) | ~(change.sum() < np.inf)
        status = np.where(hopeless, FAILED, np.where(settled | (polished > 8), CONVERGED, GOING))
        return np.hstack([status, count, polished, dt, new])

    def _newton(self, x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
        """The Jacobian comes from differences. The root does not depend on its accuracy."""
        count, u = z[1] + 1, z[HEAD:]
        own, block = self.sizes(x, t, p, dt, u)
        scale = own + 1e-8 * block
        scale = np.where(scale > 0, scale, abs(self.image(x, t, p, dt, u)) + 1e-150)

        def image(u: Array, given: Array) -> Array:
            return self.image(given[2 : 2 + len(x)], given[0], given[2 + len(x) :], given[1], u)

        step = scale * newton_step(image, u, scale, np.hstack([t, dt, x, p]))
        polished = np.where(np.all(abs(step) <= 1e-12 * own + 16 * EPSILON * block), z[2] + 1, 0)
        hopeless = (count >= _MOST_NEWTON) | ~(abs(step).sum() < np.inf)
        status = np.where(hopeless, FAILED, np.where(polished > 1, CONVERGED, GOING))
        return np.hstack([status, count, polished, dt, u + step])


def spread(like: Array, place: Any, values: Array) -> Array:
    """A vector, traced if `like` is, with some values in their place and zeros elsewhere."""
    if isinstance(place, slice) and place == slice(None):
        return values
    full = np.zeros_like(like)
    full[place] = values
    return full


def state_sizes(layout: Layout, x: Array, increment: Array) -> tuple[Array, Array]:
    """`sizes` for unknowns that are changes of the state."""
    own = abs(x) + abs(increment)
    return own, layout.block_maxima(own)

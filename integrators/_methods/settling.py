"""When to end a fixed-point iteration, given only the size of each turn's change."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import EPSILON

from .._description import CONVERGED, FAILED, GOING
from .implicit import MOST, STALLED

_SETTLED = EPSILON / 2  # The rounding of a block's largest entry.
# Rounding can keep the change above that. Turns that set no new low then end the iteration: a few
# if it is nearly there, and more below the floor that a discretised PDE may have.
_NEAR, _NEAR_TURNS = 8 * EPSILON, 2
_HIGHEST_FLOOR, _FLOOR_TURNS = 1e-11, 6


class Settling:
    """Watches one iteration."""

    def __init__(self) -> None:
        self._turns, self._idle, self._least = 0, 0, np.inf

    def judged(self, change: float, at_rest: bool) -> float:
        """The status after a change, as a share of its block. `at_rest` is any finer test."""
        self._turns += 1
        self._idle += self._least <= change < _HIGHEST_FLOOR
        self._least = min(self._least, change)
        floored = self._idle >= (_NEAR_TURNS if change <= _NEAR else _FLOOR_TURNS)
        if (change <= _SETTLED and at_rest) or (floored and change < _HIGHEST_FLOOR):
            return CONVERGED
        diverges = not change < (1 if self._turns >= STALLED else np.inf)
        return FAILED if diverges or self._turns >= MOST else GOING

"""Ending a large fixed-point iteration once rounding keeps it from getting closer."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._description import CONVERGED, GOING, Iteration
from .implicit import Implicit

_LEAST_UNKNOWNS = 150
_FIRST_TURN, _IDLE_TURNS = 6, 6
_HIGHEST_FLOOR = 1e-11


class RoundingFloor:
    """Watches one iteration on the NumPy driver.

    The field of a discretised PDE may round to thousands of ε, which is above the iteration's own
    threshold. Its change then stops falling, at a level that is still tiny beside each block.
    """

    def __init__(self, iteration: Iteration, point: tuple[Any, ...]) -> None:
        source, self._point = iteration.source, point
        large = isinstance(source, Implicit) and source.count > _LEAST_UNKNOWNS
        self._source: Implicit | None = source if large else None
        self._turns, self._idle, self._least = 0, 0, np.inf

    def judged(self, old: Array, new: Array) -> Array:
        """The new work vector, marked as converged if the floor has been reached."""
        self._turns += 1
        if self._source is None or self._turns < _FIRST_TURN or new[0] != GOING:
            return new
        u, before = new[-self._source.count :], old[-self._source.count :]
        if self._turns == _FIRST_TURN:
            self._weights = 1 / (self._source.sizes(*self._point, u)[1] + 1e-300)
        change = np.max(abs(u - before) * self._weights)
        self._idle += self._least <= change < _HIGHEST_FLOOR
        self._least = min(self._least, change)
        if self._idle == _IDLE_TURNS:
            new[0] = CONVERGED
        return new

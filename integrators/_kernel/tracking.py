"""The extremes of the invariants over every step."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics

from .._description import per_system
from .invariants import invariants_of
from .workspace import Workspace, clock


class Tracking:
    """The hook that keeps each entry's least and greatest value."""

    name = "extremes"

    def __init__(self, system: Dynamics) -> None:
        self._invariants = invariants = invariants_of(system)
        self.size = 2 * invariants.size
        # An invariant that native code cannot evaluate is still seen at the outputs.
        self._visible = list(map(system.can_track, invariants.quantities.values()))

    def begin(self, work: Workspace, own: Array) -> None:
        own[:, : self.size // 2], own[:, self.size // 2 :] = np.inf, -np.inf

    def __call__(
        self, head: Array, own: Array, x: Array, p: Array, settings: Array, now: Any
    ) -> Array:
        t = clock(settings, now)
        least, most = own.copy().reshape(2, -1)
        watched = zip(
            self._invariants.columns,
            self._invariants.quantities.values(),
            self._visible,
            strict=True,
        )
        for column, function, visible in watched:
            if visible:
                value, place = np.ravel(function.evaluate(x, t, p)), column.place
                least[place], most[place] = (
                    np.minimum(least[place], value),
                    np.maximum(most[place], value),
                )
        return np.concatenate([head, least, most])


tracking = per_system(Tracking)

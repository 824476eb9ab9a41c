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
        invariants = invariants_of(system)
        self.size = 2 * invariants.size
        # An invariant that native code cannot evaluate is still seen at the outputs.
        pairs = zip(invariants.columns, invariants.quantities.values(), strict=True)
        self._tracked = [(column.place, each) for column, each in pairs if system.can_track(each)]

    def begin(self, work: Workspace, own: Array) -> None:
        own[:, : self.size // 2], own[:, self.size // 2 :] = np.inf, -np.inf

    def __call__(
        self, head: Array, own: Array, x: Array, p: Array, settings: Array, now: Any
    ) -> Array:
        least, most = own.copy().reshape(2, -1)
        for at, quantity in self._tracked:
            value = np.ravel(quantity.evaluate(x, clock(settings, now), p))
            least[at], most[at] = np.minimum(least[at], value), np.maximum(most[at], value)
        return np.concatenate([head, least, most])


tracking = per_system(Tracking)

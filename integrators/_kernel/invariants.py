"""What a system is known to conserve, as one row of numbers."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Shape
from poisson.extend import Dynamics

from .._description import per_system


@dataclass(frozen=True)
class Column:
    """One invariant, and the place of its entries among those of all."""

    name: str
    kind: str
    shape: Shape
    start: int

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + prod(self.shape))


class Invariants:
    """Everything that a system is known to conserve."""

    def __init__(self, system: Dynamics) -> None:
        self._system, self.quantities = system, {}
        if system.is_autonomous:
            self.quantities["energy"] = system.energy
        self.quantities |= system.invariants
        x, p = np.cos(np.arange(system.space.dim) ** 2) + 1.5, system.scope.values(None)
        self.columns: list[Column] = []
        self.size = 0
        for name, observable in self.quantities.items():
            casimir = system.casimirs.get(name) is observable
            with np.errstate(all="ignore"):
                shape = np.shape(observable.evaluate(x, 0.0, p))
            kind = "energy" if name == "energy" else "Casimir" if casimir else "invariant"
            self.columns.append(Column(name, kind, shape, self.size))
            self.size += prod(shape)

    def values(self, y: Array, t: Any, p: Array) -> Array:
        """All the entries, along the last axis."""
        found = [
            np.reshape(f.evaluate(y, t, p), (*y.shape[:-1], -1)) for f in self.quantities.values()
        ]
        return np.concatenate([y[..., :0], *found], axis=-1)

    def rows(self, y: Array, t: Array, p: Array) -> tuple[Array, Array, Array]:
        """For states (time, member, variable): the values, the size of each invariant's terms, and
        how fast the state changes relative to its size, in its fastest block."""
        system, t, alive = self._system, t[:, None], ~np.isnan(y[..., :1])
        with np.errstate(all="ignore"):
            sizes = [
                (system.energy_size if name == "energy" else f.size)(y, t, p)
                for name, f in self.quantities.items()
            ]
            sizes = [
                np.reshape(size, (*y.shape[:2], -1)).max(axis=2, keepdims=True) for size in sizes
            ]
            rate = np.zeros(y.shape[:2])
            if system.compiles:
                field = abs(system.field(y, t[..., None], p))
                for place in system.layout.slices.values():
                    # A block of one or two numbers may just be passing through zero.
                    if len(y) >= 8 or place.stop - place.start > 2:
                        size = np.fmax.reduce(abs(y[..., place]).max(axis=2), axis=0)
                        rate = np.fmax(
                            rate, np.where(size > 0, field[..., place].max(axis=2) / size, 0)
                        )
            # A value that is not finite for a live member must not pass for a missing one.
            values = np.where(
                alive, np.nan_to_num(self.values(y, t, p), nan=np.inf, posinf=np.inf), np.nan
            )
        return values, np.concatenate([y[..., :0], *sizes], axis=-1), rate


invariants_of = per_system(Invariants)

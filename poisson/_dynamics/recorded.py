"""Dynamics whose Hamiltonian is a program of whole-array operations."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, Program

from .._array_function import ArrayFunction, Shear
from .._observable import Quantity
from .._pieces import BoundPiece
from .._scope import Scope
from .._spaces.structure import Structure
from .dynamics import Dynamics


class Recorded(Dynamics):
    """Its pieces are the drift and the kick, if H is a kinetic energy plus a potential."""

    def __init__(self, space: Structure, scope: Scope, function: ArrayFunction) -> None:
        energy = Quantity(scope, function, "the Hamiltonian", traceable=False)
        super().__init__(space, energy, function.gradient, function.reads)
        self.recorded = function
        self.pieces = self._shears(function) if space.is_canonical else []

    def formula_of(self, quantity: Quantity) -> Graph | Program | None:
        return quantity.graph_if_any or quantity.program

    def _shears(self, function: ArrayFunction) -> list[BoundPiece]:
        space, layout, reference = self.space, self.layout, function.sample[0]

        def shear(names: list[str], found: Shear, share: float) -> BoundPiece:
            def value(x: Array, t: Any, p: Array) -> Any:
                own = layout.join({name: np.ones(layout.shapes[name]) for name in names}) > 0
                return function(np.where(own, x, reference), t, p) - share * function(
                    reference, t, p
                )

            return BoundPiece(
                Quantity(self.scope, value, f"H({', '.join(names)})", traceable=False),
                lambda x, t, p, dt: dt * space.field(x, layout.join(found.slopes(x, t, p))),
                is_given=False,
                reads_time=found.reads_time,
                is_quadratic=found.is_linear,
            )

        positions, momenta = map(list, zip(*space.pairs, strict=True))
        kinetic, potential = function.shear(momenta), function.shear(positions)
        if kinetic is None or potential is None:
            return []
        return [shear(momenta, kinetic, 1), shear(positions, potential, 0)]

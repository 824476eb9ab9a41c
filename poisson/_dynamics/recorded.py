"""Dynamics whose Hamiltonian is a program of whole-array operations."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, Program, record

from .._array_function import ArrayFunction
from .._observable import Quantity
from .._pieces import BoundPiece
from .._scope import Flat, Scope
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
        shapes = (self.space.dim,), (), (self.scope.parameters.size,)
        try:
            return quantity.graph_if_any or record(lambda *point: [quantity.flat(*point)], *shapes)
        except Exception:  # Only H has to be recordable. Any other function may do as it likes.
            return None

    def _shears(self, function: ArrayFunction) -> list[BoundPiece]:
        space, layout, reference = self.space, self.layout, function.sample[0]

        def shear(names: list[str], slopes: Flat, share: float) -> BoundPiece:
            own = layout.join({name: np.ones(layout.shapes[name]) for name in names}) > 0

            def value(x: Array, t: Any, p: Array) -> Any:
                return function(np.where(own, x, reference), t, p) - share * function(
                    reference, t, p
                )

            return BoundPiece(
                Quantity(self.scope, value, f"H({', '.join(names)})", traceable=False),
                lambda x, t, p, dt: dt * space.field(x, layout.join(slopes(x, t, p))),
                is_given=False,
            )

        positions, momenta = map(list, zip(*space.pairs, strict=True))
        kinetic, potential = function.slopes_alone(momenta), function.slopes_alone(positions)
        if kinetic is None or potential is None:
            return []
        return [shear(momenta, kinetic, 1), shear(positions, potential, 0)]

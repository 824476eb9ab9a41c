"""Many copies of one Lie-Poisson bracket, as the rows of one block."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from coadjoint_compiler import (
    EPSILON,
    Array,
    Graph,
    Recorded,
    TraceError,
    grad,
    is_symbolic,
    jacobian,
    trace,
)

from .._checks import whole_number
from .._facade import inner
from .._lie.algebra import MAX_DIMENSION, LieAlgebra, side_sign
from .structure import Blocks, Bracket, Functions

# A collective step keeps some tens of arrays as large as the block, which then take gigabytes.
MAX_COPIES, _MAX_VARIABLES = 10**6, 10**7
# ε[i, j, k]: with it, (v × w)_i = ε_ijk v_j w_k.
CROSS = np.cross(np.eye(3)[:, None], np.eye(3))


class CopiesBracket(Bracket):
    """The factor that `LiePoisson(..., copies=)` makes. `name` is its block, and `sign` is s."""

    has_copies = True

    def __init__(self, algebra: LieAlgebra, name: str, side: str, copies: int) -> None:
        if not inner(algebra).is_tabulated:
            raise ValueError(
                f"copies needs an algebra of dimension up to {MAX_DIMENSION}, but {algebra} has "
                f"{algebra.dim}. Add one LiePoisson for each copy instead."
            )
        self.copies = whole_number(copies, "copies", 1, MAX_COPIES)
        size = self.copies * algebra.dim
        whole_number(size, f"copies times the dimension of {algebra}", 1, _MAX_VARIABLES)
        self.algebra, self.name, self.side, self.sign = algebra, name, side, side_sign(side)
        super().__init__([(0, name, (self.copies, algebra.dim))])

    @cached_property
    def turning(self) -> float | None:
        """κ, if each copy is a spin that moves by μ̇ = κ μ × ∂H/∂μ."""
        c = self.algebra.structure_constants
        if c.shape != CROSS.shape or not (scale := float(c[0, 1, 2])):
            return None
        return -self.sign * scale if abs(c / scale - CROSS).max() <= 8 * EPSILON else None

    def rates(self, state: Blocks, slopes: Blocks) -> dict[str, Any]:
        mu, xi = state[self.name], slopes[self.name]
        if self.turning:
            return {self.name: self.turning * np.cross(mu, xi)}
        columns = [(xi[:, i] * mu[:, k]) @ c if len(c) else 0 * mu[:, 0] for i, k, c in self._terms]
        return {self.name: np.stack(columns, axis=1)}

    @cached_property
    def _terms(self) -> list[tuple[Array, Array, Array]]:
        """For each entry of μ̇, the i, k and c of its terms c ξ_i μ_k."""
        tables = -self.sign * self.algebra.structure_constants.swapaxes(0, 1)
        return [(*np.nonzero(table), table[table != 0]) for table in tables]  # type: ignore[misc]

    def casimirs(self) -> Functions:
        return {
            name.replace("{}", self.name): _OfRows(function, self.name, self.algebra.dim)
            for name, function in inner(self.algebra).casimirs.items()
        }

    def __repr__(self) -> str:
        return (
            f"LiePoisson({self.algebra}, {self.name!r}, side={self.side!r}, copies={self.copies})"
        )


class _OfRows:
    """A function of one vector, applied to every row of a block at once."""

    def __init__(self, function: Callable[[Array], Any], block: str, dim: int) -> None:
        self._function, self._block, self._dim = function, block, dim

    def __call__(self, state: Blocks) -> Any:
        rows = state[self._block]
        if is_symbolic(rows):
            return np.stack([self._function(row) for row in rows])
        return self._at_once(rows)

    @cached_property
    def _at_once(self) -> Callable[[Array], Any]:
        graph, origin = trace(self._function, self._dim), np.zeros(self._dim)
        if graph.degrees()[0] > 2:
            return partial(_on_numbers, graph)
        constant, slope = graph(origin), trace(grad(graph), self._dim)(origin)
        form = trace(jacobian(grad(graph)), self._dim)(origin) / 2
        if not (constant or slope.any()) and np.array_equal(form, np.eye(self._dim)):
            return lambda rows: np.einsum("ij,ij->i", rows, rows)
        return lambda rows: constant + np.einsum("ij,ij->i", rows @ form + slope, rows)


def _on_numbers(graph: Graph, rows: Array) -> Any:
    if isinstance(rows, Recorded):
        raise TraceError("a Casimir of degree above 2 cannot be recorded on whole arrays.")
    return graph(rows)

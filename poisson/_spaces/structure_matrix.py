"""A bracket from a user's own structure matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Shape, Tape

from .._checks import brief, identifier, real_array, whole_number
from .._layout import State, block_shape
from .._observable import Bound, Observable
from .._polynomials import constant_polynomials, named_polynomials
from .jacobi import bracket_defects, casimir_defect
from .space import Blocks, Bracket, Functions

MAX_SIZE = 200


class StructureMatrix(Bracket):
    """The bracket {f, g} = ∇fᵀ B ∇g. Antisymmetry and the Jacobi identity are checked.

    Args:
        blocks: The shape of each block, in the order of the rows of B.
        matrix: B, as an array or as a NumPy function of the blocks.
        casimirs: Functions of the blocks, by name, which are checked too. Without them,
            polynomial Casimirs of low degree are looked for.
        near: A state near which to make the checks. By default the entries are of order 1.
    """

    def __init__(
        self,
        blocks: Mapping[str, int | Shape],
        matrix: Callable[..., ArrayLike] | ArrayLike,
        *,
        casimirs: Mapping[str, Callable[..., Any]] | None = None,
        near: State | None = None,
    ) -> None:
        if not isinstance(blocks, Mapping) or not blocks:
            raise TypeError(
                f"blocks must map names to shapes, such as {{'x': 3}}, not {brief(blocks)}"
            )
        super().__init__(
            [(0, identifier(k, "a block's name"), block_shape(v)) for k, v in blocks.items()]
        )
        scope, n = self._scope, whole_number(self.dim, "the size of the blocks", 1, MAX_SIZE)
        if not callable(matrix):
            constant = real_array(matrix, "matrix")
            matrix = Bound(lambda x, t, p: constant)
        self._matrix = scope.record(scope.bind(matrix, "matrix"), "matrix")
        if self._matrix.shape != (n, n):
            raise ValueError(f"matrix must have shape ({n}, {n}), not {self._matrix.shape}")
        tape = Tape(self._matrix.function)
        if any(tape.dependencies(1)):
            raise ValueError("matrix must not depend on t")
        self._is_constant = not any(tape.dependencies())
        self._near = None if near is None else self.pack(near)
        points = self._own_sample_points()
        antisymmetry, jacobi = bracket_defects(self, points)
        if np.isnan(antisymmetry):
            raise ValueError(
                "matrix is not finite where it was checked: pass a typical state as near="
            )
        for defect, rule in (
            (antisymmetry, "be antisymmetric"),
            (jacobi, "meet the Jacobi identity"),
        ):
            if not defect <= 1e-10:
                raise ValueError(f"matrix must {rule}, but has a relative defect of {defect:.2g}")
        self._given = {
            name: Observable(scope, scope.bind(f, f"the Casimir {name!r}"), f"the Casimir {name!r}")
            for name, f in (casimirs or {}).items()
        }
        for name, function in self._given.items():
            if not casimir_defect(self, function, points) <= 1e-10:
                raise ValueError(f"casimirs[{name!r}] is not a Casimir of this bracket")

    def _own(self, blocks: Blocks) -> Array:
        return self._layout.join({name: blocks[name] for name in self._layout.shapes})

    def _rates(self, state: Blocks, slopes: Blocks) -> dict[str, Any]:
        return self._layout.unpack(
            self._matrix(self._own(state), 0.0, np.empty(0)) @ self._own(slopes)
        )

    def _describe(self) -> str:
        return f"StructureMatrix({self.blocks})"

    def _own_sample_points(self) -> Array:
        points = super()._own_sample_points()
        return (
            points
            if self._near is None
            else (self._near + 0.01 * points * self._layout.block_maxima(abs(self._near)))
        )

    def _casimirs(self) -> Functions:
        def of_blocks(function: Observable) -> Callable[[Blocks], Any]:
            return lambda state: function._flat(self._own(state), 0.0, np.empty(0))

        if self._given or max(Tape(self._matrix.function).degrees(-1)) == np.inf:
            return {name: of_blocks(function) for name, function in self._given.items()}
        return named_polynomials(
            constant_polynomials(self._field, self.dim, self.dim), self._layout
        )

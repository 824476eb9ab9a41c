"""su(n) for large n, by matrix products."""

from __future__ import annotations

from typing import Any, NoReturn, cast

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Operation, TraceError, apply, is_symbolic, is_traced
from coadjoint_compiler import parts as real_and_imaginary

from .._checks import whole_number
from .algebra import MAX_DIMENSION, AlgebraCore, LieAlgebra, real_form

MAX_MATRIX_SIZE = 256


class MatrixUnitary(LieAlgebra):
    """su(n) in Gell-Mann's coordinates, with no table of its basis or its structure constants.

    `hat` and `vee` take n² operations, and a bracket n³. The n − 1 Casimirs are given as the
    eigenvalues of i hat(μ), since the traces of high powers overflow.
    """

    def __init__(self, n: int) -> None:
        self._n = n = whole_number(n, "n", 2, MAX_MATRIX_SIZE)
        self.name, self.dim = f"su({n})", n * n - 1
        casimirs = {"spectrum({})": lambda mu: np.linalg.eigvalsh(1j * self.hat(mu))}
        self._inner = _UnitaryCore(self, False, casimirs)
        j = np.arange(1, n)
        self._diagonal = j * j - 1 + 2 * j
        rows = np.tri(n - 1, n) - j[:, None] * np.eye(n - 1, n, 1)
        self._cartan = rows * np.sqrt(2 / (j * j + j))[:, None]
        # Each coordinate's two places among the matrix's real and imaginary parts, and the signs
        # there. Those of the diagonal are dummies. So a conversion takes a few flat passes.
        column, row = np.tril_indices(n, -1)
        symmetric = column**2 - 1 + 2 * row  # Each is followed by its skew partner.
        self._places, self._signs = np.zeros((2, self.dim), int), np.full(self.dim, -1.0)
        self._places[:, symmetric + 1] = 2 * (row * n + column), 2 * (column * n + row)
        self._places[:, symmetric] = self._places[:, symmetric + 1] + 1
        self._signs[symmetric + 1] = 1
        self._sources, self._shares = np.zeros(2 * n * n, int), np.zeros(2 * n * n)
        self._sources[self._places] = np.arange(self.dim)
        self._shares[self._places[0]], self._shares[self._places[1]] = -0.5, self._signs / 2
        self._shares[0] = 0

    def _refuse(self) -> NoReturn:
        raise ValueError(
            f"this {self.name} works by matrix products. It has no table of its basis or its "
            f"structure constants, and no group; the limit for those is dimension {MAX_DIMENSION}"
        )

    basis = structure_constants = group = property(_refuse)

    def hat(self, xi: ArrayLike) -> Array:
        xi, every = self._inner.element(xi, "xi"), np.arange(self._n)
        if not isinstance(xi, np.ndarray):
            return self._recorded_hat(xi)
        parts = self._shares * xi.take(self._sources, axis=-1)
        matrix = parts.view(complex).reshape(*xi.shape[:-1], self._n, self._n)
        matrix[..., every, every] = -0.5j * (xi[..., self._diagonal] @ self._cartan)
        return matrix

    def vee(self, matrix: ArrayLike) -> Array:
        is_recorded = is_traced(matrix)
        matrix = cast(Array, matrix) if is_recorded else np.asarray(matrix)
        if matrix.shape[-2:] != (self._n, self._n):
            raise ValueError(f"matrix must have shape {(self._n, self._n)}, not {matrix.shape}")
        if is_recorded:
            return self._recorded_vee(matrix)
        flat = np.ascontiguousarray(matrix, complex).reshape(*matrix.shape[:-2], self._n**2)
        upper, xi = (flat.view(float).take(places, axis=-1) for places in self._places)
        xi *= self._signs
        xi -= upper
        xi[..., self._diagonal] = -matrix.diagonal(0, -2, -1).imag @ self._cartan.T
        return xi

    def _recorded_hat(self, xi: Array) -> Array:
        """`hat` within a recorded function, whose arrays have no memory to view as complex."""
        n = self._n
        parts = (self._shares * xi[..., self._sources]).reshape(*xi.shape[:-1], n, n, 2)
        diagonal = -0.5 * (xi[..., self._diagonal] @ self._cartan)
        return parts[..., 0] + 1j * (parts[..., 1] + diagonal[..., None] * np.eye(n))

    def _recorded_vee(self, matrix: Array) -> Array:
        """`vee` within a recorded function."""
        n, every = self._n, np.arange(self._n)
        real, imaginary = real_and_imaginary(matrix)
        flat = np.stack([real, imaginary], axis=-1).reshape(*matrix.shape[:-2], 2 * n * n)
        xi = self._signs * flat[..., self._places[1]] - flat[..., self._places[0]]
        xi[..., self._diagonal] = -imaginary[..., every, every] @ self._cartan.T
        return xi

    def bracket(self, xi: ArrayLike, eta: ArrayLike) -> Array:
        def run(extra: int, *pair: Array) -> Array:
            last = tuple(range(-extra, 0))
            a, b = (self.hat(np.moveaxis(x, last, range(extra))) for x in pair)
            # ab − ba is twice the skew-Hermitian part of ab, which is the part that `vee` keeps.
            return np.moveaxis(2 * self.vee(a @ b), range(extra), last)

        def pull(i: int, slope: Any, _: Any, a: Any, b: Any) -> Any:
            return self.bracket(slope, a) if i else self.bracket(b, slope)

        a, b = self._inner.element(xi, "xi"), self._inner.element(eta, "eta")
        shape = np.broadcast_shapes(a.shape, b.shape)
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
            return run(0, a, b)
        return apply(Operation(shape, run, pull), *(np.broadcast_to(x, shape) for x in (a, b)))

    def ad_star(self, xi: ArrayLike, mu: ArrayLike) -> Array:
        return self.bracket(self._inner.element(mu, "mu"), self._inner.element(xi, "xi"))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatrixUnitary) and other.dim == self.dim

    __hash__ = LieAlgebra.__hash__


class _UnitaryCore(AlgebraCore):
    is_tabulated = False

    def element(self, value: ArrayLike, name: str) -> Array:
        if is_symbolic(value):
            raise TraceError(f"{self.algebra} is too large to be written out in scalars.")
        return super().element(value, name)

    def real_hat(self, xi: Array) -> Array:
        return real_form(self.algebra.hat(xi))

    def real_matrix(self, mu: Array) -> Array:
        return self.real_hat(mu)  # The real forms of the basis are orthonormal.

    def real_momentum(self, w: Array) -> Array:
        n = len(w) // 2
        return self.algebra.vee(w[:n, :n] + w[n:, n:] + 1j * (w[n:, :n] - w[:n, n:])) / 2

"""Inner products on a Lie algebra."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import frozen, real_array, whole_number
from .._facade import inner
from .algebra import MAX_DIMENSION, LieAlgebra, checked_algebra, combine


class Metric:
    """An inner product ⟨ξ, η⟩ = ξᵀMη on an algebra, such as an inertia tensor.

    `matrix` is symmetric and positive definite. A vector gives its diagonal, a number a
    multiple of the identity, and None the identity.
    """

    def __init__(self, algebra: LieAlgebra, matrix: ArrayLike | Metric | None = None) -> None:
        self.algebra = checked_algebra(algebra)
        whole_number(algebra.dim, "the dimension of a Metric's algebra", 1, MAX_DIMENSION)
        self.matrix = frozen(positive_definite(matrix, algebra.dim, "metric"))
        inverse = np.linalg.inv(self.matrix)
        self._inverse = (inverse + inverse.T) / 2

    def flat(self, xi: ArrayLike) -> Array:
        """ξ♭ = Mξ."""
        return combine(inner(self.algebra).element(xi, "xi"), self.matrix)

    def sharp(self, mu: ArrayLike) -> Array:
        """μ♯ = M⁻¹μ."""
        return combine(inner(self.algebra).element(mu, "mu"), self._inverse)

    def inner(self, xi: ArrayLike, eta: ArrayLike) -> Any:
        """⟨ξ, η⟩."""
        return np.sum(self.flat(xi) * inner(self.algebra).element(eta, "eta"), axis=-1)

    def ad_dagger(self, xi: ArrayLike, eta: ArrayLike) -> Array:
        """ad†_ξ η = (ad*_ξ η♭)♯, the adjoint of ad_ξ in this metric."""
        return self.sharp(self.algebra.ad_star(xi, self.flat(eta)))

    def __repr__(self) -> str:
        return f"Metric({self.algebra.name}, {self.matrix.tolist()})"


def positive_definite(value: ArrayLike | Metric | None, n: int, name: str) -> Array:
    """Return a metric, matrix, diagonal, number or None as a checked n × n matrix."""
    given = value.matrix if isinstance(value, Metric) else value
    matrix = real_array(1.0 if given is None else given, name)
    if matrix.shape not in ((), (n,), (n, n)):
        raise ValueError(f"{name} must have shape ({n}, {n}) or ({n},), not {matrix.shape}")
    if matrix.ndim < 2:
        matrix = matrix * np.eye(n)
    expected = f"{name} must be symmetric positive definite, but"
    if matrix.diagonal().min() <= 0:
        raise ValueError(f"{expected} has {matrix.diagonal().min():g} on its diagonal")
    # With a unit diagonal, the tests below do not depend on the units of the coordinates.
    root = np.sqrt(matrix.diagonal())
    scaled = matrix / np.outer(root, root)
    if abs(scaled - scaled.T).max() > 1e-12:
        raise ValueError(f"{expected} differs from its transpose")
    if np.linalg.eigvalsh(scaled)[0] <= 1e-14:
        raise ValueError(f"{expected} has an eigenvalue that is negative, or zero to round-off")
    return (matrix + matrix.T) / 2

"""Clebsch variables for a matrix algebra.

Each step starts from the matrices (Q, P) = (1, W), with μ_a = ⟨P Qᵀ, E_a⟩ for the basis E. They
obey the canonical equations Q̇ = X Q and Ṗ = −Xᵀ P, where X = s hat(∂H/∂μ). On a large su(n)
the matrices are complex, and ᵀ is the conjugate transpose.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from coadjoint_compiler import Array
from poisson import LieAlgebra
from poisson.extend import Dynamics, LiePoissonBracket, inner

from .._description import Unsuitable
from .legendre import tableau


class MatrixLift:
    """One Lie-Poisson factor, with its momentum as a matrix. With `real` that is never complex."""

    halves = 2

    def __init__(self, system: Dynamics, part: LiePoissonBracket, *, real: bool = False) -> None:
        algebra, layout = inner(part.algebra), system.layout
        if part.advected or not descends(part.algebra):
            raise Unsuitable(f"a Gauss step in Clebsch variables does not descend to {part}")
        self.at, self.sign, self.algebra = layout.slices[part.name], part.sign, algebra
        self.group = layout.slices[part.group] if part.group else None
        if self.group and (
            system.energy.reads(layout.indices([str(part.group)]))
            or not algebra.real_group.is_quadratic
        ):
            raise Unsuitable(f"this method cannot carry the block {part.group!r}")
        self.name, self.is_complex = part.name, not (real or algebra.is_tabulated)
        self.hat: Callable[[Array], Array] = algebra.real_hat
        self.matrix: Callable[[Array], Array] = algebra.real_matrix
        self.momentum: Callable[[Array], Array] = algebra.real_momentum
        if self.is_complex:
            self.hat = self.matrix = part.algebra.hat
            self.momentum = part.algebra.vee
        self.n = len(self.matrix(np.zeros(part.algebra.dim)))
        self.size = (4 if self.is_complex else 2) * self.n**2

    def generator(self, gradient: Array) -> Array:
        return self.sign * self.hat(gradient[self.at])

    def carry(self, increment: Array, x: Array, turn: Array) -> None:
        """Write the change of g into `increment`, given Q − 1."""
        if self.group:
            g, one = x[self.group].reshape(self.n, self.n), np.eye(self.n)
            right = self.sign > 0
            moved = turn @ g if right else -g @ self.algebra.real_inverse(one + turn) @ turn
            increment[self.group] = moved.ravel()

    def start(self, x: Array) -> Array:
        return self._joined(np.eye(self.n), self.matrix(x[self.at]))

    def place(self, point: Array, x: Array, z: Array) -> None:
        """Write μ into `point`."""
        q, p = self._pair(z)
        point[self.at] = self.momentum(p @ self.transposed(q))

    def field(self, x: Array, z: Array, gradient: Array) -> Array:
        (q, p), generator = self._pair(z), self.generator(gradient)
        return self._joined(generator @ q, generator @ p if self.is_complex else -(generator.T @ p))

    def lower(self, increment: Array, x: Array, change: Array) -> None:
        """Write the state's increment, without subtracting two states."""
        dq, dp = self._pair(change)
        increment[self.at] = self.momentum(
            dp + (self.matrix(x[self.at]) + dp) @ self.transposed(dq)
        )
        self.carry(increment, x, dq)

    def onward(self, x: Array, change: Array, rates: Array) -> Array:
        """The next W need not be the last P Qᵀ, so these rates say little about the next."""
        return 0 * rates

    def transposed(self, matrix: Array) -> Array:
        return matrix.conj().T if self.is_complex else matrix.T

    def _pair(self, z: Array) -> Array:
        entries = np.ascontiguousarray(z).view(complex) if self.is_complex else z
        return entries.reshape(2, self.n, self.n)

    def _joined(self, q: Array, p: Array) -> Array:
        entries = np.concatenate([q, p]).ravel()
        return entries.view(float) if self.is_complex else entries


def descends(algebra: LieAlgebra) -> bool:
    """Whether μ after the step does not depend on which W lifts it. That is a polynomial identity
    in the stages' generators, so one random step of two stages settles it."""
    if not inner(algebra).has_matrices:
        return not inner(algebra).is_tabulated  # That is su(n), which does.
    random, basis = np.random.default_rng(0), inner(algebra).real_basis
    if len(basis) >= basis[0].size - 1 > 0 and not np.trace(basis, axis1=1, axis2=2).any():
        return True  # For sl(n) only the trace of W could differ, and that stays zero.
    n, (_, weights, mixing) = basis.shape[1], tableau(2)
    flat, w = basis.reshape(len(basis), -1), random.normal(size=n * n)
    w = (w - inner(algebra).real_dual @ (flat @ w)).reshape(n, n)
    coefficients = random.normal(size=(2, len(basis))) / np.linalg.norm(flat, axis=1)
    x = np.tensordot(coefficients, basis, 1) / 4

    def points(x: Array, start: Array) -> list[Array]:
        matrix = np.block([[mixing[i, j] * weights[j] * x[j] for j in range(2)] for i in range(2)])
        stages = np.split(np.linalg.solve(np.eye(2 * n) - matrix, np.vstack([start, start])), 2)
        return [*stages, start + sum(b * a @ y for b, a, y in zip(weights, x, stages, strict=True))]

    pairs = zip(points(x, np.eye(n)), points(-x.swapaxes(1, 2), w), strict=True)
    return all(
        np.allclose(flat @ (p @ q.T).ravel(), 0, atol=1e-12 * abs(flat).max()) for q, p in pairs
    )

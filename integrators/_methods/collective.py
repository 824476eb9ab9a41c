"""Lie-Poisson methods that come from Gauss steps in Clebsch variables.

A momentum is lifted to matrices (Q, P) = (1, W), with μ_a = ⟨P Qᵀ, E_a⟩ for the basis E. They obey
the canonical equations Q̇ = X Q and Ṗ = −Xᵀ P, where X = s hat(∂H/∂μ). The collective method takes a
Gauss step there. The isospectral midpoint rule is its one-stage case, written in W alone.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import LieAlgebra
from poisson.extend import Dynamics, LiePoissonBracket, inner

from .._description import Iteration, Scheme, Unsuitable
from .families import Family, composed
from .gauss import tableau
from .implicit import Implicit, spread, state_sizes

_Pairs = list[tuple[Array, Array]]  # Two matrices for each factor.


class _Factor:
    """One Lie-Poisson factor, with its momentum as a matrix."""

    def __init__(self, system: Dynamics, part: LiePoissonBracket) -> None:
        algebra, layout = inner(part.algebra), system.layout
        if part.advected or not _descends(part.algebra):
            raise Unsuitable(f"a Gauss step in Clebsch variables does not descend to {part}")
        self.place, self.sign, self.algebra = layout.slices[part.name], part.sign, algebra
        self.group = layout.slices[part.group] if part.group else None
        if self.group and (
            system.energy.reads(layout.indices([str(part.group)]))
            or not algebra.real_group.is_quadratic
        ):
            raise Unsuitable(f"this method cannot carry the block {part.group!r}")
        self.matrix, self.momentum = algebra.real_matrix, algebra.real_momentum
        self.n = len(self.matrix(np.zeros(part.algebra.dim)))

    def generator(self, gradient: Array) -> Array:
        return self.sign * self.algebra.real_hat(gradient[self.place])

    def carry(self, increment: Array, x: Array, turn: Array) -> None:
        """Write the change of g into `increment`, given Q − 1."""
        if self.group:
            g, one = x[self.group].reshape(self.n, self.n), np.eye(self.n)
            right = self.sign > 0
            moved = turn @ g if right else -g @ self.algebra.real_inverse(one + turn) @ turn
            increment[self.group] = moved.ravel()


def _descends(algebra: LieAlgebra) -> bool:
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


def _factors(system: Dynamics) -> tuple[list[_Factor], Array]:
    parts = [part for part in system.space.parts if not part.is_constant]
    if not parts or not all(isinstance(part, LiePoissonBracket) for part in parts):
        raise Unsuitable("this method is for Lie-Poisson factors, alone or beside canonical ones")
    flat = np.array(system.space.constant_indices, int)
    return [_Factor(system, part) for part in parts], flat  # type: ignore[arg-type]


def _sizes(
    system: Dynamics, factors: list[_Factor], flat: Array, x: Array, moved: Array, identity: bool
) -> tuple[Array, Array]:
    """The scales of one stage's unknowns: the canonical variables, then each factor's matrices."""
    own, block = state_sizes(system.layout, x, spread(x, flat, moved[: len(flat)]))
    matrices = []
    for factor in factors:
        size = 8 * np.max(abs(factor.matrix(x[factor.place])))
        matrices += [np.full(factor.n**2 * identity, 8.0), size * np.ones(factor.n**2)]
    return np.hstack([own[flat], *matrices]), np.hstack([block[flat], *matrices])


def _collective(order: int, system: Dynamics) -> Scheme:
    (factors, flat), (nodes, weights, mixing) = _factors(system), tableau(order // 2)
    ends = np.cumsum([len(flat), *(2 * factor.n**2 for factor in factors)])

    def lowered(x: Array, lifted: Array) -> tuple[Array, _Pairs]:
        """The increment of the state for increments of Q and P, and those matrices."""
        increment, pairs = spread(x, flat, lifted[: len(flat)]), []
        for factor, part in zip(factors, np.split(lifted, ends)[1:], strict=False):
            (dq, dp), w = part.reshape(2, factor.n, factor.n), factor.matrix(x[factor.place])
            increment[factor.place] = factor.momentum(dp + (w + dp) @ dq.T)
            factor.carry(increment, x, dq)
            pairs.append((np.eye(factor.n) + dq, w + dp))
        return increment, pairs

    def image(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        rows = []
        for c, b, lifted in zip(nodes, weights, mixing @ u.reshape(len(nodes), -1), strict=True):
            increment, pairs = lowered(x, lifted)
            gradient = dt * b * system.gradient(x + increment, t + c * dt, p)
            rows.append(system.space.field(x, gradient)[flat])
            for factor, (q, momentum) in zip(factors, pairs, strict=True):
                generator = factor.generator(gradient)
                rows += [(generator @ q).ravel(), -(generator.T @ momentum).ravel()]
        return np.concatenate(rows)

    def finish(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        return lowered(x, u.reshape(len(nodes), -1).sum(axis=0))[0]

    def sizes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        own, block = _sizes(system, factors, flat, x, u, True)
        return np.tile(own, len(nodes)), np.tile(block, len(nodes))

    implicit = Implicit("collective", len(nodes) * int(ends[-1]), image, finish, sizes)
    return Scheme.of([implicit.iteration()])


def _isospectral(system: Dynamics) -> Iteration:
    """With Y = Xᵀ dt/2: W = (1 + Y) M (1 − Y) before the step, and (1 − Y) M (1 + Y) after it."""
    factors, flat = _factors(system)
    ends = np.cumsum([len(flat), *(factor.n**2 for factor in factors)])

    def middle(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, _Pairs]:
        point = x.copy()
        shifts = [a.reshape(f.n, f.n) for f, a in zip(factors, np.split(u, ends)[1:], strict=False)]
        point[flat] += u[: len(flat)]
        for factor, shift in zip(factors, shifts, strict=True):
            point[factor.place] += factor.momentum(shift)
        gradient = dt / 2 * system.gradient(point, t + dt / 2, p)
        pairs = [
            (f.generator(gradient).T, f.matrix(x[f.place]) + a)
            for f, a in zip(factors, shifts, strict=True)
        ]
        return system.space.field(x, gradient)[flat], pairs

    def image(*arguments: Any) -> Array:
        half, pairs = middle(*arguments)
        return np.concatenate([half, *((m @ y - y @ m + y @ m @ y).ravel() for y, m in pairs)])

    def finish(x: Array, *rest: Any) -> Array:
        half, pairs = middle(x, *rest)
        increment = spread(x, flat, 2 * half)
        for factor, (y, m) in zip(factors, pairs, strict=True):
            increment[factor.place] = factor.momentum(2 * (m @ y - y @ m))
            if factor.group:
                factor.carry(increment, x, np.linalg.solve(np.eye(factor.n) - y.T, 2 * y.T))
        return increment

    def sizes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        return _sizes(system, factors, flat, x, u, False)

    return Implicit("isospectral", int(ends[-1]), image, finish, sizes).iteration()


_EACH: dict[str, Any] = {"exact": ("Casimirs",), "needs": "a classical matrix algebra"}

COLLECTIVE = Family(
    "collective", _collective, source="McLachlan, Modin and Verdier (2014)", **_EACH
)
ISOSPECTRAL = composed("isospectral", _isospectral, source="Modin and Viviani (2020)", **_EACH)

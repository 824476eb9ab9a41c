"""A Lagrangian's system with a group element whose matrix also moves a template."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import Action, Canonical, Lagrangian, LieAlgebra, LiePoisson, Space, System
from poisson.extend import AffineAction, Bound, checked_action, derivative_names


class Carrier:
    """The state holds no points, so the work does not grow with their number.

    Points are rows, in homogeneous coordinates if the action is affine. They move to
    `points @ matrix(g).T`. An advected q of the Lagrangian is a block of its own.
    """

    def __init__(self, lagrangian: Lagrangian, action: AffineAction) -> None:
        algebra = lagrangian.algebra
        self.lagrangian, self.action = lagrangian, action
        self.generators = action._homogeneous
        self.n, self.size = action._matrices.shape[1], self.generators.shape[1]
        self.algebra = _with_matrices(algebra, self.generators)
        advected = {"q": lagrangian.action} if lagrangian.action else None
        space: Space = LiePoisson(
            self.algebra, "mu", side=lagrangian.side, advected=advected, group="g"
        )
        self.xi_names = derivative_names("xi", lagrangian.order - 1)
        if self.xi_names:
            space += Canonical(
                self.xi_names, derivative_names("pi", lagrangian.order - 1), algebra.dim
            )
        graph = lagrangian._legendre.hamiltonian
        hamiltonian = Bound(lambda x, t, p: graph(x[: graph.sizes[0]], t, p))
        self.system = System(
            space, hamiltonian, parameters=lagrangian._scope.defaults, name="matching"
        )

    def matrix(self, g: Array) -> Array:
        """The matrix by which a group element moves points. On the left side it acts by g⁻¹."""
        block = g[..., -self.size :, -self.size :]
        return block if self.lagrangian._sign > 0 else np.linalg.inv(block)

    def points(self, q: Array) -> Array:
        """Arrays of the action's shape, or any point sets, as rows of homogeneous points."""
        rows = q.swapaxes(-1, -2) if self.action._transposed else q
        return np.concatenate([rows, np.ones((*rows.shape[:-1], self.size - self.n))], axis=-1)

    def moved(self, matrix: Array, template: Array) -> Array:
        """The template under some matrices, in its own shape after their leading axes."""
        rows = self.points(np.atleast_2d(template)) @ matrix[..., : self.n, :].swapaxes(-1, -2)
        rows = rows.swapaxes(-1, -2) if self.action._transposed else rows
        return rows.reshape(matrix.shape[:-2] + template.shape)

    def compressed(self, template: Array, targets: Array) -> tuple[Array, Array, Array]:
        """A few points and targets with the same misfits, and the constant that each lacks."""
        basis, points = np.linalg.qr(self.points(np.atleast_2d(template)))
        rows = self.points(targets.reshape(len(targets), *np.atleast_2d(template).shape))[
            ..., : self.n
        ]
        aims = basis.T @ rows
        return points, aims, np.sum((rows - basis @ aims) ** 2, axis=(1, 2))

    def cost(
        self, g: Array, points: Array, aim: Array, weight: float, stiffness: Array, **rest: Any
    ) -> Any:
        """The misfit, and the penalty on ξ and its derivatives."""
        misfit = np.sum((points @ self.matrix(g)[: self.n].T - aim) ** 2)
        return (
            weight * misfit
            + sum(rest[xi] @ m @ rest[xi] for xi, m in zip(self.xi_names, stiffness, strict=False))
        ) / 2


def carrier(lagrangian: Lagrangian, action: Action) -> Carrier:
    """The carrier, which is compiled once for a Lagrangian and the matrices of an action."""
    if not isinstance(action := checked_action(action, lagrangian.algebra), AffineAction):
        raise ValueError(f"the action must be linear or affine, not {action}")
    known = _known(lagrangian)
    key = (action._matrices.tobytes(), action._shifts.tobytes(), action._transposed)
    if key not in known:
        known[key] = Carrier(lagrangian, action)
    return known[key]


@lru_cache(maxsize=16)
def _known(_: Lagrangian) -> dict[Any, Carrier]:
    return {}


def _with_matrices(algebra: LieAlgebra, matrices: Array) -> LieAlgebra:
    """The algebra, with faithful real matrices whose last block is the given one."""
    if algebra._basis is not None and np.array_equal(algebra._real_basis, matrices):
        return algebra
    if np.linalg.matrix_rank(matrices.reshape(algebra.dim, -1)) < algebra.dim:
        size = algebra._real_basis.shape[1]
        matrices = np.pad(matrices, ((0, 0), (size, 0), (size, 0)))
        matrices[:, :size, :size] = algebra._real_basis
    return LieAlgebra(algebra.name, matrices, algebra.structure_constants)

"""A Lagrangian's system with a group element whose matrix also moves a template."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import Action, Canonical, Lagrangian, LieAlgebra, LiePoisson, Space, System
from poisson.extend import (
    AffineAction,
    Bound,
    checked_action,
    derivative_names,
    inner,
    real_array,
    variational,
)


class Carrier:
    """The state holds no points, so the work does not grow with their number.

    Points are rows, in homogeneous coordinates if the action is affine. They move to
    `points @ matrix(g).T`. An advected q of the Lagrangian is a block of its own.
    """

    def __init__(self, lagrangian: Lagrangian, action: AffineAction) -> None:
        algebra, reduced, affine = lagrangian.algebra, inner(lagrangian), inner(action)
        self.lagrangian, self.action, self.sign = lagrangian, action, reduced.sign
        self.generators, self._transposed = affine.homogeneous, affine.transposed
        self.n, self.size = affine.matrices.shape[1], self.generators.shape[1]
        self.algebra = _with_matrices(algebra, self.generators)
        advected = {"q": lagrangian.action} if lagrangian.action else None
        space: Space = LiePoisson(
            self.algebra, "mu", side=lagrangian.side, advected=advected, group="g"
        )
        self.xi_names, pi_names = (derivative_names(s, lagrangian.order - 1) for s in ("xi", "pi"))
        if self.xi_names:
            space += Canonical(self.xi_names, pi_names, algebra.dim)
        graph = reduced.legendre.hamiltonian
        hamiltonian = Bound(lambda x, t, p: graph(x[: graph.sizes[0]], t, p))
        self.system = System(space, hamiltonian, parameters=reduced.scope.defaults, name="matching")
        own, size = inner(self.system), graph.sizes[0]
        own.variational = variational(reduced.legendre, own.scope, lambda x: x[:size])

    def checked(self, value: ArrayLike, name: str) -> Array:
        """One point or a point set. An advected q must have its action's own shape."""
        points, own, n = real_array(value, name), self.lagrangian.action, self.n
        if own or self._transposed:
            if points.shape != (shape := (own or self.action).shape):
                raise ValueError(f"{name} must have shape {shape}, not {points.shape}")
        elif points.ndim not in (1, 2) or points.shape[-1] != n or not points.size:
            raise ValueError(f"{name} must have shape ({n},) or (points, {n}), not {points.shape}")
        return points

    def matrix(self, g: Array) -> Array:
        """The matrix by which a group element moves points. On the left side it acts by g⁻¹."""
        block = g[..., -self.size :, -self.size :]
        return block if self.sign > 0 else np.linalg.inv(block)

    def points(self, q: Array) -> Array:
        """Several points, point sets or arrays of the action's shape, each as homogeneous rows."""
        q = q[:, None] if q.ndim == 2 else q
        rows = q.swapaxes(-1, -2) if self._transposed else q
        return np.concatenate([rows, np.ones((*rows.shape[:-1], self.size - self.n))], axis=-1)

    def moved(self, matrix: Array, template: Array) -> Array:
        """The template under some matrices, in its own shape after their leading axes."""
        rows = self.points(template[None])[0] @ matrix[..., : self.n, :].swapaxes(-1, -2)
        rows = rows.swapaxes(-1, -2) if self._transposed else rows
        return rows.reshape(matrix.shape[:-2] + template.shape)

    def velocities(self, points: Array) -> Array:
        """The matrix from ξ to the velocities of some homogeneous rows."""
        moving = np.tensordot(points, self.generators, (-1, 2)).swapaxes(-1, -2)
        return moving.reshape(*points.shape[:-2], -1, self.algebra.dim)

    def cost(
        self, g: Array, points: Array, aim: Array, weight: float, stiffness: Array, **rest: Any
    ) -> Any:
        """The misfit, and the penalty on ξ and its derivatives."""
        misfit = np.sum((points @ self.matrix(g)[: self.n].T - aim) ** 2)
        rates = zip((rest[xi] for xi in self.xi_names), stiffness, strict=False)
        return (weight * misfit + sum(xi @ matrix @ xi for xi, matrix in rates)) / 2


def carrier(lagrangian: Lagrangian, action: Action) -> Carrier:
    """The carrier, which is compiled once for a Lagrangian and the matrices of an action."""
    if not isinstance(action := checked_action(action, lagrangian.algebra), AffineAction):
        raise ValueError(f"the action must be linear or affine, not {action}")
    known, affine = _known(lagrangian), inner(action)
    key = (affine.matrices.tobytes(), affine.shifts.tobytes(), affine.transposed)
    if key not in known:
        known[key] = Carrier(lagrangian, action)
    return known[key]


@lru_cache(maxsize=16)
def _known(_: Lagrangian) -> dict[Any, Carrier]:
    return {}


def _with_matrices(algebra: LieAlgebra, matrices: Array) -> LieAlgebra:
    """The algebra, with faithful real matrices whose last block is the given one."""
    own = inner(algebra)
    if own.has_matrices and np.array_equal(own.real_basis, matrices):
        return algebra
    if np.linalg.matrix_rank(matrices.reshape(algebra.dim, -1)) < algebra.dim:
        size = own.real_basis.shape[1]
        matrices = np.pad(matrices, ((0, 0), (size, 0), (size, 0)))
        matrices[:, :size, :size] = own.real_basis
    return LieAlgebra(algebra.name, matrices, algebra.structure_constants)

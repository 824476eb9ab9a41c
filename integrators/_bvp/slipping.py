"""A system whose constraints may slip, and the costs and clamps that go with them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coadjoint_compiler import Array, grad, jacobian, trace
from poisson.extend import Dynamics

from .._description import per_system
from .cotangent import Cotangent
from .curves import Cost, Curves
from .kernels import NodeCost
from .units import Units

_RANK_TOL = 1e-9  # A constraint is redundant if the free positions change it relatively less.


class Slipping:
    """What the solver needs of a system's `variational` constraints.

    The flow keeps their derivatives that bind the top one. So those that bind the state must be
    imposed exactly once: at the first node, by a stiff cost.
    """

    def __init__(self, system: Dynamics) -> None:
        assert system.variational
        self._given, geometry = system.variational, Cotangent(system)
        residuals, sizes = self._given.residuals.graph, system.scope.sizes
        self._mobility = trace(self._given.mobility, *sizes)
        self._strain = trace(grad(self._given.slip, 3), *sizes, None)
        count, zero = len(self._given.residuals.places), np.zeros(geometry.m)

        def slopes(x: Array, t: Array, p: Array) -> Array:
            return jacobian(lambda d: residuals(x + geometry.lift(x, np.append(d, zero)), t, p))(
                zero
            )

        def squares(x: Array, t: Array, data: Array) -> Array:
            return data[:count] @ residuals(x, t, data[count:]) ** 2 / 2

        self._slopes = trace(slopes, *sizes) if count else None
        self._squares = (
            NodeCost(geometry, trace(squares, *sizes[:2], count + sizes[2])) if count else None
        )

    def strain(self, curve: Curves) -> float:
        """∫ ∂H/∂ε dt, which is half the square of the multipliers, in the units of the action."""
        (*p, epsilon), mesh = curve.problem.parameters, curve.mesh
        return float(abs(self._strain(curve.x.T, mesh.t[:, None], p, epsilon)) @ mesh.lengths)

    def breach(self, curve: Curves) -> float:
        """The most by which the state is off a constraint, over the size of its terms."""
        if self._slopes is None:
            return 0
        point = curve.x.T, curve.mesh.t[:, None], curve.problem.parameters[:-1]
        residuals = self._given.residuals
        sizes = residuals.sizes(*point).max(axis=0) + np.finfo(float).tiny
        return float((abs(residuals.graph(*point)) / sizes).max())

    def cost(self, cost: Cost | None, curves: Curves, p: Array, epsilon: float) -> Cost | None:
        """A user's cost, and the price of a start that is off the constraints.

        It is what slipping that far would cost over the whole span.
        """
        if self._squares is None:
            return cost
        t, (which, levels) = curves.mesh.t, np.array(self._given.residuals.places).T
        mobility = self._mobility(curves.x.T, t[:, None], p).mean(axis=0)[which]
        times = np.ptp(t) ** (2 * (self._given.order - 1 - levels) - 1.0)
        weights = 1 / (epsilon * np.where(mobility > 0, mobility, 1) * times)
        return _AtStart(cost, self._squares, t[0], np.append(weights, p))

    def check(self, curves: Curves, p: Array) -> None:
        """Raise if a node breaks a constraint that reads only what is fixed there."""
        if self._slopes is None:
            return
        mesh, reads = curves.mesh, np.zeros(self._slopes.shape, int)
        reads.flat[self._slopes.nonzero()] = 1
        is_given = ~mesh.fixed.T @ reads.T == 0
        for node in np.flatnonzero(is_given.any(axis=1)):
            x, t = curves.x[:, node], mesh.t[node : node + 1]
            self._given.residuals.check(x, t, p, f"what is given at t = {t[0]:g}", is_given[node])

    def fixed(self, curve: Curves, p: Array) -> Array:
        """The mesh's `fixed`, less the entries after the first node that the constraints decide."""
        from scipy.linalg import qr

        mesh, fixed = curve.mesh, curve.mesh.fixed.copy()
        if self._slopes is None:
            return fixed
        slopes = (
            self._slopes(curve.x.T, mesh.t[:, None], p) * Units(curve.linearised()).root.T[:, None]
        )
        slopes /= np.linalg.norm(slopes, axis=2, keepdims=True) + np.finfo(float).tiny
        vectors, values, _ = np.linalg.svd(slopes * ~fixed.T[:, None], full_matrices=False)
        for node in np.flatnonzero((values[1:] < _RANK_TOL).any(axis=1)) + 1:
            redundant = vectors[node][:, values[node] < _RANK_TOL].T @ slopes[node]
            triangle, pivots = qr(redundant, mode="r", pivoting=True)
            # A constraint that has no slope here decides nothing.
            fixed[pivots[: np.count_nonzero(abs(triangle.diagonal()) > _RANK_TOL)], node] = False
        return fixed


slipping = per_system(Slipping)


@dataclass(frozen=True, eq=False)
class _AtStart:
    """A cost, and a further one with its own data at the first time."""

    cost: Cost | None
    further: NodeCost
    start: float
    data: Array

    def value_and_gradient(self, x: Array, t: Array, data: Array) -> tuple[Array, Array]:
        value, gradient = self.further.value_and_gradient(x, t, self._columns(t))
        own = self.cost.value_and_gradient(x, t, data) if self.cost else (0, 0)
        return value * (t == self.start) + own[0], gradient * (t == self.start) + own[1]

    def hessian(self, x: Array, t: Array, data: Array) -> Array:
        further = self.further.hessian(x, t, self._columns(t)) * (t == self.start)
        return further + self.cost.hessian(x, t, data) if self.cost else further

    def _columns(self, t: Array) -> Array:
        return np.repeat(self.data[:, None], len(t), axis=1)

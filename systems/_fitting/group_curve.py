"""Matched curves in a matrix group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import EPSILON, Array
from poisson.extend import inner, point_rows

from .carrier import Carrier
from .curve import MatchedCurve
from .times import Segments


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupCurve(MatchedCurve):
    """A `MatchedCurve` in a matrix group."""

    _carrier: Carrier
    _stiffness: Array  # The penalty on each ξ^(j) at the start. It is zero where that is given.
    _precision: float  # The relative error to which the misses are known.

    def jet(self, t: ArrayLike) -> Array:
        elapsed = self._clock.within(t, "t")
        return self._carrier.lagrangian.to_jet(self._extremal(elapsed), t=elapsed)

    def velocity(self, t: ArrayLike) -> Array:
        moving = np.tensordot(self.jet(t)[..., 0, :], self._carrier.generators, 1)
        return self._carrier.moved(moving @ self._carrier.matrix(self.state(t)["g"]), self.template)

    def __call__(self, t: ArrayLike, *, points: ArrayLike | None = None) -> Array:
        moving = self._carrier
        rows = self.template if points is None else point_rows(np.atleast_2d(points), moving.n)
        moved = moving.moved(moving.matrix(self.state(t)["g"]), rows)
        return moved if points is None else moved.reshape(moved.shape[:-2] + np.shape(points))

    def _residuals(self, mesh: Segments, due: Array) -> tuple[list[Array], list[Array]]:
        """All come from samples of ξ's jet and of the moved template, by the Euler-Poincaré
        equation and quadrature. Nothing is copied from the solver's own residuals. Each is
        relative to the largest size that its quantity has along the curve."""
        carrier, lagrangian = self._carrier, self._carrier.lagrangian
        k, n = lagrangian.order, carrier.n
        jet0, g0, momenta0, _ = self._sample(mesh.ends[:-1])
        jet1, g1, momenta1, _ = self._sample(mesh.ends[1:], before=True)
        jet, g, momenta, flat = self._sample(mesh.times)
        # Rounding a position moves derivative j by about this much, however small that is itself.
        g_size, powers = abs(g).max(), np.arange(1, 2 * k)[:, None]
        noise = 1e6 * EPSILON * g_size / mesh.lengths[:, None, None] ** powers
        jet_size = abs(jet).max(axis=(0, 1, 3))[:, None] + noise + 1e-300

        defaults = inner(lagrangian).scope.values(None)
        rates = inner(lagrangian.euler_poincare())(mesh.times, flat, defaults)
        rates = rates[..., : (2 * k - 1) * inner(lagrangian).wide.width]
        rates = rates.reshape(*jet.shape[:-1], -1)[..., : jet.shape[-1]]
        turning = np.tensordot(jet[..., 0, :], carrier.generators, 1) @ g
        on_segments = [
            (jet1 - jet0 - mesh.integrals(rates)) / jet_size,
            (g1 - g0 - mesh.integrals(turning)) / g_size,
        ]

        # What each momentum gains at each node, less what the targets there should give it.
        empty = np.zeros((1, k, lagrangian.algebra.dim))
        jumps = np.concatenate([momenta0, empty]) - np.concatenate([empty, momenta1])
        q = carrier.moved(np.concatenate([g0, g1[-1:]])[due], self.template)
        points, misses = carrier.points(q), carrier.points(q - self.targets)[..., :n]
        pull = np.einsum("tki,aij,tkj->ta", misses, carrier.generators[:, :n], points)
        np.subtract.at(jumps[:, 0], due, self._weights[:, None] * pull)
        jumps[0, 0] = 0
        jumps[0, 1:] -= np.einsum("jab,jb->ja", self._stiffness, jet0[0, : k - 1])
        jumps[0, 1:] = self._unexplained(jumps[0, 1:])
        # The pull of a target is known only as well as the miss, times its weight.
        force = self._precision * self._weights.max() * np.sum(points[0] ** 2)
        floor = force * mesh.ends[-1] ** np.arange(k) + 1e-300
        jumps[:, 0] = np.maximum(abs(jumps[:, 0]) - force, 0)
        jumps /= (abs(momenta).max(axis=(0, 1, 3)) + floor)[:, None]
        breaks = ((jet0[1:] - jet1[:-1]) / jet_size[1:])[:, : k - 1], (g0[1:] - g1[:-1]) / g_size
        return on_segments, [jumps, *(np.pad(b, [(1, 1), (0, 0), (0, 0)]) for b in breaks)]

    def _sample(self, t: Array, *, before: bool = False) -> tuple[Array, Array, Array, Array]:
        """The jet, g's matrix, the momenta of that jet, and the flat Euler-Poincaré state."""
        carrier, reduced = self._carrier, inner(self._carrier.lagrangian)
        state, dim = self._extremal(t, before=before), reduced.algebra.dim
        matrix, rest = carrier.matrix(state["g"]), (t[..., None], reduced.scope.values(None))
        jet = reduced.legendre.jet(reduced.flat_state(state), *rest)
        q = carrier.moved(matrix, self.template) if carrier.lagrangian.action else np.empty(0)
        flat = [a.reshape(*t.shape, a.size // t.size) for a in (jet, q)]
        momenta = reduced.wide.momenta(*flat, *rest)
        return jet[..., :dim], matrix, momenta[..., :dim], np.concatenate(flat, axis=-1)

    def _unexplained(self, jumps: Array) -> Array:
        """The jumps of the π's at the start, less what holds the ξ's there: the clamps and any
        constraints."""
        system, is_free = inner(self._carrier.system), self._stiffness.any(axis=(1, 2))
        jumps = jumps * np.reshape(is_free, (-1, 1))
        if not system.variational:
            return jumps
        start = system.layout.join(self._extremal(0.0))
        slopes = system.variational.residuals.slopes(start, 0.0, system.scope.values(None))
        normals = slopes[:, system.layout.indices(self._carrier.xi_names)]
        normals *= np.repeat(is_free, jumps.shape[1])
        return jumps - (np.linalg.pinv(normals) @ normals @ jumps.ravel()).reshape(jumps.shape)

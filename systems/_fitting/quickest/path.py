"""The quickest path, between the user's gates and units and those of the search."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import LieAlgebra, abelian, se, so
from poisson.extend import unit_quaternion

from ..ends import Clamps
from ..keys import as_scipy, quaternions_along, rotations_near
from .course import Course
from .search import quickest_run


class QuickestPath:
    """As much of `GroupSpline` as the slalom needs.

    A pose with the same mass in every direction is an attitude and a position apart. That is the
    same manifold as SE(3), but a steady push then stays steady while the body turns.
    """

    def __init__(self, gates: Array, metric: Array, clamps: Clamps, bound: float) -> None:
        self._pace, self._has_attitude = np.sqrt(bound), gates.ndim == 3
        is_pose = gates.shape[1:] == (4, 4)
        self._is_apart = is_pose and np.array_equal(metric[3:], metric[3, 3] * np.eye(6)[3:])
        places = gates[:, :3, 3:].reshape(len(gates), -1) if self._has_attitude else gates
        self._origin, dim = places[0].copy(), len(metric)
        algebra = _algebra(dim, self._has_attitude, self._is_apart)
        g = np.tile(algebra.group.identity, (len(gates), 1, 1))
        # In each of these groups, the position is at the foot of the last column.
        self._place = np.s_[..., -1 - len(self._origin) : -1, -1]
        g[self._place] = places - self._origin
        if self._has_attitude:
            g[:, :3, :3] = gates[:, :3, :3]
        if self._is_apart:
            clamps = _turned(clamps[0], g[0, :3, :3]), _turned(clamps[1], g[-1, :3, :3])
        with np.errstate(all="ignore"):
            self._run = run = quickest_run(Course(algebra, g, metric, clamps, bound))
        self._nodes = np.r_[0, np.cumsum(run.lengths)] / self._pace
        self.times = self._nodes[run.is_gate]

    def __call__(self, t: Array, order: int) -> Any:
        run, course = self._run, self._run.course
        node = np.searchsorted(self._nodes, t, "right") - 1
        # The last node has no segment of its own, and keeps the control of the one before.
        u = run.controls[np.minimum(node, len(run.legs) - 1), :-1]
        elapsed = (t - self._nodes[node]) * self._pace
        g, rate = course.advanced(run.g[node], run.rates[node], u, elapsed)
        if order == 0:
            return self._shown(g, node)
        acceleration = self._pace**2 * (u + course.segments.drift(rate)) @ course.basis.T
        rate = self._pace * rate @ course.basis.T
        if self._is_apart:
            rate, acceleration = (_turned(a, g[..., :3, :3].mT) for a in (rate, acceleration))
            acceleration[..., 3:] -= np.cross(rate[..., :3], rate[..., 3:])
        return rate if order == 1 else acceleration

    def _shown(self, g: Array, node: Array) -> Any:
        if not self._has_attitude:
            return g[self._place] + self._origin
        if not self._origin.size:
            return rotations_near(g, self._quaternions[node])
        poses = np.zeros((*g.shape[:-2], 4, 4))
        poses[..., :3, :3], poses[..., :3, 3] = g[..., :3, :3], g[self._place] + self._origin
        return as_scipy(poses)

    @cached_property
    def _quaternions(self) -> Array:
        """At the nodes, so that those of the path are continuous in time."""
        return quaternions_along(self._run.g, unit_quaternion(self._run.g[0]))


@cache
def _algebra(dim: int, has_attitude: bool, is_apart: bool) -> LieAlgebra:
    if not has_attitude:
        return abelian(dim)
    if dim == 3:
        return so(3)
    return so(3) + abelian(3) if is_apart else se(3)


def _turned(rates: Array, rotations: Array) -> Array:
    """Rates of poses, with the velocity in another frame."""
    velocities = np.einsum("...ij,...j->...i", rotations, rates[..., 3:])
    return np.concatenate([rates[..., :3], velocities], axis=-1)

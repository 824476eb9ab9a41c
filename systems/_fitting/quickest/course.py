"""Gates in a Lie group, in units in which the metric is the identity and the bound is 1."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array
from poisson import LieAlgebra
from poisson.extend import inner

from ..ends import Clamps
from .segments import segments


class Course:
    """What the search is given. Its time is the user's times the root of the bound.

    Attributes:
        gates: As matrices of the group.
        ends: The rate at each end, or None where it is free.
        basis: Its columns are orthonormal in the metric. All vectors here are in terms of them.
        turning: The angle by which a unit of each coordinate turns the body.
        segments: The equations of motion.
    """

    def __init__(
        self, algebra: LieAlgebra, gates: Array, metric: Array, clamps: Clamps, bound: float
    ) -> None:
        self.gates, self.dim, self._group = gates, algebra.dim, inner(algebra.group)
        # It is triangular, so a diagonal metric leaves the structure constants sparse.
        self.basis = basis = np.linalg.cholesky(np.linalg.inv(metric))
        self._dual = dual = np.linalg.inv(basis)
        self.ends = [dual @ rows[0] / np.sqrt(bound) if len(rows) else None for rows in clamps]
        self._turns = np.diagonal(inner(algebra).killing_form) != 0
        self.turning = np.linalg.norm(basis[self._turns], axis=0)
        constants = algebra.structure_constants
        constants = np.einsum("abc,ai,bj,kc->ijk", constants, basis, basis, dual, optimize=True)
        self.segments = segments(self.dim, constants.tobytes())

    def moved(self, g: Array, move: Array) -> Array:
        return g @ self._group.exp(move @ self.basis.T)

    def between(self, start: Array, end: Array) -> Array:
        """The move from one element to another, which turns the short way."""
        return self._group.log(self._group.inverse(start) @ end) @ self._dual.T

    def extent(self, g: Array) -> Array:
        """For each coordinate, a radian if it turns, and otherwise the distance from the origin."""
        distance = np.linalg.norm(g[:, :-1, -1], axis=1, keepdims=True)
        return np.where(self._turns, 1, distance) @ abs(self._dual.T)

    def turn(self, angles: Array) -> Array:
        """The move that turns the body by some angles. Entries for a position are ignored."""
        return self._dual @ (angles * self._turns)

    def angle(self, move: Array) -> Array:
        return np.linalg.norm(move * self.turning, axis=-1)

    def advanced(self, g: Array, rate: Array, control: Array, time: Array) -> tuple[Array, Array]:
        """The element and the rate after some time. Two half steps are far more accurate than the
        mesh's one, so they also measure its error."""
        for _ in range(2):
            after = self.segments.step(rate, control, time[..., None] / 2)
            g, rate = self.moved(g, after[..., 0, :]), after[..., 1, :]
        return g, rate

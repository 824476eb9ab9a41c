"""Paths from one point towards another, for an action that is known by its generator alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coadjoint_compiler import Array
from poisson import Action, VectorFields
from poisson.extend import inner

OFF_ORBIT = 1e-7  # A smaller relative miss may be the rounding of data in single precision.
# A flow is one step of order 8. Where its estimate, of order 5, is below this share of the points'
# size, the step itself leaves the orbit by less than a thousandth of that.
_FLOW_ERROR = 1e-7
_ARRIVED = 1e-10  # A relative distance that those errors explain.
# A move turns by about a fifth of a radian. So the first count goes round many times, and the
# second is enough for a half turn. After it a path is given up if another has arrived, or if it has
# gained less than the last share of its distance, as when it creeps towards the chart's edge.
_MOST_MOVES, _PATIENCE, _CREEPING = 400, 60, 0.01
_RANDOM_MOVES = 32  # Each part of a first move is then short enough for one step.
_FIRST_DAMPING, _RELAXING, _RAISING = 1e-3, 3, 4  # Marquardt's usual start, and its changes.
_FAIR = 0.25  # A move that gains less of what it promised has overshot.
_STALLED = 1e-6  # A move that can gain no larger share of the distance is not worth trying.
_RANK_TOL = 1e-12  # A move whose effect is relatively smaller leaves the points in place.
_WEAK = 1e-3  # Differences along a path are too rough to tell of moves with relatively less effect.
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Generator:
    """ξ_Q(q) for flat ξ of `dim` entries and flat q, with any leading axes."""

    dim: int
    velocity: Callable[[Array, Array], Array]
    matrix: Callable[[Array], Array]  # At q, the one from ξ to the velocity.

    @classmethod
    def of_action(cls, action: Action) -> Generator:
        def velocity(xi: Array, q: Array) -> Array:
            rates = action.generator(xi, q.reshape(q.shape[:-1] + action.shape))
            return rates.reshape(*rates.shape[: rates.ndim - len(action.shape)], q.shape[-1])

        units = np.eye(action.algebra.dim)
        return cls(len(units), velocity, lambda q: velocity(units, q[..., None, :]).mT)

    @classmethod
    def of_fields(cls, fields: VectorFields) -> Generator:
        basis, (count, dim) = inner(fields), fields.shape

        def values(q: Array) -> Array:
            table = basis.sum(np.eye(count), basis.tables(q.reshape(-1, dim)))
            return table.reshape(*q.shape[:-1], -1, count)

        def velocity(xi: Array, q: Array) -> Array:
            return (values(q) @ xi.reshape(*xi.shape[:-1], count, dim)).reshape(q.shape)

        return cls(count * dim, velocity, lambda q: np.kron(values(q), np.eye(dim)))

    def rank(self, q: Array, weakest: float = 0) -> int:
        """In how many directions q can move, with at least some share of its greatest ease."""
        return int(np.linalg.matrix_rank(self.matrix(q), rtol=max(weakest, _RANK_TOL)))

    def coordinates(self, q: Array) -> Array:
        """A mask of the entries that are coordinates on the orbit near q. The others follow."""
        from scipy.linalg import qr

        order = qr(self.matrix(q).T, mode="r", pivoting=True)[1]
        return np.isin(np.arange(len(q)), order[: self.rank(q)])


class Paths:
    """Paths on the orbit of `first`, at some `fractions` of the way from 0 to 1.

    Each begins as the flow of one row of `moves`. Then Levenberg and Marquardt's method draws its
    end towards `last`. A move η of the end takes the point at the fraction f along by exp(fη), so
    the path stays smooth and on the orbit. No move is taken that blows up, as at a chart's edge.
    The end is drawn along the `rank` directions in which it moves most easily.

    Attributes:
        q: An array (fraction, path, entry).
        size: What distances are relative to.
    """

    def __init__(
        self,
        generator: Generator,
        first: Array,
        last: Array,
        fractions: Array,
        moves: Array,
        rank: int,
    ) -> None:
        self._generator, self._fractions, self._last = generator, fractions, last
        self.q, self._total = np.tile(first, (len(fractions), len(moves), 1)), 0 * moves
        self.size = float(np.linalg.norm([first, last])) or 1.0
        with np.errstate(all="ignore"):
            moving = np.flatnonzero(moves.any(axis=1))
            for _ in range(_RANDOM_MOVES):
                if moving.size:
                    moving = moving[self._try(moving, moves[moving] / _RANDOM_MOVES, np.inf)]
            self._aim(rank)

    @property
    def distances(self) -> Array:
        """From each path's end to `last`."""
        return np.linalg.norm(self.q[-1] - self._last, axis=-1)

    @property
    def arrived(self) -> Array:
        """Which paths end at `last`."""
        return self.distances <= OFF_ORBIT * self.size

    @property
    def roughness(self) -> Array:
        """For each path, the largest relative change of the generator between two points."""
        matrices = self._generator.matrix(self.q)
        sizes = np.linalg.norm(matrices, axis=(2, 3))
        changes = np.linalg.norm(np.diff(matrices, axis=0), axis=(2, 3))
        return (changes / (np.minimum(sizes[1:], sizes[:-1]) + _TINY)).max(axis=0)

    def rates(self, chosen: Array) -> Array:
        """The ξ that follow some paths in unit time, and are nearest to the sum of their moves."""
        q, steady = self.q[:, chosen], self._total[chosen]
        missing = np.gradient(q, self._fractions, axis=0, edge_order=2)
        missing -= self._generator.velocity(steady, q)
        inverse = np.linalg.pinv(self._generator.matrix(q), _WEAK)
        return steady + (inverse @ missing[..., None])[..., 0]

    def _aim(self, rank: int) -> None:
        """Even paths are damped towards the gradient, which keeps their moves short. Odd ones keep
        Newton's direction, which holds its course to an end that is many moves away."""
        going = np.flatnonzero(self.distances > _ARRIVED * self.size)
        damping = np.full(len(self._total), _FIRST_DAMPING)
        earlier = self.distances
        for count in range(1, _MOST_MOVES):
            if count % _PATIENCE == 0:
                is_moving = self.distances[going] < (1 - _CREEPING) * earlier[going]
                going, earlier = going[is_moving & ~self.arrived.any()], self.distances
            if not going.size:
                return
            distances, ends = self.distances[going], self.q[-1, going]
            left, values, right = np.linalg.svd(self._generator.matrix(ends), full_matrices=False)
            misses = np.einsum("nij,ni->nj", left, self._last - ends)
            misses[:, rank:] = 0
            drag = damping[going, None] * np.where(going[:, None] % 2, values, values[:, :1]) ** 2
            steps = misses * values / (values**2 + drag + _TINY)
            self._try(going, np.einsum("nji,nj->ni", right, steps), distances)
            mended, now = values * steps, self.distances[going]
            is_fair = distances**2 - now**2 > _FAIR * np.sum(mended * (2 * misses - mended), axis=1)
            damping[going] *= np.where(is_fair, 1 / _RELAXING, _RAISING)
            # After a fair move the damping may fall to nothing. After another it must rise.
            hope = np.linalg.norm(np.where(is_fair[:, None], misses, mended), axis=1)
            going = going[(now > _ARRIVED * self.size) & (hope > _STALLED * distances)]

    def _try(self, paths: Array, moves: Array, limits: Array | float) -> Array:
        """Take the moves that are accurate and end within some distances, and say which."""
        from scipy.integrate import DOP853 as TABLE

        q, xi = self.q[:, paths], self._fractions[:, None, None] * moves
        slopes = np.empty((len(TABLE.B), *q.shape))
        for s, weights in enumerate(TABLE.A):
            slopes[s] = self._generator.velocity(xi, q + np.tensordot(weights[:s], slopes[:s], 1))
        moved, error = q + np.tensordot(TABLE.B, slopes, 1), np.tensordot(TABLE.E5[:-1], slopes, 1)
        taken = abs(error).max(axis=(0, 2)) <= _FLOW_ERROR * self.size
        taken &= np.linalg.norm(moved[-1] - self._last, axis=-1) <= limits
        self.q[:, paths[taken]] = moved[:, taken]
        self._total[paths[taken]] += moves[taken]
        return taken

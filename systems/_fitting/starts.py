"""First guesses for curves that carry a template past targets."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array

from .carrier import Carrier
from .ends import Clamps, clamped


class Starts:
    """Paths that turn steadily from one data time to the next: a guess for `solve_bvp`.

    The first takes the shortest move to each target. The second coasts at the initial rate, and
    is drawn to the targets by continuation. The others add moves that leave the template in place,
    which is where the local minima differ. They are seeded, so results repeat.
    """

    def __init__(
        self,
        carrier: Carrier,
        t: Array,
        template: Array,
        points: Array,
        aims: Array,
        count: int,
        clamps: Clamps,
    ) -> None:
        self._carrier, self._template, self._clamps = carrier, template, clamps
        self._t, first = np.unique(t, return_index=True)
        self._group, self._sign = carrier.algebra._real_group, carrier.lagrangian._sign
        dim, gaps = carrier.algebra.dim, np.diff(self._t)[:, None, None]
        targets = np.concatenate([points[None, :, : carrier.n], aims[first[1:]]])
        targets = np.concatenate(
            [
                targets,
                np.broadcast_to(
                    points[:, carrier.n :], (len(targets), len(points), carrier.size - carrier.n)
                ),
            ],
            axis=-1,
        )
        random = np.random.default_rng(0)
        moves = self._towards(targets[:-1], targets[1:])[:, None].repeat(count, axis=1)
        if count > 2:
            # A smooth part and a rough part, along the directions that do not move the target.
            along = np.cumsum(random.normal(size=(len(gaps), count, dim)), axis=0) / np.sqrt(
                len(gaps)
            )
            noise = (random.normal(size=(count, dim)) + along) * 6 * gaps / self._t[-1]
            moves[:, 2:] += self._idle(targets[:-1] + targets[1:], np.clip(noise[:, 2:], -1.5, 1.5))
            moves[:, 2:] = self._towards(targets[:-1, None], targets[1:, None], moves[:, 2:])
        if count > 1:
            moves[:, 1] = self._sign * (clamps[0][0] if len(clamps[0]) else 0) * gaps[:, 0]
        self._rates = self._sign * moves / gaps
        self._g = self._accumulated(self._group._exp(self._sign * moves))

    def __call__(self, times: Array) -> dict[str, Array]:
        carrier, rates = self._carrier, self._rates
        i = np.minimum(np.searchsorted(self._t, times, "right") - 1, len(rates) - 1)
        since = (times - self._t[i])[:, None, None]
        g = self._then(self._g[i], self._group._exp(since * rates[i]))
        state = {"g": g}
        if carrier.lagrangian.action:
            state["q"] = carrier.moved(carrier.matrix(g), self._template)
        xi = np.where(since > 0, rates[i], (rates[i] + rates[np.maximum(i - 1, 0)]) / 2)
        return state | clamped(carrier.xi_names, xi, self._clamps, times)

    def _then(self, g: Array, move: Array) -> Array:
        return move @ g if self._sign > 0 else g @ move

    def _accumulated(self, moves: Array) -> Array:
        g = np.concatenate([np.broadcast_to(np.eye(moves.shape[-1]), (1, *moves.shape[1:])), moves])
        span = 1
        while span < len(g):  # Running products, by doubling.
            g[span:], span = self._then(g[:-span], g[span:]), 2 * span
        return g

    def _velocities(self, points: Array) -> Array:
        """The matrix from ξ to the velocities of some points."""
        moving = np.einsum("aij,...kj->...kia", self._carrier.generators, points)
        return moving.reshape(*points.shape[:-2], -1, self._carrier.algebra.dim)

    def _damped_solve(self, matrix: Array, right: Array) -> Array:
        normal = matrix.swapaxes(-1, -2) @ matrix
        diagonal = np.einsum("...ii->...i", normal)
        diagonal += 1e-8 * diagonal.max(axis=-1, keepdims=True) + 1e-300
        return np.linalg.solve(normal, matrix.swapaxes(-1, -2) @ right)

    def _idle(self, points: Array, xi: Array) -> Array:
        """The part of each ξ that leaves the points where they are."""
        matrix, columns = self._velocities(points), xi.swapaxes(1, 2)
        return (columns - self._damped_solve(matrix, matrix @ columns)).swapaxes(1, 2)

    def _towards(self, source: Array, target: Array, xi: Array | None = None) -> Array:
        """A ξ whose exponential takes the source close to the target, by Gauss-Newton steps."""
        algebra, size = self._carrier.algebra, self._carrier.size
        if xi is None:
            # Opposite points pull in no direction, so those start with a fixed quarter turn.
            opposite = np.sum(source * target, axis=(-2, -1)) < -0.9 * np.sum(
                source**2, axis=(-2, -1)
            )
            nudge = self._velocities(source) @ np.cos(np.arange(1.0, algebra.dim + 1))[:, None]
            xi = self._damped_solve(self._velocities(source), nudge)[..., 0]
            xi *= (1.5 * opposite / (np.linalg.norm(xi, axis=-1) + 1e-300))[..., None]
        for _ in range(12):
            half = self._group._exp(xi / 2)[..., -size:, -size:]
            middle = source @ half.swapaxes(-1, -2)
            miss = (target - middle @ half.swapaxes(-1, -2)) @ np.linalg.inv(half).swapaxes(-1, -2)
            step = self._damped_solve(
                self._velocities(middle), miss.reshape(*miss.shape[:-2], -1, 1)
            )[..., 0]
            turn = np.sqrt(abs(np.einsum("...i,ij,...j", step, algebra._killing_form, step)) / 2)
            xi = xi + step / np.maximum(1, turn)[..., None]
            if abs(step).max() <= 0.02 * abs(xi).max():
                break
        return xi

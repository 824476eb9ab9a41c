"""First guesses for curves that carry a template past targets."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import inner

from .ends import clamped
from .pursuit import Pursuit


class Starts:
    """Paths that turn steadily from one data time to the next: a guess for `solve_bvp`.

    The first takes the shortest move to each target. The second coasts at the initial rate, and
    is drawn to the targets by continuation. The others add moves that leave the template in place,
    which is where the local minima differ. They are seeded, so results repeat.
    """

    def __init__(self, pursuit: Pursuit, count: int) -> None:
        self._carrier = carrier = pursuit.carrier
        self._template, self._clamps = pursuit.template, pursuit.clamps
        self._t, first = np.unique(pursuit.t, return_index=True)
        self._group, self._sign = inner(carrier.algebra).real_group, carrier.sign
        dim, gaps = carrier.algebra.dim, np.diff(self._t)[:, None, None]
        targets = np.repeat(pursuit.points[None], len(first), axis=0)
        targets[1:, :, : carrier.n] = pursuit.aims[first[1:] - 1]
        random = np.random.default_rng(0)
        moves = self._towards(targets[:-1], targets[1:])[:, None].repeat(count, axis=1)
        if count > 2:
            # A smooth part and a rough part, along the directions that do not move the target.
            walk = np.cumsum(random.normal(size=(len(gaps), count, dim)), axis=0)
            noise = random.normal(size=(count, dim)) + walk / np.sqrt(len(gaps))
            noise = noise * 6 * gaps / np.ptp(self._t)
            moves[:, 2:] += self._idle(targets[:-1] + targets[1:], np.clip(noise[:, 2:], -1.5, 1.5))
            moves[:, 2:] = self._towards(targets[:-1, None], targets[1:, None], moves[:, 2:])
        if count > 1:
            given = self._clamps[0]
            moves[:, 1] = self._sign * (given[0] if len(given) else 0) * gaps[:, 0]
        self._rates = self._sign * moves / gaps
        self._g = self._accumulated(self._group.exp(self._sign * moves))

    def __call__(self, times: Array) -> dict[str, Array]:
        carrier, rates = self._carrier, self._rates
        i = np.minimum(np.searchsorted(self._t, times, "right") - 1, len(rates) - 1)
        since = (times - self._t[i])[:, None, None]
        g = self._then(self._g[i], self._group.exp(since * rates[i]))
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

    def _idle(self, points: Array, xi: Array) -> Array:
        """The part of each ξ that leaves the points where they are."""
        matrix, columns = self._velocities(points), xi.swapaxes(1, 2)
        return (columns - _damped_solve(matrix, matrix @ columns)).swapaxes(1, 2)

    def _towards(self, source: Array, target: Array, xi: Array | None = None) -> Array:
        """A ξ whose exponential takes the source close to the target, by Gauss-Newton steps."""
        killing, size = inner(self._carrier.algebra).killing_form, self._carrier.size
        if xi is None:
            # Opposite points pull in no direction, so those start with a fixed quarter turn.
            overlap, square = (np.sum(source * a, axis=(-2, -1)) for a in (target, source))
            opposite, matrix = overlap < -0.9 * square, self._velocities(source)
            nudge = matrix @ np.cos(np.arange(1.0, len(killing) + 1))[:, None]
            xi = _damped_solve(matrix, nudge)[..., 0]
            xi *= (1.5 * opposite / (np.linalg.norm(xi, axis=-1) + 1e-300))[..., None]
        for _ in range(12):
            half = self._group.exp(xi / 2)[..., -size:, -size:]
            middle = source @ half.swapaxes(-1, -2)
            miss = (target - middle @ half.swapaxes(-1, -2)) @ np.linalg.inv(half).swapaxes(-1, -2)
            column = miss.reshape(*miss.shape[:-2], -1, 1)
            step = _damped_solve(self._velocities(middle), column)[..., 0]
            turn = np.sqrt(abs(np.einsum("...i,ij,...j", step, killing, step)) / 2)
            xi = xi + step / np.maximum(1, turn)[..., None]
            if abs(step).max() <= 0.02 * abs(xi).max():
                break
        return xi


def _damped_solve(matrix: Array, right: Array) -> Array:
    normal = matrix.swapaxes(-1, -2) @ matrix
    diagonal = np.einsum("...ii->...i", normal)
    diagonal += 1e-8 * diagonal.max(axis=-1, keepdims=True) + 1e-300
    return np.linalg.solve(normal, matrix.swapaxes(-1, -2) @ right)

"""Optimal control by direct minimisation, and Pontryagin's conditions, without the library.

The functions take leading axes and complex numbers, so complex steps give their derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from helpers import chebyshev_times, rate
from numpy.polynomial import legendre
from scipy.optimize import least_squares

STEP = 1e-30


def slopes(function, x):
    """The derivatives along each entry of the last axis of x, as a new first axis."""
    units = np.eye(x.shape[-1]).reshape(-1, *[1] * (x.ndim - 1), x.shape[-1])
    return function(x + 1j * STEP * units).imag / STEP


@dataclass
class Problem:
    """The least ½∫|roots(ξ, …, q)|² + ν·metric(q) ν/σ² dt on (0, 1), for q̇ = velocity(ξ, q) + ν.

    All arrays are flat. `xi0` and `xi1` have a row for each derivative that is given.
    """

    velocity: Callable
    roots: Callable
    order: int
    dim: int
    q0: np.ndarray
    q1: np.ndarray
    xi0: np.ndarray | None = None
    xi1: np.ndarray | None = None
    sigma: float = 0
    factor: Callable = lambda q, slip: slip  # The metric is the square of its norm.

    def minimum(self, degree=9, steps=32):
        """The cost and the middle q of the best polynomial ξ and ν, starting from zero."""
        width = self.dim + len(self.q0) * bool(self.sigma)
        x, grid = np.zeros((degree + 1) * width), np.linspace(-1, 1, 2 * steps + 1)
        nodes, weights = legendre.leggauss(2 * degree)
        on_grid, on_nodes, at_ends = (
            [self._basis(s, degree, j) for j in range(self.order)] for s in (grid, nodes, [-1, 1])
        )
        fit = np.linalg.pinv(legendre.legvander(grid[::2], steps // 2))
        resampled = legendre.legvander(nodes, steps // 2) @ fit

        def terms(x):
            c = x.reshape(*x.shape[:-1], -1, width)
            xi, slip = np.split(c, [self.dim], axis=-1)
            path = self._path(on_grid[0] @ xi, on_grid[0] @ slip)
            q = resampled @ path
            roots = [self.roots(*(basis @ xi for basis in on_nodes), q)]
            if self.sigma:
                roots.append(self.factor(q, on_nodes[0] @ slip) / self.sigma)
            roots = np.sqrt(weights / 2)[:, None] * np.concatenate(roots, axis=-1)
            misses = [path[..., -1, :] - self.q1]
            for end, rows in enumerate([self.xi0, self.xi1]):
                given = [] if rows is None else rows
                misses += [at_ends[j][end] @ xi - row for j, row in enumerate(given)]
            return roots.reshape(*x.shape[:-1], -1), np.concatenate(misses, axis=-1), path

        aim = 0 * terms(x)[1]
        for weight in (3, 100, 1000, 1000):  # The method of multipliers.

            def residuals(x, weight=weight, aim=aim):
                roots, misses, _ = terms(x)
                return np.concatenate([roots, weight * misses + aim / weight], axis=-1)

            with np.errstate(over="ignore", invalid="ignore"):  # A trial path may blow up.
                x = least_squares(residuals, x, lambda x: slopes(residuals, x).T, method="lm").x
            aim = aim + weight**2 * terms(x)[1]
        roots, misses, path = terms(x)
        assert abs(misses).max() < 1e-5
        return roots @ roots / 2 + aim @ misses, path[steps // 2]

    def violation(self, curve):
        """The largest relative residual of the stationarity conditions along a result."""
        t, k = chebyshev_times(1), self.order
        state = {name: block.reshape(len(t), -1) for name, block in curve(t).items()}
        q, p = state["q"], state["p"]
        suffixes = ["", "_1"][: k - 1]
        jet, pi = [state["xi" + j] for j in suffixes], [state["pi" + j] for j in suffixes]
        mu = slopes(lambda xi: np.sum(p * self.velocity(xi, q), -1), np.zeros((len(t), self.dim))).T

        def ell(i, *point):
            """The derivative of ℓ in its argument i."""

            def value(v):
                return np.sum(self.roots(*point[:i], v, *point[i + 1 :]) ** 2, axis=-1) / 2

            return np.broadcast_to(slopes(value, point[i]), point[i].T.shape).T

        if k == 1:  # Here ℓ is ½ξ·Mξ plus a function of q.
            inertia = ell(0, np.eye(self.dim), np.tile(q[0], (self.dim, 1)))
            jet, pairs = [np.linalg.solve(inertia, mu.T).T], []
        else:
            pairs = [(rate(a, 1, 30), b) for a, b in pairwise(jet)]
            jet.append(rate(jet[-1], 1, 30))
            above = [*(rate(each, 1, 30) for each in pi), 0]
            pairs += [(ell(j, *jet, q) - above[j], each) for j, each in enumerate([mu, *pi])]
        slip = rate(q, 1, 30) - self.velocity(jet[0], q)

        def price(q, slip):
            return np.sum(self.factor(q, slip) ** 2, axis=-1) / (2 * self.sigma**2)

        force = ell(k, *jet, q) - slopes(lambda q: np.sum(p * self.velocity(jet[0], q), -1), q).T
        if self.sigma:
            pairs.append((slopes(lambda v: price(q, v), slip).T, p))
            force += slopes(lambda q: price(q, slip + 0 * q), q).T
        else:
            pairs.append((rate(q, 1, 30) - slip, rate(q, 1, 30)))
        pairs.append((rate(p, 1, 30), force))
        return max(abs(a - b)[5:-5].max() / (abs(b).max() + 0.1) for a, b in pairs)

    @staticmethod
    def _basis(s, degree, j):
        return legendre.legval(np.array(s), legendre.legder(np.eye(degree + 1), j, scl=2)).T

    def _path(self, xi, slip):
        """Runge and Kutta's classical steps, each across three rows of ξ and ν."""
        h, path = 2 / (xi.shape[-2] - 1), [self.q0 + 0 * xi[..., 0, :1]]

        def f(i, q):
            return self.velocity(xi[..., i, :], q) + (slip[..., i, :] if self.sigma else 0)

        for i in range(0, xi.shape[-2] - 1, 2):
            q = path[-1]
            a = f(i, q)
            b = f(i + 1, q + h / 2 * a)
            c = f(i + 1, q + h / 2 * b)
            path.append(q + h / 6 * (a + 2 * b + 2 * c + f(i + 2, q + h * c)))
        return np.stack(path, axis=-2)

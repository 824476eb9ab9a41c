"""Trigonometric vector fields on the circle and the torus."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._checks import frozen, real_number, whole_number
from .basis import Basis, Tables
from .samples import grid

_MOST_MODES = {1: 512, 2: 24}


class FourierBasis(Basis):
    """Along each axis the basis is 1, cos x, …, cos Kx, sin x, …, sin Kx, with unit L² norms."""

    def __init__(self, modes: int, dim: int, alpha: float) -> None:
        self.dim = dim = whole_number(dim, "dim", 1, 2)
        modes = whole_number(modes, "modes", 1, _MOST_MODES[dim])
        alpha = real_number(alpha, "alpha")
        self.label = f"VectorFields.fourier({modes}, dim={dim}, alpha={alpha:g})"
        self._k = k = np.arange(modes + 1.0)
        self.shape = ((2 * modes + 1) ** dim, dim)
        self.weights = 1 + alpha**2 * np.sum(grid([np.r_[k, k[1:]]] * dim) ** 2, 1, keepdims=True)
        self.side = 4 * modes + 4
        self.points = frozen(_periodic_grid(self.side, dim))

        # The trapezoidal rule on these nodes is exact for products of three fields.
        self.nodes = nodes = _periodic_grid(3 * modes + 1, dim)
        self.node_values = values = self.tables(nodes)
        self.node_momenta = [table * (2 * np.pi / (3 * modes + 1)) for table in values]
        self.node_slopes = [
            [*values[:i], self._derivative(values[i]), *values[i + 1 :]] for i in range(dim)
        ]

    def tables(self, points: Array) -> Tables:
        tables = []
        for i in range(self.dim):
            angles = self._k[1:, None] * points[:, i]
            constant = np.full((1, len(points)), np.sqrt(0.5))
            rows = np.concatenate([constant, np.cos(angles), np.sin(angles)])
            tables.append((rows * (1 / np.sqrt(np.pi))).T)
        return tables

    def _derivative(self, table: Array) -> Array:
        constant, cosines, sines = np.split(table, [1, len(self._k)], axis=1)
        return np.hstack([0 * constant, -self._k[1:] * sines, self._k[1:] * cosines])

    def l2_square(self, xi: Array) -> Any:
        return np.sum(xi * xi)


def _periodic_grid(side: int, dim: int) -> Array:
    return grid([np.linspace(0, 2 * np.pi, side, endpoint=False)] * dim)

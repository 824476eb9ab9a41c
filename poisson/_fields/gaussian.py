"""Vector fields that are sums of Gaussians about fixed centres."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import frozen, positive_number, real_array, real_number, whole_number
from .basis import Basis, Tables
from .samples import grid

_MOST_CENTRES, _MOST_ENTRIES = 700, 2 * 10**7
_WORST_CONDITION = 1e10
# In widths. With these the trapezoidal rule takes a product of three Gaussians to about 1e-12.
_SPACING, _MARGIN = 0.48, 4.3


class GaussianBasis(Basis):
    """The φ_a are the combinations of the Gaussians by G^(−1/2), for their Gram matrix G.

    So they are orthonormal in the metric, and each is largest near its own centre.
    """

    def __init__(self, centres: ArrayLike, width: float, alpha: float | None) -> None:
        self._centres = c = frozen(real_array(centres, "centres"))
        if c.ndim != 2 or not len(c) or not 1 <= c.shape[1] <= 3:
            raise ValueError(f"centres must be rows of 1, 2 or 3 coordinates, not shape {c.shape}")
        self.width = width = positive_number(width, "width")
        self.shape = whole_number(len(c), "the number of centres", 1, _MOST_CENTRES), c.shape[1]
        self.dim, self.weights = c.shape[1], np.ones(())
        self.label = f"VectorFields.gaussian({len(c)} centres, {width:g}, alpha={alpha})"
        apart = self._squares(c)
        mass = (np.pi * width**2) ** (self.dim / 2) * np.exp(-apart / 4)
        if alpha is None:
            self.nodes, gram, self.node_momenta = c, np.exp(-apart / 2), [np.eye(len(c))]
        else:
            stiffness = (real_number(alpha, "alpha") / width) ** 2
            self.nodes = self._quadrature()
            gram = mass * (1 + stiffness * (self.dim - apart / 2) / 2)
            squares = self._squares(self.nodes)
            helmholtz = (1 + stiffness * (self.dim - squares)) * np.exp(-squares / 2)
            self.node_momenta = [(_SPACING * width) ** self.dim * helmholtz]
        self.mixing = mixing = _inverse_root(gram)
        self._mass = mixing @ mass @ mixing
        self.points = frozen(self.nodes)
        self.node_values = (values,) = self.tables(self.nodes)
        self.node_slopes = [
            [values * (c[:, i] - self.nodes[:, i, None]) / width**2] for i in range(self.dim)
        ]

    def tables(self, points: Array) -> Tables:
        return [np.exp(self._squares(points) * -0.5)]

    def _squares(self, points: Array) -> Array:
        """The squared distance from each point to each centre, in widths."""
        points, centres = points / self.width, self._centres / self.width
        first, *rest = ((points[:, i, None] - centres[:, i]) ** 2 for i in range(self.dim))
        return sum(rest, first)

    def l2_square(self, xi: Array) -> Any:
        return np.sum(xi * (self._mass @ xi))

    def _quadrature(self) -> Array:
        c, step = self._centres, _SPACING * self.width
        reach = np.ceil(np.ptp(c, axis=0) / (2 * step) + _MARGIN / _SPACING)
        if np.prod(2 * reach + 1) * len(c) > _MOST_ENTRIES:
            raise ValueError(
                "with alpha, the centres times the nodes of a grid over them may be at most "
                f"{_MOST_ENTRIES:,}. Use fewer centres, or a larger width."
            )
        nodes = grid([step * np.arange(-n, n + 1) for n in reach]) + (c.min(0) + c.max(0)) / 2
        return nodes[self._squares(nodes).min(axis=1) <= _MARGIN**2]


def _inverse_root(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    if values[0] * _WORST_CONDITION < values[-1]:
        raise ValueError(
            "centres lie too close together for this width: the Gaussians are dependent to within "
            "round-off. Keep the centres about one width apart."
        )
    return vectors / np.sqrt(values) @ vectors.T

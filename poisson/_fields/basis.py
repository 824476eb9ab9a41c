"""The inside of `VectorFields`: functions φ_a, and their values at points."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._checks import real_array
from .samples import sampled

# The basis functions at some points, as rows. Of two tables, every product is meant.
Tables = list[Array]


class Basis:
    """What each kind of fields gives. `dim`, `shape` and `points` are those of `VectorFields`."""

    dim: int
    shape: tuple[int, int]
    points: Array
    label: str
    width = 0.5  # A length over which a field changes little.
    weights: Array  # The metric, which is diagonal.
    mixing: Array | None = None  # A symmetric matrix from the tables' functions to the φ_a.
    # Nodes at which point momenta act as μ does, on any product of a field and a field's slope.
    nodes: Array
    node_values: Tables
    node_slopes: list[Tables]
    node_momenta: Tables  # From μ to those momenta, and in `coefficients` the other way.

    def tables(self, points: Array) -> Tables:
        """The basis functions at rows of points."""
        raise NotImplementedError

    def l2_square(self, xi: Array) -> Any:
        """∫|u|²."""
        raise NotImplementedError

    def coefficients(self, field: Any, name: str) -> Array:
        """ξ itself, or that of a function."""
        if callable(field):
            values = sampled(field, self.nodes, (self.dim,), name)
            return self.spread(values, self.node_momenta)
        xi = real_array(field, name)
        if xi.shape != self.shape:
            raise ValueError(
                f"{name} must be a function or have shape {self.shape}, not {xi.shape}"
            )
        return xi

    def sum(self, xi: Array, tables: Tables) -> Array:
        """Σ_a φ_a(x) ξ_a at each point."""
        xi = xi if self.mixing is None else self.mixing @ xi
        if len(tables) == 1:
            return tables[0] @ xi
        (first, second), leading = tables, xi.shape[:-2]
        # With the points last, NumPy's inner loops are long.
        partial = xi.reshape(*leading, first.shape[1], -1).swapaxes(-1, -2) @ first.T
        partial = partial.reshape(*leading, second.shape[1], -1, len(first))
        return np.sum(partial * second.T[:, None], axis=-3).swapaxes(-1, -2)

    def spread(self, values: Array, tables: Tables) -> Array:
        """Σ_i φ_a(x_i) values_i for each a: the transpose of `sum`."""
        if len(tables) == 1:
            mu = tables[0].T @ values
        else:
            (first, second), leading = tables, values.shape[:-2]
            partial = values.swapaxes(-1, -2)[..., None, :, :] * second.T[:, None]
            mu = partial.reshape(*leading, prod(partial.shape[-3:-1]), -1) @ first
            mu = mu.swapaxes(-1, -2).reshape(*leading, -1, values.shape[-1])
        return mu if self.mixing is None else self.mixing @ mu

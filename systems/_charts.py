"""Riemannian metrics that users give as functions in a chart."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, Recorded, Shape, trace
from poisson.extend import Layout, Scope, brief, positive_definite

MetricFunction = Callable[[Array], ArrayLike]

_MOST_CHECKED = 64


class ChartMetric:
    """A function from q to a matrix, a diagonal or a conformal factor, as the graph `matrix`."""

    def __init__(self, function: MetricFunction, shape: Shape) -> None:
        if not callable(function):
            raise TypeError(f"metric must be a function of q, not {brief(function)}")
        scope, n = Scope(Layout({"q": shape})), prod(shape)
        self._function = scope.bind(lambda q: function(q), "metric")
        given = scope.record(self._function, "metric")
        if given.shape not in ((), (n,), (n, n)):
            raise ValueError(
                f"metric must return shape ({n}, {n}), ({n},) or (), not {given.shape}"
            )

        def matrix(q: Array) -> Any:
            value = given(q, 0.0, np.empty(0))
            return value if len(given.shape) == 2 else value * np.eye(n)

        self.matrix: Graph = trace(matrix, n)

    def sharp(self, q: Array, p: Array) -> Array:
        """The vector of a covector at q, all flat. It serves on the array path too."""
        value = self._function(q, 0.0, np.empty(0)) if isinstance(q, Recorded) else self.matrix(q)
        return np.linalg.solve(value, p) if np.ndim(value) == 2 else p / value

    def check_start(self, blocks: Mapping[str, Array]) -> None:
        """Raise unless the metric is one at the start, or at some members of an ensemble."""
        (n,) = self.matrix.sizes
        points = blocks["q"].reshape(-1, n)
        for q in points[:: -(-len(points) // _MOST_CHECKED)]:
            positive_definite(self.matrix(q), n, f"the metric at q = {brief(q.tolist())}")

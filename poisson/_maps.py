"""Poisson maps between spaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from coadjoint_compiler import Array, Graph, from_casadi, symbols, to_casadi

from ._checks import brief
from ._facade import inner
from ._layout import State, with_context
from ._pickling import Picklable
from ._scope import Bound
from ._spaces.space import Space, checked_space


class PoissonMap(Picklable):
    """A map Φ from `source` to `target` with {f∘Φ, g∘Φ} = {f, g}∘Φ, which is checked.

    `function` takes blocks of the source by name, and returns every block of the target as a
    mapping. Call the map on a state, or on a trajectory to push all its states forward.
    `second @ first` composes two.
    """

    def __init__(
        self, source: Space, target: Space, function: Callable[..., Mapping[str, Any]]
    ) -> None:
        self.source, self.target = checked_space(source, "source"), checked_space(target, "target")
        scope = inner(source).scope
        blocks = scope.bind(function, "function")
        self._graph = scope.record(
            lambda x, t, p: inner(target).layout.returned(
                blocks(x, t, p), "function", complete=True
            ),
            "function",
        )
        x, gradient = symbols(source.dim, target.dim)
        image = self._graph.expression(x, ca.SX(0), ca.SX(0, 1))
        moved = inner(source).field(
            from_casadi(x), from_casadi(ca.jtimes(image, x, gradient, True))
        )
        terms = ca.jacobian(image, x) @ ca.diag(to_casadi(moved))
        there = to_casadi(inner(target).field(from_casadi(image), from_casadi(gradient)))
        size = ca.sum2(ca.fabs(terms)) + ca.fabs(there)
        self._defect = Graph(
            [x, gradient], ca.norm_inf(ca.sum2(terms) - there) / (ca.norm_inf(size) + 1e-300), ()
        )
        defect = np.fmax.reduce(self.defect(inner(source).sample_points()))
        if not defect <= 1e-9:
            raise ValueError(f"function is not a Poisson map: its relative defect is {defect:.2g}")

    def __call__(self, state: State) -> dict[str, Array]:
        x = self.source.pack(with_context(state, None, None)[0])
        return inner(self.target).layout.unpack(self._graph(x, 0.0, np.empty(0)))

    def defect(self, state: State) -> Any:
        """‖DΦ B DΦᵀ − B∘Φ‖ at a state, relative to its terms, from exact derivatives."""
        x = self.source.pack(state)
        gradients = np.random.default_rng(0).normal(size=(4, *[1] * (x.ndim - 1), self.target.dim))
        return self._defect(x, gradients).max(axis=0)

    def __matmul__(self, first: PoissonMap) -> PoissonMap:
        if not isinstance(first, PoissonMap):
            return NotImplemented
        if first.target.blocks != self.source.blocks:
            raise ValueError(
                f"cannot compose: {brief(first)} does not end where {brief(self)} starts"
            )
        unpack = inner(self.target).layout.unpack
        both = Bound(lambda x, t, p: unpack(self._graph(first._graph(x, t, p), t, p)))
        return PoissonMap(first.source, self.target, both)

    def __repr__(self) -> str:
        return f"<PoissonMap ({', '.join(self.source.blocks)}) → ({', '.join(self.target.blocks)})>"

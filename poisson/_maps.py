"""Poisson maps between spaces."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, grad, jacobian, trace

from ._checks import brief
from ._facade import Facade, inner
from ._layout import State, with_context
from ._pickling import Picklable
from ._scope import Bound
from ._spaces.space import Space, checked_space


class PoissonMap(Facade[Graph], Picklable):
    """A map Φ from `source` to `target` with {f∘Φ, g∘Φ} = {f, g}∘Φ, which is checked.

    `function` takes blocks of the source by name, and returns every block of the target as a
    mapping. Call the map on a state, or on a trajectory to push all its states forward.
    `second @ first` composes two.
    """

    def __init__(
        self, source: Space, target: Space, function: Callable[..., Mapping[str, Any]]
    ) -> None:
        self.source, self.target = checked_space(source, "source"), checked_space(target, "target")
        here, there = inner(source), inner(target)
        blocks = here.scope.bind(function, "function")
        self._inner = graph = here.scope.record(
            lambda x, t, p: there.layout.returned(blocks(x, t, p), "function", complete=True),
            "function",
        )

        def relative_defect(x: Array, gradient: Array) -> Any:
            moved = here.field(x, grad(lambda x: gradient @ graph(x, 0.0, []))(x))
            terms = jacobian(graph)(x, 0.0, []) * moved
            wanted = there.field(graph(x, 0.0, []), gradient)
            size = np.fmax.reduce(abs(terms).sum(axis=1) + abs(wanted))
            return np.fmax.reduce(abs(terms.sum(axis=1) - wanted)) / (size + 1e-300)

        self._defect = trace(relative_defect, source.dim, target.dim)
        defect = np.fmax.reduce(self.defect(here.sample_points()))
        if not defect <= 1e-9:
            raise ValueError(f"function is not a Poisson map: its relative defect is {defect:.2g}")

    def __call__(self, state: State) -> dict[str, Array]:
        x = self.source.pack(with_context(state, None, None)[0])
        return inner(self.target).layout.unpack(self._inner(x, 0.0, np.empty(0)))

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
        both = Bound(lambda x, t, p: unpack(self._inner(inner(first)(x, t, p), t, p)))
        return PoissonMap(first.source, self.target, both)

    def __repr__(self) -> str:
        return f"<PoissonMap ({', '.join(self.source.blocks)}) → ({', '.join(self.target.blocks)})>"

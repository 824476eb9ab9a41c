"""Functions that are given to `solve`, read at that call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from coadjoint_compiler import SYMBOLIC, Array, Graph
from poisson import System
from poisson._observable import Bound, Flat


@dataclass(frozen=True)
class _Formula:
    """Equal formulas compare equal, and so share their machine code."""

    text: str
    graph: Graph = field(compare=False)

    def __call__(self, x: Array, t: Any, p: Array) -> Any:
        return self.graph(x, t, p)


def snapshot(system: System, function: Callable[..., Any], role: str) -> Bound:
    """A function of one number, with the constants that it reads now."""
    flat: Flat = system._observable(function, role, is_scalar=True)._flat
    if not system._traced:
        return Bound(flat)
    with SYMBOLIC:
        graph = system._scope.record(flat, role)
        return Bound(_Formula(graph.function.serialize(), graph))

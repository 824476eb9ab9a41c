"""What a system keeps of its Lagrangian's constraints, which are already part of its H."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coadjoint_compiler import Array, Graph, jacobian, trace

from .._scope import Flat, Scope

_ROUNDED = 1e-9  # A constraint counts as met to this share of its terms.


@dataclass(frozen=True, eq=False)
class Residuals:
    """Some constraints and their time derivatives, as a `graph` of (x, t, p) that must be zero.

    Attributes:
        blocks: For each entry of x, the number of its block. They do not decrease.
        places: For each value, the i and j that `fault` takes.
        fault: Words for a value that is not zero.
    """

    graph: Graph
    blocks: Array
    places: list[tuple[int, int]]
    fault: Callable[[int, int, float], str]

    @cached_property
    def slopes(self) -> Graph:
        """Those in x, and then in t."""
        in_x, in_t = jacobian(self.graph), jacobian(self.graph, 1)
        return trace(lambda *point: np.hstack([in_x(*point), in_t(*point)]), *self.graph.sizes)

    def sizes(self, x: Array, t: Array, p: Array) -> Array:
        """Those of each one's terms. Every entry of a block counts as its largest."""
        firsts = np.flatnonzero(np.diff(self.blocks, prepend=-1))
        sizes = np.maximum.reduceat(abs(x), firsts, axis=-1)[..., None, self.blocks]
        slopes = abs(self.slopes(x, t, p))
        return (slopes[..., :-1] * sizes).sum(axis=-1) + slopes[..., -1] * abs(t)

    def check(self, x: Array, t: Array, p: Array, what: str, where: Array | bool = True) -> None:
        """Raise unless all are zero, or those in a mask. The arguments may have leading axes."""
        if not self.places:
            return
        values = self.graph(x, t, p)
        if np.any(wrong := where & (abs(values) > _ROUNDED * self.sizes(x, t, p))):
            first = tuple(np.argwhere(wrong)[0])
            i, j = self.places[first[-1]]
            raise ValueError(f"{what} breaks a constraint: {self.fault(i, j, values[first])}")


@dataclass(frozen=True, eq=False)
class Variational:
    """The constraints on a system's state, and the means to let them slip.

    With H + slip in place of H, each constraint C on the top derivative becomes a term of about
    C²/(2ε·mobility) in the Lagrangian. So at ε = 1 slipping costs about twice what moving does.

    Attributes:
        order: The Lagrangian's.
        residuals: Those that bind the state. There are none if only the top derivative is bound.
        slip: A function of (x, t, p, ε).
        mobility: One of (x, t, p), with an entry for each constraint.
    """

    order: int
    residuals: Residuals
    slip: Flat
    mobility: Flat

    def pulled_back(self, scope: Scope, state: Callable[[Array], Array]) -> Variational:
        """The same for a system whose `state` determines this one's. It may add parameters."""
        count, slices = self.residuals.graph.sizes[2], scope.layout.slices.values()

        def pulled(function: Flat) -> Flat:
            return lambda x, t, p, *more: function(state(x), t, p[:count], *more)

        graph = trace(pulled(self.residuals.graph), *scope.sizes)
        blocks = np.repeat(range(len(slices)), [place.stop - place.start for place in slices])
        residuals = replace(self.residuals, graph=graph, blocks=blocks)
        return Variational(self.order, residuals, pulled(self.slip), pulled(self.mobility))

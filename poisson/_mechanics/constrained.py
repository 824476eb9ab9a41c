"""A Lagrangian with constraints, as one without them that has further columns for multipliers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, Shape, trace

from .._checks import as_matrices, mapping, real_array, shaped
from .._dynamics.variational import Residuals
from .._facade import inner
from .._layout import Layout
from .._observable import Quantity
from .._scope import Scope
from .constraints import Conditions
from .jets import Jets


@dataclass(eq=False)
class Constrained(Jets):
    """ℓ + z·c becomes ℓ + Λ·C, where C = (d/dt)^r c binds the top derivative and z = (−d/dt)^r Λ.

    The derivatives of Λ below the r-th are arbitrary. They change the momenta and not the motion.
    """

    constraints: Conditions

    @cached_property
    def wide(self) -> Jets:
        """ℓ + Λ·C."""
        if not (count := len(self.constraints)):
            return self
        k, width, (size, *others) = self.order, self.width + count, self.scope.sizes
        binding = self.differentiated(k - 1)

        def own(x: Array) -> Array:
            return np.append(x[: k * width].reshape(k, width)[:, :-count], x[k * width :])

        def function(x: Array, t: Array, p: Array) -> Any:
            jet, q = np.split(own(x), [k * self.width])
            values = binding(np.append(jet, np.zeros((k - 1) * self.width)), q, t, p)
            return self.function.graph(own(x), t, p) + x[k * width - count : k * width] @ values

        sizes, force = (size + k * count, *others), self.force
        scope = Scope(Layout({"x": sizes[:1]}), self.scope.defaults)
        return Jets(
            self.algebra,
            k,
            self.side,
            self.sign,
            self.carried,
            Quantity(scope, trace(function, *sizes), self.function.role),
            trace(lambda x, t, p: force(own(x), t, p), *sizes) if force else None,
            np.append(self.lags, np.full(count, k)),
            self.coordinates,
        )

    def differentiated(self, j: int) -> Graph:
        """At a point, the derivative of each constraint that reads up to ξ^(j), or zero."""
        levels, below = self.constraints.levels, self.differentiated(j - 1) if j else None

        def values(*point: Array) -> Array:
            rates = self.rate(below, *point) if below else 0
            return np.where(levels == j, self.constraints(*self.arguments(*point)), rates)

        return self.graph(values)

    def residuals(self, rows: int) -> Residuals:
        """What the constraints ask of a jet's first rows, as a function of (those and q, t, p)."""
        (size, *others), known = self.scope.sizes, rows * self.width
        graphs, levels = [self.differentiated(j) for j in range(rows)], self.constraints.levels
        places = [(i, j) for j in range(rows) for i in np.flatnonzero(levels <= j).tolist()]

        def values(x: Array, t: Array, p: Array) -> list[Any]:
            jet = np.append(x[:known], np.zeros((2 * self.order - 1) * self.width - known))
            found = [graph(jet, x[known:], t, p) for graph in graphs]
            return [found[j][i] for i, j in places]

        carried = size - self.order * self.width
        graph = trace(values, known + carried, *others)
        blocks = np.minimum(np.arange(known + carried) // self.width, rows)
        return Residuals(graph, blocks, places, self.constraints.fault)

    @cached_property
    def jet_residuals(self) -> Residuals:
        return self.residuals(2 * self.order - 1)

    def widened(
        self, jet: Array, multipliers: Mapping[str, ArrayLike] | None, q: Array, t: Array, p: Array
    ) -> Array:
        """A user's jet, checked against the constraints, with the columns of Λ for some z."""
        given = {
            name: (self.constraints.on(name), np.atleast_1d(real_array(z, "multipliers")))
            for name, z in mapping(multipliers, "multipliers").items()
        }
        leading = [a.shape[:-1] for a in (q, t, p, *(z for _, z in given.values()))]
        shape = *np.broadcast_shapes(jet.shape[:-2], *leading), jet.shape[-2]
        wide = np.zeros((*shape, self.wide.width))
        wide[..., : self.width] = jet
        if len(self.constraints):
            flat = wide[..., : self.width].reshape(*shape[:-1], -1)
            x = np.concatenate([flat, np.broadcast_to(q, (*shape[:-1], q.shape[-1]))], axis=-1)
            self.jet_residuals.check(x, t, p, "jet")
        for name, (chosen, z) in given.items():
            row, sign = self._place_of_z(self.constraints.levels[chosen[0]])
            wide[..., row, self.width + chosen] = sign * shaped(
                z, chosen.shape, f"multipliers[{name!r}]"
            )
        return wide

    def multipliers(self, wide: Array) -> dict[str, Array]:
        """The z of such a jet, by the name of the constrained derivative."""
        found = {}
        for j in np.unique(self.constraints.levels):
            name, (row, sign) = self.constraints.names[j], self._place_of_z(j)
            found[name] = sign * wide[..., row, self.width + self.constraints.on(name)]
        return found

    def _place_of_z(self, level: int) -> tuple[int, int]:
        """The row of a jet that holds z, and its sign there."""
        r = self.order - 1 - level
        return self.order - 1 + r, (-1) ** r

    def checked(self, jet: ArrayLike, q: ArrayLike | None, g: ArrayLike | None) -> dict[str, Array]:
        """Those of a user's jet, q and g that are given, by name."""
        if (q is None) != ("q" not in self.carried):
            raise ValueError("q must be given if, and only if, the Lagrangian has an action")
        if g is None and "g" in self.carried:
            raise ValueError("g must be given, since the Lagrangian or its force reads it")
        given = {"jet": jet} | {name: a for name, a in {"q": q, "g": g}.items() if a is not None}
        blocks = {
            name: real_array(as_matrices(value, self.shape(name), name), name)
            for name, value in given.items()
        }
        if self.shape("jet")[0] == 1 and blocks["jet"].ndim == 1:
            blocks["jet"] = blocks["jet"][None]
        return {name: shaped(block, self.shape(name), name) for name, block in blocks.items()}

    def shape(self, name: str) -> Shape:
        """That of one "jet" of ξ alone, "q" or "g"."""
        if name == "jet":
            return 2 * int(self.order - self.lags[0]) - 1, self.algebra.dim
        if name == "g":
            return inner(self.algebra).real_basis.shape[1:]
        return self.scope.layout.shapes[name]

    def flat_q(self, blocks: Mapping[str, Array]) -> Array:
        """The carried ones among some blocks."""
        layout = self.carried_layout
        return layout.pack({name: blocks[name] for name in layout.shapes}, "the start")

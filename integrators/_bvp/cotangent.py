"""A system's space as a cotangent bundle, with m positions and m momenta.

A canonical pair is a position and its momentum. A group element counts as one position for each
dimension of its algebra, changed by g ← exp(δ) g (right) or g exp(δ) (left), with momentum μ.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, from_casadi, symbols, to_casadi
from poisson.extend import CanonicalBracket, Dynamics, LiePoissonBracket, combine

from .._splitting.flows import exact_flow, unit_time


class Cotangent:
    """The methods take flat vectors of numbers or symbols."""

    def __init__(self, system: Dynamics) -> None:
        if not (system.compiles or system.recorded) or system.holonomic:
            raise ValueError("a boundary-value problem takes neither gradient= nor constraints=")
        self._space, self.layout = system.space, system.layout
        self._pairs: list[tuple[str, str, LiePoissonBracket | None]] = []
        for part in system.space.parts:
            if isinstance(part, CanonicalBracket):
                self._pairs += [(q, p, None) for q, p in part.pairs]
            elif isinstance(part, LiePoissonBracket) and part.group:
                self._pairs.append((part.group, part.name, part))
            else:
                raise ValueError(
                    f"a boundary-value problem needs positions, and {part} has none. Give a "
                    "Lie-Poisson system its group element, with reconstruct=True or group=."
                )
        self.momenta = np.array(self.layout.indices(p for _, p, _ in self._pairs))
        self.positions = np.array(self.layout.indices(q for q, _, _ in self._pairs))
        self.m = len(self.momenta)
        ends = np.cumsum([len(self.layout.indices([p])) for _, p, _ in self._pairs])
        # The entries of each block of positions, among the m.
        self.places = {
            q: slice(a, b) for (q, _, _), a, b in zip(self._pairs, [0, *ends], ends, strict=False)
        }
        self.groups = {q: part.algebra for q, _, part in self._pairs if part is not None}
        self.momentum_names = [p for _, p, _ in self._pairs]
        # The block of each variable, and of each of the m positions and then the m momenta.
        self.block_starts = np.array([place.start for place in self.layout.slices.values()])
        self.block_of = np.searchsorted(self.block_starts, range(self.layout.size), "right") - 1
        firsts = np.repeat([self.layout.slices[q].start for q in self.places], np.diff([0, *ends]))
        self.unknown_blocks = self.block_of[np.r_[firsts, self.momenta]]

    def shift(self, x: Array, delta: Array) -> Array:
        """The rate of the state when the positions change at the rate δ and the momenta do not."""
        gradient = 0 * x
        gradient[self.momenta] = delta
        rate = self._space.field(x, gradient)
        rate[self.momenta] = 0
        return rate

    def position_rate(self, x: Array, rate: Array) -> Array:
        """The inverse of `shift`."""
        state, rates = self.layout.unpack(x), self.layout.unpack(rate)
        return np.concatenate(
            [
                np.ravel(rates[q])
                if part is None
                else _coordinates(part, _over(part, rates[q], state[q]))
                for q, _, part in self._pairs
            ]
        )

    def difference(self, x: Array, base: Array) -> tuple[Array, Any]:
        """The δ that takes the positions of `base` to those of x, to first order, and the square
        of what that leaves over. The second tells a half turn from none."""
        state, start = self.layout.unpack(x), self.layout.unpack(base)
        deltas, left_over = [], 0
        for q, _, part in self._pairs:
            if part is None:
                deltas.append(np.ravel(state[q] - start[q]))
                continue
            change = _over(part, state[q] - start[q], start[q])
            deltas.append(_coordinates(part, change))
            left_over += np.sum((change - combine(deltas[-1], part.algebra._real_basis)) ** 2)
        return np.concatenate(deltas), left_over

    def retraction(self) -> Graph:
        """The graph of (x, δ) ↦ the state whose positions have moved along δ for unit time."""
        x, t, delta = symbols(self.layout.size, 1, self.m)
        flow = exact_flow(
            Graph([x, t, delta], to_casadi(self.shift(from_casadi(x), from_casadi(delta))))
        )
        if flow is None:
            raise ValueError("a boundary-value problem needs linear or affine actions")
        return Graph([x, delta], x + unit_time(flow, self.layout.size, self.m).expression(x, delta))


def _over(part: LiePoissonBracket, change: Array, g: Array) -> Array:
    inverse = part.algebra._real_inverse(g)
    return change @ inverse if part.sign > 0 else inverse @ change


def _coordinates(part: LiePoissonBracket, matrix: Array) -> Array:
    return combine(matrix.ravel(), part.algebra._real_dual)

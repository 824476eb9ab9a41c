"""A system's space as a cotangent bundle, with m positions and m momenta.

A canonical pair is a position and its momentum. A group element counts as one position for each
dimension of its algebra, changed by g ← exp(δ) g (right) or g exp(δ) (left), with momentum μ.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import CanonicalBracket, Dynamics, LiePoissonBracket, combine, inner


class Cotangent:
    """The methods take flat vectors of numbers or symbols."""

    def __init__(self, system: Dynamics) -> None:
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
        self.groups = {q: inner(part.algebra) for q, _, part in self._pairs if part is not None}
        self.momentum_names = [p for _, p, _ in self._pairs]
        # The block of each variable, and of each of the m positions and then the m momenta.
        self.block_starts = np.array([place.start for place in self.layout.slices.values()])
        self.block_of = np.searchsorted(self.block_starts, range(self.layout.size), "right") - 1
        firsts = np.repeat([self.layout.slices[q].start for q in self.places], np.diff([0, *ends]))
        self.unknown_blocks = self.block_of[np.r_[firsts, self.momenta]]

    def lift(self, x: Array, delta: Array) -> Array:
        """The rate of the state when its positions and then its momenta change at the rates δ."""
        gradient = 0 * x
        gradient[self.momenta] = delta[: self.m]
        rate = self._space.field(x, gradient)
        rate[self.momenta] = delta[self.m :]
        return rate

    def project(self, x: Array, change: Array) -> tuple[Array, Any]:
        """The δ of the positions that makes a change of x, to first order, and the square of what
        that leaves over. The second tells a half turn from none."""
        state, changes = self.layout.unpack(x), self.layout.unpack(change)
        deltas, left_over = [], 0
        for q, _, part in self._pairs:
            if part is None:
                deltas.append(np.ravel(changes[q]))
                continue
            algebra = self.groups[q]
            inverse = algebra.real_inverse(state[q])
            matrix = changes[q] @ inverse if part.sign > 0 else inverse @ changes[q]
            deltas.append(combine(matrix.ravel(), algebra.real_dual))
            left_over += np.sum((matrix - combine(deltas[-1], algebra.real_basis)) ** 2)
        return np.concatenate(deltas), left_over

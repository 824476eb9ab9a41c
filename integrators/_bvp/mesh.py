"""The nodes of several curves, one curve after another along the last axis of every array.

Each curve has its own nodes, so what becomes of it does not depend on the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coadjoint_compiler import Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """The data's nodes, and those added between them."""

    t: Array
    curve: Array  # Whose node it is. The curves are numbered 0, 1, … in their order.
    given: Array  # Whether it is one of the data's nodes.
    fixed: Array  # Whether each position keeps its value here.
    data: Array  # The cost's, from the last of the data's nodes that is not after this one.
    weight: Array  # The share of the cost that counts. It is zero at an added node.
    halved: Array | None = None  # The segments that take two steps, if any do.

    @cached_property
    def firsts(self) -> Array:
        """The first node of each curve."""
        return np.flatnonzero(np.diff(self.curve, prepend=-1))

    @cached_property
    def lasts(self) -> Array:
        """The last node of each curve."""
        return np.append(self.firsts[1:], len(self.t)) - 1

    @cached_property
    def lengths(self) -> Array:
        """The segment after each node. After a curve's last it has length zero."""
        return self.following(self.t) - self.t

    @property
    def count(self) -> int:
        """That of the curves."""
        return len(self.firsts)

    def following(self, array: Array) -> Array:
        """The values at the next node. A curve's last node keeps its own."""
        shifted = np.empty_like(array)
        shifted[..., :-1], shifted[..., self.lasts] = array[..., 1:], array[..., self.lasts]
        return shifted

    def preceding(self, array: Array) -> Array:
        """The values at the node before, and zero at a curve's first."""
        shifted = np.empty_like(array)
        shifted[..., 1:], shifted[..., self.firsts] = array[..., :-1], 0
        return shifted

    def total(self, array: Array) -> Array:
        """For each curve, the sum of all its entries."""
        return np.add.reduceat(array.reshape(-1, len(self.t)).sum(axis=0), self.firsts)

    def largest(self, array: Array) -> Array:
        """For each curve, its largest entry."""
        return np.maximum.reduceat(array.reshape(-1, len(self.t)).max(axis=0), self.firsts)

    def of_curves(self, chosen: Array) -> tuple[Mesh, Array]:
        """The mesh of the curves in a mask, and the old number of each node."""
        old = np.flatnonzero(chosen[self.curve])
        curve = (np.cumsum(chosen) - 1)[self.curve[old]]
        arrays = (a[..., old] for a in (self.given, self.fixed, self.data, self.weight))
        return Mesh(self.t[old], curve, *arrays), old

    def repeated(self, count: int) -> Mesh:
        """All the curves, so many times over."""
        curve = np.add.outer(self.count * np.arange(count), self.curve).ravel()
        t, *arrays = (
            np.tile(a, count) for a in (self.t, self.given, self.fixed, self.data, self.weight)
        )
        return Mesh(t, curve, *arrays)

    def divided(self, parts: Array) -> tuple[Mesh, Array, Array]:
        """The mesh with each segment cut evenly, each node's old node, and how far on it is."""
        parts = np.where(self.lengths > 0, parts, 1).astype(int)
        old = np.repeat(np.arange(len(parts)), parts)
        fraction = (np.arange(len(old)) - (np.cumsum(parts) - parts)[old]) / parts[old]
        t, given = self.t[old] + fraction * self.lengths[old], self.given[old] & (fraction == 0)
        fixed, weight = self.fixed[:, old] & given, self.weight[old] * given
        return Mesh(t, self.curve[old], given, fixed, self.data[:, old], weight), old, fraction

"""Arrays as formulas in other arrays. The constructors simplify as they go.

They keep a flat vector as the join of its blocks, and each block in its own shape. So code that
was written for flat states costs no copies, and spends nothing on a block that is zero.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np

from ..arrays.operations import gives_booleans, guarded_product
from ..arrays.runs import Runs
from ..basics import Array, Shape

SHORT = 4  # An axis up to this long is written out, as the components of a vector are.
_MOST_PARTS = 64  # Of a join that operations are applied to part by part.
_PRODUCTS = (np.multiply, guarded_product)

# For one axis of an array: the axis of another that runs along it, if any, and the indices.
Pick = tuple[int | None, Runs]


class Kind(Enum):
    INPUT = auto()  # Its data is the argument and an offset.
    CONSTANT = auto()  # The array.
    MAP = auto()  # An elementwise function. An operand has the node's shape, or no axes.
    TAKE = auto()  # A `Pick` for each of the operand's axes.
    PUT = auto()  # A ufunc that combines entries, and a `Pick` for each of the node's axes.
    RESHAPE = auto()
    JOIN = auto()
    HOST = auto()  # An `Operation` that NumPy carries out.


@dataclass(frozen=True, eq=False)
class Node:
    kind: Kind
    shape: Shape
    operands: tuple[Node, ...] = ()
    data: Any = None
    boolean: bool = False

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def extent(self) -> int:
        """The turns of a loop over it."""
        return prod(length for length in self.shape if length > SHORT)

    @property
    def number(self) -> float | None:
        """The value of all its entries, if they are plainly one."""
        source = self.operands[0] if self.kind is Kind.TAKE else self
        return source.data.item() if source.kind is Kind.CONSTANT and not source.shape else None


def whole_axes(shape: Shape) -> list[Pick]:
    return [(axis, Runs.steady(length)) for axis, length in enumerate(shape)]


class Nodes:
    """Makes nodes, each only once."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Node] = {}

    def node(
        self, kind: Kind, shape: Shape, operands: Sequence[Node], data: Any, boolean: bool = False
    ) -> Node:
        key = kind, shape, tuple(operands), data, boolean
        return self._known.setdefault(key, Node(*key))

    def constant(self, value: Any) -> Node:
        array = np.asarray(value)
        is_boolean = array.dtype == bool
        if not array.size or array.min() != array.max():
            return Node(Kind.CONSTANT, array.shape, (), array, is_boolean)
        number = np.asarray(array.flat[0])
        scalar = Node(Kind.CONSTANT, (), (), number, is_boolean)
        return self.spread(self._known.setdefault((number.item(), is_boolean), scalar), array.shape)

    def spread(self, x: Node, shape: Shape) -> Node:
        """Broadcast."""
        shift, first = len(shape) - len(x.shape), (None, Runs.steady(1))
        picks = [(a + shift, Runs.steady(n)) if n > 1 else first for a, n in enumerate(x.shape)]
        return self.take(x, picks, shape)

    def map(self, function: Any, *operands: Node) -> Node:
        shape = np.broadcast_shapes(*(x.shape for x in operands))
        given = [self._as_operand(x, shape) for x in operands]
        if (simple := self._folded(function, given)) is not None:
            return self.spread(simple, shape)
        full = [x for x in given if x.shape]
        if joins := [x for x in full if x.kind is Kind.JOIN]:
            ends = sorted({end for x in joins for end in _ends(x)})
            if len(ends) <= _MOST_PARTS:
                parts = (
                    [self.part(x, *at) if x.shape else x for x in given] for at in pairwise(ends)
                )
                return self.join([self.map(function, *each) for each in parts])
        if hidden := [x.operands[0].shape for x in full if x.kind is Kind.RESHAPE]:
            inner = [self.reshape(x, hidden[0]) if x.shape else x for x in given]
            if not any(x.kind is Kind.RESHAPE for x in inner):
                return self.reshape(self.map(function, *inner), shape)
        boolean = gives_booleans(function, *(x.boolean for x in given))
        return self.spread(
            self.node(Kind.MAP, shape if full else (), given, function, boolean), shape
        )

    def _as_operand(self, x: Node, shape: Shape) -> Node:
        while x.kind is Kind.TAKE and not x.operands[0].shape:
            x = x.operands[0]
        return self.reshape(x, ()) if x.size == 1 else self.spread(x, shape)

    def _folded(self, function: Any, operands: list[Node]) -> Node | None:
        """The result, where a constant makes it plain."""
        numbers = [x.number for x in operands]
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self.constant(function(*(x.data for x in operands)))
        if function is np.where and numbers[0] is not None:
            return operands[1] if numbers[0] else operands[2]
        for i, (x, other) in enumerate(zip(operands, operands[::-1], strict=True)):
            if function is np.add or (function is np.subtract and i):
                if x.number == 0 and not other.boolean:
                    return other
            elif function in _PRODUCTS and not x.boolean:
                if x.number == 1 and not other.boolean:
                    return other
                # A lone factor, such as a duration, that is not finite will show elsewhere.
                if x.number == 0 and (not other.shape or (function is guarded_product and not i)):
                    return x
        return None

    def take(self, x: Node, picks: Sequence[Pick], shape: Shape) -> Node:
        picks = [(axis if len(index) > 1 else None, index) for axis, index in picks]
        if shape == x.shape and all(
            index.is_all_of(n) and (axis == a or n == 1)
            for a, ((axis, index), n) in enumerate(zip(picks, shape, strict=True))
        ):
            return x
        if x.kind is Kind.TAKE:
            inner = [
                (None, own) if axis is None else (picks[axis][0], picks[axis][1].looked_up_in(own))
                for axis, own in x.data
            ]
            return self.take(x.operands[0], inner, shape)
        is_flat = len(x.shape) == 1 and len(shape) <= 1 and len(picks[0][1]) == prod(shape)
        if is_flat and (found := self._stretches(x, picks[0][1], shape)):
            return found
        return self.node(Kind.TAKE, shape, [x], tuple(picks), x.boolean)

    def _stretches(self, x: Node, index: Runs, shape: Shape) -> Node | None:
        """A few stretches of a flat array, if they need no indices."""
        if len(index.firsts) > _MOST_PARTS or index.stride not in (0, 1):
            return None
        stretches = list(zip(index.firsts.tolist(), np.diff(index.starts).tolist(), strict=True))
        if x.kind is Kind.JOIN:
            parts = [
                self.spread(self._of_join(x, first, first + (n if index.stride else 1)), (n,))
                for first, n in stretches
            ]
            return self.reshape(self.join(parts), shape)
        if len(stretches) > 1 or not index.stride:
            return None
        if x.kind is Kind.INPUT:
            return self.node(Kind.INPUT, shape, [], (x.data[0], x.data[1] + stretches[0][0]))
        if x.kind is Kind.CONSTANT:
            return self.constant(x.data[index.as_slice()].reshape(shape))
        if x.kind is Kind.MAP and _is_plain(x):
            operands = (self.take(y, [(0, index)], shape) if y.shape else y for y in x.operands)
            return self.spread(self.map(x.data, *operands), shape)
        return None

    def _of_join(self, x: Node, start: int, stop: int) -> Node:
        places = zip(x.operands, pairwise(_ends(x)), strict=True)
        within = [(y, max(start, a) - a, min(stop, b) - a) for y, (a, b) in places]
        return self.join([self.part(y, a, b) for y, a, b in within if a < b])

    def part(self, x: Node, start: int, stop: int) -> Node:
        """x[start:stop], for a flat x."""
        return self.take(x, [(0, Runs.steady(stop - start, start))], (stop - start,))

    def join(self, parts: Sequence[Node]) -> Node:
        flat = [y for x in parts for y in (x.operands if x.kind is Kind.JOIN else [x]) if y.size]
        if len(flat) <= 1:
            return flat[0] if flat else self.constant(np.zeros(0))
        boolean = all(x.boolean for x in flat)
        flat = [
            self.map(np.multiply, x, self.constant(1.0)) if x.boolean > boolean else x for x in flat
        ]
        return self.node(Kind.JOIN, (sum(x.size for x in flat),), flat, None, boolean)

    def reshape(self, x: Node, shape: Shape) -> Node:
        if x.shape == shape:
            return x
        if x.kind is Kind.RESHAPE:
            return self.reshape(x.operands[0], shape)
        if x.kind is Kind.INPUT:
            return self.node(Kind.INPUT, shape, [], x.data)
        if x.kind is Kind.CONSTANT and x.shape:
            return self.constant(x.data.reshape(shape))
        if x.kind is Kind.TAKE and not x.operands[0].shape:
            return self.spread(x.operands[0], shape)
        if x.kind is Kind.MAP and x.shape and _is_plain(x):
            operands = (self.reshape(y, shape) if y.shape else y for y in x.operands)
            return self.spread(self.map(x.data, *operands), shape)
        if [n for n in x.shape if n != 1] != [n for n in shape if n != 1]:
            return self.node(Kind.RESHAPE, shape, [x], None, x.boolean)
        axes = (axis for axis, n in enumerate(shape) if n != 1)
        return self.take(
            x, [(next(axes) if n != 1 else None, Runs.steady(n)) for n in x.shape], shape
        )

    def total(self, x: Node, axes: Sequence[int], ufunc: Any = np.add) -> Node:
        """The reduction along some axes."""
        if x.boolean and ufunc is np.add:
            x = self.map(np.multiply, x, self.constant(1.0))
        if len(axes) == len(x.shape) and x.kind in (Kind.RESHAPE, Kind.JOIN):
            return self._combined(
                ufunc, [self.total(y, range(len(y.shape)), ufunc) for y in x.operands]
            )
        for axis in sorted(axes, reverse=True):
            if x.shape[axis] <= SHORT:
                x = self._combined(ufunc, [self.entry(x, axis, i) for i in range(x.shape[axis])])
                return self.total(x, [a - (a > axis) for a in axes if a != axis], ufunc)
        kept = [pick for axis, pick in enumerate(whole_axes(x.shape)) if axis not in axes]
        return self.put(x, kept, tuple(len(index) for _, index in kept), ufunc) if axes else x

    def entry(self, x: Node, axis: int, i: int) -> Node:
        """x[:, …, i]."""
        shape = x.shape[:axis] + x.shape[axis + 1 :]
        picks = whole_axes(shape)
        return self.take(x, [*picks[:axis], (None, Runs.steady(1, i)), *picks[axis:]], shape)

    def put(self, x: Node, picks: Sequence[Pick], shape: Shape, ufunc: Any = np.add) -> Node:
        return self.node(Kind.PUT, shape, [x], (ufunc, tuple(picks)), x.boolean)

    def _combined(self, ufunc: Any, parts: list[Node]) -> Node:
        while len(parts) > 1:
            parts = [self.map(ufunc, parts[0], parts[1]), *parts[2:]]
        return parts[0]


def _ends(x: Node) -> list[int]:
    return list(accumulate((part.size for part in x.operands), initial=0))


def _is_plain(x: Node, depth: int = 4) -> bool:
    """Whether a node is a short formula in arrays that lie in memory as they are."""
    if x.kind is Kind.MAP and x.shape:
        return depth > 0 and all(_is_plain(y, depth - 1) for y in x.operands)
    return not x.shape or x.kind in (Kind.INPUT, Kind.CONSTANT)


def as_array(x: Node) -> Array:
    """A constant's numbers, as they are held in memory."""
    return np.ascontiguousarray(x.data, float)

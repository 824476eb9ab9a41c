"""The stages of a collocation step in SIMD registers, and the sums that mix them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby
from operator import add, and_

import numpy as np

from coadjoint_compiler import Array
from coadjoint_compiler.native import Function, Memory, Value, register_lanes

Index = Value | int


class Stages:
    """The stages come in groups, each of which fills one vector.

    A lone member has several stages in a vector, and its code is written out in full, so that it
    can stay in registers. An ensemble has members in the lanes, and loops over the stages.

    The groups of the second half list their stages backward. So group g and the g-th from the
    end hold mirror images, lane for lane.
    """

    def __init__(self, f: Function, count: int) -> None:
        self.f, self._count = f, count
        self._each = min(count, register_lanes()) if f.lanes == 1 else 1
        self.wide, self.groups = f.with_lanes(f.lanes * self._each), count // self._each
        self._order = np.arange(count).reshape(self.groups, -1)
        self._order[(self.groups + 1) // 2 :] = self._order[(self.groups + 1) // 2 :, ::-1].copy()

    def over(self, indices: Iterable[int]) -> Iterator[Index]:
        """Each index for a lone member, and otherwise a loop's counter for each run of them."""
        if self.f.lanes == 1:
            yield from indices
            return
        for _, pairs in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
            run = [index for _, index in pairs]
            with self.f.range(run[0], run[-1] + 1) as (index, _):
                yield index

    def table(self, rows: int) -> Memory:
        """Room for some quantities at every stage. Row i of group g is at i·groups + g."""
        return self.wide.allocate(rows * self.groups)

    def row(self, table: Memory, i: Index) -> list[Value]:
        return [table.at(i * self.groups)[g] for g in range(self.groups)]

    def write(self, table: Memory, i: Index, row: Sequence[Value]) -> None:
        for g, value in enumerate(row):
            table.at(i * self.groups)[g] = value

    def in_order(self, row: list[Value]) -> list[Value]:
        """A row with its stages in their own order, or back again."""
        return [
            self._swapped(value, int(own[0] - own.min()))
            for own, value in zip(self._order, row, strict=True)
        ]

    def of(self, value: Value) -> Value:
        """A value of the members, in all the stages of a group."""
        return self.wide.shuffle(value, [*range(self.f.lanes)] * self._each)

    def one(self, value: Value) -> Value:
        """The members' values at one stage of a group."""
        return self.f.shuffle(value, range(self.f.lanes))

    def numbers(self, values: Array) -> list[Value]:
        """The row with a number for each stage."""
        return [self._constant(values[own]) for own in self._order]

    def all(self, conditions: Iterable[Value]) -> Value:
        """For each member, whether they hold at every stage of a group."""
        bits = reduce(and_, conditions, self.wide.constant(1, self.wide.truth))
        if self._each > 1:
            bits = bits.cast("bitcast", f"i{self._each}").equals(-1)
        return self.f.emit(self.f.truth, f"bitcast {bits} to {self.f.truth}")

    def total(self, row: Sequence[Value]) -> Value:
        """The sum over the stages, in all those of a group."""
        value = reduce(add, row)
        for bit in range(self._each.bit_length() - 1):
            value = value + self._swapped(value, 1 << bit)
        return value

    def product(self, matrix: Array, row: Sequence[Value]) -> list[Value]:
        """A matrix, or its leading block, times as many groups of a row.

        Lane i meets lane i xor k in turn k, since such swaps are the cheapest shuffles.
        """
        lanes = np.arange(self._each)
        terms = [
            (own[lanes ^ k], self._swapped(value, k))
            for k in lanes.tolist()
            for own, value in zip(self._order, row, strict=False)
        ]
        results = []
        for own in self._order[: len(row)]:
            chains = 2 if self.f.lanes == 1 else 1  # Two are quicker, and one has fewer steps.
            factors = [(self._constant(matrix[own, columns]), value) for columns, value in terms]
            sums = [number * value for number, value in factors[:chains]]
            for i, pair in enumerate(factors[chains:]):
                sums[i % chains] = self.wide.external("llvm.fmuladd", *pair, sums[i % chains])
            results.append(reduce(add, sums))
        return results

    def mixed(self, mixing: Array, row: Sequence[Value]) -> list[Value]:
        """The product with Gauss's matrix. Its mirror symmetry saves half of the work.

        The matrix is ½ + K. The two halves of K are made exact transposes with opposite signs,
        which keeps the method symplectic in spite of rounding.
        """
        if self.groups == 1:
            return self.product(mixing, row)
        half = self._count // 2
        to_odd = (mixing[:half, :half] + mixing[:half, ::-1][:, :half] - 1) / 2
        mirrored = list(zip(row[: self.groups // 2], row[::-1], strict=False))
        sums, differences = [a + b for a, b in mirrored], [a - b for a, b in mirrored]
        odd, total = self.product(to_odd, sums), self.total(sums)
        even = [
            self.wide.external("llvm.fmuladd", total, self.wide.constant(0.5), value)
            for value in self.product(-to_odd.T, differences)
        ]
        pairs = list(zip(even, odd, strict=True))
        return [a + b for a, b in pairs] + [a - b for a, b in pairs[::-1]]

    def _constant(self, values: Array) -> Value:
        return self.wide.numbers(np.repeat(values, self.f.lanes))

    def _swapped(self, value: Value, k: int) -> Value:
        return self.wide.shuffle(value, np.arange(self._each) ^ k) if k else value

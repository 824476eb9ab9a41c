"""One loop as an LLVM function over its rows, in SIMD lanes with a scalar remainder."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..arrays.operations import guarded_product
from ..basics import Array, Shape
from ..native import DOUBLE, INT, POINTER, Formula, Function, Memory, Module, Value, register_lanes
from ..tracing import Graph, trace
from .planning import COMPENSATED, STARTS, Access, Place, Scalar, Sink, in_order
from .rows import Terms, rows_of

# The functions that are finite wherever their operands are.
_TAME = (np.add, np.subtract, np.multiply, np.negative, np.positive, np.square, np.absolute,
         np.sin, np.cos, np.tanh, np.sign, np.rint, np.floor, np.where, np.maximum, np.minimum,
         guarded_product)  # fmt: skip


class Slot(NamedTuple):
    """An entry of a stream, as a kernel sees it. One that is `looked_up` has a table of offsets."""

    stream: int
    offset: int
    stride: int
    looked_up: bool


class Form(NamedTuple):
    """All that a kernel's code depends on. The graph takes the moving and the fixed loads."""

    graph: Graph
    moving: tuple[Slot, ...]
    fixed: tuple[Slot, ...]
    targets: tuple[tuple[Slot, Any], ...]
    streams: int
    is_long: bool


class Loop:
    """A kernel's form, with the rows, places and tables that it is to be called with."""

    def __init__(self, lengths: Shape, sinks: Sequence[Sink]) -> None:
        order = in_order([sink.value for sink in sinks])
        loads = [each for each in order if isinstance(each.what, Access)]
        accesses = [*(each.what for each in loads), *(sink.target for sink in sinks)]
        keys: dict[tuple[Place, Terms], int] = {}
        for access in accesses:
            keys.setdefault(access[:2], len(keys))
        self.rows, streams = rows_of(lengths, [terms for _, terms in keys])
        self.places, self.tables = [place for place, _ in keys], [each.table for each in streams]

        def slot(access: Access) -> Slot:
            stride, table = streams[keys[access[:2]]]
            return Slot(keys[access[:2]], access.offset, stride, table is not None)

        groups = [[x for x in loads if any(slot(x.what)[2:]) == moves] for moves in (True, False)]
        graph = trace(lambda *given: _values(order, groups, given, sinks), *map(len, groups))
        moving, fixed = (tuple(slot(x.what) for x in group) for group in groups)
        targets = tuple((slot(sink.target), sink.mode) for sink in sinks)
        self.form = Form(graph, moving, fixed, targets, len(keys), bool(lengths))
        self.work = int(self.rows[:, 0].sum()) * len(order)


def _values(
    order: list[Scalar], loads: list[list[Scalar]], given: Sequence[Array], sinks: Sequence[Sink]
) -> list[Any]:
    pairs = (zip(group, symbols, strict=True) for group, symbols in zip(loads, given, strict=True))
    values = {x: symbol != 0 if x.boolean else symbol for group in pairs for x, symbol in group}
    wild: set[Scalar] = set()  # Those that may be infinite at a sound state.
    for x in (x for x in order if x not in values):
        operands = [values[y] for y in x.operands]
        if not operands:
            values[x] = np.asarray(x.what)[()]
        elif x.what is guarded_product:
            (slope, factor), (wild_slope, wild_factor) = operands, (y in wild for y in x.operands)
            is_zero = (wild_factor & (slope == 0)) | (wild_slope & (factor == 0))
            values[x] = np.where(is_zero, 0.0, slope * factor)[()]
        else:
            values[x] = x.what(*operands)
        is_tame = x.what in _TAME if operands else np.isfinite(x.what)
        if not x.boolean and not (is_tame and wild.isdisjoint(x.operands)):
            wild.add(x)
    return [values[sink.value] for sink in sinks]


def _combined(mode: Any, a: Value, b: Value) -> Value:
    if mode is np.add:
        return a + b
    is_beyond = a < b if mode in (np.maximum, np.fmax) else b < a
    lost = b if mode in (np.maximum, np.minimum) else a
    return (is_beyond | lost.differs(lost)).select(b, a)


class Kernel:
    """`name(rows, count, pointers, gap)`, which returns a sum that is finite if all it added to is.

    `pointers` has each stream's array, and then each one's table. A compensated sum keeps its
    carry `gap` entries further on.
    """

    def __init__(self, module: Module, name: str, form: Form) -> None:
        self.function = f = Function(module, name, 1, DOUBLE, [POINTER, INT, POINTER, INT])
        rows, count, pointers, self._gap = f.arguments
        self._form, width = form, register_lanes()
        views = [f.with_lanes(width), f] if form.is_long else [f]
        formulas = [Formula(form.graph, 1, estimates=False)] * len(views)
        arrays = [Memory(Memory(pointers, POINTER)[i], DOUBLE) for i in range(form.streams)]
        self._tables = {
            slot.stream: Memory(Memory(pointers, POINTER)[form.streams + slot.stream], INT)
            for slot in (*form.moving, *(slot for slot, _ in form.targets))
            if slot.looked_up
        }
        checks = [view.variable(view.constant(0)) for view in views]
        with f.range(0, count) as (k, _):
            row = Memory(rows, INT).at(k * (2 + form.streams))
            self._arrays = [array.at(row[2 + i]) for i, array in enumerate(arrays)]
            length, self._start, done = row[0], row[1], f.constant(0, INT)
            for view, formula, check in zip(views, formulas, checks, strict=True):
                stop = length & -view.lanes
                with f.when(done < stop):
                    self._sweep(view, formula, done, stop, check)
                done = stop
        f.finish(
            reduce(Value.__add__, (x for check in checks for x in _lanes(f, check[0]))).cast(
                "bitcast", DOUBLE
            )
        )

    def _sweep(
        self, f: Function, formula: Formula, start: Value, stop: Value, check: Memory
    ) -> None:
        form, one = self._form, self.function
        fixed = [f.splat(self._arrays[slot.stream][slot.offset]) for slot in form.fixed]
        known = formula.hoist(f, {1: fixed.__getitem__})
        # A sum into one entry stays in a register for the whole row.
        sums = {
            target: f.variable(f.constant(STARTS[target[1]]))
            for target in form.targets
            if target[1] in STARTS and not any(target[0][2:])
        }
        with f.range(start, stop, f.lanes) as (i, _):
            loaded = [self._load(f, slot, i) for slot in form.moving]
            values = formula.emit(f, [loaded.__getitem__, fixed.__getitem__], known)
            for (slot, mode), value in zip(form.targets, values, strict=True):
                if (slot, mode) in sums:
                    sums[slot, mode][0] = _combined(mode, sums[slot, mode][0], value)
                elif f.lanes == 1 or (slot.stride == 1 and not slot.looked_up):
                    self._store(self._entry(f, slot, i), mode, value, check)
                else:  # Two lanes may name one entry.
                    lost = one.variable(one.constant(0))
                    for lane, part in enumerate(_lanes(one, value)):
                        self._store(self._entry(one, slot, i + lane), mode, part, lost)
                    check[0] += f.shuffle(lost[0], [0] * f.lanes)
        for (slot, mode), total in sums.items():
            value = reduce(lambda a, b: _combined(mode, a, b), _lanes(one, total[0]))
            self._store(self._entry(one, slot, start), mode, value, check)

    def _entry(self, f: Function, slot: Slot, i: Value) -> Memory:
        offset = i * slot.stride + slot.offset
        if slot.looked_up:
            offset += self._tables[slot.stream][self._start + i]
        return Memory(f.adopt(self._arrays[slot.stream].at(offset).pointer), f.real)

    def _load(self, f: Function, slot: Slot, i: Value) -> Value:
        if f.lanes == 1 or (slot.stride == 1 and not slot.looked_up):
            return self._entry(f, slot, i)[0]
        return f.gather([self._entry(self.function, slot, i + lane)[0] for lane in range(f.lanes)])

    def _store(self, entry: Memory, mode: Any, value: Value, check: Memory) -> None:
        if mode is not COMPENSATED:
            entry[0] = value if mode is None else _combined(mode, entry[0], value)
            return
        carry, old = entry.at(0, DOUBLE).at(self._gap, entry.type), entry[0]
        total = carry[0] + value
        entry[0] = new = old + total
        carry[0] = dropped = (old - new) + total
        check[0] += dropped


def _lanes(one: Function, value: Value) -> list[Value]:
    return [one.shuffle(value, [lane]) for lane in range(int(value.type[1:].split()[0]))]

"""One loop as an LLVM function over its rows, in SIMD lanes with a scalar remainder."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..arrays.operations import guarded_product
from ..basics import Array, Shape
from ..native import (
    DOUBLE,
    INT,
    POINTER,
    Formula,
    Function,
    Memory,
    Module,
    Source,
    Value,
    register_lanes,
)
from ..tracing import Graph, trace
from ..tracing.dispatch import is_boolean
from ..tracing.symbol import Symbol, node
from .planning import COMPENSATED, STARTS, Access, Place, Scalar, Sink, in_order
from .rows import Terms, rows_of

# The functions that are finite wherever their operands are.
_TAME = (np.add, np.subtract, np.multiply, np.negative, np.positive, np.square, np.absolute,
         np.sin, np.cos, np.tanh, np.sign, np.rint, np.floor, np.where, np.maximum, np.minimum,
         guarded_product)  # fmt: skip
_ARITHMETIC = {np.add: ca.OP_ADD, np.subtract: ca.OP_SUB, np.multiply: ca.OP_MUL,
               np.divide: ca.OP_DIV, np.negative: ca.OP_NEG, np.square: ca.OP_SQ,
               np.sqrt: ca.OP_SQRT}  # fmt: skip


class Slot(NamedTuple):
    """An entry of a stream, as a kernel sees it. One that is `looked_up` has a table of offsets."""

    stream: int
    offset: int
    stride: int
    looked_up: bool


class Form(NamedTuple):
    """All that a kernel's code depends on. The graphs take the moving and the fixed loads.

    `careful` lets a zero cancel an infinity in the chain rule. It is for where `graph` fails.
    """

    graph: Graph
    careful: Graph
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
        graph, careful = (
            trace(partial(_values, order, groups, sinks, is_careful), *map(len, groups))
            for is_careful in (False, True)
        )
        moving, fixed = (tuple(slot(x.what) for x in group) for group in groups)
        targets = tuple((slot(sink.target), sink.mode) for sink in sinks)
        self.form = Form(graph, careful, moving, fixed, targets, len(keys), bool(lengths))
        self.work = int(self.rows[:, 0].sum()) * len(order)


def _values(
    order: list[Scalar],
    loads: list[list[Scalar]],
    sinks: Sequence[Sink],
    is_careful: bool,
    *given: Array,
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
            zeros = [slope == 0] * wild_factor + [factor == 0] * wild_slope
            is_zero = reduce(np.logical_or, zeros if is_careful else [], False)
            values[x] = np.where(is_zero, 0.0, _applied(np.multiply, operands))
        else:
            values[x] = _applied(x.what, operands)
        is_tame = x.what in _TAME if operands else np.isfinite(x.what)
        if not x.boolean and not (is_tame and wild.isdisjoint(x.operands)):
            wild.add(x)
    return [values[sink.value] for sink in sinks]


def _applied(function: Any, operands: list[Any]) -> Any:
    """Arithmetic skips the tracer's tests for NaN, which are for formulas that get differentiated.

    Only a root's square needs them, since CasADi takes it for the radicand.
    """
    nodes = list(map(node, operands))
    is_roots_square = (
        nodes[0].op() == ca.OP_SQRT and nodes[0].element_hash() == nodes[-1].element_hash()
    )
    if function not in _ARITHMETIC or is_roots_square or any(map(is_boolean, operands)):
        return function(*operands)
    return Symbol((ca.SX.unary if len(nodes) == 1 else ca.SX.binary)(_ARITHMETIC[function], *nodes))


def _combined(mode: Any, a: Value, b: Value) -> Value:
    if mode is np.add:
        return a + b
    is_beyond = a < b if mode in (np.maximum, np.fmax) else b < a
    lost = b if mode in (np.maximum, np.minimum) else a
    return (is_beyond | lost.differs(lost)).select(b, a)


def _reduced(mode: Any, values: list[Value]) -> Value:
    """By pairs, so that few operations wait for each other."""
    while len(values) > 1:
        values = [*values[2:], _combined(mode, values[0], values[1])]
    return values[0]


def write_kernel(module: Module, name: str, form: Form) -> Function:
    """`name(rows, count, pointers, gap)`.

    `pointers` has each stream's array, and then each one's table.
    """
    f = Function(module, name, 1, DOUBLE, [POINTER, INT, POINTER, INT])
    rows, count, pointers, gap = f.arguments
    slots = (*form.moving, *(slot for slot, _ in form.targets))
    listed = form.streams * (2 if any(slot.looked_up for slot in slots) else 1)
    sweeps = Sweeps(f, form, [Memory(pointers, POINTER)[i] for i in range(listed)], gap)
    with f.range(0, count) as (k, _):
        row = Memory(rows, INT).at(k * (2 + form.streams))
        sweeps.row([row[i] for i in range(2 + form.streams)])
    return f.finish(f.constant(0, DOUBLE))


class Sweeps:
    """Writes a loop's rows into a function. A compensated sum's carry lies `gap` entries on."""

    def __init__(self, f: Function, form: Form, pointers: list[Value], gap: Value | int) -> None:
        self._f, self._form, self._gap, self._pointers = f, form, gap, pointers
        self._views = [f.with_lanes(register_lanes()), f] if form.is_long else [f]
        self._formula = Formula(form.graph, 1)
        self._careful = Formula(form.careful, 1) if form.careful != form.graph else None

    def row(self, row: Sequence[Any]) -> None:
        """A row of the table, as values or as plain numbers."""
        f, (length, start, *offsets) = self._f, row
        arrays = zip(self._pointers, offsets, strict=False)
        self._arrays = [Memory(pointer, DOUBLE).at(offset) for pointer, offset in arrays]
        self._start, done = f.value(start, INT), 0
        for view in self._views:
            stop = length & -view.lanes
            if isinstance(stop, Value):
                with f.when(stop > done):
                    self._sweep(view, f.value(done, INT), stop)
            elif stop > done:
                self._sweep(view, f.value(done, INT), f.value(stop, INT))
            done = stop

    def _values(self, f: Function, sources: list[Source], known: dict[int, Any]) -> list[Value]:
        values = self._formula.emit(f, sources, known)
        if not self._careful:
            return values
        results = list(map(f.variable, values))
        is_sound = abs(_reduced(np.add, list(values))) < np.inf
        with f.when((~is_sound).any(), rarely=True):
            for result, value in zip(results, self._careful.emit(f, sources), strict=True):
                result[0] = is_sound.select(result[0], value)
        return [result[0] for result in results]

    def _sweep(self, f: Function, start: Value, stop: Value) -> None:
        form, one = self._form, self._f
        fixed = [f.splat(self._arrays[slot.stream][slot.offset]) for slot in form.fixed]
        known = self._formula.hoist(f, {1: fixed.__getitem__})
        # A sum into one entry stays in a register for the whole row.
        sums = {
            target: f.variable(f.constant(STARTS[target[1]]))
            for target in form.targets
            if target[1] in STARTS and not any(target[0][2:])
        }
        with f.range(start, stop, f.lanes) as (i, _):
            loaded = [self._load(f, slot, i) for slot in form.moving]
            values = self._values(f, [loaded.__getitem__, fixed.__getitem__], known)
            for (slot, mode), value in zip(form.targets, values, strict=True):
                if (slot, mode) in sums:
                    sums[slot, mode][0] = _combined(mode, sums[slot, mode][0], value)
                elif f.lanes == 1 or (slot.stride == 1 and not slot.looked_up):
                    self._store(self._entry(f, slot, i), mode, value)
                else:  # Two lanes may name one entry.
                    for lane, part in enumerate(_lanes(one, value)):
                        self._store(self._entry(one, slot, i + lane), mode, part)
        for (slot, mode), total in sums.items():
            value = _reduced(mode, _lanes(one, total[0]))
            self._store(self._entry(one, slot, start), mode, value)

    def _entry(self, f: Function, slot: Slot, i: Value) -> Memory:
        offset = i * slot.stride + slot.offset
        if slot.looked_up:
            offset += Memory(self._pointers[self._form.streams + slot.stream], INT)[self._start + i]
        return Memory(f.adopt(self._arrays[slot.stream].at(offset).pointer), f.real)

    def _load(self, f: Function, slot: Slot, i: Value) -> Value:
        if f.lanes == 1 or (slot.stride == 1 and not slot.looked_up):
            return self._entry(f, slot, i)[0]
        return f.gather([self._entry(self._f, slot, i + lane)[0] for lane in range(f.lanes)])

    def _store(self, entry: Memory, mode: Any, value: Value) -> None:
        if mode is not COMPENSATED:
            entry[0] = value if mode is None else _combined(mode, entry[0], value)
            return
        carry, old = entry.at(0, DOUBLE).at(self._gap, entry.type), entry[0]
        entry[0] = new = old + value
        carry[0] = (old - new) + value


def _lanes(one: Function, value: Value) -> list[Value]:
    return [one.shuffle(value, [lane]) for lane in range(int(value.type[1:].split()[0]))]

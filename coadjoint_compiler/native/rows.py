"""Native functions that treat many independent cases in SIMD lanes.

Each array has one column for each case, so that a lane's neighbours lie beside it in memory.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ..basics import Array
from ..tracing import Graph
from .formula import Formula
from .ir import DOUBLE, INT, POINTER, Function, Memory, Module, Operand, Value
from .jit import compiled, register_lanes

# The cases in one native call, few enough for Ctrl-C to get its turn.
_CASES_AT_ONCE = 2**16


class Cases:
    """The function `name(arrays, cases, first, stop, count)` under construction."""

    def __init__(self, module: Module, name: str, lanes: int) -> None:
        self.f = Function(module, name, lanes, INT, [POINTER, INT, INT, INT, INT])
        self._arrays, self._cases, self._first, self._stop, self.count = self.f.arguments

    @contextmanager
    def each_group(self) -> Iterator[None]:
        f = self.f
        with f.range(self._first, self._stop, f.lanes) as (start, _):
            # The last group moves back to fit, and repeats a few cases.
            last = self._cases - f.lanes
            self._start = (start < last).select(start, last)
            yield
        f.finish(f.constant(0, INT))

    def shared(self, array: int) -> Memory:
        """An array that all cases have in common."""
        return Memory(Memory(self._arrays, POINTER)[array], DOUBLE)

    def entry(self, array: int, row: Operand) -> Memory:
        """One row of an array, for the cases of this group."""
        return self.shared(array).at(self._cases * row + self._start, self.f.real)

    def load(self, array: int, row: Operand) -> Value:
        return self.entry(array, row)[0]


# Writes a function, and returns the rows of each input. A shared input has minus its length.
Writer = Callable[[Cases], Sequence[int]]


def graph_writer(graph: Graph) -> Writer:
    """The writer of a function with a graph's inputs, and one output."""

    def write(cases: Cases) -> list[int]:
        count = len(graph.sizes)
        with cases.each_group():
            sources = [partial(cases.load, i) for i in range(count)]
            for row, value in enumerate(Formula(graph).emit(cases.f, sources)):
                cases.entry(count, row)[0] = value
        return graph.sizes

    return write


class Kernels:
    """Some such functions, compiled together."""

    def __init__(self, **writers: Writer) -> None:
        module, self._lanes = Module(), register_lanes()
        self._rows = {
            name: write(Cases(module, name, self._lanes)) for name, write in writers.items()
        }
        code = compiled(module)
        signature = (ctypes.c_int64, ctypes.c_void_p, *[ctypes.c_int64] * 4)
        self._functions = {name: code.function(name, *signature) for name in writers}

    def call(self, name: str, inputs: Sequence[Array], output_rows: int, count: int = 0) -> Array:
        """The output, with the trailing axes of the first input. Sizes are checked first."""
        shape = inputs[0].shape[1:]
        cases = inputs[0][0].size
        width, arrays = max(cases, self._lanes), list[Any]()
        for array, rows in zip(inputs, self._rows[name], strict=True):
            if array.size != (rows * cases if rows > 0 else -rows):
                raise ValueError(f"{name} got an array of shape {array.shape} for {cases} cases")
            if rows > 0 and cases < width:
                array = array.reshape(rows, cases)[:, np.minimum(np.arange(width), cases - 1)]
            # ctypes asks for memory that is writable and not empty.
            usable = array.dtype == np.float64 and array.flags.carray
            array = array if usable else np.array(array, float, order="C")
            arrays.append(array if array.size else np.empty(1))
        output = np.empty((output_rows, width))
        arrays.append(output)
        table = (ctypes.c_int64 * len(arrays))(
            *[ctypes.addressof(ctypes.c_char.from_buffer(a)) for a in arrays]
        )
        for first in range(0, width, _CASES_AT_ONCE):
            self._functions[name](table, width, first, min(first + _CASES_AT_ONCE, width), count)
        return output[:, :cases].reshape(output_rows, *shape)

"""What loops leave to Python: NumPy's operations, and sharing a large loop among threads."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from ..arrays.recording import Operation
from ..basics import Array, Shape

# A large loop is cut into this many parts, however many threads there are. So its sums are taken
# in one order, and the result is the same.
PARTS = 16

Task = Callable[[Any], float]  # It takes the addresses of its arrays.
_MAP: ContextVar[Callable[..., Any]] = ContextVar("map", default=map)
_ERRORS: ContextVar[list[BaseException]] = ContextVar("errors")


@contextmanager
def threads(map_: Callable[..., Any] = map) -> Iterator[None]:
    """Native loops must be called within this. `map_` is a pool's, for the parts of large ones.

    It raises whatever Python raised in the meantime, Ctrl-C included.
    """
    errors: list[BaseException] = []
    tokens = _MAP.set(map_), _ERRORS.set(errors)
    try:
        yield
    finally:
        _MAP.reset(tokens[0])
        _ERRORS.reset(tokens[1])
    if errors:
        raise errors[0]


def callback(tasks: Sequence[Task]) -> Any:
    """A C function of a task's number and its addresses."""

    def call(number: int, addresses: Any) -> float:
        try:
            with np.errstate(all="ignore"):
                return tasks[number](addresses)
        except BaseException as error:  # It cannot pass through machine code.
            _ERRORS.get().append(error)
            return np.nan

    signature = ctypes.c_double, ctypes.c_int64, ctypes.POINTER(ctypes.c_int64)
    return ctypes.CFUNCTYPE(*signature)(call)


def _flat(address: int, size: int) -> Array:
    return np.frombuffer((ctypes.c_double * size).from_address(address))


def operation_task(operation: Operation, arrays: Sequence[tuple[Shape, Shape, bool]]) -> Task:
    """Each operand, and then the result, has its shape, its strides and whether it is boolean."""

    def task(addresses: Any) -> float:
        views = [
            np.ndarray(shape, float, _flat(addresses[i], prod(shape)), 0, [8 * n for n in strides])
            for i, (shape, strides, _) in enumerate(arrays)
        ]
        operands = (v != 0 if a[2] else v for v, a in zip(views[:-1], arrays, strict=False))
        views[-1][...] = np.nan
        views[-1][...] = operation.run(0, *operands)
        return 0.0

    return task


def shared_task(
    kernel: Callable[[], Any], rows: Array, count: int, gap: int, sums: dict[int, tuple[Any, int]]
) -> Task:
    """A loop in parts. `sums` has the ufunc and the size for each of the `count` addresses that is
    summed into. Every part gets a copy of its own of those."""
    ends = np.cumsum(rows[:, 0])
    cuts = [0, *np.searchsorted(ends, ends[-1] * np.arange(1, PARTS) / PARTS).tolist(), len(rows)]
    parts = [rows[first:stop] for first, stop in pairwise(cuts)]

    def task(addresses: Any) -> float:
        given = addresses[:count]
        wholes = {given[i]: (ufunc, _flat(given[i], size)) for i, (ufunc, size) in sums.items()}

        def run(part: Array) -> tuple[float, dict[int, Array]]:
            own = {address: start.copy() for address, (_, start) in wholes.items()}
            moved = (own[a].ctypes.data if i in sums else a for i, a in enumerate(given))
            return kernel()(part.ctypes.data, len(part), (ctypes.c_int64 * count)(*moved), gap), own

        results = list(_MAP.get()(run, parts))
        for address, (ufunc, whole) in wholes.items():
            for _, own in results:
                ufunc(whole, own[address], out=whole)
        return sum(check for check, _ in results)

    return task

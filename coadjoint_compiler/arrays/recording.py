"""The stand-in for a whole array, and the list of operations that it leaves behind."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..basics import Array, Shape
from ..tracing import TraceError

MAX_ENTRIES = 5 * 10**7
MAX_STEPS = 10_000
_SMALL = 100_000

# What a NumPy function or ufunc does with recorded arrays. `numpy_rules` fills it.
RULES: dict[Any, Callable[..., Any]] = {}
_METHODS = ("sum", "mean", "ravel", "swapaxes", "dot", "clip", "trace", "diagonal", "squeeze",
            "repeat", "take", "cumsum")  # fmt: skip


@dataclass(frozen=True, eq=False)
class Operation:
    """One array operation, whose result has `shape`.

    `run(extra, *values)` takes arrays with `extra` further axes at their ends, which broadcast.
    `pull(i, slope, result, *operands)` carries the derivative with respect to the result back to
    operand i, by further operations. Operations with one `key` give equal results.
    """

    shape: Shape
    run: Callable[..., Any]
    pull: Callable[..., Any] | None
    key: Hashable = None
    # Whether the result holds booleans, given which operands do.
    boolean: Callable[[list[bool]], bool] = all


# An operation and its operands' places, a constant with no operands, or None for an input.
Step = tuple[Operation | Array | None, tuple[int, ...]]


class Recording:
    """The steps taken so far, each after its operands."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.shapes: list[Shape] = []
        self.booleans: list[bool] = []
        self._seen: dict[Hashable, int] = {}

    def add(self, what: Operation | Array | None, shape: Shape, *operands: int) -> Recorded:
        key: Hashable = len(self.steps)  # A step that was taken before is not taken again.
        if isinstance(what, Operation) and what.key:
            key = what.key, operands
        elif isinstance(what, np.ndarray) and what.size <= _SMALL:
            key = shape, what.dtype, what.tobytes()
        if key not in self._seen:
            if len(self.steps) == MAX_STEPS:
                raise TraceError(
                    f"it takes over {MAX_STEPS:,} array operations. Replace Python loops with "
                    "operations on whole arrays."
                )
            self._seen[key] = len(self.steps)
            self.steps.append((what, operands))
            self.shapes.append(shape)
            self.booleans.append(
                what.boolean([self.booleans[i] for i in operands])
                if isinstance(what, Operation)
                else what is not None and what.dtype == bool
            )
        return Recorded(self, self._seen[key])

    def taken(self, value: Any) -> Recorded:
        """A recorded array as it is, and anything else as a constant."""
        if isinstance(value, Recorded):
            return value
        array = np.array(value)
        if array.dtype.kind not in "fiub":
            raise TraceError(f"expected real numbers, not an array of {array.dtype}.")
        return self.add(array if array.dtype == bool else array.astype(float), array.shape)


def apply(operation: Operation, *operands: Any) -> Any:
    """Record an operation, or carry it out if its operands are plain numbers."""
    check_size(operation.shape)
    for operand in operands:
        if isinstance(operand, Recorded):
            places = [operand.recording.taken(each).place for each in operands]
            return operand.recording.add(operation, operation.shape, *places)
    return operation.run(0, *map(np.asarray, operands))


def check_size(shape: Shape) -> None:
    """Refuse an array that would take gigabytes, before anything is allocated."""
    if prod(shape) > MAX_ENTRIES:
        raise TraceError(f"it makes an array of shape {shape}, past the limit of {MAX_ENTRIES:,}.")


class Recorded(NDArrayOperatorsMixin):
    """An array whose shape is known, and whose entries are not."""

    def __init__(self, recording: Recording, place: int) -> None:
        self.recording, self.place = recording, place

    @property
    def shape(self) -> Shape:
        return self.recording.shapes[self.place]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def T(self) -> Any:
        return RULES[np.transpose](self)

    @property
    def is_boolean(self) -> bool:
        return self.recording.booleans[self.place]

    def astype(self, dtype: Any) -> Any:
        dtype = np.dtype(dtype)
        if dtype == np.bool_:
            return self != 0
        if dtype.kind != "i" and dtype != np.float64:
            raise TraceError(f"a recorded array cannot become {dtype}, only bool, int or float.")
        numbers = self * 1.0 if self.is_boolean else self.copy()
        return np.trunc(numbers) if dtype.kind == "i" else numbers

    def copy(self) -> Recorded:
        return Recorded(self.recording, self.place)

    def flatten(self) -> Any:
        return self.reshape(-1)

    def reshape(self, *shape: Any) -> Any:
        return RULES[np.reshape](self, shape[0] if len(shape) == 1 else shape)

    def transpose(self, *axes: Any) -> Any:
        return RULES[np.transpose](self, axes[0] if len(axes) == 1 else axes or None)

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS:
            raise AttributeError(f"a recorded array has no attribute {name!r}")
        return lambda *arguments, **options: getattr(np, name)(self, *arguments, **options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method == "outer":
            first, second = inputs
            inputs = (np.reshape(first, np.shape(first) + (1,) * np.ndim(second)), second)
        if ufunc not in RULES or method not in ("__call__", "outer") or options:
            raise TraceError(f"this use of np.{ufunc.__name__} has no form on whole arrays.")
        result = RULES[ufunc](*inputs)
        if out is None or not out.ndim:  # NumPy's scalars do not change in place.
            return result
        if not isinstance(out, Recorded):
            self.__array__()
        out.place = result.place
        return out

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        if function not in RULES:
            raise TraceError(f"{function.__name__} has no form on whole arrays.")
        return RULES[function](*arguments, **options)

    def __getitem__(self, key: Any) -> Any:
        return RULES["get"](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        self.place = RULES["set"](self, key, value).place

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> NoReturn:
        raise TraceError("a branch on the state cannot be recorded. Write np.where(x > 0, a, b).")

    def __array__(self, *_arguments: Any, **_options: Any) -> NoReturn:
        raise TraceError(
            "a recorded array was converted to plain numbers. Write np.stack for np.array, "
            "np.zeros_like(q) for np.zeros and np.sin for math.sin, and index with constants."
        )

    __float__ = __array__

    def __repr__(self) -> str:
        return f"<recorded array of shape {self.shape}>"

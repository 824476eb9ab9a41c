"""The stand-ins for numbers and arrays that a function sees while it is traced.

A bare CasADi symbol turns into NaN under `float` and `math.sin`. `Symbol` wraps one, so that
every operation either extends the graph or raises an error that says what to write instead.
"""

from __future__ import annotations

import dis
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from numbers import Real
from types import FrameType
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from ..basics import Array

# What a NumPy function does with symbols. `numpy_rules` fills both tables.
UFUNC_RULES: dict[np.ufunc, Callable[..., Any]] = {}
FUNCTION_RULES: dict[Callable[..., Any], Callable[..., Any]] = {}

# Of booleans, these give booleans.
_KEEP_BOOLEANS = (np.dot, np.vdot, np.inner, np.tensordot, np.einsum, np.triu, np.tril, np.diag)

_FILLING = (
    "To fill an array, start from np.zeros_like(q) for an argument q, or build it with "
    "np.array([...]) or np.stack; np.zeros(n) can hold only plain numbers."
)


class TraceError(TypeError):
    """A function does something that cannot be recorded as a formula."""


class TooLarge(TraceError):
    """A trace has used up the operations that `at_most` allowed."""


_ALLOWANCE: ContextVar[list[int] | None] = ContextVar("allowance", default=None)


@contextmanager
def at_most(operations: int) -> Iterator[None]:
    """Within this, tracing raises `TooLarge` after so many scalar operations."""
    token = _ALLOWANCE.set([operations])
    try:
        yield
    finally:
        _ALLOWANCE.reset(token)


def counted(result: ca.SX, operations: int = 1) -> Symbol:
    """The symbol for the result of some operations, which count towards `at_most`."""
    if left := _ALLOWANCE.get():
        left[0] -= operations
        if left[0] < 0:
            raise TooLarge("the formula is too large")
    return Symbol(result)


# CasADi shares one node among equal constants, and can crash if one thread frees it as another asks
# for it. So threads take turns at symbolic work, and the constants in use are kept alive.
SYMBOLIC = threading.RLock()
_constant = lru_cache(maxsize=2**14)(ca.SX)


def node(value: Any) -> ca.SX:
    """The CasADi scalar for a symbol or a real number."""
    if type(value) is Symbol:
        return value.node
    if isinstance(value, np.ndarray) and value.size == 1:
        return node(value.item())
    if isinstance(value, float | Real | np.bool_):
        return _constant(float(value))
    if isinstance(value, complex | np.complexfloating):
        raise TraceError(
            "complex numbers cannot be traced: write out the real and imaginary parts."
        )
    raise TraceError(f"expected a real number, not {type(value).__name__}.")


def is_boolean(value: Any) -> bool:
    """Whether NumPy would hold a scalar or an array, traced or not, as booleans."""
    if type(value) is Symbol:
        return value.boolean
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.size > 0 and all(map(is_boolean, value.flat))
    if isinstance(value, list | tuple):
        return all(map(is_boolean, value))
    return isinstance(value, bool) or getattr(value, "dtype", None) == np.bool_


def _as_number(entry: Any) -> Any:
    if not is_boolean(entry):
        return entry
    return Symbol(entry.node) if type(entry) is Symbol else float(entry)


def as_numbers(value: Any) -> Any:
    """A traced scalar or array with 0 and 1 in place of its booleans."""
    with np.errstate(all="ignore"):
        return lift(np.frompyfunc(_as_number, 1, 1)(np.asarray(value, dtype=object)))


def _cast(value: Any, dtype: Any) -> Any:
    """`astype`."""
    dtype, value = np.dtype(dtype), as_numbers(value)
    if dtype == np.bool_:
        return value != 0
    if dtype.kind == "i":
        return np.trunc(value)
    if dtype not in (np.float64, np.object_):
        raise TraceError(f"a traced value cannot become {dtype}, only bool, int or float.")
    return value


def _operator(ufunc: np.ufunc, *, swap: bool = False) -> Callable[..., Any]:
    def method(self: Symbol, *others: Any) -> Any:
        operands = (*others, self) if swap else (self, *others)
        if others and isinstance(others[0], np.ndarray | list | tuple):
            return ufunc(*operands)
        return UFUNC_RULES[ufunc](*operands)

    return method


def _apply_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    only_scalars = not any(isinstance(value, np.ndarray | list | tuple) for value in inputs)
    if only_scalars and method == "__call__" and not options and ufunc in UFUNC_RULES:
        return UFUNC_RULES[ufunc](*inputs)
    operands = [np.asarray(value, dtype=object) for value in inputs]
    (out,) = options.pop("out", (None,))
    if (dtype := options.pop("dtype", None)) is not None and method in ("__call__", "reduce"):
        operands = [np.asarray(_cast(operand, dtype), dtype=object) for operand in operands]
    if ufunc is np.add and method in ("reduce", "accumulate", "reduceat") and dtype is not bool:
        operands[0] = np.asarray(as_numbers(operands[0]), dtype=object)  # Sums count.
    elif ufunc is np.add and all(map(is_boolean, operands)):
        ufunc = np.logical_or
    if out is not None and out.dtype != object:
        raise TraceError(f"a traced value was stored in an array of numbers. {_FILLING}")
    if method == "at":
        operands[1] = inputs[1]
    if ufunc in (np.add, np.subtract, np.multiply) or ufunc.signature:
        loop = ufunc  # NumPy's own object loops call the operators.
    elif ufunc in UFUNC_RULES:
        loop = np.frompyfunc(UFUNC_RULES[ufunc], ufunc.nin, 1, identity=ufunc.identity)
    else:
        raise TraceError(f"{ufunc.__name__} has no symbolic form.")
    if out is not None:
        options["out"] = np.asarray(out)
    with np.errstate(all="ignore"):
        result = getattr(loop, method)(*operands, **options)
    if ufunc.signature and all(map(is_boolean, operands)):
        return _cast(result, bool)
    return lift(result) if out is None else out


def _apply_function(_: Any, function: Any, _types: Any, args: Any, options: Any) -> Any:
    rule = FUNCTION_RULES.get(function) or function._implementation
    result = lift(rule(*args, **options))
    if function in _KEEP_BOOLEANS and all(is_boolean(a) for a in args if np.ndim(a)):
        return _cast(result, bool) if is_symbolic(result) else result
    if type(result) is Traced and any(map(is_boolean, result.flat)) and not is_boolean(result):
        return as_numbers(result)  # An array has one type.
    return result


def _is_operator(caller: FrameType) -> bool:
    """Whether the caller is evaluating an operator such as +, and not a call.

    True + True is True, but np.sum([True, True]) is 2. For symbols in a list or a plain object
    array, both arrive as `__add__`, and nothing else tells them apart.
    """
    return dis.opname[caller.f_code.co_code[caller.f_lasti]] == "BINARY_OP"


class Symbol:
    """One real number or boolean of the formula being traced.

    `arithmetic` keeps track of its `sign`, its `risks`, the NaNs that its formula has `lost`,
    whether it is `gated` by a product with a boolean or `grows` exponentially, and a `plain` form
    with no test for zero.
    """

    __slots__ = ("boolean", "gated", "grows", "lost", "node", "plain", "risks", "sign")
    shape = ()
    ndim = 0
    size = 1

    def __init__(self, node: ca.SX, *, boolean: bool = False) -> None:
        self.node, self.boolean, self.gated, self.sign, self.risks = node, boolean, False, 0, 0
        self.grows = False
        self.lost: tuple[Any, ...] = ()
        self.plain: Symbol | None = None

    __array_ufunc__ = _apply_ufunc
    __array_function__ = _apply_function
    __hash__ = object.__hash__

    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, swap=True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, swap=True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, swap=True)
    __floordiv__ = _operator(np.floor_divide)
    __rfloordiv__ = _operator(np.floor_divide, swap=True)
    __mod__, __rmod__ = _operator(np.remainder), _operator(np.remainder, swap=True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, swap=True)
    __and__ = __rand__ = _operator(np.bitwise_and)
    __or__ = __ror__ = _operator(np.bitwise_or)
    __xor__ = __rxor__ = _operator(np.bitwise_xor)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __neg__, __pos__ = _operator(np.negative), _operator(np.positive)
    __abs__, __invert__ = _operator(np.absolute), _operator(np.invert)
    astype = _cast

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple):
            return np.add(self, other)
        if self.boolean and is_boolean(other) and not _is_operator(sys._getframe(1)):
            return _as_number(self) + other
        return UFUNC_RULES[np.add](self, other)

    __radd__ = _operator(np.add, swap=True)

    def __bool__(self) -> NoReturn:
        raise TraceError(
            "a branch on a traced value (if, while, and, or, max, min) cannot be recorded. "
            "Write np.where(x > 0, a, b), np.maximum or np.minimum, and & or | for conditions."
        )

    def __float__(self) -> NoReturn:
        raise TraceError(
            "a traced value was converted to a plain number. Write np.sin(x) for math.sin(x) "
            f"and so on, and leave out float(x) and dtype=float. {_FILLING}"
        )

    __int__ = __index__ = __float__

    def __getattr__(self, name: str) -> Any:
        # On a plain object array, np.sin(x) looks for a method x.sin.
        ufunc = getattr(np, name, None) if not name.startswith("_") else None
        if isinstance(ufunc, np.ufunc) and ufunc in UFUNC_RULES:
            return lambda *others: UFUNC_RULES[ufunc](self, *others)
        if name in ("real", "T"):
            return self
        if name == "sum":
            return lambda axis=None, **_: _as_number(self)
        if name in ("item", "copy", "squeeze"):
            return lambda: self
        raise AttributeError(name)

    def __getitem__(self, index: Any) -> Any:
        return lift(np.asarray(self, dtype=object)[index])

    __iter__ = None

    def __repr__(self) -> str:
        return "<traced value>"


class Traced(np.ndarray):
    """An object array of symbols and numbers that sends NumPy's functions to their rules."""

    __array_ufunc__ = _apply_ufunc
    __array_function__ = _apply_function  # type: ignore[assignment]

    real = property(lambda self: self)

    def clip(self, min: Any = None, max: Any = None) -> Any:  # type: ignore[override]
        return np.clip(self, min, max)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        return np.dot(self, other)

    def astype(self, dtype: Any, *_arguments: Any, **_options: Any) -> Any:
        return self.copy() if np.dtype(dtype) == object else _cast(self, dtype)

    def __setitem__(self, key: Any, value: Any) -> None:
        if is_boolean(value) != is_boolean(self):
            value = as_numbers(value) if is_boolean(value) else _cast(value, bool)
        super().__setitem__(key, value)


def lift(value: Any) -> Any:
    """View an object array as `Traced`, and leave anything else as it is."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Traced) if value.ndim else value.item()
    if type(value) in (list, tuple):
        return type(value)(lift(item) for item in value)
    return value


def is_symbolic(*values: Any) -> bool:
    """Whether any of the arrays or scalars belongs to a trace."""
    return any(
        type(value) is Symbol or getattr(value, "dtype", None) == np.object_ for value in values
    )


def to_casadi(value: Any) -> ca.SX:
    """The entries of an array, in C order, as a dense CasADi column."""
    entries = np.asarray(value, dtype=object).ravel()
    return ca.vcat([node(entry) for entry in entries]) if entries.size else ca.SX(0, 1)


def from_casadi(column: ca.SX) -> Array:
    """A flat traced array with the entries of a CasADi column."""
    array = np.empty(column.numel(), dtype=object)
    for i, entry in enumerate(ca.vertsplit(ca.densify(column)) if array.size else ()):
        array[i] = Symbol(entry)
    return array.view(Traced)

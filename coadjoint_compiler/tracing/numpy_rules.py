"""What NumPy's functions mean for traced values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from operator import or_
from typing import Any

import casadi as ca
import numpy as np

from ..basics import Array
from . import linear_algebra
from .arithmetic import (
    LOGICAL,
    POLE,
    binary,
    divide,
    flat_at_zero,
    hidden,
    is_nan,
    multiply,
    power,
    select,
    square_root,
    symbol,
    unary,
)
from .composite import COMPOSITE_RULES
from .symbol import (
    FUNCTION_RULES,
    UFUNC_RULES,
    Symbol,
    TraceError,
    as_numbers,
    from_casadi,
    is_boolean,
    to_casadi,
)

_UNARY = {
    np.negative: ca.OP_NEG, np.fabs: ca.OP_FABS, np.sign: ca.OP_SIGN,
    np.exp: ca.OP_EXP, np.expm1: ca.OP_EXPM1, np.log: ca.OP_LOG, np.log1p: ca.OP_LOG1P,
    np.sin: ca.OP_SIN, np.cos: ca.OP_COS, np.tan: ca.OP_TAN,
    np.arcsin: ca.OP_ASIN, np.arccos: ca.OP_ACOS, np.arctan: ca.OP_ATAN,
    np.sinh: ca.OP_SINH, np.cosh: ca.OP_COSH, np.tanh: ca.OP_TANH,
    np.arcsinh: ca.OP_ASINH, np.arccosh: ca.OP_ACOSH, np.arctanh: ca.OP_ATANH,
    np.floor: ca.OP_FLOOR, np.ceil: ca.OP_CEIL, np.logical_not: ca.OP_NOT,
}  # fmt: skip
_BINARY = {
    np.fmod: ca.OP_FMOD, np.arctan2: ca.OP_ATAN2, np.copysign: ca.OP_COPYSIGN,
    np.less: ca.OP_LT, np.less_equal: ca.OP_LE, np.equal: ca.OP_EQ, np.not_equal: ca.OP_NE,
    np.logical_and: ca.OP_AND, np.logical_or: ca.OP_OR,
}  # fmt: skip


def _either(on_numbers: int, on_booleans: int, a: Any, b: Any) -> Symbol:
    return binary(on_booleans if is_boolean(a) and is_boolean(b) else on_numbers, a, b)


def _is_bit(x: Any) -> bool:
    """Whether a value is known to be 0 or 1."""
    x = symbol(x).node
    x = x.dep(1) if x.op() == ca.OP_IF_ELSE_ZERO else x
    return x.op() in LOGICAL or x.is_zero() or x.is_one()


def _bitwise(op: int, a: Any, b: Any) -> Symbol:
    if not all(is_boolean(x) or _is_bit(x) for x in (a, b)):
        raise TraceError("&, | and ^ can be traced for booleans only. Write np.logical_and.")
    result = binary(op, a, b)
    result.boolean = is_boolean(a) and is_boolean(b)
    return result


def _larger(a: Any, b: Any, *, sign: int) -> Any:
    """`np.maximum`, or with a negative sign `np.minimum`. A NaN wins."""
    beyond = a < b if sign > 0 else b < a
    result = select(beyond | is_nan(b) if symbol(b).risks else beyond, b, a)
    if sign > 0 and type(result) is Symbol:
        result.sign = max(symbol(a).sign, symbol(b).sign)
    return result


def _larger_number(a: Any, b: Any, *, sign: int) -> Any:
    """`np.fmax` or `np.fmin`. A NaN loses, and must then leave no mark on the slope."""
    if symbol(a).risks or symbol(b).risks or is_boolean(a):
        return select(is_nan(a) | (a < b if sign > 0 else b < a), b, a)
    return binary(ca.OP_FMAX if sign > 0 else ca.OP_FMIN, a, b)


def _hypot(a: Any, b: Any) -> Symbol:
    result = binary(ca.OP_HYPOT, a, b)
    result.node = flat_at_zero(result.node)
    return result


def _quietly(condition: Any) -> Symbol:
    """A condition that changes only where some other operation has its kink."""
    return Symbol(hidden(symbol(condition).node), boolean=True)


def _remainder(a: Any, b: Any) -> Any:
    rest = np.fmod(a, b)
    return rest + select(_quietly(rest * np.sign(b) < 0), b, 0.0)


def _floor_divide(a: Any, b: Any) -> Any:
    """The quotient that goes with the remainder: 1 // 0.1 is 9, though 1 / 0.1 rounds to 10."""
    quotient = divide(a, b)
    whole = np.floor(quotient)
    whole = whole - _quietly((whole == quotient) & (_remainder(a, b) / b > 0.5))
    return select(np.isinf(a), np.nan, whole) if symbol(a).risks else whole


def _rint(x: Symbol) -> Any:
    whole = x - binary(ca.OP_REMAINDER, x, 1.0)
    return select(np.isinf(x), x, whole) if x.risks else whole


_DERIVED: dict[np.ufunc, Callable[..., Any]] = {
    np.add: partial(_either, ca.OP_ADD, ca.OP_OR),
    np.subtract: partial(_either, ca.OP_SUB, ca.OP_NE),  # Only np.diff subtracts booleans.
    np.multiply: multiply,
    np.divide: divide,
    np.reciprocal: partial(divide, 1.0),
    np.power: power,
    np.float_power: power,
    np.square: lambda x: power(x, 2),
    np.sqrt: square_root,
    np.hypot: _hypot,
    np.absolute: lambda x: x if x.boolean else np.fabs(x),
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.greater: lambda a, b: binary(ca.OP_LT, b, a),
    np.greater_equal: lambda a, b: binary(ca.OP_LE, b, a),
    np.bitwise_and: partial(_bitwise, ca.OP_AND),
    np.bitwise_or: partial(_bitwise, ca.OP_OR),
    np.bitwise_xor: partial(_bitwise, ca.OP_NE),
    np.invert: lambda x: np.logical_not(x) if x.boolean else -1 - x,
    np.logical_xor: lambda a, b: np.logical_not(a) != np.logical_not(b),
    np.isnan: is_nan,
    np.isinf: lambda x: abs(x) == np.inf,
    np.isfinite: lambda x: abs(x) < np.inf,
    np.maximum: partial(_larger, sign=1),
    np.minimum: partial(_larger, sign=-1),
    np.fmax: partial(_larger_number, sign=1),
    np.fmin: partial(_larger_number, sign=-1),
    np.heaviside: lambda x, at_zero: select(x == 0, as_numbers(at_zero), (np.sign(x) + 1) / 2),
    np.floor_divide: _floor_divide,
    np.remainder: _remainder,
    np.rint: _rint,
    np.trunc: lambda x: select(_quietly(x < 0), np.ceil(x), np.floor(x)),
    np.cbrt: lambda x: np.sign(x) * abs(x) ** (1 / 3),
    np.exp2: lambda x: 2.0**x,
    np.log2: lambda x: np.log(x) / np.log(2),
    np.log10: lambda x: np.log(x) / np.log(10),
    np.logaddexp: lambda a, b: select(
        a < b, b + np.log1p(np.exp(a - b)), a + np.log1p(np.exp(b - a))
    ),
    np.deg2rad: lambda x: x * (np.pi / 180),
    np.radians: lambda x: x * (np.pi / 180),
    np.rad2deg: lambda x: x * (180 / np.pi),
    np.degrees: lambda x: x * (180 / np.pi),
}


def _on_scalars(ufunc: np.ufunc, rule: Callable[..., Any]) -> Callable[..., Any]:
    """Traced arrays also hold plain numbers, for which NumPy itself answers."""

    def apply(*operands: Any) -> Any:
        for operand in operands:
            if type(operand) is Symbol:
                return rule(*operands)
        return ufunc(*operands)

    return apply


_RULES: dict[Any, Callable[..., Any]] = {ufunc: partial(unary, op) for ufunc, op in _UNARY.items()}
_RULES |= {ufunc: partial(binary, op) for ufunc, op in _BINARY.items()}
UFUNC_RULES.update({ufunc: _on_scalars(ufunc, rule) for ufunc, rule in (_RULES | _DERIVED).items()})


def _objects(value: Any) -> Array:
    return np.asarray(value, dtype=object)


def _where(condition: Any, a: Any, b: Any) -> Any:
    if is_boolean(a) != is_boolean(b):
        a, b = as_numbers(a), as_numbers(b)
    with np.errstate(all="ignore"):
        return np.frompyfunc(select, 3, 1)(_objects(condition), _objects(a), _objects(b))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: Any = False) -> Any:
    x = as_numbers(np.atleast_1d(_objects(x)))
    of_matrix = isinstance(axis, tuple) or (axis is None and x.ndim > 1)
    if ord in (None, "fro") or (ord == 2 and not of_matrix):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if of_matrix or ord <= 0:
        raise NotImplementedError(f"np.linalg.norm with ord={ord!r}")
    if ord == np.inf:
        return np.max(abs(x), axis=axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims) ** (1 / ord)


def _matrix(entries: Array) -> ca.SX:
    return ca.reshape(to_casadi(entries.T), *entries.shape)


def _derived_from(result: ca.SX, *operands: Array) -> Array:
    """The entries of a matrix that was computed from some arrays, with their risks."""
    given = [entry for operand in operands for entry in operand.flat if type(entry) is Symbol]
    risks = reduce(or_, (entry.risks for entry in given), POLE)
    lost = tuple(entry.lost for entry in given if entry.lost)
    entries = from_casadi(ca.vec(result.T))
    for entry in entries:
        entry.risks, entry.lost = risks, lost
    return entries.reshape(result.shape)


def _squares(matrices: Any) -> Array:
    matrices = _objects(matrices)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    return matrices


def _solve_one(matrix: Array, right: Array) -> Array:
    if not any(type(entry) is Symbol for entry in matrix.flat):
        np.linalg.inv(matrix.astype(float))  # NumPy refuses a singular one.
    solution = linear_algebra.solve(_matrix(matrix), _matrix(right))
    return _derived_from(solution, matrix, right)


def _solve(matrices: Any, right: Any) -> Any:
    matrices, right = _squares(matrices), _objects(right)
    if right.ndim == 1:
        return _solve(matrices, right[:, None])[..., 0]
    return np.vectorize(_solve_one, [object], signature="(n,n),(n,k)->(n,k)")(matrices, right)


def _det(matrices: Any) -> Any:
    matrices = _squares(matrices)
    result = np.empty(matrices.shape[:-2], dtype=object)
    for i in np.ndindex(result.shape):
        result[i] = _derived_from(linear_algebra.det(_matrix(matrices[i])), matrices[i])[0, 0]
    return result


def _filled_like(function: Any, value: int, x: Any, dtype: Any = None, **options: Any) -> Any:
    """An array like one of booleans holds booleans."""
    if dtype is None and is_boolean(x):
        return np.full(options.get("shape", np.shape(x)), np.bool_(value), dtype=object)
    return function._implementation(x, dtype, **options)


def _sinc(x: Any) -> Any:
    y = np.pi * x
    return np.where(abs(y) < 1e-4, 1 - y * y / 6, np.sin(y) / y)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    value = np.where(x < xp[0], fp[0], x)  # Only a NaN passes every test, and it stays.
    for left, right, low, high in zip(xp, xp[1:], fp, fp[1:], strict=False):
        value = np.where(x >= left, low + (x - left) * ((high - low) / (right - left)), value)
    return np.where(x >= xp[-1], fp[-1], value)


FUNCTION_RULES.update(
    {
        **COMPOSITE_RULES,
        np.where: _where,
        np.sinc: _sinc,
        np.interp: _interp,
        np.zeros_like: partial(_filled_like, np.zeros_like, 0),
        np.empty_like: partial(_filled_like, np.empty_like, 0),
        np.ones_like: partial(_filled_like, np.ones_like, 1),
        np.linalg.norm: _norm,
        np.linalg.solve: _solve,
        np.linalg.inv: lambda matrices: _solve(matrices, np.eye(np.shape(matrices)[-1])),
        np.linalg.det: _det,
    }
)

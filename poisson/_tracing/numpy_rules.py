"""What NumPy's functions mean for traced values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from .._checks import Array
from .symbol import (
    FUNCTION_RULES,
    UFUNC_RULES,
    Symbol,
    binary,
    from_casadi,
    lift,
    node,
    to_casadi,
    unary,
)

_UNARY = {
    np.negative: ca.OP_NEG, np.absolute: ca.OP_FABS, np.fabs: ca.OP_FABS, np.sign: ca.OP_SIGN,
    np.sqrt: ca.OP_SQRT, np.square: ca.OP_SQ, np.reciprocal: ca.OP_INV,
    np.exp: ca.OP_EXP, np.expm1: ca.OP_EXPM1, np.log: ca.OP_LOG, np.log1p: ca.OP_LOG1P,
    np.sin: ca.OP_SIN, np.cos: ca.OP_COS, np.tan: ca.OP_TAN,
    np.arcsin: ca.OP_ASIN, np.arccos: ca.OP_ACOS, np.arctan: ca.OP_ATAN,
    np.sinh: ca.OP_SINH, np.cosh: ca.OP_COSH, np.tanh: ca.OP_TANH,
    np.arcsinh: ca.OP_ASINH, np.arccosh: ca.OP_ACOSH, np.arctanh: ca.OP_ATANH,
    np.floor: ca.OP_FLOOR, np.ceil: ca.OP_CEIL, np.logical_not: ca.OP_NOT, np.invert: ca.OP_NOT,
}  # fmt: skip
_BINARY = {
    np.add: ca.OP_ADD, np.subtract: ca.OP_SUB, np.multiply: ca.OP_MUL, np.divide: ca.OP_DIV,
    np.power: ca.OP_POW, np.float_power: ca.OP_POW, np.fmod: ca.OP_FMOD,
    np.arctan2: ca.OP_ATAN2, np.hypot: ca.OP_HYPOT, np.copysign: ca.OP_COPYSIGN,
    np.fmax: ca.OP_FMAX, np.fmin: ca.OP_FMIN,
    np.less: ca.OP_LT, np.less_equal: ca.OP_LE, np.equal: ca.OP_EQ, np.not_equal: ca.OP_NE,
    np.logical_and: ca.OP_AND, np.bitwise_and: ca.OP_AND,
    np.logical_or: ca.OP_OR, np.bitwise_or: ca.OP_OR,
}  # fmt: skip


def _select(condition: Any, a: Any, b: Any) -> Any:
    if type(condition) is not Symbol:
        return a if condition else b
    chosen = binary(ca.OP_IF_ELSE_ZERO, condition, a)
    return chosen + binary(ca.OP_IF_ELSE_ZERO, unary(ca.OP_NOT, condition), b)


def _rint(x: Any) -> Any:
    return x - binary(ca.OP_REMAINDER, x, 1.0)


_DERIVED: dict[np.ufunc, Callable[..., Any]] = {
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.greater: lambda a, b: binary(ca.OP_LT, b, a),
    np.greater_equal: lambda a, b: binary(ca.OP_LE, b, a),
    np.maximum: lambda a, b: _select(a < b, b, a),
    np.minimum: lambda a, b: _select(b < a, b, a),
    np.heaviside: lambda x, at_zero: _select(x == 0, at_zero, x > 0),
    np.floor_divide: lambda a, b: np.floor(a / b),
    np.remainder: lambda a, b: a - b * np.floor(a / b),
    np.rint: _rint,
    np.trunc: lambda x: x - np.fmod(x, 1.0),
    np.cbrt: lambda x: np.sign(x) * abs(x) ** (1 / 3),
    np.exp2: lambda x: 2.0**x,
    np.log2: lambda x: np.log(x) / np.log(2),
    np.log10: lambda x: np.log(x) / np.log(10),
    np.logaddexp: lambda a, b: _select(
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
    with np.errstate(all="ignore"):
        return np.frompyfunc(_select, 3, 1)(_objects(condition), _objects(a), _objects(b))


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: Any = False) -> Any:
    x = lift(np.atleast_1d(_objects(x)))
    of_matrix = isinstance(axis, tuple) or (axis is None and x.ndim > 1)
    if ord in (None, "fro") or (ord == 2 and not of_matrix):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    if of_matrix or ord <= 0:
        raise NotImplementedError(f"np.linalg.norm with ord={ord!r}")
    if ord == np.inf:
        return np.max(abs(x), axis=axis, keepdims=keepdims)
    return np.sum(abs(x) ** ord, axis=axis, keepdims=keepdims) ** (1 / ord)


def _solve(matrix: Any, right: Any) -> Any:
    matrix, right = _objects(matrix), _objects(right)
    n = len(matrix)
    if matrix.shape != (n, n) or right.ndim > 2 or len(right) != n:
        raise NotImplementedError("np.linalg.solve on a stack of matrices")
    if not any(type(entry) is Symbol for entry in matrix.flat):
        return np.linalg.inv(matrix.astype(float)) @ lift(right)
    columns = ca.reshape(to_casadi(right.T), n, -1)
    solution = ca.solve(ca.reshape(to_casadi(matrix.T), n, n), columns)
    return from_casadi(ca.vec(solution)).reshape(right.T.shape).T


def _det(matrix: Any) -> Any:
    n = len(matrix)
    return Symbol(node(from_casadi(ca.det(ca.reshape(to_casadi(matrix), n, n)))[0]))


def _sinc(x: Any) -> Any:
    y = np.pi * x
    return np.where(abs(y) < 1e-4, 1 - y * y / 6, np.sin(y) / y)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    value = fp[0]
    for left, right, low, high in zip(xp, xp[1:], fp, fp[1:], strict=False):
        value = np.where(x >= left, low + (x - left) * ((high - low) / (right - left)), value)
    return np.where(x >= xp[-1], fp[-1], value)


def _round(x: Any, decimals: int = 0) -> Any:
    return np.rint(x * 10.0**decimals) / 10.0**decimals


FUNCTION_RULES.update(
    {
        np.where: _where,
        np.clip: _clip,
        np.sinc: _sinc,
        np.interp: _interp,
        np.round: _round,
        np.around: _round,
        np.linalg.norm: _norm,
        np.linalg.solve: _solve,
        np.linalg.inv: lambda matrix: _solve(matrix, np.eye(len(matrix))),
        np.linalg.det: _det,
    }
)

"""The elementwise primitives, each with its form on symbols and its derivatives."""

from __future__ import annotations

from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ..tracing import arithmetic as on
from ..tracing.dispatch import PRIMITIVES, Primitive, Rule, as_numbers, cast


def _primitive(function: Any, on_symbols: int | Rule, *slopes: Rule | None) -> None:
    """`on_symbols` may be a CasADi operation. A function with no slopes is piecewise constant."""
    slopes = slopes or (None,) * function.nin
    if isinstance(on_symbols, int):
        apply = partial(on.unary if function.nin == 1 else on.binary, on_symbols)
        PRIMITIVES[function] = Primitive(apply, slopes, on_symbols)
    else:
        PRIMITIVES[function] = Primitive(on_symbols, slopes)


def _heaviside(x: Any, at_zero: Any) -> Any:
    return on.select(x == 0, as_numbers(at_zero), (np.sign(x) + 1) / 2)


def _over_length(x: Any, length: Any) -> Any:
    return x / np.where(length == 0, 1.0, length)


# fmt: off
_primitive(np.positive,   lambda x: x,                   lambda y, x: 1)
_primitive(np.negative,   ca.OP_NEG,                     lambda y, x: -1)
_primitive(np.fabs,       ca.OP_FABS,                    lambda y, x: np.sign(x))
_primitive(np.absolute,   lambda x: x if x.boolean else np.fabs(x), lambda y, x: np.sign(x))
_primitive(np.square,     lambda x: on.power(x, 2),      lambda y, x: 2 * x)
_primitive(np.reciprocal, partial(on.divide, 1.0),       lambda y, x: -y * y)
_primitive(np.sqrt,       on.square_root,                lambda y, x: 0.5 / y)
_primitive(np.cbrt,       lambda x: np.sign(x) * abs(x) ** (1 / 3), lambda y, x: 1 / (3 * y * y))
_primitive(np.exp,        ca.OP_EXP,                     lambda y, x: y)
_primitive(np.expm1,      ca.OP_EXPM1,                   lambda y, x: y + 1)
_primitive(np.exp2,       lambda x: 2.0**x,              lambda y, x: np.log(2) * y)
_primitive(np.log,        ca.OP_LOG,                     lambda y, x: 1 / x)
_primitive(np.log1p,      ca.OP_LOG1P,                   lambda y, x: 1 / (1 + x))
_primitive(np.log2,       lambda x: np.log(x) / np.log(2),  lambda y, x: 1 / (np.log(2) * x))
_primitive(np.log10,      lambda x: np.log(x) / np.log(10), lambda y, x: 1 / (np.log(10) * x))
_primitive(np.sin,        ca.OP_SIN,                     lambda y, x: np.cos(x))
_primitive(np.cos,        ca.OP_COS,                     lambda y, x: -np.sin(x))
_primitive(np.tan,        ca.OP_TAN,                     lambda y, x: 1 + y * y)
_primitive(np.arcsin,     ca.OP_ASIN,                    lambda y, x: 1 / np.cos(y))
_primitive(np.arccos,     ca.OP_ACOS,                    lambda y, x: -1 / np.sin(y))
_primitive(np.arctan,     ca.OP_ATAN,                    lambda y, x: 1 / (1 + x * x))
_primitive(np.sinh,       ca.OP_SINH,                    lambda y, x: np.cosh(x))
_primitive(np.cosh,       ca.OP_COSH,                    lambda y, x: np.sinh(x))
_primitive(np.tanh,       ca.OP_TANH,                    lambda y, x: 1 - y * y)
_primitive(np.arcsinh,    ca.OP_ASINH,                   lambda y, x: 1 / np.cosh(y))
_primitive(np.arccosh,    ca.OP_ACOSH,                   lambda y, x: 1 / np.sinh(y))
_primitive(np.arctanh,    ca.OP_ATANH,                   lambda y, x: 1 / (1 - x * x))

_primitive(np.add,       partial(on.either, ca.OP_ADD, ca.OP_OR), lambda *_: 1, lambda *_: 1)
_primitive(np.subtract,  partial(on.either, ca.OP_SUB, ca.OP_NE), lambda *_: 1, lambda *_: -1)
_primitive(np.multiply,  on.multiply,    lambda y, a, b: b,     lambda y, a, b: a)
_primitive(np.divide,    on.divide,      lambda y, a, b: 1 / b, lambda y, a, b: -y / b)
_primitive(np.remainder, on.remainder,   lambda *_: 1,          lambda y, a, b: -(a // b))
_primitive(np.fmod,      ca.OP_FMOD,     lambda *_: 1,         lambda y, a, b: np.rint((y - a) / b))
_primitive(np.copysign,  ca.OP_COPYSIGN, lambda y, a, b: np.sign(y) * np.sign(a), None)
_primitive(np.heaviside, _heaviside,     None,                  lambda y, a, b: a == 0)
_primitive(np.power,     on.power,
           lambda y, a, b: (b, a ** (b - 1)),   lambda y, a, b: (y, np.log(a)))
_primitive(np.hypot,     on.hypot,
           lambda y, a, b: _over_length(a, y),  lambda y, a, b: _over_length(b, y))
_primitive(np.arctan2,   ca.OP_ATAN2,
           lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b))
_primitive(np.where,     on.select, None,
           lambda y, c, a, b: cast(c, bool),    lambda y, c, a, b: np.logical_not(c))

# The slope goes to the operand that was taken, and in a tie to the first.
_TAKEN = (lambda y, a, b: (y == a) | np.isnan(y), lambda y, a, b: y != a)
_primitive(np.maximum, partial(on.larger, sign=1),         *_TAKEN)
_primitive(np.minimum, partial(on.larger, sign=-1),        *_TAKEN)
_primitive(np.fmax,    partial(on.larger_number, sign=1),  *_TAKEN)
_primitive(np.fmin,    partial(on.larger_number, sign=-1), *_TAKEN)
# fmt: on

for _function, _on_symbols in {
    np.sign: ca.OP_SIGN, np.floor: ca.OP_FLOOR, np.ceil: ca.OP_CEIL, np.rint: on.rint,
    np.trunc: lambda x: on.select(on.quietly(x < 0), np.ceil(x), np.floor(x)),
    np.floor_divide: on.floor_divide,
    np.less: ca.OP_LT, np.less_equal: ca.OP_LE, np.equal: ca.OP_EQ, np.not_equal: ca.OP_NE,
    np.greater: lambda a, b: on.binary(ca.OP_LT, b, a),
    np.greater_equal: lambda a, b: on.binary(ca.OP_LE, b, a),
    np.logical_and: ca.OP_AND, np.logical_or: ca.OP_OR, np.logical_not: ca.OP_NOT,
    np.logical_xor: lambda a, b: np.logical_not(a) != np.logical_not(b),
    np.bitwise_and: partial(on.bitwise, ca.OP_AND), np.bitwise_or: partial(on.bitwise, ca.OP_OR),
    np.bitwise_xor: partial(on.bitwise, ca.OP_NE),
    np.isnan: on.is_nan, np.isinf: lambda x: abs(x) == np.inf,
    np.isfinite: lambda x: abs(x) < np.inf,
}.items():  # fmt: skip
    _primitive(_function, _on_symbols)

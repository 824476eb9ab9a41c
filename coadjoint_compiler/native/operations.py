"""The operations of a tape, and how each is written in LLVM."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial

import casadi as ca

from ..tracing import TraceError
from .ir import Function, Value

# Operations beyond CasADi's. The last two take an angle and a value that is right unless the
# angle exceeds `LARGEST_ANGLE`, where the C library takes over.
SELECT, FMA, RSQRT, CHECKED_SIN, CHECKED_COS = -1, -2, -3, -4, -5
LARGEST_ANGLE = 1e6

# Cycles until a result is ready, on a recent x86 core. Only their ratios matter.
LATENCY: dict[object, int] = {
    ca.OP_CONST: 0, ca.OP_INPUT: 0, ca.OP_NEG: 0, ca.OP_ADD: 3, ca.OP_SUB: 3, ca.OP_MUL: 3,
    FMA: 4, ca.OP_DIV: 13, ca.OP_SQRT: 20, RSQRT: 30, ca.OP_SIN: 45, ca.OP_COS: 45,
}  # fmt: skip

_OPERATORS: dict[int, Callable[..., Value]] = {
    ca.OP_ADD: operator.add, ca.OP_SUB: operator.sub, ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv, ca.OP_NEG: operator.neg, ca.OP_LT: operator.lt,
    ca.OP_LE: operator.le, ca.OP_EQ: Value.equals, ca.OP_NE: Value.differs,
    ca.OP_ASSIGN: lambda a: a,
    ca.OP_SIGN: lambda a: (a > 0).select(1, (a < 0).select(-1, a)),
    ca.OP_FMAX: lambda a, b: ((a < b) | a.differs(a)).select(b, a),
    ca.OP_FMIN: lambda a, b: ((b < a) | a.differs(a)).select(b, a),
}  # fmt: skip
_LOGIC: dict[int, Callable[..., Value]] = {
    ca.OP_NOT: operator.invert, ca.OP_AND: operator.and_, ca.OP_OR: operator.or_,
}  # fmt: skip
_INTRINSICS = {
    FMA: "fmuladd", ca.OP_SQRT: "sqrt", ca.OP_FABS: "fabs", ca.OP_FLOOR: "floor",
    ca.OP_CEIL: "ceil", ca.OP_COPYSIGN: "copysign",
}  # fmt: skip
# The C library takes these one lane at a time.
CALLS = {
    CHECKED_SIN: "sin", CHECKED_COS: "cos", ca.OP_TAN: "tan", ca.OP_EXP: "exp", ca.OP_LOG: "log",
    ca.OP_POW: "pow", ca.OP_CONSTPOW: "pow", ca.OP_ASIN: "asin", ca.OP_ACOS: "acos",
    ca.OP_ATAN: "atan", ca.OP_ATAN2: "atan2", ca.OP_SINH: "sinh", ca.OP_COSH: "cosh",
    ca.OP_TANH: "tanh", ca.OP_ASINH: "asinh", ca.OP_ACOSH: "acosh", ca.OP_ATANH: "atanh",
    ca.OP_LOG1P: "log1p", ca.OP_EXPM1: "expm1", ca.OP_HYPOT: "hypot", ca.OP_FMOD: "fmod",
    ca.OP_REMAINDER: "remainder", ca.OP_ERF: "erf",
}  # fmt: skip


def as_real(value: Value) -> Value:
    return value.select(1, 0) if value.type == value.f.truth else value


def as_truth(value: Value) -> Value:
    return value if value.type == value.f.truth else value.differs(0)


def apply(f: Function, op: int, operands: list[Value]) -> Value:
    """Write one operation. A select with one operand has been decided in its favour."""
    if op == SELECT:
        if len(operands) == 1:
            return operands[0]
        return as_truth(operands[0]).select(*map(as_real, operands[1:]))
    if op in _LOGIC:
        return _LOGIC[op](*map(as_truth, operands))
    reals = [as_real(operand) for operand in operands]
    if op in _OPERATORS:
        return _OPERATORS[op](*reals)
    if op in _INTRINSICS:
        return f.external(f"llvm.{_INTRINSICS[op]}", *reals)
    if op == RSQRT:
        return _reciprocal_root(f, reals[0])
    if op not in CALLS:
        raise TraceError(f"CasADi's operation {op} has no native form")
    if op not in (CHECKED_SIN, CHECKED_COS):
        return f.call(_lanewise(f, CALLS[op], len(reals)), *reals)
    angle, result = reals[0], f.variable(reals[1])
    large = abs(angle) > LARGEST_ANGLE
    with f.when(large.any(), rarely=True):
        result[0] = large.select(f.call(_lanewise(f, CALLS[op], 1), angle), reals[1])
    return result[0]


def _reciprocal_root(f: Function, square: Value) -> Value:
    """AVX-512's estimate y, good to 14 bits, times the series of (1 − e)^(−1/2) for e = 1 − sy²."""
    register, name = f.with_lanes(8), "@llvm.x86.avx512.rsqrt14.pd.512"
    f.module.declarations.add(
        f"declare {register.real} {name}({register.real}, {register.real}, i8)"
    )
    y = f.constant(0)
    for first in range(0, f.lanes, 8):
        part = register.shuffle(square, range(first, first + 8))
        part = register.emit(part.type, f"call {part.type} {name}({part}, {part}, i8 -1)")
        spread = f.shuffle(part, (lane % 8 for lane in range(f.lanes)))
        y = (f.numbers(range(f.lanes)) < first).select(y, spread)
    fma = partial(f.external, "llvm.fmuladd")
    e = fma(-(square * y), y, f.constant(1))
    return fma(y * e, fma(fma(f.constant(5 / 16), e, f.constant(3 / 8)), e, f.constant(0.5)), y)


def _lanewise(caller: Function, name: str, arity: int) -> Function:
    """The function that applies one of the C library's to each lane."""
    label = f"{name}.{caller.lanes}"
    if label in caller.module.functions:
        return caller.module.functions[label]
    f = Function(caller.module, label, caller.lanes, "real", ["real"] * arity)
    inputs = [f.variable(argument).at(0, "double") for argument in f.arguments]
    result = f.allocate()
    with f.range(0, f.lanes) as (lane, _):
        result.at(0, "double")[lane] = f.external(name, *(memory[lane] for memory in inputs))
    return f.finish(result[0])

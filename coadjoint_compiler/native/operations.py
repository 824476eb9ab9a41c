"""The operations of a tape, and how each is written in LLVM."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import casadi as ca

from ..tracing import TraceError
from .elementary import FORMS, is_small_angle, sine_and_cosine
from .ir import Function, Value

# Operations beyond CasADi's. The last gives two results, from which an `Entry` picks.
SELECT, FMA, RSQRT, SINE_AND_COSINE = -1, -2, -3, -4

# Cycles until a result is ready, on a recent x86 core. Only their ratios matter.
LATENCY: dict[object, int] = {
    ca.OP_CONST: 0, ca.OP_INPUT: 0, ca.OP_NEG: 0, ca.OP_ADD: 3, ca.OP_SUB: 3, ca.OP_MUL: 3,
    FMA: 4, ca.OP_DIV: 13, ca.OP_SQRT: 20, RSQRT: 30, ca.OP_SIN: 45, ca.OP_COS: 45,
    ca.OP_EXP: 40, ca.OP_LOG: 50, ca.OP_POW: 95, ca.OP_CONSTPOW: 95, ca.OP_TANH: 55,
    SINE_AND_COSINE: 45,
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
# The C library takes these one lane at a time, unless `FORMS` has them.
CALLS = {
    ca.OP_SIN: "sin", ca.OP_COS: "cos", ca.OP_TAN: "tan", ca.OP_EXP: "exp", ca.OP_LOG: "log",
    ca.OP_POW: "pow", ca.OP_CONSTPOW: "pow", ca.OP_ASIN: "asin", ca.OP_ACOS: "acos",
    ca.OP_ATAN: "atan", ca.OP_ATAN2: "atan2", ca.OP_SINH: "sinh", ca.OP_COSH: "cosh",
    ca.OP_TANH: "tanh", ca.OP_ASINH: "asinh", ca.OP_ACOSH: "acosh", ca.OP_ATANH: "atanh",
    ca.OP_LOG1P: "log1p", ca.OP_EXPM1: "expm1", ca.OP_HYPOT: "hypot", ca.OP_FMOD: "fmod",
    ca.OP_REMAINDER: "remainder", ca.OP_ERF: "erf",
}  # fmt: skip
DEAR = {*CALLS, SINE_AND_COSINE}
# How long an operation keeps the processor busy, where that is not as long as an addition.
WORK: dict[object, int] = {op: 30 if name in FORMS else 100 for op, name in CALLS.items()}
WORK |= {ca.OP_CONST: 0, ca.OP_INPUT: 0, ca.OP_NEG: 0, ca.OP_DIV: 8, ca.OP_SQRT: 12}
WORK |= {SINE_AND_COSINE: 40, ca.OP_POW: 70, ca.OP_CONSTPOW: 70}


def as_real(value: Value) -> Value:
    return value.select(1, 0) if value.type == value.f.truth else value


def as_truth(value: Value) -> Value:
    return value if value.type == value.f.truth else value.differs(0)


def apply(f: Function, op: int, operands: list[Value]) -> Any:
    """Write one operation. A select with one operand has been decided in its favour."""
    if op == SELECT:
        if len(operands) == 1:
            return operands[0]
        return as_truth(operands[0]).select(*map(as_real, operands[1:]))
    if op in _LOGIC:
        return _LOGIC[op](*map(as_truth, operands))
    reals = [f.adopt(as_real(operand)) for operand in operands]
    if op in _OPERATORS:
        return _OPERATORS[op](*reals)
    if op in _INTRINSICS:
        return f.external(f"llvm.{_INTRINSICS[op]}", *reals)
    if op == RSQRT:
        return _reciprocal_root(f, reals[0])
    if op == SINE_AND_COSINE:
        return _checked(f, ("sin", "cos"), reals, sine_and_cosine(*reals), is_small_angle(*reals))
    if op not in CALLS:
        raise TraceError(f"CasADi's operation {op} has no native form")
    if CALLS[op] not in FORMS:
        return f.call(_lanewise(f, CALLS[op], len(reals)), *reals)
    formula, holds = FORMS[CALLS[op]]
    value = formula(*reals)
    return _checked(f, [CALLS[op]], reals, [value], holds(*reals))[0] if holds else value


def _checked(
    f: Function, names: Sequence[str], operands: list[Value], values: list[Value], holds: Value
) -> list[Value]:
    """Some functions' values, with the C library's in the lanes where their formulas fail."""
    results = list(map(f.variable, values))
    with f.when((~holds).any(), rarely=True):
        for name, result in zip(names, results, strict=True):
            exact = f.call(_lanewise(f, name, len(operands)), *operands)
            result[0] = holds.select(result[0], exact)
    return [result[0] for result in results]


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

"""Working out a traced or recorded formula in the arithmetic of stand-ins."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

from poisson._arrays import Program
from poisson._arrays.recording import Operation
from poisson._checks import Array
from poisson._tracing import Graph
from poisson._tracing.symbol import SYMBOLIC

from .stand_ins import Arithmetic, Value, c_remainder

Formula = Graph | Program

_FUNCTIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add, ca.OP_SUB: np.subtract, ca.OP_MUL: np.multiply, ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative, ca.OP_SQ: np.square, ca.OP_INV: np.reciprocal, ca.OP_SQRT: np.sqrt,
    ca.OP_POW: np.power, ca.OP_CONSTPOW: np.power, ca.OP_HYPOT: np.hypot, ca.OP_ASSIGN: np.positive,
    ca.OP_EXP: np.exp, ca.OP_EXPM1: np.expm1, ca.OP_LOG: np.log, ca.OP_LOG1P: np.log1p,
    ca.OP_SIN: np.sin, ca.OP_COS: np.cos, ca.OP_TAN: np.tan, ca.OP_ATAN2: np.arctan2,
    ca.OP_ASIN: np.arcsin, ca.OP_ACOS: np.arccos, ca.OP_ATAN: np.arctan,
    ca.OP_SINH: np.sinh, ca.OP_COSH: np.cosh, ca.OP_TANH: np.tanh,
    ca.OP_ASINH: np.arcsinh, ca.OP_ACOSH: np.arccosh, ca.OP_ATANH: np.arctanh,
    ca.OP_ERF: special.erf, ca.OP_ERFINV: special.erfinv,
    ca.OP_FABS: np.absolute, ca.OP_SIGN: np.sign, ca.OP_COPYSIGN: np.copysign,
    ca.OP_FMAX: np.fmax, ca.OP_FMIN: np.fmin, ca.OP_FLOOR: np.floor, ca.OP_CEIL: np.ceil,
    ca.OP_FMOD: np.fmod, ca.OP_REMAINDER: c_remainder,
    ca.OP_LT: np.less, ca.OP_LE: np.less_equal, ca.OP_EQ: np.equal, ca.OP_NE: np.not_equal,
    ca.OP_AND: np.logical_and, ca.OP_OR: np.logical_or, ca.OP_NOT: np.logical_not,
}  # fmt: skip
_ZERO = Value.constant(0)


def work_of(formula: Formula) -> int:
    """How many numbers one evaluation computes."""
    if isinstance(formula, Graph):
        return formula.function.n_instructions()
    return sum(prod(operation.shape) for _, operation, _, _ in formula._steps)


def constants_of(formula: Formula) -> list[float]:
    """The single numbers that a formula holds."""
    if isinstance(formula, Program):
        return [float(each.item()) for each in formula._constants.values() if each.size == 1]
    function = formula.function
    steps = range(function.n_instructions())
    return [
        function.instruction_constant(k) for k in steps if function.instruction_id(k) == ca.OP_CONST
    ]


def evaluated(formula: Formula, arithmetic: Arithmetic, x: Array, t: Array, p: Array) -> Array:
    """The formula's entries as rows, for arguments whose last axis lists the points."""
    x, t, p = (arithmetic.rounded(each.astype(complex)) for each in (x, t, p))
    with np.errstate(all="ignore"):
        if isinstance(formula, Graph):
            inputs = [[Value(row) for row in rows] for rows in (x, t[None], p)]
            found = _of_graph(formula.function, arithmetic, inputs)
            return np.reshape([np.broadcast_to(v.numbers, t.shape) for v in found], (-1, len(t)))
        numbers = _of_program(formula, arithmetic, [Value(x), Value(t), Value(p)]).numbers
        return np.broadcast_to(numbers, (*numbers.shape[:-1], len(t))).reshape(-1, len(t))


def _of_graph(
    function: ca.Function, arithmetic: Arithmetic, inputs: Sequence[Sequence[Value]]
) -> list[Value]:
    slots: dict[int, Value] = {}
    outputs, calls = [_ZERO] * function.nnz_out(0), _called(function)
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_OUTPUT:
            outputs[writes[1]] = slots[reads[0]]
        elif op == ca.OP_CONST:
            slots[writes[0]] = Value.constant(function.instruction_constant(k))
        elif op == ca.OP_INPUT:
            slots[writes[0]] = inputs[reads[0]][reads[1]]
        elif op == ca.OP_CALL:
            results = _of_call(next(calls), arithmetic, [slots[i] for i in reads])
            slots.update(zip(writes, results, strict=True))
        elif op == ca.OP_IF_ELSE_ZERO:
            slots[writes[0]] = arithmetic(np.where, *(slots[i] for i in reads), _ZERO)
        elif op == ca.OP_TWICE:
            slots[writes[0]] = arithmetic(np.add, slots[reads[0]], slots[reads[0]])
        else:
            slots[writes[0]] = arithmetic(_FUNCTIONS[op], *(slots[i] for i in reads))
    return outputs


def _called(function: ca.Function) -> Iterator[ca.Function]:
    with SYMBOLIC:
        nodes = function.instructions_sx().nonzeros()
        found = [node.which_function() for node in nodes if node.op() == ca.OP_CALL]
        del nodes
    yield from found


def _of_call(called: ca.Function, arithmetic: Arithmetic, operands: list[Value]) -> list[Value]:
    """A loop means what it converges to, so it runs in ordinary arithmetic."""
    rows = np.array(np.broadcast_arrays(*(each.numbers.real for each in operands)))
    ends = np.cumsum([called.nnz_in(i) for i in range(called.n_in())])
    results = called.map(rows.shape[1]).call(np.split(rows, ends[:-1]))
    found = np.vstack([result.full() for result in results])
    return [Value(arithmetic.rounded(row + 0j)) for row in found]


def _of_program(program: Program, arithmetic: Arithmetic, inputs: list[Value]) -> Value:
    values = dict(enumerate(inputs))
    values |= {place: Value.constant(array) for place, array in program._constants.items()}
    for place, operation, operands, spent in program._steps:
        entrywise = callable(operation.key)
        apply = partial(arithmetic, operation.key) if entrywise else partial(_linear, operation)  # type: ignore[arg-type]
        values[place] = apply(*(values[i] for i in operands))
        for operand in spent:
            del values[operand]
    return values[program._outputs[0]]


def _linear(operation: Operation, *operands: Value) -> Value:
    """An operation that moves or adds up entries, or a product of matrices."""
    numbers = [each.numbers for each in operands]
    if operation.key == "matmul":
        result = operation.run(1, *numbers)
    else:
        result = operation.run(1, *(each.real for each in numbers)).astype(complex)
        result.imag = operation.run(1, *(each.imag for each in numbers))
    return Value(result, all(each.is_stepwise for each in operands))

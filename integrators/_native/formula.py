"""From a graph's operations to LLVM's."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Sequence
from typing import Any

import casadi as ca

from poisson._tracing import Graph, TraceError
from poisson._tracing.tape import Tape

from .ir import Function, Value
from .rewrite import FMA, SELECT, live, optimised

# How to get entry i of one argument.
Source = Callable[[int], Value]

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
_CALLS = {
    ca.OP_SIN: "sin", ca.OP_COS: "cos", ca.OP_TAN: "tan", ca.OP_EXP: "exp", ca.OP_LOG: "log",
    ca.OP_POW: "pow", ca.OP_CONSTPOW: "pow", ca.OP_ASIN: "asin", ca.OP_ACOS: "acos",
    ca.OP_ATAN: "atan", ca.OP_ATAN2: "atan2", ca.OP_SINH: "sinh", ca.OP_COSH: "cosh",
    ca.OP_TANH: "tanh", ca.OP_ASINH: "asinh", ca.OP_ACOSH: "acosh", ca.OP_ATANH: "atanh",
    ca.OP_LOG1P: "log1p", ca.OP_EXPM1: "expm1", ca.OP_HYPOT: "hypot", ca.OP_FMOD: "fmod",
    ca.OP_REMAINDER: "remainder", ca.OP_ERF: "erf",
}  # fmt: skip


class Formula:
    """A graph that is ready to be written into any function.

    A choice whose first arm calls the C library, such as Rodrigues' formula at a large angle,
    becomes a branch. The formula is then written twice: once on the guess that no lane takes
    such an arm, and once in full.
    """

    def __init__(self, graph: Graph, constant_argument: int | None = None) -> None:
        self._tape = tape = optimised(Tape(graph.function), constant_argument)
        self._nodes = live(tape, tape.outputs, tape.operands)
        self.cost = sum(20 if tape.nodes[i][0] in _CALLS else 1 for i in self._nodes)
        self._rare: set[int] = set()
        if calls := self._calls():
            for condition in {tape.nodes[i][1] for i in self._nodes if tape.nodes[i][0] == SELECT}:
                self._rare.add(condition)
                if (fewer := self._calls()) < calls:
                    calls = fewer
                else:
                    self._rare.remove(condition)

    def hoist(
        self, f: Function, sources: dict[int, Source], known: dict[int, Value] | None = None
    ) -> dict[int, Value]:
        """Compute, ahead of a loop, all that depends on the given arguments alone."""
        tape, fixed, roots = self._tape, set(), []
        for index in live(tape, tape.outputs, self._usual_operands):
            node = tape.nodes[index]
            if node[1] in sources if node[0] == ca.OP_INPUT else fixed.issuperset(tape.operands(index)):
                fixed.add(index)
                roots += [index] if tape.operands(index) else []
        values = dict(known or {})
        self._compute(f, sources, roots, values, tape.operands)
        return {index: value for index, value in values.items() if tape.operands(index)}

    def emit(
        self, f: Function, sources: Sequence[Source], known: dict[int, Value] | None = None
    ) -> list[Value]:
        """Write the formula, and return its outputs."""
        tape, values, arguments = self._tape, dict(known or {}), dict(enumerate(sources))
        if not self._rare:
            return self._compute(f, arguments, tape.outputs, values, tape.operands)
        guess = dict(values)
        self._compute(f, arguments, sorted(self._rare), guess, self._usual_operands)
        unusual = f.constant(0, f.truth)
        for condition in sorted(self._rare):
            unusual |= _truth(guess[condition])
        results = [f.allocate() for _ in tape.outputs]
        full, usual, after = f.label(), f.label(), f.label()
        f.branch(unusual.any(), full, usual, rarely=True)
        for label, start, operands in ((usual, guess, self._usual_operands), (full, values, tape.operands)):
            f.begin(label)
            outputs = self._compute(f, arguments, tape.outputs, start, operands)
            for result, output in zip(results, outputs, strict=True):
                result[0] = output
            f.jump(after)
        f.begin(after)
        return [result[0] for result in results]

    def _usual_operands(self, index: int) -> tuple[int, ...]:
        node = self._tape.nodes[index]
        return node[3:] if node[0] == SELECT and node[1] in self._rare else self._tape.operands(index)

    def _calls(self) -> int:
        tape = self._tape
        nodes = live(tape, [*tape.outputs, *self._rare], self._usual_operands)
        return sum(tape.nodes[i][0] in _CALLS for i in nodes)

    def _compute(
        self,
        f: Function,
        sources: dict[int, Source],
        roots: Collection[int],
        values: dict[int, Value],
        operands: Callable[[int], tuple[int, ...]],
    ) -> list[Value]:
        for index in live(self._tape, list(roots), lambda i: () if i in values else operands(i)):
            if index not in values:
                op, *rest = self._tape.nodes[index]
                if op == ca.OP_INPUT:
                    values[index] = sources[rest[0]](rest[1])
                elif op == ca.OP_CONST:
                    values[index] = f.constant(rest[0])
                else:
                    values[index] = _apply(f, op, [values[i] for i in operands(index)])
        return [_real(values[index]) for index in roots]


def _real(value: Value) -> Value:
    return value.select(1, 0) if value.type == value.f.truth else value


def _truth(value: Value) -> Value:
    return value if value.type == value.f.truth else value.differs(0)


def _apply(f: Function, op: Any, operands: list[Value]) -> Value:
    if op == SELECT:
        if len(operands) == 1:
            return operands[0]
        return _truth(operands[0]).select(*map(_real, operands[1:]))
    if op in _LOGIC:
        return _LOGIC[op](*map(_truth, operands))
    reals = [_real(operand) for operand in operands]
    if op in _OPERATORS:
        return _OPERATORS[op](*reals)
    if op in _INTRINSICS:
        return f.external(f"llvm.{_INTRINSICS[op]}", *reals)
    if op not in _CALLS:
        raise TraceError(f"CasADi's operation {op} has no native form")
    return f.call(_lanewise(f, _CALLS[op], len(reals)), *reals)


def _lanewise(caller: Function, name: str, arity: int) -> Function:
    """The function that applies one of the C library's to each lane."""
    label = f"{name}.{caller.lanes}"
    for function in caller.module.functions:
        if function.name == label:
            return function
    f = Function(caller.module, label, caller.lanes, "real", ["real"] * arity)
    inputs = [f.variable(argument).at(0, "double") for argument in f.arguments]
    result = f.allocate()
    with f.range(0, f.lanes) as (lane, _):
        result.at(0, "double")[lane] = f.external(name, *(memory[lane] for memory in inputs))
    return f.finish(result[0])

"""From a graph's operations to LLVM's."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import casadi as ca

from poisson._tracing import Graph
from poisson._tracing.tape import Tape

from .ir import Function, Value
from .operations import CALLS, SELECT, apply, as_real, as_truth
from .rewrite import live, optimised

# How to get entry i of one argument.
Source = Callable[[int], Value]


class Formula:
    """A graph that is ready to be written into any function.

    A choice whose first arm is dear, such as Rodrigues' formula at a large angle,
    becomes a branch. The formula is then written twice: once on the guess that no lane takes
    such an arm, and once in full.
    """

    def __init__(self, graph: Graph, constant_argument: int | None = None) -> None:
        self._tape = tape = optimised(Tape(graph.function), constant_argument)
        self._nodes = live(tape, tape.outputs, tape.operands)
        self.cost = sum(20 if tape.nodes[i][0] in CALLS else 1 for i in self._nodes)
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
        tape, roots = self._tape, []
        fixed: set[int] = set()
        for index in live(tape, tape.outputs, self._usual_operands):
            node = tape.nodes[index]
            if (
                node[1] in sources
                if node[0] == ca.OP_INPUT
                else fixed.issuperset(tape.operands(index))
            ):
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
            unusual |= as_truth(guess[condition])
        results = [f.allocate() for _ in tape.outputs]
        full, usual, after = f.label(), f.label(), f.label()
        f.branch(unusual.any(), full, usual, rarely=True)
        for label, start, operands in (
            (usual, guess, self._usual_operands),
            (full, values, tape.operands),
        ):
            f.begin(label)
            outputs = self._compute(f, arguments, tape.outputs, start, operands)
            for result, output in zip(results, outputs, strict=True):
                result[0] = output
            f.jump(after)
        f.begin(after)
        return [result[0] for result in results]

    def _usual_operands(self, index: int) -> tuple[int, ...]:
        node = self._tape.nodes[index]
        return (
            node[3:] if node[0] == SELECT and node[1] in self._rare else self._tape.operands(index)
        )

    def _calls(self) -> int:
        tape = self._tape
        nodes = live(tape, [*tape.outputs, *self._rare], self._usual_operands)
        return sum(tape.nodes[i][0] in CALLS for i in nodes)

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
                    values[index] = apply(f, op, [values[i] for i in operands(index)])
        return [as_real(values[index]) for index in roots]

"""A collocation step with its stages side by side in SIMD lanes.

It solves the equations of `Iteration.update`, but evaluates the vector field once for all the
stages, and moves the positions with the momenta that it has just found.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from operator import and_, or_
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, indices_of, trace
from coadjoint_compiler.native import Formula, Function, Memory, Module, Value
from poisson.extend import Dynamics

from .._description import CONVERGED, Collocation
from .._kernel.workspace import Status
from .._methods.implicit import HEAD, HOLD, MOST, STALLED
from .step import Frame


class TracedCollocation:
    """The rates of the first sweep at x, and those of the second once the first has moved to y."""

    def __init__(self, system: Dynamics, rule: Collocation) -> None:
        (n, _, k), first = system.scope.sizes, list(rule.first)
        self.rule, self.layout = rule, system.layout
        self.sweeps = (first, sorted(set(range(n)) - set(first)))

        def rates(x: Array, t: Any, p: Array, y: Array) -> Array:
            moved = x.copy()
            moved[first] = y[first]
            result = system.field(moved, t, p)
            result[first] = system.field(x, t, p)[first]
            return result

        graph = trace(rates, n, None, k, n)
        self.formula = Formula(graph, 2)
        # One turn hands only the `carried` variables to the next.
        self.carried, self.fresh = (indices_of(reduce(or_, graph.reads(i))) for i in (0, 3))
        self.code_size = self.formula.cost + 2 * len(rule.nodes) * n
        self.cost = 10 * self.code_size


class _Stages:
    """Values that hold every stage of every member, stage by stage."""

    def __init__(self, f: Function, count: int) -> None:
        self.f, self.wide, self._count = f, f.with_lanes(f.lanes * count), count

    def of(self, value: Value, stage: int = 0) -> Value:
        """A value of the members, or one stage of a wide one, in all the stages."""
        lanes = self.f.lanes
        return self.wide.shuffle(value, [*range(stage * lanes, (stage + 1) * lanes)] * self._count)

    def numbers(self, values: Array) -> Value:
        return self.wide.numbers(np.repeat(values, self.f.lanes))

    def mixed(self, matrix: Array, value: Value, offset: Value) -> Value:
        """offset + matrix·value, summed in two chains."""
        sums: list[Value] = [offset]
        for j, column in enumerate(matrix.T):
            factors = self.numbers(column), self.of(value, j)
            if j == 1:
                sums.append(factors[0] * factors[1])
            else:
                sums[j % 2] = self.wide.external("llvm.fmuladd", *factors, sums[j % 2])
        return reduce(Value.__add__, sums)

    def total(self, value: Value) -> Value:
        lanes = self.wide.lanes
        while (lanes := lanes // 2) >= self.f.lanes:
            half = self.f.with_lanes(lanes)
            value = half.shuffle(value, range(lanes)) + half.shuffle(value, range(lanes, 2 * lanes))
        return value

    def all(self, conditions: Iterable[Value]) -> Value:
        """For each member, whether they hold at every stage."""
        lanes = self.wide.lanes
        bits = reduce(and_, conditions, self.wide.constant(1, self.wide.truth))
        bits = bits.cast("bitcast", f"i{lanes}")
        if self.f.lanes == 1:
            return self.f.emit(self.f.truth, f"bitcast {bits.equals(-1)} to {self.f.truth}")
        while (lanes := lanes // 2) >= self.f.lanes:
            bits &= bits >> lanes
        low = bits.cast("trunc", f"i{self.f.lanes}") if self._count > 1 else bits
        return self.f.emit(self.f.truth, f"bitcast {low} to {self.f.truth}")


class _Solver:
    """Fixed-point iteration, which leaves the unknowns in the target's memory."""

    def __init__(self, frame: Frame, traced: TracedCollocation) -> None:
        rule, f, n = traced.rule, frame.f, frame.n
        self._traced, self._stages = traced, _Stages(f, len(rule.nodes))
        stages, wide = self._stages, self._stages.wide
        self._x, self._carry = ([stages.of(frame.source[i + k]) for i in range(n)] for k in (0, n))
        t = stages.of(frame.t) + stages.of(frame.h) * stages.numbers(rule.nodes)
        self._weights = stages.of(frame.h) * stages.numbers(rule.weights)
        self._sources = {1: lambda _: t, 2: lambda i: stages.of(frame.p[i])}
        self._known = traced.formula.hoist(wide, self._sources)
        previous, self.unknowns = (
            Memory(wide.adopt(m.at(2 * n + HEAD).pointer), wide.real)
            for m in (frame.source, frame.target)
        )
        usable = stages.of(frame.source[2 * n + HEAD - 1]).equals(stages.of(frame.h))
        onward = rule.mixing @ rule.extrapolation
        self._points = {
            i: wide.variable(self._moved(i, onward, usable.select(previous[i], 0)))
            for i in traced.carried
        }
        self._floors = {}
        for place in traced.layout.slices.values():
            sizes = [abs(frame.source[i]) for i in range(place.start, place.stop)]
            block = reduce(lambda a, b: (a < b).select(b, a), sizes) * EPSILON
            for i, size in enumerate(sizes, place.start):
                self._floors[i] = stages.of(block + size * 1e-14)
        self.status = f.variable(f.constant(Status.RUNNING))
        head = [f.constant(CONVERGED), self._iterate(f), f.constant(0), frame.h]
        for i, value in enumerate(head):
            frame.target[2 * n + i] = value

    def _moved(self, i: int, matrix: Array, unknown: Value) -> Value:
        return self._x[i] + self._stages.mixed(matrix, unknown, self._carry[i])

    def _turn(self, old: dict[int, Value]) -> dict[int, Value]:
        traced, wide, known = self._traced, self._stages.wide, dict(self._known)
        new: dict[int, Value] = {}
        sources = self._sources | {0: old.__getitem__, 3: new.__getitem__}
        for sweep in traced.sweeps:
            rates = traced.formula.emit_some(wide, sources, sweep, known)
            for i, rate in zip(sweep, rates, strict=True):
                self.unknowns[i] = unknown = self._weights * rate
                if i in traced.carried or i in traced.fresh:
                    new[i] = self._moved(i, traced.rule.mixing, unknown)
        return new

    def _iterate(self, f: Function) -> Value:
        """Returns the number of turns that each member needed."""
        stages, wide = self._stages, self._stages.wide
        count, polished = (f.variable(f.constant(0)) for _ in range(2))
        going = f.variable(f.constant(1, f.truth))
        with f.forever() as after:
            old = {i: point[0] for i, point in self._points.items()}
            new, count[0] = self._turn(old), count[0] + going[0].select(1, 0)
            change = {i: abs(new[i] - old[i]) for i in old}
            room = {
                i: wide.external("llvm.fmuladd", abs(new[i]), wide.constant(1e-14), self._floors[i])
                for i in old
            }
            # Rounding can make the last bits cycle. So enough turns close to the end also count:
            # a quarter of them all, which gains four more digits at the pace of the others.
            near = stages.all(change[i] <= room[i] for i in old)
            polished[0] = near.select(polished[0] + 1, 0)
            settled = stages.all(new[i].equals(old[i]) for i in old)
            going[0] &= ~(settled | (polished[0] * 4 > count[0] + 3))
            for i, point in self._points.items():
                point[0] = new[i]
            with f.when((count[0] > STALLED).any(), rarely=True):
                sound = stages.all(change[i] < np.inf for i in old) & (count[0] < MOST)
                far = stages.all(change[i] > room[i] * 1e11 for i in old)
                hopeless = going[0] & (~sound | far)
                self.status[0] = hopeless.select(Status.NO_CONVERGENCE, self.status[0])
                going[0] &= ~hopeless
                # If one variable's cycle shakes a much smaller one, holding it still stops that.
                for i, point in self._points.items():
                    held = (stages.of(count[0]) > HOLD) & (change[i] <= room[i] * 0.125)
                    point[0] = held.select(old[i], new[i])
            f.leave_if(~going[0].any(), after)
            if f.lanes > 1:  # A member that has ended repeats its last turn.
                moving = stages.of(going[0].select(1, 0)).differs(0)
                for i, point in self._points.items():
                    point[0] = moving.select(point[0], old[i])
        return count[0]

    def total(self, i: int) -> Value:
        return self._stages.total(self.unknowns[i])


def write_collocation(
    module: Module, lanes: int, traced: TracedCollocation, rescue: Function | None
) -> Function:
    """Write a step like `write_step`'s. Members that fail take the step `rescue`, if given."""
    frame = Frame(module, f"collocation{lanes}", lanes, traced.layout.size)
    f, n, solver = frame.f, frame.n, _Solver(frame, traced)
    totals = [frame.source[n + i] + solver.total(i) for i in range(n)]
    status = f.variable(frame.close(totals, solver.status[0]))
    if rescue:
        size = 2 * n + HEAD + n * len(traced.rule.nodes)
        failed, other = status[0].equals(Status.NO_CONVERGENCE), f.allocate(size)
        with f.when(failed.any(), rarely=True):
            status[0] = failed.select(
                f.call(rescue, frame.source, other, *f.arguments[2:]), status[0]
            )
            with f.range(0, size) as (i, _):
                frame.target[i] = failed.select(other[i], frame.target[i])
    return f.finish(status[0])

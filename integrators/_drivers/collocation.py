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

# An iterate is near the end within this share of its own size, plus a rounding of its block.
_NEAR = 1e-14


class TracedCollocation:
    """A collocation's formulas, which all take the state x at the start of the step.

    `rates` gives those of the first sweep at z, and those of the second once the first has moved
    to y.
    """

    def __init__(self, system: Dynamics, rule: Collocation) -> None:
        (n, _, k), lift = system.scope.sizes, rule.lift
        m, first = lift.size, list(lift.first)
        self.rule, self.n, self.sweeps = rule, n, (first, sorted(set(range(m)) - set(first)))

        def rates(z: Array, t: Any, p: Array, y: Array, x: Array) -> Array:
            moved = z.copy()
            moved[first] = y[first]
            result = lift.field(x, moved, t, p)
            result[first] = lift.field(x, z, t, p)[first]
            return result

        def floors(own: Array) -> Array:
            own, block = lift.sizes(abs(own))
            return _NEAR * own + EPSILON * block

        graph = trace(rates, m, None, k, m, n)
        self.rates, self.floors = Formula(graph, 2), Formula(trace(floors, m))
        self.start, self.lowered = Formula(trace(lift.start, n)), Formula(trace(lift.lowered, n, m))
        self.onward = Formula(trace(lift.onward, n, m, m))
        # One turn hands only the `carried` variables to the next.
        self.carried, self.fresh = (indices_of(reduce(or_, graph.reads(i))) for i in (0, 3))
        self.code_size = self.rates.cost + 2 * len(rule.nodes) * m
        self.cost = 10 * self.code_size


class _Stages:
    """Values that hold every stage of every member, stage by stage."""

    def __init__(self, f: Function, count: int) -> None:
        self.f, self.wide, self._count = f, f.with_lanes(f.lanes * count), count

    def of(self, value: Value) -> Value:
        """A value of the members, in all the stages."""
        return self.wide.shuffle(value, [*range(self.f.lanes)] * self._count)

    def last(self, value: Value) -> Value:
        return self.f.shuffle(value, range(self.wide.lanes - self.f.lanes, self.wide.lanes))

    def numbers(self, values: Array) -> Value:
        return self.wide.numbers(np.repeat(values, self.f.lanes))

    def mixed(self, matrix: Array, value: Value) -> Value:
        """matrix·value, summed in two chains.

        Stage i meets stage i xor k in turn k, since such swaps are the cheapest shuffles.
        """
        stages, lanes = np.arange(self._count), np.arange(self.wide.lanes)
        sums: list[Value] = []
        for k in stages:
            swapped = self.wide.shuffle(value, lanes ^ (k * self.f.lanes))
            factors = self.numbers(matrix[stages, stages ^ k]), swapped
            if k < 2:
                sums.append(factors[0] * factors[1])
            else:
                sums[k % 2] = self.wide.external("llvm.fmuladd", *factors, sums[k % 2])
        return sums[0] + sums[1]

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
    """Fixed-point iteration. It leaves the unknowns in the target's memory, for the next step."""

    def __init__(self, frame: Frame, traced: TracedCollocation) -> None:
        rule, f, n = traced.rule, frame.f, frame.n
        self._traced, self._stages = traced, _Stages(f, len(rule.nodes))
        stages, wide, x = self._stages, self._stages.wide, frame.source.__getitem__
        start = traced.start.emit(f, [x])
        self._start = list(map(stages.of, start))
        self._floors = list(map(f.variable, traced.floors.emit(f, [start.__getitem__])))
        t = stages.of(frame.t) + stages.of(frame.h) * stages.numbers(rule.nodes)
        self._weights = stages.of(frame.h) * stages.numbers(rule.weights)
        states = [stages.of(x(i)) for i in range(n)].__getitem__
        self._sources = {1: lambda _: t, 2: lambda i: stages.of(frame.p[i]), 4: states}
        self._known = traced.rates.hoist(wide, self._sources)
        previous, self._unknowns = (
            Memory(wide.adopt(m.at(2 * n + HEAD).pointer), wide.real)
            for m in (frame.source, frame.target)
        )
        # The last step's polynomial is a fair guess unless this step is much longer or shorter.
        last, h = frame.source[2 * n + HEAD - 1], frame.h
        usable = stages.of((abs(last - h) < abs(h) * 0.25).select(1, 0)).differs(0)
        onward = rule.mixing @ rule.extrapolation
        self._points = {
            i: wide.variable(self._moved(i, onward, usable.select(previous[i], 0)))
            for i in traced.carried
        }
        self.status = f.variable(f.constant(Status.RUNNING))
        for i, value in enumerate([f.constant(CONVERGED), self._iterate(f), f.constant(0), h]):
            frame.target[2 * n + i] = value
        change = [stages.total(self._unknowns[i]) for i in range(len(start))]
        change = list(map(f.adopt, change))
        self.increment = traced.lowered.emit(f, [x, change.__getitem__])
        sources = [states, lambda i: stages.of(change[i]), self._unknowns.__getitem__]
        for i, value in enumerate(traced.onward.emit(wide, sources)):
            if not traced.onward.passes_on(i, 2, i):
                self._unknowns[i] = value

    def _moved(self, i: int, matrix: Array, unknown: Value) -> Value:
        return self._start[i] + self._stages.mixed(matrix, unknown)

    def _turn(self, old: dict[int, Value]) -> dict[int, Value]:
        traced, wide, known = self._traced, self._stages.wide, dict(self._known)
        new: dict[int, Value] = {}
        sources = self._sources | {0: old.__getitem__, 3: new.__getitem__}
        for sweep in traced.sweeps:
            rates = traced.rates.emit_some(wide, sources, sweep, known)
            for i, rate in zip(sweep, rates, strict=True):
                self._unknowns[i] = unknown = self._weights * rate
                if i in traced.carried or i in traced.fresh:
                    new[i] = self._moved(i, traced.rule.mixing, unknown)
        return new

    def _room(self, i: int, value: Value) -> Value:
        wide, floor = self._stages.wide, self._stages.of(self._floors[i][0])
        return wide.external("llvm.fmuladd", abs(value), wide.constant(_NEAR), floor)

    def _iterate(self, f: Function) -> Value:
        """Returns the number of turns that each member needed."""
        stages, points = self._stages, self._points
        count, polished = (f.variable(f.constant(0)) for _ in range(2))
        going = f.variable(f.constant(1, f.truth))
        with f.forever() as after:
            old = {i: point[0] for i, point in points.items()}
            new, count[0] = self._turn(old), count[0] + going[0].select(1, 0)
            before, polished[0] = polished[0], 0
            for i, point in points.items():
                point[0] = new[i]
            # In most turns one variable is enough to show that the end is not near.
            hopeful = stages.all(abs(new[i] - old[i]) <= self._room(i, new[i]) for i in [*old][:1])
            with f.when((hopeful | (count[0] > STALLED)).any()):
                change = {i: abs(new[i] - old[i]) for i in old}
                room = {i: self._room(i, new[i]) for i in old}
                # Rounding can make the last bits cycle. So enough turns close to the end also
                # count: a quarter of them all, which gains four more digits at the others' pace.
                polished[0] = stages.all(change[i] <= room[i] for i in old).select(before + 1, 0)
                settled = stages.all(new[i].equals(old[i]) for i in old)
                going[0] &= ~(settled | (polished[0] * 4 > count[0] + 3))
                with f.when((count[0] > STALLED).any(), rarely=True):
                    self._struggle(going, count[0], old, change, room)
                f.leave_if(~going[0].any(), after)
                if f.lanes > 1:  # A member that has ended repeats its last turn, and so is hopeful.
                    moving = stages.of(going[0].select(1, 0)).differs(0)
                    for i, point in points.items():
                        point[0] = moving.select(point[0], old[i])
        return count[0]

    def _struggle(self, going: Memory, count: Value, *values: dict[int, Value]) -> None:
        """Give up on a slow iteration, or help it to an end."""
        (old, change, room), stages, f = values, self._stages, self._stages.f
        slow = count > STALLED
        sound = stages.all(change[i] < np.inf for i in old) & (count < MOST)
        far = stages.all(change[i] > room[i] * 1e11 for i in old)
        hopeless = going[0] & slow & (~sound | far)
        self.status[0] = hopeless.select(Status.NO_CONVERGENCE, self.status[0])
        going[0] &= ~hopeless
        # A block that starts from zero is rounded on the scale that it reaches.
        reached = self._traced.floors.emit(f, [lambda i: stages.last(old.get(i, self._start[i]))])
        for floor, other in zip(self._floors, reached, strict=True):
            floor[0] = (slow & (floor[0] < other * EPSILON**0.5)).select(other, floor[0])
        # If one variable's cycle shakes a much smaller one, holding it still stops that.
        for i, point in self._points.items():
            held = (stages.of(count) > HOLD) & (change[i] <= room[i] * 0.125)
            point[0] = held.select(old[i], point[0])


def write_collocation(
    module: Module, lanes: int, traced: TracedCollocation, rescue: Function | None
) -> Function:
    """Write a step like `write_step`'s. Members that fail take the step `rescue`, if given."""
    frame = Frame(module, f"collocation{lanes}", lanes, traced.n)
    f, n, solver = frame.f, frame.n, _Solver(frame, traced)
    totals = [frame.source[n + i] + solver.increment[i] for i in range(n)]
    status = f.variable(frame.close(totals, solver.status[0]))
    if rescue:
        size = 2 * n + HEAD + traced.rule.lift.size * len(traced.rule.nodes)
        failed, other = status[0].equals(Status.NO_CONVERGENCE), f.allocate(size)
        with f.when(failed.any(), rarely=True):
            status[0] = failed.select(
                f.call(rescue, frame.source, other, *f.arguments[2:]), status[0]
            )
            with f.range(0, size) as (i, _):
                frame.target[i] = failed.select(other[i], frame.target[i])
    return f.finish(status[0])

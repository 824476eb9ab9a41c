"""A collocation step with its stages side by side in SIMD lanes.

It solves the equations of `Iteration.update`, but evaluates the vector field once for all the
stages, and moves the positions with the momenta that it has just found.
"""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, indices_of, trace
from coadjoint_compiler.native import Formula, Function, Memory, Module, Source, Value
from poisson.extend import Dynamics

from .._description import CONVERGED, Collocation
from .._kernel.workspace import Status
from .._methods.implicit import HEAD, HOLD, MOST, STALLED
from .stages import Index, Stages
from .step import Frame

# An iterate is near the end within this share of its own size, plus a rounding of its block.
_NEAR = 1e-14
_FAR = 1e11  # So many times further, a slow iteration is not worth going on with.
_SIMILAR = 0.25  # The share by which two steps may differ for one to guess the other.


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


class _Solver:
    """Fixed-point iteration. It leaves the unknowns in the target's memory, for the next step."""

    def __init__(self, frame: Frame, traced: TracedCollocation) -> None:
        rule, f, n, h = traced.rule, frame.f, frame.n, frame.h
        self._traced, self._stages = traced, Stages(f, len(rule.nodes))
        stages, wide, x, m = (
            self._stages,
            self._stages.wide,
            frame.source.__getitem__,
            rule.lift.size,
        )
        self._start, self._weights, self._times = wide.allocate(m), stages.table(1), stages.table(1)
        self._points, self._unknowns = stages.table(m), stages.table(m)
        previous, self._result = (
            Memory(wide.adopt(memory.at(2 * n + HEAD).pointer), wide.real)
            for memory in (frame.source, frame.target)
        )
        start = traced.start.emit(f, [x])
        for i, value in enumerate(start):
            self._start[i] = stages.of(value)
        self._floors = list(map(f.variable, traced.floors.emit(f, [start.__getitem__])))
        stages.write(self._weights, 0, [stages.of(h) * b for b in stages.numbers(rule.weights)])
        times = [stages.of(frame.t) + stages.of(h) * c for c in stages.numbers(rule.nodes)]
        stages.write(self._times, 0, times)
        states = [stages.of(x(i)) for i in range(n)].__getitem__
        self._sources = {2: lambda i: stages.of(frame.p[i]), 4: states}
        self._hoist()

        # The last step's polynomial is a fair guess unless this step is much longer or shorter.
        last = frame.source[2 * n + HEAD - 1]
        usable = stages.of((abs(last - h) < abs(h) * _SIMILAR).select(1, 0)).differs(0)
        for row in stages.over(traced.carried):
            guess = [usable.select(v, 0) for v in stages.in_order(stages.row(previous, row))]
            self._move(row, stages.product(rule.mixing @ rule.extrapolation, guess))
        self.status = f.variable(f.constant(Status.RUNNING))
        for i, value in enumerate([f.constant(CONVERGED), self._iterate(f), f.constant(0), h]):
            frame.target[2 * n + i] = value

        change = [stages.total(stages.row(self._result, i)) for i in range(m)]
        self.increment = traced.lowered.emit(f, [x, lambda i: stages.one(change[i])])
        turned = [i for i in range(m) if not traced.onward.passes_on(i, 2, i)]
        for g in stages.over(range(stages.groups) if turned else ()):
            sources = [states, change.__getitem__, self._column(self._result, g)]
            rates = traced.onward.emit(wide, sources)
            for i in turned:
                self._result.at(g)[i * stages.groups] = rates[i]

    def _column(self, table: Memory, g: Index) -> Source:
        return lambda i: table.at(g)[i * self._stages.groups]

    def _hoist(self) -> None:
        """Work out once what depends on the start alone, and what also depends on the time."""
        rates, stages = self._traced.rates, self._stages
        self._known, self._saved = rates.hoist(stages.wide, self._sources), dict[int, Memory]()
        for g in stages.over(range(stages.groups)):
            timed = self._sources | {1: self._column(self._times, g)}
            found = rates.hoist(stages.wide, timed, self._known)
            self._save(self._saved, g, found, list(range(self._traced.rule.lift.size)))

    def _save(
        self, saved: dict[int, Memory], g: Index, found: dict[int, Value], outputs: list[int]
    ) -> None:
        """Keep what some later outputs can use of a group's values."""
        for node, value in self._traced.rates.reusable(outputs, found).items():
            if node not in self._known:
                saved.setdefault(node, self._stages.table(1))[g] = value

    def _move(self, i: Index, shifts: list[Value]) -> None:
        self._stages.write(self._points, i, [self._start[i] + shift for shift in shifts])

    def _turn(self) -> None:
        traced, stages, saved = self._traced, self._stages, self._saved
        for sweep, later in zip(traced.sweeps, (traced.sweeps[1], []), strict=True):
            passed_on = dict(self._saved)
            for g in stages.over(range(stages.groups) if sweep else ()):
                points, times = self._column(self._points, g), self._column(self._times, g)
                known = self._known | {node: memory[g] for node, memory in saved.items()}
                sources = self._sources | {0: points, 1: times, 3: points}
                rates = traced.rates.emit_some(stages.wide, sources, sweep, known)
                for i, rate in zip(sweep, rates, strict=True):
                    self._unknowns.at(g)[i * stages.groups] = self._weights[g] * rate
                self._save(passed_on, g, known, later)
            saved = passed_on
            for row in stages.over(i for i in sweep if i in traced.carried or i in traced.fresh):
                self._move(row, stages.mixed(traced.rule.mixing, stages.row(self._unknowns, row)))

    def _room(self, i: int, value: Value) -> Value:
        wide, floor = self._stages.wide, self._stages.of(self._floors[i][0])
        return wide.external("llvm.fmuladd", abs(value), wide.constant(_NEAR), floor)

    def _iterate(self, f: Function) -> Value:
        """Returns the number of turns that each member needed.

        Progress is judged at the last stages, which sum the errors of all the others.
        """
        stages, carried = self._stages, self._traced.carried
        count, polished = (f.variable(f.constant(0)) for _ in range(2))
        going = f.variable(f.constant(1, f.truth))
        last = self._column(self._points, stages.groups - 1)
        with f.forever() as after:
            old = {i: last(i) for i in carried}
            self._turn()
            count[0] = count[0] + going[0].select(1, 0)
            before, polished[0] = polished[0], 0
            # In most turns one variable is enough to show that the end is not near.
            hopeful = stages.all(
                abs(last(i) - old[i]) <= self._room(i, last(i)) for i in carried[:1]
            )
            with f.when((going[0] & (hopeful | (count[0] > STALLED))).any()):
                change = {i: abs(last(i) - old[i]) for i in old}
                room = {i: self._room(i, last(i)) for i in old}
                # Rounding can make the last bits cycle. So enough turns close to the end also
                # count: a quarter of them all, which gains four more digits at the others' pace.
                polished[0] = stages.all(change[i] <= room[i] for i in old).select(before + 1, 0)
                settled = stages.all(last(i).equals(old[i]) for i in old)
                ending = f.variable(going[0] & (settled | (polished[0] * 4 > count[0] + 3)))
                with f.when((count[0] > STALLED).any(), rarely=True):
                    hopeless = going[0] & ~ending[0] & self._struggle(count[0], change, room)
                    self.status[0] = hopeless.select(Status.NO_CONVERGENCE, self.status[0])
                    ending[0] |= hopeless
                with f.when(ending[0].any()):
                    self._keep(ending[0])
                    going[0] &= ~ending[0]
                    f.leave_if(~going[0].any(), after)
        return count[0]

    def _keep(self, members: Value) -> None:
        """Copy some members' unknowns. Theirs will go on changing while their neighbours' do."""
        stages = self._stages
        for i in stages.over(range(self._traced.rule.lift.size)):
            row = stages.in_order(stages.row(self._unknowns, i))
            if stages.f.lanes > 1:
                row = list(map(members.select, row, stages.row(self._result, i)))
            stages.write(self._result, i, row)

    def _struggle(self, count: Value, change: dict[int, Value], room: dict[int, Value]) -> Value:
        """Help a slow iteration to an end. Returns whether it is hopeless."""
        stages, slow = self._stages, count > STALLED
        sound = stages.all(change[i] < np.inf for i in change) & (count < MOST)
        far = stages.all(change[i] > room[i] * _FAR for i in change)
        # A block that starts from zero is rounded on the scale that it reaches.
        last, size = self._column(self._points, stages.groups - 1), len(self._floors)
        point = [stages.one(last(i) if i in change else self._start[i]) for i in range(size)]
        reached = self._traced.floors.emit(stages.f, [point.__getitem__])
        for floor, other in zip(self._floors, reached, strict=True):
            floor[0] = (slow & (floor[0] < other)).select(other, floor[0])
        # If one variable's cycle shakes a much smaller one, holding it still stops that.
        earlier, limits = stages.table(size), stages.wide.allocate(size)
        for i, value in room.items():
            limits[i] = (stages.of(count) > HOLD).select(value * 0.125, -1)
        for row in stages.over(change):
            pairs = zip(stages.row(earlier, row), stages.row(self._points, row), strict=True)
            held = [(abs(new - old) <= limits[row]).select(old, new) for old, new in pairs]
            stages.write(self._points, row, held)
            stages.write(earlier, row, held)
        return slow & (~sound | far)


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

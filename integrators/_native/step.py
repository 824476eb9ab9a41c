"""One step of any scheme with given maps, as an LLVM function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from poisson import System
from poisson._checks import Array
from poisson._tracing import trace

from .._description import FAILED, GOING, Iteration, Map, memory_size
from .._running.job import Status
from .formula import Formula, Source
from .ir import DOUBLE, INT, POINTER, Function, Memory, Module, Value

_X, _T, _P, _DT = range(4)


def _formula(system: System, function: Callable[..., Array], *sizes: int) -> Formula:
    return Formula(trace(function, *system._scope.signature, None, *sizes).function, _P)


class _Loop:
    """An iteration's formulas."""

    def __init__(self, system: System, iteration: Iteration) -> None:
        self.size, self.memory = iteration.size, memory_size((iteration,))
        self.update = _formula(system, iteration.update, self.size)
        self.start = iteration.start and _formula(system, iteration.start, self.memory)

    def run(
        self,
        f: Function,
        sources: list[Source],
        known: dict[int, Value],
        previous: Source,
        wanted: Value | None = None,
    ) -> list[Value]:
        """A lane that has ended, or is not `wanted`, stands still while the others go on."""
        first = (
            self.start.emit(f, [*sources, previous]) if self.start else [f.constant(0)] * self.size
        )
        known, z = (
            self.update.hoist(f, dict(enumerate(sources)), known),
            list(map(f.variable, first)),
        )
        if wanted is not None:
            z[0][0] = wanted.select(GOING, FAILED)
        with f.forever() as after:
            old = [entry[0] for entry in z]
            going = old[0].equals(GOING)
            new = self.update.emit(f, [*sources, old.__getitem__], known)
            for entry, before, value in zip(z, old, new, strict=True):
                entry[0] = going.select(value, before) if f.lanes > 1 else value
            f.leave_if(~z[0][0].equals(GOING).any(), after)
        return [entry[0] for entry in z]


class TracedMap:
    """A map's formulas. `finish` takes (x, t, p, dt, z, total) and gives total + increment."""

    def __init__(self, system: System, map_: Map, rescue: bool) -> None:
        def finish(x: Array, t: Any, p: Array, dt: Any, z: Array, total: Array) -> Array:
            if isinstance(map_, Iteration):
                return total + map_.finish(x, t, p, dt, z)
            return total + map_.increment(x, t, p, dt)

        self.loop = self.rescue = None
        if isinstance(map_, Iteration):
            self.loop = _Loop(system, map_)
            self.rescue = _Loop(system, map_.rescue) if rescue and map_.rescue else None
        self.finish = _formula(system, finish, self.loop.size if self.loop else 0, system.space.dim)
        turn = self.loop.update.cost if self.loop else 0
        self.code_size, self.cost = self.finish.cost + turn, self.finish.cost + 10 * turn

    def iterate(
        self, f: Function, sources: list[Source], known: dict[int, Value], previous: Source
    ) -> list[Value]:
        if self.loop is None:
            return []
        z = list(map(f.variable, self.loop.run(f, sources, known, previous)))
        if self.rescue:
            failed = z[0][0].equals(FAILED)
            with f.when(failed.any(), rarely=True):
                for entry, value in zip(
                    z, self.rescue.run(f, sources, {}, previous, failed), strict=True
                ):
                    entry[0] = failed.select(value, entry[0])
        return [entry[0] for entry in z]


def write_step(module: Module, lanes: int, n: int, maps: list[TracedMap]) -> Function:
    """Write `step(source, target, p, t, h, stages, count)`, which returns a `Status` by lane.

    `source` and `target` each hold a state, its carry and any memory. Within the step only the
    total increment changes, in registers. Adding it to the state once, and keeping what that
    rounds away, is compensated summation at the price of one addition for each variable read.
    """
    types = [POINTER, POINTER, POINTER, "real", "real", POINTER, INT]
    f = Function(module, f"step{lanes}", lanes, "real", types)
    source, target, p = (Memory(pointer, f.real) for pointer in f.arguments[:3])
    t, h, table, count = f.arguments[3:]
    totals = [f.variable(source[n + i]) for i in range(n)]
    status = f.variable(f.constant(Status.RUNNING))
    constant: dict[int, Source] = {_P: p.__getitem__}
    hoisted = [
        (m.loop.update.hoist(f, constant) if m.loop else {}, m.finish.hoist(f, constant))
        for m in maps
    ]
    with f.range(0, count * 3, 3) as (row, _):
        stage = Memory(table, DOUBLE).at(row)
        which, after = stage[0], f.label()
        sources: list[Source] = [
            lambda i: source[i] + totals[i][0],
            lambda _: t + f.splat(stage[2]) * h,
            p.__getitem__,
            lambda _: f.splat(stage[1]) * h,
        ]
        for index, (map_, (for_update, for_finish)) in enumerate(zip(maps, hoisted, strict=True)):
            other = f.label()
            if index < len(maps) - 1:
                f.leave_if(which.differs(index), other)
            z = map_.iterate(f, sources, for_update, lambda i: source[2 * n + i])
            if map_.loop:
                status[0] = z[0].equals(FAILED).select(Status.NO_CONVERGENCE + index, status[0])
                for i in range(map_.loop.memory):
                    target[2 * n + i] = z[i]
            new = map_.finish.emit(f, [*sources, z.__getitem__, lambda i: totals[i][0]], for_finish)
            for total, value in zip(totals, new, strict=True):
                total[0] = value
            f.jump(after)
            if index < len(maps) - 1:
                f.begin(other)
        f.begin(after)
    finite = f.constant(1, f.truth)
    for i, total in enumerate(totals):
        x = source[i]
        y = x + total[0]
        target[i], target[n + i] = y, (x - y) + total[0]
        finite &= f.external("llvm.fabs", y) < np.inf
    return f.finish((finite | status[0].differs(0)).select(status[0], Status.NOT_FINITE))

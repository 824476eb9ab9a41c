"""One step of any scheme with given maps, as an LLVM function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from coadjoint_compiler import Array, trace
from coadjoint_compiler.native import (
    DOUBLE,
    INT,
    POINTER,
    Formula,
    Function,
    Memory,
    Module,
    Source,
    Value,
    products_among,
    register_lanes,
)
from poisson.extend import Dynamics

from .._description import FAILED, GOING, Iteration, Map, memory_size
from .._kernel.workspace import Status

_IN_REGISTERS = 12
_P, _TOTAL = 2, 5  # The places of two of a formula's arguments.


def _formula(
    system: Dynamics, function: Callable[..., Array], *sizes: int, **options: bool
) -> Formula:
    return Formula(trace(function, *system.scope.signature, None, *sizes), _P, **options)


class _Loop:
    """An iteration's formulas."""

    def __init__(self, system: Dynamics, iteration: Iteration) -> None:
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
        known = self.update.hoist(f, dict(enumerate(sources)), known)
        z = list(map(f.variable, first))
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
    """A map's formulas. `finish` takes (x, t, p, dt, z, total) and gives total + increment.

    For a lone member it also gives x + increment for the variables in `running`, whose increment
    is one product. That takes an addition off the chain of operations that wait for each other.
    """

    def __init__(self, system: Dynamics, map_: Map, rescue: bool, ensemble: bool) -> None:
        self.running: list[int] = []
        running = not ensemble and system.space.dim <= _IN_REGISTERS

        def finish(x: Array, t: Any, p: Array, dt: Any, z: Array, total: Array) -> Array:
            if isinstance(map_, Iteration):
                return total + map_.finish(x, t, p, dt, z)
            increment = np.asarray(map_.increment(x, t, p, dt))
            if running:
                self.running = products_among(increment)
            return np.concatenate([total + increment, (x + increment)[self.running]])

        self.loop = self.rescue = None
        if isinstance(map_, Iteration):
            self.loop = _Loop(system, map_)
            self.rescue = _Loop(system, map_.rescue) if rescue and map_.rescue else None
        sizes = (self.loop.size if self.loop else 0, system.space.dim)
        self.finish = _formula(system, finish, *sizes, estimates=ensemble and register_lanes() == 8)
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


class Frame:
    """A function `step(source, target, p, t, h, stages, count)` that returns a `Status` by lane.

    `source` and `target` each hold a state, its carry and any memory.
    """

    def __init__(self, module: Module, name: str, lanes: int, n: int) -> None:
        types = [POINTER, POINTER, POINTER, "real", "real", POINTER, INT]
        self.f, self.n = Function(module, name, lanes, "real", types), n
        self.source, self.target, self.p = (Memory(a, self.f.real) for a in self.f.arguments[:3])
        self.t, self.h, self.table, self.count = self.f.arguments[3:]

    def close(self, totals: list[Value], status: Value) -> Value:
        """Add the increments to the state, keep what that rounds away, and give the status."""
        finite = self.f.constant(1, self.f.truth)
        for i, total in enumerate(totals):
            x = self.source[i]
            y = x + total
            self.target[i], self.target[self.n + i] = y, (x - y) + total
            finite &= abs(y) < np.inf
        return (finite | status.differs(0)).select(status, Status.NOT_FINITE)


def write_step(module: Module, lanes: int, n: int, maps: list[TracedMap]) -> Function:
    """Write the step of any scheme with these maps.

    Within the step only the total increment changes, in registers. Adding it to the state once is
    compensated summation at the price of one addition for each variable read.
    """
    frame = Frame(module, f"step{lanes}", lanes, n)
    f, source, target, p, t, h = frame.f, frame.source, frame.target, frame.p, frame.t, frame.h
    table, count = frame.table, frame.count
    totals = [f.variable(source[n + i]) for i in range(n)]
    states = {i: f.variable(source[i]) for i in sorted({i for m in maps for i in m.running})}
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
            lambda i: states[i][0] if i in states else source[i] + totals[i][0],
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
            direct = dict(zip(map_.running, new[n:], strict=True))
            for i in (i for i in range(n) if not map_.finish.passes_on(i, _TOTAL, i)):
                totals[i][0] = new[i]
                if i in states:
                    states[i][0] = direct[i] if i in direct else source[i] + new[i]
            f.jump(after)
            if index < len(maps) - 1:
                f.begin(other)
        f.begin(after)
    return f.finish(frame.close([total[0] for total in totals], status[0]))

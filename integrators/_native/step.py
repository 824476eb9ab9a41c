"""One step of any scheme with given maps, as an LLVM function."""

from __future__ import annotations

from typing import Any

import numpy as np

from poisson import System
from poisson._checks import Array
from poisson._tracing import trace

from .._description import FAILED, GOING, Iteration, Map
from .._running.job import Status
from .formula import Formula, Source
from .ir import DOUBLE, INT, POINTER, Function, Memory, Module, Value

_X, _T, _P, _DT = range(4)


class TracedMap:
    """A map's formulas. `finish` takes (x, t, p, dt, z, total) and gives total + increment."""

    def __init__(self, system: System, map_: Map) -> None:
        self.size = map_.size if isinstance(map_, Iteration) else 0
        sizes = (*system._scope.signature, None, self.size)

        def finish(x: Array, t: Any, p: Array, dt: Any, z: Array, total: Array) -> Array:
            if isinstance(map_, Iteration):
                return total + map_.finish(x, t, p, dt, z)
            return total + map_.increment(x, t, p, dt)

        self.finish = Formula(trace(finish, *sizes, system.space.dim).function, _P)
        self.update = (
            Formula(trace(map_.update, *sizes).function, _P)
            if isinstance(map_, Iteration)
            else None
        )
        self.code_size = self.finish.cost + (self.update.cost if self.update else 0)
        self.cost = self.finish.cost + (10 * self.update.cost if self.update else 0)


def write_step(module: Module, lanes: int, n: int, maps: list[TracedMap]) -> Function:
    """Write `step(source, target, p, t, h, stages, count)`, which returns a `Status` by lane.

    `source` and `target` each hold a state and then its carry. Within the step only the total
    increment changes, in registers. Adding it to the state once, and keeping what that
    rounds away, is compensated summation at the price of one addition for each variable read.
    """
    types = [POINTER, POINTER, POINTER, "real", "real", POINTER, INT]
    f = Function(module, f"step{lanes}", lanes, "real", types)
    source, target, p = (Memory(pointer, f.real) for pointer in f.arguments[:3])
    t, h, table, count = f.arguments[3:]
    totals = [f.variable(source[n + i]) for i in range(n)]
    status = f.variable(f.constant(Status.RUNNING))
    constants = [
        [
            formula.hoist(f, {_P: p.__getitem__}) if formula else {}
            for formula in (m.update, m.finish)
        ]
        for m in maps
    ]
    with f.range(0, count * 3, 3) as (row, _):
        stage = Memory(table, DOUBLE).at(row)
        which, after = stage[0], f.label()
        for index, (map_, (for_update, for_finish)) in enumerate(zip(maps, constants, strict=True)):
            other = f.label()
            if index < len(maps) - 1:
                f.leave_if(which.differs(index), other)
            sources: list[Source] = [
                lambda i: source[i] + totals[i][0],
                lambda _, stage=stage: t + f.splat(stage[2]) * h,  # type: ignore[misc]
                p.__getitem__,
                lambda _, stage=stage: f.splat(stage[1]) * h,  # type: ignore[misc]
            ]
            z = _iterate(f, map_, sources, for_update)
            if z:
                status[0] = z[0].equals(FAILED).select(Status.NO_CONVERGENCE + index, status[0])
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


def _iterate(
    f: Function, map_: TracedMap, sources: list[Source], known: dict[int, Value]
) -> list[Value]:
    """Run a map's iteration. A lane that has ended stands still while the others go on."""
    if map_.update is None:
        return []
    known = map_.update.hoist(f, dict(enumerate(sources)), known)
    z = [f.variable(f.constant(0)) for _ in range(map_.size)]
    with f.forever() as after:
        old = [entry[0] for entry in z]
        going = old[0].equals(GOING)
        new = map_.update.emit(f, [*sources, old.__getitem__], known)
        for entry, before, value in zip(z, old, new, strict=True):
            entry[0] = going.select(value, before) if f.lanes > 1 else value
        f.leave_if(~z[0][0].equals(GOING).any(), after)
    return [entry[0] for entry in z]

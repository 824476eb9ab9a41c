"""A large system's maps as programs of whole-array operations, and a step that runs them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from coadjoint_compiler import Program, Shape, TraceError, record
from coadjoint_compiler.loops import Library, Routine
from coadjoint_compiler.native import DOUBLE, INT, POINTER, Function, Memory, Value
from poisson.extend import Dynamics

from .._description import FAILED, GOING, Explicit, Iteration, Map, memory_size, per_system
from .._kernel.workspace import Status

_TURNS = 12  # Of a typical iteration, for a first guess at a step's time.

Recording = tuple[Program, list[Shape]]


def recorded(function: Callable[..., Any], *sizes: int | None) -> Recording:
    """Like `trace`, on whole arrays."""
    shapes = [() if size is None else (size,) for size in sizes]
    return record(lambda *arguments: [function(*arguments)], *shapes), shapes


@per_system
def _recorded_map(system: Dynamics, map_: Map) -> dict[str, Recording]:
    point = (*system.scope.signature, None)
    if isinstance(map_, Explicit):
        return {"finish": recorded(map_.increment, *point)}
    start = map_.start or (lambda *_: np.zeros(map_.size))
    return {
        "start": recorded(start, *point, memory_size((map_,))),
        "update": recorded(map_.update, *point, map_.size),
        "finish": recorded(map_.finish, *point, map_.size),
    }


@per_system
def obstacle_to_loops(system: Dynamics, maps: tuple[Map, ...]) -> str:
    """Why some maps cannot become native loops, or nothing."""
    if not system.space.is_traceable:
        return "a large algebra works by matrix products, which NumPy hands to BLAS"
    try:
        for map_ in maps:
            _recorded_map(system, map_)
    except (TraceError, TypeError, ValueError, IndexError) as error:
        return f"the method's maps cannot be recorded on whole arrays ({error})"
    return ""


class ArrayStep:
    """The function `step(source, target, p, t, h, stages, count, room)`, which gives a `Status`.

    Each stage adds to the target in place, with compensation, and the source may be the target.
    `room` must hold `size` numbers, and then the library's scratch memory.
    """

    def __init__(self, library: Library, system: Dynamics, maps: tuple[Map, ...]) -> None:
        n, types = (
            system.space.dim,
            [POINTER, POINTER, POINTER, "real", "real", POINTER, INT, POINTER],
        )
        routines = [
            {
                name: Routine(library, *each, advances=name == "finish")
                for name, each in found.items()
            }
            for found in (_recorded_map(system, map_) for map_ in maps)
        ]
        self.work = max(
            r["finish"].work + _TURNS * r.get("update", r["finish"]).work * len(r) // 3
            for r in routines
        )
        self.function = f = Function(library.module, "step", 1, "real", types)
        source, target, p, t, h, table, count, room = f.arguments
        self.size = 2 * max(each.size if isinstance(each, Iteration) else 0 for each in maps)
        self._room, self._state = Memory(room, f.real), Memory(target, f.real)
        scratch, clock = self._room.at(self.size), f.allocate(2)
        with f.when(source.differs(target)):
            self._state.copy(Memory(source, f.real), 2 * n + memory_size(maps))
        status = f.variable(f.constant(Status.RUNNING))
        with f.range(0, count * 3, 3) as (row, ended):
            stage = Memory(table, DOUBLE).at(row)
            clock[0], clock[1] = t + f.splat(stage[2]) * h, f.splat(stage[1]) * h
            point = (target, clock, p, clock.at(1))
            for index, (map_, own) in enumerate(zip(maps, routines, strict=True)):
                with f.when(stage[0].equals(index)):
                    solution = []
                    if isinstance(map_, Iteration):
                        solution = [self._iterate(map_, own, point, n)]
                        status[0] = (
                            solution[0][0].equals(FAILED).select(Status.NO_CONVERGENCE + index, 0)
                        )
                        f.leave_if(status[0].differs(0).any(), ended)
                    check = f.splat(f.call(own["finish"].function, *point, *solution, scratch))
                    status[0] = (abs(check) < np.inf).select(0, Status.NOT_FINITE)
            f.leave_if(status[0].differs(0).any(), ended)
        f.finish(status[0])

    def _iterate(
        self, map_: Iteration, own: dict[str, Routine], point: tuple[Value | Memory, ...], n: int
    ) -> Memory:
        f, memory, scratch = self.function, self._state.at(2 * n), self._room.at(self.size)
        both = [f.variable(self._room.at(start).pointer) for start in (0, self.size // 2)]
        f.call(own["start"].function, *point, memory, both[0][0], scratch)
        with f.forever() as after:
            old, new = both[0][0], both[1][0]
            f.leave_if(Memory(old, DOUBLE)[0].differs(GOING), after)
            check = f.call(own["update"].function, *point, old, new, scratch)
            with f.when(check.differs(check), rarely=True):  # Python has raised an error.
                Memory(new, DOUBLE)[0] = FAILED
            both[0][0], both[1][0] = new, old
        solution = Memory(both[0][0], f.real)
        memory.copy(solution, memory_size((map_,)))
        return solution

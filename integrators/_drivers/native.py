"""The native driver: a scheme's maps as machine code, for one member or for SIMD lanes of them."""

from __future__ import annotations

import ctypes
from typing import Any

from coadjoint_compiler import Array
from coadjoint_compiler.native import Module, compiled, register_lanes
from poisson.extend import Dynamics

from .._description import Iteration, Map, per_system
from .._kernel.kernel import Kernel
from .._kernel.workspace import Workspace
from .collocation import TracedCollocation, write_collocation
from .loops import COUNTS, WORDS, Control, write_advance, write_side_steps
from .step import TracedMap, write_step

# Above this many operations, a second copy of the step would cost more to compile than it saves.
_SMALL = 1500
_Words = ctypes.c_int64 * (len(WORDS) + len(COUNTS) + 1)


class _Code:
    """Machine code for any scheme, step, tolerance, start and parameters."""

    def __init__(self, system: Dynamics, kernel: Kernel, ensemble: bool) -> None:
        n, lone, lanes = system.space.dim, kernel.maps[0], register_lanes()
        rule = lone.collocation if isinstance(lone, Iteration) else None
        collocation = rule and _traced_collocation(system, rule)
        needs_maps = kernel.rescue or not rule
        maps = _traced(system, kernel.maps, kernel.rescue, ensemble) if needs_maps else []
        parts = [collocation] if collocation else maps
        cost, small = max(m.cost for m in parts), sum(m.code_size for m in parts) <= _SMALL
        # Vectors a few registers wide hide latency, as long as the state still fits in registers.
        wide = lanes * (1 if not small else 4 if n <= 6 else 2 if n <= 18 else 1)
        self.lanes = 1 if not ensemble else lanes if rule else wide
        side_lanes = lanes if small and not (rule or ensemble) else self.lanes
        module, columns = Module(), kernel.columns

        def written(lanes: int) -> Any:
            step = write_step(module, lanes, n, maps) if maps else None
            return write_collocation(module, lanes, collocation, step) if collocation else step

        steps = {lanes: written(lanes) for lanes in {self.lanes, side_lanes}}
        write_advance(module, steps[self.lanes], columns, Control(kernel))
        write_side_steps(module, steps[side_lanes], columns)
        code = compiled(module)
        signature = (ctypes.c_int64, _Words, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
        self.advance = code.function("advance", *signature)
        self.side_steps = code.function("side_steps", *signature)
        self.sizes = (n, columns.width, kernel.entry)
        self.stage_seconds = 1e-9 * (10 + cost * (1 + self.lanes / 8))


class NativeDriver:
    """Runs a kernel's machine code on one workspace, whose arrays it has checked."""

    parallel = True

    def __init__(self, kernel: Kernel, work: Workspace, ensemble: bool) -> None:
        self._code = code = _code(kernel.system, kernel, ensemble)
        self._work = work
        self.lanes, self.stage_seconds = code.lanes, code.stage_seconds
        work.check(*code.sizes)
        self._words = _Words(
            *[_address(getattr(work, name)) for name in WORDS],
            *(len(getattr(work, name)) for name in COUNTS),
            work.log.shape[1],
        )

    def advance(self, first: int, stop: int, budget: int) -> int:
        """Give some members up to `budget` turns each. Returns how many are still running."""
        stop = min(stop, len(self._work.records))
        return int(self._code.advance(self._words, max(first, 0), stop, budget))

    def side_steps(self, first: int, stop: int) -> int:
        """Move some rows of the outputs on to their marks. Returns how many failed."""
        stop = min(stop, self._work.lags.size)
        return int(self._code.side_steps(self._words, max(first, 0), stop, 0))


def _address(array: Array) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if array.size else 0


@per_system
def _traced(
    system: Dynamics, maps: tuple[Map, ...], rescue: bool, ensemble: bool
) -> list[TracedMap]:
    return [TracedMap(system, map_, rescue, ensemble) for map_ in maps]


_traced_collocation = per_system(TracedCollocation)
_code = per_system(_Code)

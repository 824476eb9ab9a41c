"""Handing a workspace to a driver a fraction of a second at a time, on some threads."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._drivers.interpreted import NumpyDriver
from .._drivers.native import NativeDriver
from .._kernel.workspace import Setting, Workspace

# Moving a member into SIMD lanes and out again costs about a step, so give it many.
_LEAST_TURNS = 128


Driver = NativeDriver | NumpyDriver


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Slicer:
    """Python gets control back between slices, for Ctrl-C and progress.

    Members are independent, so no result depends on where the slices fall.
    """

    def __init__(self, driver: Driver, work: Workspace, workers: int) -> None:
        self._work, self._driver, self._lanes = work, driver, driver.lanes
        self._groups = -(-len(work.records) // driver.lanes)
        self._workers = min(workers, self._groups) if driver.parallel else 1
        # Several slices for each thread, so that a quick core does not wait long for a slow one.
        self._slices = 8 * self._workers if self._workers > 1 else 1
        self._interrupted = False
        self._step_seconds = driver.stage_seconds * len(work.stages)

    def advance(self, after_round: Callable[[], object] = bool, turns: float = math.inf) -> None:
        """Run until every member has ended or has had its `turns`."""
        turn = self._step_seconds * (3 if self._work.settings[Setting.TOL] else 1)
        work = max(1, int(self._driver.slice_seconds / turn))  # Turns of one group in a slice.
        with self._mapper() as map_:
            while True:
                share = -(-self._groups // self._slices)
                budget = int(min(turns, max(work // share, min(work, _LEAST_TURNS))))
                size = min(share, max(1, work // budget)) * self._lanes
                firsts = range(0, len(self._work.records), size)
                began = time.perf_counter()
                running = sum(map_(self._advance_from(size, budget), firsts))
                turns -= budget
                if not running or not turns:
                    return
                # Members that have ended cost nothing, so the time says little about the rest.
                busy = -(-running // size)
                seconds = (time.perf_counter() - began) / -(-busy // self._workers)
                work = max(1, int(work * min(4, self._driver.slice_seconds / max(seconds, 1e-6))))
                after_round()
                if self._interrupted:
                    return

    def interrupt(self) -> None:
        """End `advance` after this round, since another slicer takes over."""
        self._interrupted = True

    def side_steps(self, first: int = 0, stop: int | None = None) -> int:
        """Take the side steps that are due between two marks. Returns how many failed."""
        members = len(self._work.records)
        end = members * (len(self._work.marks) if stop is None else stop)
        size = max(1, int(self._driver.slice_seconds / self._step_seconds)) * self._lanes
        if end - first * members <= size:
            return self._driver.side_steps(first * members, end)
        with self._mapper() as map_:
            rows = range(first * members, end, size)
            return sum(map_(lambda row: self._driver.side_steps(row, min(row + size, end)), rows))

    def _advance_from(self, size: int, budget: int) -> Callable[[int], int]:
        members = len(self._work.records)
        return lambda first: self._driver.advance(first, min(first + size, members), budget)

    @contextmanager
    def _mapper(self) -> Iterator[Callable[..., Any]]:
        if self._workers == 1:
            yield map
            return
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(self._workers)
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)

"""Running into a store, and carrying on from its checkpoints."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from poisson._checks import Array

from .._diagnostics.ledger import invariants_of
from .._running.job import Field, Status
from .._running.plan import Plan
from .._running.request import Request
from .._running.run import Run
from .._running.spread import spread
from .._trajectory import conclude
from .layout import LEDGER, opened
from .preparing import locked, prepare
from .stored_run import StoredRun


def run_into_store(
    path: Path,
    request: Request,
    plan: Plan,
    executor: Any,
    every: float,
    progress: Callable[[float], object] | None,
) -> StoredRun:
    """Run whatever the store still lacks."""
    with locked(path):
        times, size = prepare(path, request, plan)
        request, members = replace(request, times=times), len(request.x)
        parts = [slice(first, min(first + size, members)) for first in range(0, members, size)]

        def here(i: int, part: slice) -> Array:
            report = progress and (lambda fraction: progress((i + fraction) / len(parts)))
            return _run_batch(
                replace(request, x=request.x[part], p=request.p[part]),
                plan,
                part,
                path,
                every,
                report,
            )

        results: Any = (here(i, part) for i, part in enumerate(parts))
        if executor is not None:
            results = spread(executor, _run_batch, request, plan, parts, path.resolve(), every)
        errors = []
        try:
            for error in results:
                errors.append(error)
                if progress:
                    progress(len(errors) / len(parts))
        except KeyboardInterrupt as interrupt:
            interrupt.trajectory = StoredRun(path)  # type: ignore[attr-defined]
            interrupt.add_note(
                f"The work so far is in {path}. The same call carries on from there."
            )
            raise
    return conclude(StoredRun(path), np.concatenate(errors))


def _run_batch(
    request: Request,
    plan: Plan,
    part: slice,
    path: Path,
    every: float,
    progress: Callable[[float], object] | None = None,
) -> Array:
    return _Writer(request, plan, part, path, every).complete(progress)


class _Writer:
    """One batch of members, a window of rows at a time."""

    def __init__(self, request: Request, plan: Plan, part: slice, path: Path, every: float) -> None:
        self._request, self._part, self._every = request, part, every
        root, saved = opened(path, "r+")
        self._arrays = {
            name: root[name] for name in (*request.system.space.blocks, *LEDGER) if name in root
        }
        self._checkpoint = {
            name: root[f"checkpoint/{name}"] for name in ("records", "final", "initial_invariants")
        }
        self._window, self._marks, self._first = saved["window"], request.marks(), 0
        self._span = abs(request.end - request.start)
        self._run = Run(request, plan, self._marks[:1])
        self._due = time.monotonic() + every

    def complete(self, progress: Callable[[float], object] | None) -> Array:
        request, run, part = self._request, self._run, self._part
        records, saved = run.job.records, self._checkpoint["records"][part]
        status, rows = records[:, Field.STATUS], len(self._marks) - 1
        if np.isnan(saved[0, Field.STATUS]):
            if (
                initial := invariants_of(request.system).values(request.x, request.start, request.p)
            ).size:
                self._checkpoint["initial_invariants"][part] = initial
        else:
            records[:] = saved
            records[:, Field.NEXT] = np.minimum(records[:, Field.NEXT], rows)
        live = (status <= Status.DONE.value) & (self._checkpoint["final"][part, 0] != self._span)

        def after_round() -> None:
            if progress:
                progress(float(np.mean(np.minimum(run.job.elapsed / self._span, 1))))
            if time.monotonic() > self._due:
                self._save()

        start = (
            int(records[live, Field.NEXT].min(initial=rows + self._window))
            // self._window
            * self._window
        )
        for first in range(start, rows + 1, self._window):
            self._first = first
            records[:, Field.NEXT] -= self._first
            run.move_to(self._marks[self._first : self._first + self._window])
            unfilled = records[:, Field.NEXT] < len(run.job.marks)
            status[status <= Status.DONE.value] = np.where(unfilled, Status.RUNNING, Status.DONE)[
                status <= Status.DONE.value
            ]
            self._load()
            try:
                run.complete(after_round)
            except KeyboardInterrupt:
                self._save()
                raise
            self._save()
            records[:, Field.NEXT] += self._first
        return run.energy_error

    def _place(self, count: int) -> tuple[Any, ...]:
        rows = slice(self._first, self._first + count)
        return (rows, self._part) if self._request.is_ensemble else (rows,)

    def _load(self) -> None:
        job = self._run.job
        if (count := int(np.clip(job.records[:, Field.NEXT].max(), 0, len(job.marks)))) > 0:
            for name, place in self._request.system.space._layout.slices.items():
                job.outputs[:count, :, place] = self._arrays[name][self._place(count)].reshape(
                    count, len(job.records), -1
                )

    def _save(self) -> None:
        """The rows first, and then the records that vouch for them."""
        began, request, job = time.monotonic(), self._request, self._run.job
        self._run.finish_rows(len(job.marks), for_all=False)
        records, end = job.records.copy(), len(request.times) - self._first
        count = int(np.clip(records[:, Field.NEXT].max(), 0, min(len(job.marks), end)))
        if count:
            y = np.where(
                (np.arange(count)[:, None] < records[:, Field.NEXT])[..., None],
                job.outputs[:count],
                np.nan,
            )
            ledger = invariants_of(request.system).rows(
                y, request.times[self._first : self._first + count], request.p
            )
            for name, values in (
                request.system.space._layout.unpack(y) | dict(zip(LEDGER, ledger, strict=True))
            ).items():
                if name in self._arrays:
                    self._arrays[name][self._place(count)] = (
                        values if request.is_ensemble else values[:, 0]
                    )
        ended = records[:, Field.NEXT] > end
        records[:, Field.NEXT] += self._first
        self._checkpoint["records"][self._part] = records
        if ended.any() and not np.any(records[:, Field.STATUS] == Status.RUNNING.value):
            final = np.column_stack([np.full(len(ended), self._span), job.outputs[-1]])
            self._checkpoint["final"][self._part] = np.where(ended[:, None], final, np.nan)
        # Never spend more than a twentieth of the time on this.
        self._due = time.monotonic() + max(
            self._every, 20 * (time.monotonic() - began) * (self._every >= 1)
        )

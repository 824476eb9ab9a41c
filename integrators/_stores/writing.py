"""Running into a store, and carrying on from its checkpoints."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._kernel.invariants import invariants_of
from .._kernel.workspace import Field, Status, elapsed
from .._problem import Problem
from .._results.result import conclude
from .._results.schema import ledger_rows
from .._running.runner import Runner
from .._running.spread import spread
from .layout import crossings_in, opened, reading, vouched_for
from .locks import Permit
from .preparing import prepared
from .stored_run import StoredRun

Progress = Callable[[float], object] | None


def run_into_store(
    path: Path, problem: Problem, executor: Any, every: float, progress: Progress
) -> StoredRun:
    """Run whatever the store still lacks."""
    path = path.resolve()
    try:
        with prepared(path, problem) as permit:
            errors = np.zeros(len(problem.x))
            if permit:
                errors = _run_batches(permit, problem, executor, every, progress)
            elif progress:
                progress(1.0)
    except (KeyboardInterrupt, OSError) as stop:
        if not (path / "zarr.json").exists():
            raise
        advice = f"{path} holds the run up to its last checkpoint. The same call carries on."
        if isinstance(stop, OSError):
            raise OSError(f"cannot write {path}: {stop.strerror or stop}. {advice}") from stop
        stop.trajectory = StoredRun(path)  # type: ignore[attr-defined]
        stop.add_note(advice)
        raise
    return conclude(StoredRun(path), errors)


def _run_batches(
    permit: Permit, problem: Problem, executor: Any, every: float, progress: Progress
) -> Array:
    store = opened(permit.path, "r")
    problem, parts = replace(problem, times=store.root["t"][: store.saved["rows"]]), store.parts
    errors: list[Array] = []

    def report(fraction: float) -> None:
        if progress:
            progress((len(errors) + fraction) / len(parts))

    results: Any = (
        _run_batch(problem.of_members(part), part, permit, every, report) for part in parts
    )
    if executor is not None:
        results = spread(executor, _run_batch, problem, parts, permit, every)
    with closing(results):  # That cancels the batches that have not begun.
        for error in results:
            errors.append(error)
            report(0)
    return np.concatenate(errors)


def _run_batch(
    problem: Problem, part: slice, permit: Permit, every: float, progress: Progress = None
) -> Array:
    run = Runner(problem, problem.marks()[:1])  # This may compile, so it holds no lock.
    with permit.for_batch(part.start):
        return _Writer(run, problem, part, permit, every).complete(progress)


class _Writer:
    """One batch of members, a window of rows at a time. `NEXT` counts from the window's first."""

    def __init__(
        self, run: Runner, problem: Problem, part: slice, permit: Permit, every: float
    ) -> None:
        self._run, self._problem, self._part, self._every = run, problem, part, every
        self._permit, self._path = permit, permit.path
        store = opened(permit.path, "r+")
        root, saved = store.root, store.saved
        self._arrays = {name: root[name] for name in store.series}
        self._checkpoint = root["checkpoint"]
        self._records, self._final = root[store.records], self._checkpoint["final"]
        self._events = root[f"events/{part.start // saved['batch']}"] if saved["events"] else None
        self._window, self._marks, self._first = saved["window"], problem.marks(), 0
        self._span, self._rows = abs(problem.end - problem.start), len(problem.times)
        self._due = time.monotonic() + every

    def complete(self, progress: Progress) -> Array:
        run, window = self._run, self._window
        records = run.work.records
        status, upcoming = records[:, Field.STATUS], records[:, Field.NEXT]
        self._restore()
        live = (status <= Status.DONE.value) & (self._final[self._part, 0] != self._span)
        if not live.any():
            return run.energy_error
        self._forget_unvouched_events()

        def after_round() -> None:
            self._permit.check()
            if progress:
                progress(float(np.mean(np.minimum(elapsed(records) / self._span, 1))))
            if time.monotonic() > self._due:
                self._save()

        for first in range(int(upcoming[live].min()) // window * window, self._rows + 1, window):
            upcoming -= first - self._first
            self._first, going = first, status <= Status.DONE.value
            if not going.any():
                break
            run.move_to(self._marks[first : first + window], last=first + window > self._rows)
            status[going] = np.where(upcoming[going] < len(run.work.marks), 0, Status.DONE)
            self._load()
            try:
                run.complete(after_round)
            except KeyboardInterrupt:
                if self._events is None:  # Some crossings may have been half located.
                    self._save()
                raise
            self._save(ended=first + window > self._rows)
        return run.energy_error

    def _restore(self) -> None:
        problem, saved = self._problem, self._records[self._part]
        if saved[:, Field.STEP].any():
            self._run.work.records[:] = saved
            return
        with np.errstate(all="ignore"):
            initial = invariants_of(problem.system).values(problem.x, problem.start, problem.p)
        if initial.size:
            self._checkpoint["initial_invariants"][self._part] = initial

    def _forget_unvouched_events(self) -> None:
        """They will be found again. Blanking rows in place is safe to interrupt."""
        if self._events is not None and self._events.shape[0]:
            with reading(self._path):
                rows, limits = crossings_in(self._events), elapsed(self._run.work.records)
                rows[~vouched_for(rows, limits, self._part.start), 2:] = np.nan
            self._events.resize(rows.shape)
            self._events[:] = rows

    def _place(self, count: int) -> tuple[Any, ...]:
        rows = slice(self._first, self._first + count)
        return (rows, self._part) if self._problem.is_ensemble else (rows,)

    def _filled(self) -> int:
        """How many of the window's rows some member has reached."""
        work = self._run.work
        most = min(len(work.marks), self._rows - self._first)
        return int(np.clip(work.records[:, Field.NEXT].max(), 0, most))

    def _load(self) -> None:
        work, count = self._run.work, self._filled()
        with reading(self._path):
            found = {k: array[self._place(count)] for k, array in self._arrays.items() if count}
        layout = self._problem.system.layout
        for name, place in layout.slices.items() if count else ():
            entries = layout.entries(name, found[name])
            work.outputs[:count, :, place] = entries.reshape(count, len(work.records), -1)

    def _save(self, *, ended: bool = False) -> None:
        """The rows and events first, and then the records that vouch for them."""
        began, run = time.monotonic(), self._run
        run.take_stock()
        self._permit.check()
        if count := self._filled():
            self._save_rows(count)
        if self._events is not None and run.crossings:
            found = np.concatenate(run.crossings)
            run.crossings.clear()
            found[:, 1] += self._part.start
            if len(found):
                self._events.attrs["rows"] = self._events.append(found)[0]
        records = run.work.records.copy()
        records[:, Field.NEXT] = np.minimum(records[:, Field.NEXT] + self._first, self._rows)
        self._records[self._part] = records
        if ended:
            final = np.column_stack([np.full(len(records), self._span), run.work.outputs[-1]])
            done = records[:, Field.STATUS, None] == Status.DONE.value
            self._final[self._part] = np.where(done, final, -1)
        # Unless the caller asks for many checkpoints a second, they get a twentieth of the time.
        spent = (time.monotonic() - began) * (self._every >= 1)
        self._due = time.monotonic() + max(self._every, 20 * spent)

    def _save_rows(self, count: int) -> None:
        problem, work = self._problem, self._run.work
        sound = np.arange(count)[:, None] < work.records[:, Field.NEXT]
        y = np.where(sound[..., None], work.outputs[:count], np.nan)
        times = problem.times[self._first : self._first + count]
        found = problem.system.layout.unpack(y) | ledger_rows(problem.system, y, times, problem.p)
        for name, array in self._arrays.items():
            array[self._place(count)] = found[name] if problem.is_ensemble else found[name][:, 0]

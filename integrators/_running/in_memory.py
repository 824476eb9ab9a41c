"""Runs whose outputs are kept in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._trajectory import Summary, Trajectory, conclude
from .events import by_name
from .job import Field, Status, elapsed
from .plan import Plan
from .request import Request
from .run import Run
from .spread import batches, spread


@dataclass(frozen=True, eq=False)
class _Batch:
    records: Array
    outputs: Array
    crossings: list[Array]
    energy_error: Array


def run_in_memory(
    request: Request, plan: Plan, executor: Any, progress: Callable[[float], object] | None
) -> Trajectory:
    """Run to the end. On Ctrl-C, the exception carries the trajectory so far."""
    request.check_memory()
    if executor is not None:
        parts, found = batches(len(request.x)), []
        for batch in spread(executor, _run_batch, request, plan, parts):
            found.append(batch)
            if progress:
                progress(len(found) / len(parts))
        whole = _Batch(
            np.concatenate([b.records for b in found]),
            np.concatenate([b.outputs for b in found], axis=1),
            [rows for b in found for rows in b.crossings],
            np.concatenate([b.energy_error for b in found]),
        )
        return conclude(_trajectory(request, plan, whole), whole.energy_error)
    run = Run(request, plan, request.marks())
    job = run.job
    try:
        run.complete((lambda: progress(job.fraction_done)) if progress else bool)
    except KeyboardInterrupt as interrupt:
        job.records[:, Field.NEXT] = np.minimum(job.records[:, Field.NEXT], run.finished_rows)
        batch = _Batch(job.records, job.outputs, run.crossings, run.energy_error)
        interrupt.trajectory = _trajectory(request, plan, batch, interrupted=True)  # type: ignore[attr-defined]
        interrupt.add_note("The work so far is in this exception's .trajectory.")
        raise
    if progress:
        progress(1.0)
    batch = _Batch(job.records, job.outputs, run.crossings, run.energy_error)
    return conclude(_trajectory(request, plan, batch), run.energy_error)


def _run_batch(request: Request, plan: Plan, part: slice) -> _Batch:
    run = Run(request, plan, request.marks())
    run.complete()
    for rows in run.crossings:
        rows[:, 1] += part.start
    return _Batch(run.job.records, run.job.outputs, run.crossings, run.energy_error)


def _trajectory(
    request: Request, plan: Plan, batch: _Batch, *, interrupted: bool = False
) -> Trajectory:
    records, outputs, recipe = batch.records, batch.outputs, plan.recipe(request)
    columns, status = recipe.columns(request.system), records[:, Field.STATUS]
    t, y, final, end = request.times, outputs[:-1], outputs[-1].copy(), request.end
    cut_short = False
    if interrupted or (status != Status.DONE.value).any():
        sound, state = records[:, Field.NEXT].astype(int), records[:, columns.state]
        outputs[np.arange(len(outputs))[:, None] >= sound] = np.nan
        final = np.where((status == Status.STOPPED.value)[:, None], state, outputs[-1])
        cut_short = (
            interrupted
            or not request.is_ensemble
            or bool((status >= Status.STEP_COLLAPSED.value).all())
        )
    if cut_short:  # The outputs that every member reached, and then a lone member's last state.
        t, y = t[: sound.min()], y[: sound.min()]
        end, final = (float(t[-1]), y[-1]) if len(t) else (request.start, request.x)
        if len(state) == 1 and np.isfinite(state).all() and status[0] != Status.DONE:
            end, final = request.time(elapsed(records)[0]), state
        if not len(t) or request.direction * (end - t[-1]) > 0:
            t, y = np.append(t, end), np.concatenate([y, final[None]])
    elif request.order is not None:
        t, y = t[request.order], y[request.order]
    tracked = records[:, columns.notes_of[0]] if recipe.tracks else None
    summary = Summary.of(request, plan, recipe, end)
    return Trajectory(
        summary,
        records[:, : len(Field)].copy(),
        request.system.owner,
        t,
        y,
        (request.x, final, request.p),
        None if tracked is None else tracked.reshape(len(records), 2, -1).copy(),
        by_name(
            list(map(str, plan.events or ())),
            batch.crossings,
            summary.blocks,
            request.start,
            request.direction,
        ),
    )

"""Runs whose outputs are kept in memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._events import by_name
from .._kernel.workspace import Field, Status, elapsed
from .._memory import check_memory
from .._problem import Problem
from .._results.outcome import Asked, InMemory
from .._results.result import Trajectory, conclude
from .._results.summary import Summary
from .._results.tally import Tally
from .runner import Batch, Runner
from .spread import batches, spread


def run_in_memory(
    problem: Problem, executor: Any, progress: Callable[[float], object] | None
) -> Trajectory:
    """Run to the end. On Ctrl-C, the exception carries the trajectory so far."""
    advice = "Pass store= to stream it to disk, or ask for fewer times with t_eval."
    check_memory((len(problem.times) + 4) * (problem.x.size + len(problem.x)), advice)
    if executor is not None:
        parts, found = batches(len(problem.x)), []
        for batch in spread(executor, _run_batch, problem, parts):
            found.append(batch)
            if progress:
                progress(len(found) / len(parts))
        whole = Batch(
            np.concatenate([b.records for b in found]),
            np.concatenate([b.outputs for b in found], axis=1),
            [rows for b in found for rows in b.crossings],
            np.concatenate([b.energy_error for b in found]),
        )
        return conclude(_trajectory(problem, whole), whole.energy_error)
    run = Runner(problem, problem.marks())
    work = run.work
    try:
        run.complete((lambda: progress(work.fraction_done)) if progress else bool)
    except KeyboardInterrupt as interrupt:
        work.records[:, Field.NEXT] = np.minimum(work.records[:, Field.NEXT], run.finished_rows)
        interrupt.trajectory = _trajectory(problem, run.batch, interrupted=True)  # type: ignore[attr-defined]
        interrupt.add_note("The work so far is in this exception's .trajectory.")
        raise
    if progress:
        progress(1.0)
    return conclude(_trajectory(problem, run.batch), run.energy_error)


def _run_batch(problem: Problem, part: slice) -> Batch:
    run = Runner(problem, problem.marks())
    run.complete()
    for rows in run.crossings:
        rows[:, 1] += part.start
    return run.batch


def _trajectory(problem: Problem, batch: Batch, *, interrupted: bool = False) -> Trajectory:
    records, outputs = batch.records, batch.outputs
    columns, status = problem.kernel.columns, records[:, Field.STATUS]
    t, y, final, end = problem.times, outputs[:-1], outputs[-1].copy(), problem.end
    cut_short = False
    if interrupted or (status != Status.DONE.value).any():
        sound, state = records[:, Field.NEXT].astype(int), records[:, columns.state]
        outputs[np.arange(len(outputs))[:, None] >= sound] = np.nan
        final = np.where((status == Status.STOPPED.value)[:, None], state, outputs[-1])
        all_failed = bool((status >= Status.STEP_COLLAPSED.value).all())
        cut_short = interrupted or not problem.is_ensemble or all_failed
    asked = Asked(end, t, y) if cut_short else None
    if cut_short:  # The outputs that every member reached, and then a lone member's last state.
        t, y = t[: sound.min()], y[: sound.min()]
        end, final = (float(t[-1]), y[-1]) if len(t) else (problem.start, problem.x)
        if len(state) == 1 and np.isfinite(state).all() and status[0] != Status.DONE:
            end, final = problem.time(elapsed(records)[0]), state
        if not len(t) or problem.direction * (end - t[-1]) > 0:
            t, y = np.append(t, end), np.concatenate([y, final[None]])
    elif problem.order is not None:
        t, y = t[problem.order], y[problem.order]
    extremes = None
    if place := columns.of.get("extremes"):
        extremes = records[:, place].reshape(len(records), 2, -1).copy()
    system, heads, ends = (
        problem.system,
        records[:, : len(Field)].copy(),
        (problem.x, final, problem.p),
    )
    summary = Summary.of(problem, end)
    events = by_name(
        list(problem.events), batch.crossings, system.layout, problem.start, problem.direction
    )
    tally = (
        Tally.of(lambda name: records[:, columns.of[name]].copy())
        if problem.kernel.impacts
        else None
    )
    return Trajectory(InMemory(summary, heads, system, t, y, ends, extremes, events, tally, asked))

"""Whether a store holds this very run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._kernel.invariants import invariants_of
from .._problem import Problem
from . import fingerprints, format_1
from .layout import reading
from .records import misfits
from .stored_run import Store

_SETTINGS = {
    "blocks": "the blocks",
    "parameters": "the parameters' names",
    "members": "the members",
    "is_ensemble": "being an ensemble",
    "invariants": "the invariants",
    "events": "the events",
    "direction": "the direction",
    "stepping": "step, tol, min_step and max_step",
    "reversible_step": "the reversible step",
}
# The most stored states at which to work out the invariants again, and the most numbers in them.
_STATES, _NUMBERS = 2048, 2**20
# Nor are more chunks read than lie in this many windows and this many batches.
_WINDOWS, _BATCHES = 16, 2
_RTOL = 1e-9  # Of the size of an invariant's terms. It allows for cancellation within a term.


def differences(run: Store, wanted: dict[str, Any], problem: Problem) -> list[str]:
    """What differs. Later checks mean nothing once an earlier one has failed."""
    root, saved, groups = run.contents.root, run.contents.saved, run.contents.groups
    known = format_1 if saved["format"] == 1 else fingerprints
    with reading(run.path):
        found = (
            list(_settings(saved, wanted))
            or list(_inputs(root, problem))
            or known.changed_functions(saved["fingerprints"], problem)
            or list(_times(root["t"][: saved["rows"]], saved["t_span"][1], problem))
            or [f"the checkpoint's {k}" for k in misfits(groups, dict(wanted["columns"]))]
        )
    return found or list(_invariants(run, problem))


def _settings(saved: dict[str, Any], wanted: dict[str, Any]) -> Iterator[str]:
    def settings(run: dict[str, Any]) -> dict[str, Any]:
        return {label: run[key] for key, label in _SETTINGS.items()} | {
            "the method": run["method"]["name"],
            "the start time": run["t_span"][0],
            "track": "extremes" in dict(run["columns"]),
        }

    for (label, old), new in zip(settings(saved).items(), settings(wanted).values(), strict=True):
        if old != new:
            yield f"{label} ({old} there, {new} here)"


def _inputs(root: Any, problem: Problem) -> Iterator[str]:
    if not np.array_equal(root["checkpoint/initial"][:], problem.x):
        yield "the start"
    if not np.array_equal(root["checkpoint/parameters"][:, : problem.p.shape[1]], problem.p):
        yield "the parameters' values"


def _invariants(run: Store, problem: Problem) -> Iterator[str]:
    """The system must give the stored invariants at the stored states, wherever the run went."""
    invariants, changed = invariants_of(problem.system), set()
    if not (invariants.size and len(run.t)):
        return
    window, batches = run.contents.saved["window"], run.contents.parts
    firsts, parts = _some(range(0, len(run.t), window), _WINDOWS), _some(batches, _BATCHES)
    share = max(1, min(_STATES, _NUMBERS // problem.system.space.dim) // len(firsts) // len(parts))
    for rows, part in ((slice(first, first + window), part) for first in firsts for part in parts):
        y = run.flat(rows, part)
        sound = np.argwhere(np.isfinite(y).all(axis=2))
        if not len(sound):
            continue
        at = row, member = tuple(np.transpose(_some(sound, share)))
        old, sizes = (run.read(name, rows, part)[at] for name in ("invariants", "invariant_sizes"))
        states, p = y[at][:, None], problem.p[part][member][:, None]
        new, new_sizes, _ = invariants.rows(states, run.t[rows][row], p)
        gaps = abs(np.where(np.isfinite(old), new[:, 0], 0) - np.where(np.isfinite(old), old, 0))
        sizes = np.fmax(sizes, np.where(np.isfinite(new_sizes), new_sizes, 0)[:, 0]).max(axis=0)
        for column, size in zip(invariants.columns, sizes, strict=True):
            if np.any(gaps[:, column.place] > _RTOL * size):
                changed.add(column.name)
    for name in sorted(changed):
        yield f"the value of {name!r} that the system's equations give at the stored states"


def _some(items: Any, most: int) -> list[Any]:
    """Evenly spread, from the last back to the first."""
    return [items[round(i)] for i in np.linspace(len(items) - 1, 0, min(most, len(items)))]


def _times(stored: Array, end: float, problem: Problem) -> Iterator[str]:
    """Times that the caller chose, up to the store's end, must be among the store's."""
    sign = problem.direction
    if sign * (problem.end - end) < 0:
        yield f"the end time, which is before the store's {end:g}"
    elif problem.chose_times:
        asked, held = sign * problem.times[sign * (problem.times - end) <= 0], sign * stored
        slack = 1e-14 * abs(asked)
        if np.any(np.append(held, np.inf)[np.searchsorted(held, asked - slack)] > asked + slack):
            yield "the output times"

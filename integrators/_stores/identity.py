"""Whether a store holds this very run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._diagnostics.ledger import invariants_of
from .._running.plan import Plan
from .._running.request import Request
from . import fingerprints, format_1
from .layout import reading
from .records import misfits
from .stored_run import StoredRun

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


def differences(run: StoredRun, wanted: dict[str, Any], request: Request, plan: Plan) -> list[str]:
    """What differs. Later checks mean nothing once an earlier one has failed."""
    root, saved = run._root, run._saved
    known = format_1 if saved["format"] == 1 else fingerprints
    with reading(run.path):
        found = (
            list(_settings(saved, wanted))
            or list(_inputs(root, request))
            or known.changed_functions(saved["fingerprints"], request, plan)
            or list(_times(root["t"][: saved["rows"]], saved["t_span"][1], request))
            or [f"the checkpoint's {k}" for k in misfits(run._groups, dict(wanted["columns"]))]
        )
    return found or list(_invariants(run, request))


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


def _inputs(root: Any, request: Request) -> Iterator[str]:
    if not np.array_equal(root["checkpoint/initial"][:], request.x):
        yield "the start"
    if not np.array_equal(root["checkpoint/parameters"][:, : request.p.shape[1]], request.p):
        yield "the parameters' values"


def _invariants(run: StoredRun, request: Request) -> Iterator[str]:
    """The system must give the stored invariants at the stored states, wherever the run went."""
    invariants, changed = invariants_of(request.system), set()
    if not (invariants.size and len(run.t)):
        return
    window = run._saved["window"]
    firsts, parts = _some(range(0, len(run.t), window), _WINDOWS), _some(run._parts, _BATCHES)
    share = max(1, min(_STATES, _NUMBERS // request.system.space.dim) // len(firsts) // len(parts))
    for rows, part in ((slice(first, first + window), part) for first in firsts for part in parts):
        y = run._flat(rows, part)
        sound = np.argwhere(np.isfinite(y).all(axis=2))
        if not len(sound):
            continue
        at = row, member = tuple(np.transpose(_some(sound, share)))
        old, sizes = (run._read(name, rows, part)[at] for name in ("invariants", "invariant_sizes"))
        states, p = y[at][:, None], request.p[part][member][:, None]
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


def _times(stored: Array, end: float, request: Request) -> Iterator[str]:
    """Times that the caller chose, up to the store's end, must be among the store's."""
    sign = request.direction
    if sign * (request.end - end) < 0:
        yield f"the end time, which is before the store's {end:g}"
    elif request.chose_times:
        asked, held = sign * request.times[sign * (request.times - end) <= 0], sign * stored
        slack = 1e-14 * abs(asked)
        if np.any(np.append(held, np.inf)[np.searchsorted(held, asked - slack)] > asked + slack):
            yield "the output times"

"""Making a store, or taking over an existing one."""

from __future__ import annotations

import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from poisson._checks import Array

from .._diagnostics.ledger import invariants_of
from .._running.events import watching
from .._running.plan import Plan
from .._running.request import Request
from .._running.spread import batches
from .._trajectory import Summary
from .identity import differences, fingerprints
from .layout import LOCK, RESERVED, attributes, create, opened, reading, series, summary_from
from .stored_run import StoredRun

_WINDOW_NUMBERS, _WINDOW_ROWS = 2**20, 4096


@contextmanager
def prepared(path: Path, request: Request, plan: Plan) -> Iterator[tuple[Array, int]]:
    """Hold the store for this run. Yields its output times, and its members to a batch."""
    wanted = _description(request, plan)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        _create(path, wanted, request, plan)
    opened(path, "r")
    with _locked(path):
        StoredRun(path)  # It must be sound before more is written.
        root, saved = opened(path, "r+")
        with reading(path):
            differing = differences(root, saved, wanted, request)
        if differing:
            raise ValueError(
                f"{path} holds another run, and was left as it is. "
                f"What differs: {'; '.join(differing)}"
            )
        yield _extended(root, saved, request), int(saved["batch"])


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Refuse a second writer. The operating system lets go of the lock if the process dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(path / LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ValueError(f"another run is writing to {path}") from None
    try:
        yield
    finally:
        lock.release()


def _description(request: Request, plan: Plan) -> dict[str, Any]:
    system, stepping, recipe = request.system, request.stepping, plan.recipe(request)
    if request.order is not None:
        raise ValueError("store= needs t_eval in the order of the run")
    for name in set(RESERVED) & system.space.blocks.keys():
        raise ValueError(f"a store keeps the name {name!r} for itself, so no block may have it")
    (members, n), rows = request.x.shape, len(request.times)
    batch, notes = batches(members)[0].stop, recipe.columns(system).notes_of
    window = min(_WINDOW_ROWS, _WINDOW_NUMBERS // (batch * n), max(rows + 1, 64 * (members == 1)))
    events = watching(system, plan.events).events.items() if plan.events else ()
    summary = Summary.of(request, plan, recipe, request.end)
    description = attributes(summary, invariants_of(system).columns) | {
        "members": members,
        "rows": rows,
        "batch": batch,
        "window": max(1, window),
        "stepping": [stepping.step, stepping.tol, stepping.min_step, stepping.max_step],
        "extremes": [notes[0].start, notes[0].stop] if recipe.tracks else None,
        "events": [[name, int(event.direction), bool(event.terminal)] for name, event in events],
        "fingerprints": fingerprints(request, plan),
    }
    return json.loads(json.dumps(description))


def _create(path: Path, description: dict[str, Any], request: Request, plan: Plan) -> None:
    """The store appears whole, by a rename."""
    target, system = path.resolve(), request.system
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")

    def filled(value: float, width: int) -> Array:
        return np.broadcast_to(value, (len(request.x), width))

    by_member = {
        "initial": request.x,
        "parameters": request.p,
        "records": filled(0.0, plan.recipe(request).columns(system).width),
        "final": filled(-1.0, system.space.dim + 1),
        "initial_invariants": filled(np.nan, invariants_of(system).size),
    }
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        create(draft, description, request.times, by_member)
        if target.is_dir():
            target.rmdir()
        draft.rename(target)
    except OSError:
        if not (target / "zarr.json").exists():  # Or else another run was quicker.
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _extended(root: Any, saved: dict[str, Any], request: Request) -> Array:
    """The attributes change last, so a crash on the way leaves the shorter run."""
    rows, end = saved["rows"], saved["t_span"][1]
    later = request.times[request.direction * (request.times - end) > 0]
    times = np.concatenate([root["t"][:rows], later])
    if request.end != end:
        for name in ("t", *series(*summary_from(saved))):
            root[name].resize((len(times), *root[name].shape[1:]))
        root["t"][rows:] = later
        span = [request.start, request.end]
        root.attrs["coadjoint"] = saved | {"rows": len(times), "t_span": span}
    return times

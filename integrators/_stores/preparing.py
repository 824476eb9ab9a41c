"""Making a store, or making sure that an existing one holds this very run."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from poisson._checks import Array

from .._diagnostics.ledger import invariants_of
from .._running.plan import Plan
from .._running.request import Request
from .._running.spread import batches
from .._trajectory import Summary
from .layout import RESERVED, attributes, create, opened, series, summary_from

_WINDOW_NUMBERS, _WINDOW_ROWS = 2**20, 4096


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Refuse a second writer. The operating system lets go of the lock if the process dies."""
    from filelock import FileLock, Timeout

    target = path.resolve()
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    lock = FileLock(target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ValueError(f"another run is writing to {path}") from None
    try:
        yield
    finally:
        lock.release()


def prepare(path: Path, request: Request, plan: Plan) -> tuple[Array, int]:
    """Returns the store's output times, and its members to a batch."""
    system, recipe = request.system, plan.recipe(request)
    if request.order is not None or plan.events:
        raise ValueError("store= needs t_eval in the order of the run, and does not take events")
    if clash := set(RESERVED) & system.space.blocks.keys():
        raise ValueError(
            f"a store keeps the name {clash.pop()!r} for itself, so no block may have it"
        )
    invariants, columns, (members, n) = (
        invariants_of(system),
        recipe.columns(system),
        request.x.shape,
    )
    batch, stepping = batches(members)[0].stop, request.stepping
    wanted = attributes(Summary.of(request, plan, recipe, request.end), invariants.columns) | {
        "members": members,
        "rows": len(request.times),
        "batch": batch,
        "window": min(
            _WINDOW_ROWS,
            max(1, _WINDOW_NUMBERS // (batch * n)),
            max(len(request.times) + 1, 64 * (members == 1)),
        ),
        "stepping": [stepping.step, stepping.tol, stepping.min_step, stepping.max_step],
        "extremes": [columns.notes_of[0].start, columns.notes_of[0].stop]
        if recipe.tracks
        else None,
        "fingerprint": _fingerprint(request),
    }
    wanted = json.loads(json.dumps(wanted))
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        target = path.resolve()
        draft = target.with_name(f".{target.name}.draft")
        shutil.rmtree(draft, ignore_errors=True)
        by_member = {
            "initial": request.x,
            "parameters": request.p,
            "records": columns.width,
            "final": n + 1,
            "initial_invariants": invariants.size,
        }
        try:
            create(draft, wanted, request.times, by_member)
            if target.exists():
                target.rmdir()
            draft.rename(target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return request.times, batch
    root, saved = opened(path, "r+")
    try:
        differences = list(_differences(root, saved, wanted, request))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise ValueError(f"the store {path} is damaged: {error}") from error
    if differences:
        raise ValueError(
            f"{path} holds another run, and was left as it is. "
            f"What differs: {'; '.join(differences)}"
        )
    return _extended(root, saved, request), int(saved["batch"])


def _fingerprint(request: Request) -> list[float]:
    """The vector field, and any time scale, at the start and at points far from it."""
    system, x, p = request.system, request.x[0], request.p[0]
    size, waves = system.space._layout.block_maxima(abs(x)), np.cos(np.arange(len(x)) ** 2)
    points = [
        x + c * np.where(size > 0, size, 1) * np.roll(waves, i)
        for i, c in enumerate((0.01, 0.3, -1, 3, -10))
    ]
    functions: list[Any] = [system._field]
    if request.stepping.time_scale:
        functions.append(system._observable(request.stepping.time_scale, "time_scale")._evaluate)
    with np.errstate(all="ignore"):
        values = np.hstack(
            [
                np.ravel(f(y, request.start + i, p))[:200]
                for i, y in enumerate(points)
                for f in functions
            ]
        )
    return np.nan_to_num(values, posinf=0, neginf=0).tolist()


def _differences(
    root: Any, saved: dict[str, Any], wanted: dict[str, Any], request: Request
) -> Iterator[str]:
    labels = {
        "blocks": "the blocks", "parameters": "the parameters' names", "members": "the members",
        "is_ensemble": "being an ensemble", "invariants": "the invariants",
        "direction": "the direction",
        "stepping": "step, tol, min_step and max_step", "reversible_step": "the reversible step",
    }  # fmt: skip
    pairs = {label: (saved[key], wanted[key]) for key, label in labels.items()} | {
        "the method": (saved["method"]["name"], wanted["method"]["name"]),
        "the start time": (saved["t_span"][0], request.start),
        "tracking": (saved["extremes"] is not None, wanted["extremes"] is not None),
    }
    differing = [
        f"{label} ({old} there, {new} here)" for label, (old, new) in pairs.items() if old != new
    ]
    yield from differing
    if differing:
        return
    inputs = [
        ("the start", "initial", request.x),
        ("the parameters' values", "parameters", request.p),
    ]
    differing = [
        label
        for label, name, values in inputs
        if not np.array_equal(root[f"checkpoint/{name}"][:, : values.shape[1]], values)
    ]
    yield from differing
    old, new = np.array(saved["fingerprint"]), np.array(wanted["fingerprint"])
    if not differing and (
        old.shape != new.shape
        or not np.allclose(old, new, rtol=1e-11, atol=1e-14 * np.median(abs(old)))
    ):
        yield "the system's equations, or its time scale"
    end = saved["t_span"][1]
    if request.direction * (request.end - end) < 0:
        yield f"the end time, which is before the store's {end:g}"
    stored, earlier = (
        root["t"][: saved["rows"]],
        request.times[request.direction * (request.times - end) <= 0],
    )
    if (
        request.chose_times
        and len(earlier)
        and not (
            len(stored)
            and np.allclose(
                stored[
                    np.abs(
                        np.searchsorted(
                            request.direction * stored,
                            request.direction * earlier - 1e-12 * abs(earlier),
                        ).clip(max=len(stored) - 1)
                    )
                ],
                earlier,
                rtol=1e-12,
                atol=0,
            )
        )
    ):
        yield "the output times"


def _extended(root: Any, saved: dict[str, Any], request: Request) -> Array:
    """The attributes change last, so a crash on the way leaves the shorter run."""
    rows, later = (
        saved["rows"],
        request.times[request.direction * (request.times - saved["t_span"][1]) > 0],
    )
    times = np.concatenate([root["t"][:rows], later])
    if request.end != saved["t_span"][1]:
        for name in ("t", *series(*summary_from(saved))):
            root[name].resize((len(times), *root[name].shape[1:]))
        root["t"][rows:] = later
        root.attrs["coadjoint"] = saved | {
            "rows": len(times),
            "t_span": [request.start, request.end],
        }
    return times

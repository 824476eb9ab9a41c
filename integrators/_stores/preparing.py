"""Making a store, or taking over an existing one."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics

from .._description import Method
from .._kernel.invariants import invariants_of
from .._methods.catalogue import choose
from .._problem import Problem
from .._results.outcome import Summary
from .._running.spread import batches
from .fingerprints import fingerprints
from .folder import fill_if_vacant
from .identity import differences
from .layout import (
    FORMAT,
    RESERVED,
    array_by_member,
    attributes,
    create,
    opened,
    reading,
    series,
    summary_from,
)
from .locks import Permit, locked, owned
from .stored_run import Store

_WINDOW_NUMBERS, _WINDOW_ROWS = 2**20, 4096


@dataclass(frozen=True, eq=False)
class Ready:
    """A store that is ready to be written: its output times, and its members to a batch."""

    permit: Permit
    times: Array
    batch: int


def resumed_method(path: Path, system: Dynamics, method: str | Method) -> str | Method:
    """For "auto", the method of the run that is stored there, if there is one that fits."""
    if not (isinstance(method, str) and method.lower() == "auto"):
        return method
    try:
        saved = opened(path, "r")[1]
        with reading(path):
            name = str(saved["method"]["name"])
        return choose(system, name, None)
    except ValueError:  # If something is amiss, `prepared` will say what.
        return method


@contextmanager
def prepared(path: Path, problem: Problem) -> Iterator[Ready | None]:
    """Hold the store for this run. Yields None if it has all of the run already."""
    wanted = _description(problem)

    def create_in(draft: Path) -> None:
        _create(draft, wanted | {"fingerprints": fingerprints(problem)}, problem)

    is_new = fill_if_vacant(path, create_in)
    opened(path, "r")
    with ExitStack() as stack:
        unwritable = None
        try:
            stack.enter_context(locked(path))
        except OSError as error:  # That does not matter if there is nothing to write.
            unwritable = error
        run = Store(path)  # It must be sound before more is written.
        if not is_new and (differing := differences(run, wanted, problem)):
            raise ValueError(
                f"{path} holds another run, and was left as it is. "
                f"What differs: {'; '.join(differing)}"
            )
        if run.complete and problem.end == run.saved["t_span"][1]:
            yield None
            return
        if unwritable:
            raise unwritable
        permit = stack.enter_context(owned(path))
        _bring_up_to_date(path, wanted, problem)
        root, saved = opened(path, "r+")
        yield Ready(permit, _extended(root, saved, problem), int(saved["batch"]))


def _description(problem: Problem) -> dict[str, Any]:
    system = problem.system
    if problem.order is not None:
        raise ValueError("store= needs t_eval in the order of the run")
    for name in set(RESERVED) & system.layout.shapes.keys():
        raise ValueError(f"a store keeps the name {name!r} for itself, so no block may have it")
    (members, n), rows = problem.x.shape, len(problem.times)
    batch = batches(members)[0].stop
    window = min(_WINDOW_ROWS, _WINDOW_NUMBERS // (batch * n), max(rows + 1, 64 * (members == 1)))
    summary = Summary.of(problem, problem.end)
    description = attributes(summary, invariants_of(system).columns) | {
        "members": members,
        "rows": rows,
        "batch": batch,
        "window": max(1, window),
        "stepping": [problem.step, problem.tol, problem.min_step, problem.max_step],
        "records": "records",
        "columns": [group for group in problem.kernel.columns.widths.items() if group[1]],
        "events": [
            [name, int(event.direction), bool(event.terminal)]
            for name, event in problem.events.items()
        ],
    }
    return json.loads(json.dumps(description))


def _create(path: Path, description: dict[str, Any], problem: Problem) -> None:
    system = problem.system

    def filled(value: float, width: int) -> Array:
        return np.broadcast_to(value, (len(problem.x), width))

    by_member = {
        "initial": problem.x,
        "parameters": problem.p,
        "records": filled(0.0, problem.kernel.columns.width),
        "final": filled(-1.0, system.space.dim + 1),
        "initial_invariants": filled(np.nan, invariants_of(system).size),
    }
    create(path, description, problem.times, by_member)


def _bring_up_to_date(path: Path, wanted: dict[str, Any], problem: Problem) -> None:
    """Give another release's store this one's format and columns.

    The records are copied to a new array, and then one change of the attributes names that.
    """
    root, saved = opened(path, "r+")
    if saved["format"] == FORMAT and saved["columns"] == wanted["columns"]:
        return
    run, groups = Store(path), dict(wanted["columns"])
    name = "records_b" if saved["records"] == "records_a" else "records_a"
    array = array_by_member(root["checkpoint"], name, saved, sum(groups.values()))
    for part in run.parts:
        with reading(path):
            records = run.recorded(groups, part)
        array[part] = records
    if saved["format"] == 1:
        del saved["extremes"]
        saved |= {key: wanted[key] for key in ("space", "gradient_fault")}
        saved["fingerprints"] = fingerprints(problem)
    news = {"format": FORMAT, "records": name, "columns": wanted["columns"]}
    root.attrs["coadjoint"] = saved | news


def _extended(root: Any, saved: dict[str, Any], problem: Problem) -> Array:
    """The attributes change last, so a crash on the way leaves the shorter run."""
    rows, end = saved["rows"], saved["t_span"][1]
    later = problem.times[problem.direction * (problem.times - end) > 0]
    times = np.concatenate([root["t"][:rows], later])
    if problem.end != end:
        for name in ("t", *series(*summary_from(saved))):
            root[name].resize((len(times), *root[name].shape[1:]))
        root["t"][rows:] = later
        span = [problem.start, problem.end]
        root.attrs["coadjoint"] = saved | {"rows": len(times), "t_span": span}
    return times

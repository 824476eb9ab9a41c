"""Making a store, or taking over an existing one."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from poisson.extend import Dynamics

from .._description import Method
from .._kernel.invariants import invariants_of
from .._methods.catalogue import choose
from .._problem import Problem
from .._results.schema import ATTRIBUTE, attributes, check_names
from .._results.summary import Summary
from .._running.spread import batches
from .fingerprints import fingerprints
from .folder import fill_if_vacant
from .identity import differences
from .layout import Contents, create, opened, reading
from .locks import Permit, locked, owned
from .stored_run import Store

_WINDOW_NUMBERS, _WINDOW_ROWS = 2**20, 4096


def resumed_method(path: Path, system: Dynamics, method: str | Method) -> str | Method:
    """For "auto", the method of the run that is stored there, if there is one that fits."""
    if not (isinstance(method, str) and method.lower() == "auto"):
        return method
    try:
        return choose(system, str(opened(path, "r").saved["method"]["name"]), None)
    except ValueError:  # If something is amiss, `prepared` will say what.
        return method


@contextmanager
def prepared(path: Path, problem: Problem) -> Iterator[Permit | None]:
    """Hold the store for this run. Yields None if it has all of the run already."""
    wanted = _description(problem)

    def create_in(draft: Path) -> None:
        create(draft, wanted | {"fingerprints": fingerprints(problem)}, problem)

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
        if run.complete and problem.end == run.contents.saved["t_span"][1]:
            yield None
            return
        if unwritable:
            raise unwritable
        permit = stack.enter_context(owned(path))
        _bring_up_to_date(run, wanted, problem)
        _extend(opened(path, "r+"), problem)
        yield permit


def _description(problem: Problem) -> dict[str, Any]:
    system = problem.system
    if problem.order is not None:
        raise ValueError("store= needs t_eval in the order of the run")
    check_names(system.layout)
    (members, n), rows = problem.x.shape, len(problem.times)
    batch = batches(members)[0].stop
    window = min(_WINDOW_ROWS, _WINDOW_NUMBERS // (batch * n), max(rows + 1, 64 * (members == 1)))
    summary = Summary.of(problem, problem.end)
    description = attributes(summary, invariants_of(system).columns, members, rows) | {
        "batch": batch,
        "window": max(1, window),
        "records": "records",
        "columns": [group for group in problem.kernel.columns.widths.items() if group[1]],
    }
    return json.loads(json.dumps(description))


def _bring_up_to_date(run: Store, wanted: dict[str, Any], problem: Problem) -> None:
    """Give another release's store this one's format and columns.

    The records are copied to a new array, and then one change of the attributes names that.
    """
    saved = dict(run.contents.saved)
    if saved["format"] == wanted["format"] and saved["columns"] == wanted["columns"]:
        return
    if saved["format"] == 1:
        del saved["extremes"]
        saved |= {key: wanted[key] for key in ("space", "gradient_fault")}
        saved["fingerprints"] = fingerprints(problem)
    name = "records_b" if saved["records"] == "records_a" else "records_a"
    saved |= {"format": wanted["format"], "records": name, "columns": wanted["columns"]}
    new = Contents(opened(run.path, "r+").root, saved)
    array = new.add(new.records, overwrite=True)
    for part in new.parts:
        with reading(run.path):
            records = run.recorded(new.groups, part)
        array[part] = records
    new.root.attrs[ATTRIBUTE] = saved


def _extend(store: Contents, problem: Problem) -> None:
    """The attributes change last, so a crash on the way leaves the shorter run."""
    root, saved, end = store.root, store.saved, store.summary.t_span[1]
    if problem.end != end:
        later = problem.times[problem.direction * (problem.times - end) > 0]
        rows = saved["rows"] + len(later)
        for name in ("t", *store.series):
            root[name].resize((rows, *root[name].shape[1:]))
        root["t"][saved["rows"] :] = later
        root.attrs[ATTRIBUTE] = saved | {"rows": rows, "t_span": [problem.start, problem.end]}

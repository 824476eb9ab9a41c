"""A run as named arrays and attributes: what a store and a dataset have in common.

This is part of the format of stores, so no name here may change.
"""

from __future__ import annotations

import json
from dataclasses import fields
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics, Layout

from .._description import Method
from .._kernel.invariants import Column, invariants_of
from .summary import Summary

# Format 3 adds complex numbers. A store without any is in format 2, which older releases open too.
FORMAT, NEWEST_FORMAT = 2, 3
ATTRIBUTE = "coadjoint"  # All of our attributes lie under this one.
LEDGER = ("invariants", "invariant_sizes", "fastest_rate")
COMPLEX = "complex"  # The mark of a complex block or parameter.
_RESERVED = (*LEDGER, "time", "member", "checkpoint", "events", "entry", "invariant")


def check_names(blocks: Layout) -> None:
    """Refuse a block that would take the place of another array, or of a dimension."""
    for name in set(_RESERVED) & blocks.shapes.keys():
        raise ValueError(
            f"a store or a dataset keeps the name {name!r} for itself, so no block may have it"
        )


def attributes(summary: Summary, columns: list[Column], members: int, rows: int) -> dict[str, Any]:
    """What describes a run, as it comes back from JSON."""
    assert summary.method is not None
    plain = {f.name: getattr(summary, f.name) for f in fields(summary)}
    is_complex = summary.blocks.complex or summary.parameters.complex
    described = plain | {
        "format": NEWEST_FORMAT if is_complex else FORMAT,
        "blocks": _listed(summary.blocks),
        "parameters": _listed(summary.parameters),
        "method": {f.name: getattr(summary.method, f.name) for f in fields(Method) if f.repr},
        "causes": list(summary.causes.items()),
        "invariants": [[c.name, c.kind, c.shape] for c in columns],
        "members": members,
        "rows": rows,
    }
    return json.loads(json.dumps(described))


def _listed(layout: Layout) -> list[Any]:
    """Each name with its shape, and then a mark if it is complex."""
    return [(k, shape, *[COMPLEX] * (k in layout.complex)) for k, shape in layout.shapes.items()]


def series_axes(
    summary: Summary, columns: list[Column], members: int, rows: int
) -> dict[str, dict[str, int]]:
    """The arrays with a row for each time, other than `t`, with their dimensions and lengths."""
    leading = {"t": rows} | ({"member": members} if summary.is_ensemble else {})
    own = {
        name: {f"{name}_{i}_axis": length for i, length in enumerate(shape)}
        for name, shape in summary.blocks.shapes.items()
    }
    entries = columns[-1].place.stop if columns else 0
    own |= zip(LEDGER, [{"entry": entries}, {"invariant": len(columns)}, {}], strict=True)
    return {name: leading | axes for name, axes in own.items() if all(axes.values())}


def ledger_rows(system: Dynamics, y: Array, t: Array, p: Array) -> dict[str, Array]:
    """The `LEDGER` for states (time, member, variable)."""
    values, *scales = invariants_of(system).rows(y, t, p)
    found = values, *(np.where(np.isnan(scale), 0, scale) for scale in scales)
    return dict(zip(LEDGER, found, strict=True))

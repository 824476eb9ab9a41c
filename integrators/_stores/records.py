"""The columns of a member's record by name, so that any release can read any other's."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array

# Each group of columns with its width, in order.
Groups = dict[str, int]

_FORMAT_1_HEAD = ("STATUS", "STEP", "ORIGIN", "COUNT", "EARLIER", "CHANGES", "FIRST_STEP",
                  "STRAIN", "CLOCK_CARRY", "FLAG", "LOGGED", "NEXT")  # fmt: skip


def format_1_groups(saved: dict[str, Any], n: int, parameters: int, width: int) -> Groups:
    """Format 1 did not name them."""
    events, (first, last) = len(saved["events"]), saved["extremes"] or (0, 0)
    groups = dict.fromkeys(_FORMAT_1_HEAD, 1) | {
        "state": n,
        "carry": n,
        "memory": 0,
        "scale": n,
        "parameters": parameters,
        "extremes": last - first,
        "events": 2 * n + 3 * events + 3 if events else 0,
    }
    groups["memory"] = width - sum(groups.values())
    return {name: size for name, size in groups.items() if size}


def misfits(stored: Groups, wanted: Groups) -> list[str]:
    """The groups that cannot be carried over. A map's memory is only a guess, so it can be lost."""
    return [k for k, size in wanted.items() if stored.get(k, size) != size and k != "memory"]


def rearranged(records: Array, stored: Groups, wanted: Groups) -> Array:
    """The wanted groups of some records. One that they lack is zero."""
    found = dict(zip(stored, np.hsplit(records, np.cumsum([*stored.values()])), strict=False))
    kept = (
        found[name] if stored.get(name) == size else np.zeros((len(records), size))
        for name, size in wanted.items()
    )
    return np.hstack([*kept])

"""Large constants that are formulas in a few small ones, so that they need not be kept."""

from __future__ import annotations

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np

from ..basics import EPSILON, Array
from .runs import Runs

Recorder = Callable[[Array], Any]  # Makes a recorded constant.


def as_formula(array: Array, recorded: Recorder) -> Any:
    """One number throughout, a mask of bands, or a product over pairs. Otherwise None."""
    if array.min() == array.max():
        return np.broadcast_to(recorded(np.asarray(array.flat[0])), array.shape)
    table = np.squeeze(array)
    with np.errstate(all="ignore"):
        found = _on_pairs(table, recorded) if table.ndim == 1 else None
        if table.ndim == 2:
            found = _bands(table, recorded)
            found = _outer(table, recorded) if found is None else found
    return None if found is None else found.reshape(array.shape)


def _agree(a: Array, b: Array) -> bool:
    return bool(np.all(abs(a - b) <= 8 * EPSILON * abs(b)))


def _bands(table: Array, recorded: Recorder) -> Any:
    """One value below the diagonal, one on it, and one above it."""
    below, on, above = table[1, 0], table[0, 0], table[0, 1]
    for i, row in enumerate(table):
        if (
            (row[:i] != below).any()
            or (row[i : i + 1] != on).any()
            or (row[i + 1 :] != above).any()
        ):
            return None
    rows, columns = recorded(np.arange(len(table))[:, None]), recorded(np.arange(table.shape[1]))
    return np.where(
        rows == columns, on, below if below == above else np.where(rows < columns, above, below)
    )


def _outer(table: Array, recorded: Recorder) -> Any:
    column, row = table[:, :1], table[0] / table[0, 0]
    if table.dtype.kind != "f" or not all(_agree(own[0] * row, own) for own in table):
        return None
    return recorded(column) * recorded(row)


def _on_pairs(table: Array, recorded: Recorder) -> Any:
    """c·m[i]·m[j], for the pairs of `np.triu_indices(n, 1)`."""
    n = (1 + isqrt(1 + 8 * len(table))) // 2
    if n * (n - 1) != 2 * len(table) or table.dtype.kind != "f":
        return None
    rows = np.arange(n - 1)
    starts = np.append(0, np.cumsum(n - 1 - rows))
    right = np.append(1.0, table[: n - 1])
    left = table[starts[1:] - 1] / right[-1]
    if not all(_agree(left[i] * right[i + 1 :], table[starts[i] : starts[i + 1]]) for i in rows):
        return None
    return recorded(left)[Runs(starts, rows, 0)] * recorded(right)[Runs(starts, rows + 1, 1)]

"""Rates that are given at the ends of a curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson.extend import brief, real_array

Ends = str | tuple[ArrayLike | None, ArrayLike | None]
# For each end, the rate and as many of its derivatives as are given, as rows.
Clamps = tuple[Array, Array]


def given_rates(value: Any, order: int, dim: int, name: str) -> Array:
    """The rows that are given at one end."""
    rows = np.empty((0, dim)) if value is None else np.atleast_2d(real_array(value, name))
    if rows.shape[1:] != (dim,) or len(rows) >= order:
        allowed = "be left out" if order == 1 else f"be up to {order - 1} rows of {dim} numbers"
        raise ValueError(
            f"at order {order}, {name} must {allowed}, but it has shape {np.shape(value)}"
        )
    return rows


def clamps_of(ends: Ends, order: int, dim: int) -> Clamps:
    """The clamps for an `ends` argument."""
    rest = np.zeros((order - 1, dim))
    named: dict[str, Ends] = {"natural": (None, None), "rest": (rest, rest)}
    pair = named.get(ends, ends) if isinstance(ends, str) else ends
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError(f"ends must be 'rest', 'natural' or a pair of rates, not {brief(ends)}")
    first, last = (named[a][0] if isinstance(a, str) and a in named else a for a in pair)
    return given_rates(first, order, dim, "ends[0]"), given_rates(last, order, dim, "ends[1]")


def fixed_at_ends(names: Sequence[str], clamps: Clamps, nodes: int) -> dict[str, Array]:
    """Where the blocks of the rate and its derivatives are fixed."""
    inner = np.zeros(nodes - 2, bool)
    return {
        name: np.r_[j < len(clamps[0]), inner, j < len(clamps[1])] for j, name in enumerate(names)
    }


def clamped(names: Sequence[str], rates: Array, clamps: Clamps, times: Array) -> dict[str, Array]:
    """A guess for those blocks over a whole mesh: the rates, zero beyond, and the clamps."""
    blocks = {name: rates * (j == 0) for j, name in enumerate(names)}
    for rows, end in zip(clamps, times[[0, -1]], strict=True):
        for name, row in zip(names, rows, strict=False):
            blocks[name][times == end] = row
    return blocks

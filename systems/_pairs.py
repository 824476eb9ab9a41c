"""Sums over pairs of points, a few rows at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coadjoint_compiler import Array

_PAIRS_AT_ONCE = 16_000  # Few enough to stay in the cache.


def separations(q: Array) -> Iterator[tuple[slice, Array, Array]]:
    """Some rows i, the vectors q_j − q_i with axes (coordinate, i, j), and their squares."""
    columns, count = np.ascontiguousarray(q.T), -(-_PAIRS_AT_ONCE // len(q))
    for first in range(0, len(q), count):
        rows = slice(first, first + count)
        apart = columns[:, None, :] - columns[:, rows, None]
        yield rows, apart, np.einsum("kij,kij->ij", apart, apart)

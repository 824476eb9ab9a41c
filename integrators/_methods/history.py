"""A guess at the next of a smooth sequence of vectors, from a table of backward differences.

Row j of a table is the j-th difference at the newest vector, and the guess is the sum of the rows.
"""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array

# Each row costs a state's worth of memory, and doubles the rounding in the guess. On Zeitlin's
# model this many took the least time: four need more turns, and so do eight.
DEPTH = 6


def extrapolated(table: Array) -> Array:
    """The series is only asymptotic, so it ends where its terms no longer fall."""
    guess, last = np.zeros(table.shape[1]), np.inf
    for row in table:
        if not (size := row @ row) < last:
            break
        guess += row
        last = size
    return guess


def append(table: Array, known: int, newest: Array) -> int:
    """Bring a table with `known` rows up to date, in place. Returns how many it has then."""
    count = min(known + 1, len(table))
    for row in table[:count]:
        row[:], newest = newest, newest - row
    return count

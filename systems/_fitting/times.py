"""Data times, counted from an origin so that large ones lose no digits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike

from coadjoint_compiler import EPSILON, Array
from poisson.extend import real_array


@dataclass(frozen=True)
class Clock:
    """Integers are subtracted as integers. NumPy's dates and durations count in seconds."""

    first: Any
    last: Any

    def elapsed(self, times: ArrayLike, name: str) -> Array:
        given, origin = np.asarray(times), np.asarray(self.first)
        if given.dtype.kind in "mM" or origin.dtype.kind in "mM":
            if given.dtype.kind != origin.dtype.kind:
                raise ValueError(
                    f"{name} must be of the same kind as the data's times, such as {origin}"
                )
            return real_array((given - origin) / np.timedelta64(1, "s"), name)
        if given.dtype.kind in "iu" and origin.dtype.kind in "iu":
            return np.asarray(given.astype(np.int64) - origin.astype(np.int64), dtype=float)
        return np.asarray(real_array(times, name) - float(origin))

    def within(self, times: ArrayLike, name: str, advice: str = "") -> Array:
        """`elapsed`, for times that must lie within the data."""
        elapsed, span = self.elapsed(times, name), float(self.elapsed(self.last, name))
        rounded = np.asarray(times).dtype.kind == "f"
        slack = 2 * EPSILON * (span + (abs(float(self.first)) if rounded else 0))
        if np.any(outside := (elapsed < -slack) | (elapsed > span + slack)):
            raise ValueError(
                f"{name} must lie within the data, from {self.first} to {self.last}, but holds "
                f"{np.asarray(times)[outside][0]}{advice}"
            )
        return np.clip(elapsed, 0, span)


class Segments:
    """Those between a curve's nodes, with the `times` of Gauss's rule as one column for each."""

    def __init__(self, nodes: Array, count: int) -> None:
        self.ends, (points, self._weights) = np.unique(nodes), leggauss(count)
        self.lengths = np.diff(self.ends)
        self.times = self.ends[:-1] + np.outer(points + 1, self.lengths) / 2

    def integrals(self, values: Array) -> Array:
        """That over each segment, from values at the `times`."""
        return np.einsum("g,s,gs...->s...", self._weights, self.lengths / 2, values)


def data_times(times: ArrayLike, origin: Any = None) -> tuple[Clock, Array]:
    """The clock of some times that must not decrease, and those times on it."""
    given = np.asarray(times)
    if given.ndim != 1 or not given.size:
        raise ValueError(f"times must be a list of times, not an array of shape {given.shape}")
    if given.dtype.kind not in "iumM":
        given = real_array(times, "times")
    clock = Clock(given[0] if origin is None else origin, given[-1])
    elapsed = clock.elapsed(given, "times")
    for row in np.flatnonzero(elapsed[1:] < elapsed[:-1])[:1]:
        raise ValueError(
            f"times must not decrease, but row {row + 1} ({given[row + 1]}) comes before row "
            f"{row} ({given[row]})"
        )
    return clock, elapsed


def refuse_repeats(elapsed: Array, exact: Array, advice: str = "") -> None:
    """Raise if two rows that must both be met exactly have one time."""
    rows = np.flatnonzero(exact)
    for i in np.flatnonzero(np.diff(elapsed[rows]) == 0)[:1]:
        raise ValueError(
            f"rows {rows[i]} and {rows[i + 1]} have the same time, so no curve can "
            f"interpolate them{advice}"
        )


def per_row(value: ArrayLike, name: str, rows: int, *, zero: bool) -> Array:
    """One positive number for each row, or with `zero` one that is not negative."""
    array = real_array(value, name)
    if array.shape not in ((), (rows,)):
        raise ValueError(
            f"{name} must be one number, or one for each of {rows} rows, not shape {array.shape}"
        )
    if np.any(array < 0) or (not zero and not array.all()):
        raise ValueError(f"{name} must be {'zero or ' * zero}positive, but holds {array.min():g}")
    return np.broadcast_to(array, rows)

"""How far a run's invariants strayed, and in what manner."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from coadjoint_compiler import EPSILON, Array

from .._kernel.invariants import Column

_TREND_ROWS = 1000
# An error is large beyond this share of the usual size of its terms. Below the second share, a
# drift would need a thousand times the run to reach single precision, and is not worth the word.
_LARGE, _HARMLESS = 0.02, 1e-11
# A trend compares four quarters of a run, and each needs a few outputs to show its ripple.
_LEAST_ROWS = 16
# Terms have outgrown an error if they gain this factor for good once it has settled. Any less is
# within the ripple of an error that keeps pace with them.
_GROWTH = 2.0


@dataclass(frozen=True)
class Drift:
    """How far one invariant strayed, in its worst entry and the worst member.

    Attributes:
        kind: "energy", "Casimir" or "invariant".
        absolute: The largest distance from the value at the start.
        relative: That, over the largest size of the invariant's terms, which may cancel. If
            they went on growing after the error was made, it is over their size at that time.
        trend: "round-off", "bounded", "drifting", "large", or "unknown" with under 16 outputs.
    """

    kind: str
    absolute: float
    relative: float
    trend: str


@dataclass(frozen=True, eq=False)
class Page:
    """Some members' numbers. `rows` yields (values, sizes, rate), each with time as first axis."""

    members: slice
    initial: Array  # (member, entry)
    extremes: Array | None  # (member, 2, entry): the least and the greatest at any step.
    rows: Iterable[tuple[Array, Array, Array]]


def judged(
    columns: list[Column], pages: Iterable[Page], times: Array, steps: int
) -> tuple[dict[str, Drift], Array]:
    """The drift of each invariant, and the fastest rate at each time."""
    absolute, relative = np.zeros((2, len(columns)))
    trends, rates = ["unknown"] * len(columns), np.zeros(len(times))
    is_large = np.zeros(len(columns), bool)
    stride = -(-len(times) // _TREND_ROWS)
    for page in pages:
        distance, size, usual, sample, sizes = _scan(page, len(columns), stride, rates)
        for i, column in enumerate(columns):
            own = distance[:, column.place]
            errors = abs(sample[..., column.place]).max(axis=2)
            then = _size_if_outgrown(errors, sizes[..., i])
            size[:, i], usual[:, i] = np.fmin(size[:, i], then), np.fmin(usual[:, i], then)
            with np.errstate(all="ignore"):
                ratio = np.nan_to_num(
                    own.max(axis=1) / (size[:, i] + 1e-300), nan=np.inf, posinf=np.inf
                )
            absolute[i], member = max(absolute[i], own.max()), int(ratio.argmax())
            is_large[i] |= np.any(~(own.max(axis=1) <= _LARGE * usual[:, i]) & (ratio > _HARMLESS))
            if ratio[member] >= relative[i]:
                relative[i] = ratio[member]
                trends[i] = _trend(sample[:, member, column.start + own[member].argmax()])
    noise = EPSILON * (64 + 4 * np.sqrt(steps))
    drifts = {}
    for i, column in enumerate(columns):
        if relative[i] <= noise:
            trends[i] = "round-off"
        elif relative[i] <= _HARMLESS and trends[i] == "drifting":
            trends[i] = "bounded"
        elif is_large[i] and trends[i] != "drifting":
            trends[i] = "large"
        drifts[column.name] = Drift(column.kind, absolute.item(i), relative.item(i), trends[i])
    return drifts, rates


def histories(columns: list[Column], pages: Iterable[Page], rows: int) -> dict[str, Array]:
    """Each invariant's relative drift at each time, in its worst entry and the worst member."""
    worst, stride = np.zeros((len(columns), rows)), -(-(rows + 1) // _TREND_ROWS)
    for page in pages:
        chunks = list(page.rows)
        values, sizes = (np.concatenate([chunk[i] for chunk in chunks]) for i in range(2))
        distance, size = abs(values - page.initial), np.fmax.reduce(sizes) + 1e-300
        for i, column in enumerate(columns):
            errors = distance[..., column.place].max(axis=2)
            then = _size_if_outgrown(errors[::stride], sizes[::stride, :, i])
            with np.errstate(all="ignore"):
                relative = errors[:rows] / np.fmin(size[:, i], then)
            worst[i] = np.fmax(worst[i], np.fmax.reduce(relative, axis=1))
    return {column.name: row for column, row in zip(columns, worst, strict=True)}


def _scan(page: Page, count: int, stride: int, rates: Array) -> tuple[Array, ...]:
    """The largest changes, the largest and the mean sizes, and samples of changes and sizes."""
    distance = np.zeros_like(page.initial)
    size, total, seen = np.zeros((3, len(page.initial), count))
    if page.extremes is not None:
        tracked = page.extremes[:, 0] <= page.extremes[:, 1]
        distance = np.where(tracked, abs(page.extremes - page.initial[:, None]).max(axis=1), 0)
    distance[~np.isfinite(page.initial)] = np.inf
    sample, row = [page.initial[:0, None].reshape(0, *page.initial.shape)], 0
    sampled_sizes = [np.empty((0, *size.shape))]
    for values, sizes, rate in page.rows:
        change = values - page.initial
        distance = np.fmax(distance, np.fmax.reduce(abs(change)))
        sizes = np.where(np.isfinite(sizes), sizes, 0)
        size = np.fmax(size, sizes.max(axis=0))
        total, seen = total + sizes.sum(axis=0), seen + np.sum(sizes > 0, axis=0)
        rates[row : row + len(rate)] = np.fmax(
            rates[row : row + len(rate)], np.fmax.reduce(rate, axis=1)
        )
        sample.append(change[-row % stride :: stride].copy())
        sampled_sizes.append(sizes[-row % stride :: stride].copy())
        row += len(rate)
    usual = total / np.maximum(seen, 1)
    return distance, size, usual, np.concatenate(sample), np.concatenate(sampled_sizes)


def _size_if_outgrown(errors: Array, sizes: Array) -> Array:
    """For each member, the terms' size when its error was made, or NaN unless they outgrew it.

    Both arguments are (time, member). Large terms excuse the errors that are made among them, as
    on a spline. They do not excuse one that was there before, such as that which ejects a planet.
    """
    if len(errors) < _LEAST_ROWS:
        return np.full(errors.shape[1], np.nan)
    is_live = np.isfinite(errors) & np.isfinite(sizes)
    errors, sizes = np.where(is_live, errors, 0), np.where(is_live & (sizes > 0), sizes, np.nan)
    rows, members = np.arange(len(errors))[:, None], np.arange(errors.shape[1])
    largest, last = errors.max(axis=0), np.where(is_live, rows, 0).max(axis=0)
    # The error was complete just after the last row in which it is far from its final value.
    is_far = is_live & (abs(errors - errors[last, members]) >= largest / _GROWTH)
    before = np.where(is_far, rows, 0).max(axis=0)
    made = np.minimum(before + 1, last)
    around = sizes[[before, made], members]
    # Terms that only oscillate come down again in the second half of what remains of the run.
    late = np.fmin.reduce(np.where(rows >= (made + last) / 2, sizes, np.nan))
    is_outgrown = late / _GROWTH > np.fmax.reduce(around)
    # What may be the rounding of the largest terms has no time at which it was made.
    is_timed = (largest > _HARMLESS * np.fmax.reduce(sizes)) & (is_live.sum(axis=0) >= _LEAST_ROWS)
    return np.where(is_outgrown & is_timed & is_far.any(axis=0), np.fmin.reduce(around), np.nan)


def _trend(change: Array) -> str:
    """Drift shows as an envelope that keeps growing, or a mean that moves beyond the ripple."""
    change = change[np.isfinite(change)]
    if len(change) < _LEAST_ROWS:
        return "unknown"
    quarters = np.array_split(change, 4)
    envelope = [np.quantile(abs(quarter), 0.9) for quarter in quarters]
    moves = np.diff([np.median(quarter) for quarter in quarters])
    steady = bool(np.all(moves > 0) or np.all(moves < 0))
    growing = envelope[3] > 1.3 * envelope[1] > 1.3**2 * envelope[0]
    shifted = steady and abs(moves.sum()) > np.median(
        [np.ptp(np.quantile(q, [0.1, 0.9])) for q in quarters]
    )
    return "drifting" if growing or shifted else "bounded"


def row_chunks(rows: int, numbers_each: int) -> Iterator[slice]:
    """Slices of rows that hold about a million numbers."""
    size = max(8, 2**20 // max(numbers_each, 1))
    return (slice(first, first + size) for first in range(0, rows, size))

"""Finding the zeros within the steps that the events' hook has noted.

A step that may hide zeros is divided until each part is plain. A sign change is then narrowed
down by side steps. Each result depends on its own step alone.

A fixed step can leap over a blow-up, which its parts then run into. Beyond a part that fails there
is no motion to resolve, so the rest of that step is not divided again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from coadjoint_compiler import EPSILON, Array

from .._impacts.impacts import Impacts
from .._kernel.watching import Watching
from .._kernel.workspace import Field, Setting, Status, Workspace, clock
from .slicing import Driver

# A step is divided off its centre, so that no part of a whole number of turns is one too.
_DIVISION = (3 - 5**0.5) / 2
# So many parts are examined at once. The earliest go first, and a terminal event spares the rest.
_BATCH = 2**14
# Nothing is looked for within this many roundings of the clock.
_RESOLUTION = 256 * EPSILON
# Regula falsi gives way to bisection when this many turns have not halved the bracket.
_PATIENCE = 4
# Bisection passes from the largest double to the smallest in about this many turns.
_MOST_TURNS = 2100


@dataclass(frozen=True, eq=False)
class _Parts:
    """Stretches of motion, a row for each. Times are elapsed times."""

    step: Array  # Which of the noted steps it is a part of. The rows are in this order.
    member: Array
    x: Array
    start: Array
    width: Array
    before: Array  # The events' values at the two ends.
    after: Array
    instant: Array  # A time in which the step's start moves by no more than rounding.

    def __len__(self) -> int:
        return len(self.member)

    def __getitem__(self, rows: Array | slice) -> _Parts:
        return _Parts(*(getattr(self, f.name)[rows] for f in fields(self)))

    def __add__(self, other: _Parts) -> _Parts:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return _Parts(*map(np.concatenate, pairs))


def _next_batch(parts: _Parts) -> tuple[_Parts, _Parts]:
    """The parts to examine now, and the rest. Other steps never decide where a step is cut."""
    size = _BATCH
    if len(parts) > _BATCH:
        size = int(np.searchsorted(parts.step, parts.step[_BATCH])) or _BATCH
    return parts[:size], parts[size:]


class Locator:
    """Takes side steps for the members of one workspace."""

    def __init__(
        self, watching: Watching, work: Workspace, driver_on: Callable[[Workspace], Driver],
        impacts: Impacts | None,
    ) -> None:  # fmt: skip
        self._watching, self._work, self._driver_on = watching, work, driver_on
        self._settings, self._impacts = work.settings.copy(), impacts
        self._settings[[Setting.TOL, Setting.SPAN]] = 0, -1

    def zeros(self, members: Array, entries: Array) -> Array:
        """Rows of (event, member, elapsed time, state) for some entries of the log."""
        x, start, before, end, after = self._watching.unpacked(entries)
        steps = np.arange(len(members))
        parts = _Parts(steps, members, x, start, end - start, before, after, 0 * start)[end > start]
        found = [np.empty((0, x.shape[1] + 3))]
        if not len(parts):
            return found[0]
        ends = np.full(len(self._work.records), np.inf)
        failures = np.full(len(steps), np.inf)  # Where the first part of each step to fail starts.
        with np.errstate(all="ignore"):
            parts = replace(parts, instant=self._instants(parts))
            while len(parts):
                batch, later = _next_batch(parts)
                arrivals = self._moved(batch, batch.width)
                failed = np.isnan(arrivals).any(axis=1)
                np.minimum.at(failures, batch.step[failed], batch.start[failed])
                doubted = self._is_doubted(batch, arrivals) & (batch.start <= failures[batch.step])
                found.append(rows := self._crossings(batch[~doubted]))
                last = rows[self._watching.terminal[rows[:, 0].astype(int)]]
                np.minimum.at(ends, last[:, 1].astype(int), last[:, 2])
                parts = self._divided(batch[doubted]) + later
                parts = parts[parts.start < ends[parts.member]]
        return np.concatenate(found)

    def _instants(self, parts: _Parts) -> Array:
        """For the slowest block that moves, or a billionth of the step if that is less."""
        slowest = self._watching.time_scale(parts.x, self._time(parts.start), self._p(parts))
        natural = np.minimum(64 * EPSILON * slowest, 1e-9 * parts.width)
        # A state that is returned at an event is on its section to the square of the rounding.
        return natural + 64 * EPSILON**2 * parts.width

    def _is_doubted(self, parts: _Parts, ends: Array) -> Array:
        dt = self._settings[Setting.DIRECTION] * parts.width
        doubts = self._watching.doubts(parts.x, ends, self._time(parts.start), self._p(parts), dt)
        return doubts & (parts.width > parts.instant + _RESOLUTION * parts.start)

    def _divided(self, parts: _Parts) -> _Parts:
        """Each part as two, in the order of the run."""
        if not len(parts):
            return parts
        width = _DIVISION * parts.width
        x, start = self._moved(parts, width), parts.start + width
        values = self._watching.settled(x, self._time(start), self._p(parts))
        first = replace(parts, width=width, after=values)
        second = replace(parts, x=x, start=start, width=parts.width - width, before=values)
        return (first + second)[np.arange(2 * len(parts)).reshape(2, -1).T.ravel()]

    def _crossings(self, parts: _Parts) -> Array:
        rows, which = np.nonzero(self._watching.crossed(parts.before, parts.after, self._settings))
        parts = parts[rows]
        lag, x = self._root(parts, which) if len(rows) else (parts.start, parts.x)
        elapsed = parts.start + lag
        # A start that lies on the section but for rounding is no crossing.
        counts = elapsed > parts.instant + 2 * EPSILON * abs(self._settings[Setting.START])
        return np.column_stack([which, parts.member, elapsed, x])[counts]

    def _root(self, parts: _Parts, which: Array) -> tuple[Array, Array]:
        """The lags and states, by the Illinois variant of regula falsi, with bisection as a guard.

        Index 0 of the bracket is before the zero, and index 1 is at it or after it.
        """
        each = np.arange(len(parts))
        lags = np.stack([0 * parts.width, parts.width])
        states = np.stack([parts.x, self._moved(parts, parts.width)])
        values = np.stack([parts.before[each, which], parts.after[each, which]])
        weights, latest = values.copy(), np.full(len(parts), -1)
        widths = [np.full(len(parts), np.inf)] * _PATIENCE
        for _ in range(_MOST_TURNS):
            widths.append(lags[1] - lags[0])
            going = np.flatnonzero((widths[-1] > 4 * EPSILON * lags[1]) & (values[1] != 0))
            if not len(going):
                break
            (a, b), (fa, fb), own = lags[:, going], weights[:, going], parts[going]
            share = fa / (fa - fb)
            is_slow = (b - a > widths.pop(0)[going] / 2) | ~np.isfinite(share * fb)
            # Staying off the ends lets the bracket close from both sides.
            c = a + np.where(is_slow, 0.5, share) * (b - a)
            c = np.clip(c, a + 2 * EPSILON * b, b - 2 * EPSILON * b)
            x = self._moved(own, c)
            fc = self._watching.values(x, self._time(own.start + c), self._p(own))
            fc = fc[np.arange(len(going)), which[going]]
            side = (np.sign(fc) != np.sign(values[0, going])).astype(int)
            weights[1 - side, going] /= np.where(side == latest[going], 2, 1)
            lags[side, going], states[side, going], latest[going] = c, x, side
            values[side, going] = weights[side, going] = fc
        # The last rounding of the lag is made up for in the state. A condition ends up true.
        back = (
            np.nan_to_num(values[1] / (values[1] - values[0])) * ~self._watching.conditions[which]
        )
        back = np.where(lags[1] - lags[0] <= 4 * EPSILON * lags[1], back, 0)
        return lags[1], states[1] - back[:, None] * (states[1] - states[0])

    def _moved(self, parts: _Parts, lags: Array) -> Array:
        """The states after one step each, or NaN where that fails."""
        at, count = self._work.columns, len(parts)
        records = self._work.records[parts.member]
        records[:, : len(Field)], records[:, at.moving] = 0, 0
        records[:, at.state] = parts.x
        records[:, Field.ORIGIN], records[:, Field.STEP] = parts.start, lags
        scratch = replace(
            self._work,
            settings=self._settings,
            records=records,
            marks=np.array([np.inf]),
            outputs=np.empty((1, *parts.x.shape)),
            lags=np.zeros((1, count)),
            log=np.empty((count, 1, self._work.log.shape[2])),
        )
        if self._impacts:
            self._impacts.take_sides(scratch)
        self._driver_on(scratch).advance(0, count, 1)
        failed = records[:, Field.STATUS, None] > Status.STOPPED.value
        return np.where(failed, np.nan, records[:, at.state])

    def _p(self, parts: _Parts) -> Array:
        return self._work.records[parts.member, self._work.columns.parameters]

    def _time(self, elapsed: Array) -> Array:
        return clock(self._settings, elapsed)

"""Events: a hook notes each step in which a function changes sign, and side steps locate it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from poisson import System
from poisson._checks import EPSILON, Array, brief, mapping
from poisson._layout import Layout

from .._description import per_system
from .job import Field, Job, Setting, Status
from .schedule import Driver


@dataclass(frozen=True)
class Event:
    """The zeros of a NumPy function of the blocks, `t` and parameters.

    Attributes:
        function: Returns one number.
        direction: +1 for only those at which it rises with time, −1 for falls, 0 for both.
        terminal: Whether the first one ends the run, or that member's part in it.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    direction: int = 0
    terminal: bool = False

    def __post_init__(self) -> None:
        if self.direction not in (-1, 0, 1):
            raise ValueError(f"direction must be -1, 0 or 1, not {brief(self.direction)}")


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where one event happened. `crossings["q"]` is one block, with a row for each crossing.

    Attributes:
        t: The times, in the order of the run for each member.
        member: Whose they are.
        y: The flat states.
    """

    t: Array
    member: Array
    y: Array
    _layout: Layout

    def __getitem__(self, block: str) -> Array:
        return self._layout.unpack(self.y)[block]

    def __len__(self) -> int:
        return len(self.t)


class Watching:
    """The hook. It keeps the last state, time and values, and then the entry for the log: the
    state and time before a step, the time after it, and the values at both."""

    def __init__(self, system: System, events: tuple[tuple[str, Event], ...]) -> None:
        self.events = dict(events)
        self.functions = [
            system._observable(e.function, f"the event {name!r}", is_scalar=True)
            for name, e in events
        ]
        for function in self.functions if system._traced else ():
            function._graph  # noqa: B018  (tracing errors belong here)
        self._n, self._last = system.space.dim, system.space.dim + 1 + len(events)
        self.entry = self._last + 1 + len(events)
        self.size = self._last + self.entry
        self.terminal = np.array([event.terminal for event in self.events.values()])

    def begin(self, job: Job, own: Array) -> None:
        x, p = (job.records[:, place] for place in (job.columns.state, job.columns.parameters))
        own[:, : self._n] = x
        own[:, self._n + 1 : self._last] = self._values(x, p, job.settings, np.zeros(len(x)))

    def __call__(
        self, head: Array, own: Array, x: Array, p: Array, settings: Array, now: Any
    ) -> Array:
        values, last = self._values(x, p, settings, now), own[: self._last]
        crossed = self._crossed(last[self._n + 1 :], values, settings)
        head = head.copy()
        head[Field.FLAG] = np.where(np.any(crossed), 1, 0)
        head[Field.LOGGED] += head[Field.FLAG]
        pause = np.any(crossed & self.terminal) | (
            head[Field.LOGGED] + 2 > settings[Setting.LOG_SIZE]
        )
        head[Field.STATUS] = np.where(
            pause & (head[Field.STATUS] == 0), Status.PAUSED.value, head[Field.STATUS]
        )
        return np.hstack([head, x, now, values, last, now, values])

    def tail(self, job: Job, own: Array, members: Array) -> Array:
        """Entries for the stretch from each member's last whole step to the end."""
        end, p = np.full(len(members), job.marks[-1]), job.records[members, job.columns.parameters]
        values = self._values(job.outputs[-1, members], p, job.settings, end)
        return np.column_stack([own[members, : self._last], end, values])

    def locate(self, job: Job, driver: Driver, members: Array, entries: Array) -> Array:
        """Rows of (event, member, elapsed time, state) for the sign changes in some entries."""
        n, settings = self._n, job.settings.copy()
        before, after = entries[:, n + 1 : self._last], entries[:, self._last + 1 :]
        rows, which = np.nonzero(self._crossed(before, after, settings))
        members, start, each = members[rows], entries[rows, n], np.arange(len(rows))
        if not len(rows):
            return np.empty((0, n + 3))
        template, settings[Setting.TOL] = job.records[members], 0
        template[:, : len(Field)], template[:, job.columns.moving] = 0, 0
        template[:, job.columns.state], template[:, Field.ORIGIN] = entries[rows, :n], start
        scratch = replace(
            job,
            settings=settings,
            records=template.copy(),
            marks=np.array([np.inf]),
            outputs=np.empty((1, len(rows), n)),
            lags=np.zeros((1, len(rows))),
            log=np.empty((len(rows), 1, self.entry)),
        )
        bound, p = driver.bind(scratch), template[:, job.columns.parameters]
        # The Illinois variant of regula falsi, with b as the latest point.
        a = 0 * start
        b = entries[rows, self._last] - start
        fa = before[rows, which]
        fb = after[rows, which]
        length, settled = b, fb == 0
        for _ in range(100):
            c = np.where(settled, b, b - fb * (b - a) / np.where(settled, 1, fb - fa))
            scratch.records[:], scratch.records[:, Field.STEP] = template, c
            bound.advance(0, len(rows), 1)
            x = scratch.records[:, job.columns.state]
            # A row that has settled stays, so that its result does not depend on the others.
            if (settled := settled | (abs(c - b) <= 4 * EPSILON * length)).all():
                break
            fc = self._values(x, p, settings, start + c)[each, which]
            across = np.sign(fc) != np.sign(fb)
            a, fa, b, fb = np.where(across, b, a), np.where(across, fb, fa / 2), c, fc
            settled |= fb == 0
        # A start that lies on the section but for rounding is no crossing.
        return np.column_stack([which, members, start + c, x])[start + c > 1e-9 * length]

    def _values(self, x: Array, p: Array, settings: Array, now: Any) -> Array:
        t = settings[Setting.START] + settings[Setting.DIRECTION] * now
        return np.stack([function._evaluate(x, t, p) for function in self.functions], axis=-1)

    def _crossed(self, before: Array, after: Array, settings: Array) -> Array:
        wanted = (
            np.array([event.direction for event in self.events.values()])
            * settings[Setting.DIRECTION]
        )
        rises, falls = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
        return (rises & (wanted >= 0)) | (falls & (wanted <= 0))


def by_name(
    names: list[str], found: list[Array], layout: Layout, start: float, direction: float
) -> dict[str, Crossings]:
    """Sort out the rows that `Watching.locate` found."""
    if not names:
        return {}
    rows = np.concatenate([np.empty((0, layout.size + 3)), *found])
    rows = rows[np.lexsort((rows[:, 2], rows[:, 1]))]
    own = (rows[rows[:, 0] == i] for i in range(len(names)))
    return {
        name: Crossings(start + direction * r[:, 2], r[:, 1].astype(int), r[:, 3:], layout)
        for name, r in zip(names, own, strict=True)
    }


def watching(system: System, events: Mapping[str, Event | Callable[..., Any]]) -> Watching:
    """The hook for some events. Passing the same functions again compiles nothing."""
    given = mapping(events, "events").items()
    return _cache(system)(
        tuple((str(k), e if isinstance(e, Event) else Event(e)) for k, e in given)
    )


@per_system
def _cache(system: System) -> Callable[..., Watching]:
    return lru_cache(maxsize=8)(lambda events: Watching(system, events))

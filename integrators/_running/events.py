"""Events, and the hook that notes each step in which one may have a zero."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array
from poisson.extend import Bound, Dynamics, Flat, Layout, brief, mapping

from .._description import per_system
from .job import Field, Job, Setting, Status, clock
from .survey import Doubts, Stretch

# Simpson's rule may miss this share of a step's motion, as it does at a third of a turn. The
# interpolated states are then good to a few percent.
_TURNING = 0.05


@dataclass(frozen=True)
class Event:
    """The zeros of a NumPy function of the blocks, `t` and parameters.

    Attributes:
        function: Returns one number, or a condition such as `q[0] < 0`.
        direction: +1 for only those at which it rises with time, −1 for falls, 0 for both.
            A condition rises when it becomes true, and with 0 only that counts.
        terminal: Whether the first one ends the run, or that member's part in it.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    direction: int = 0
    terminal: bool = False
    _is_condition: bool = field(default=False, repr=False)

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


def read_events(
    system: Dynamics,
    events: Mapping[str, Event | Callable[..., Any]] | None,
    point: tuple[Any, ...],
    direction: float,
) -> dict[str, Event]:
    """The events as they are at this call. `point` is the (x, t, p) of a start."""
    found = {}
    for name, given in mapping(events, "events").items():
        event, role = _as_event(system, given, name, direction), f"the event {name!r}"
        flat = system.quantity(event.function, role, is_scalar=True).flat
        is_condition = _gives_truth(flat, point)
        function = system.read(Bound(_as_sign(flat) if is_condition else flat), role)
        found[str(name)] = replace(event, function=function, _is_condition=is_condition)
    return found


def _as_event(system: Dynamics, given: Event | Callable[..., Any], name: str, way: float) -> Event:
    """A function may be one for SciPy's `solve_ivp`, whose directions follow the run's `way`."""
    function = given.function if isinstance(given, Event) else given
    direction, terminal = (getattr(function, key, 0) or 0 for key in ("direction", "terminal"))
    if terminal not in (0, 1):
        raise ValueError(
            f"the event {name!r} has terminal={brief(terminal)}, but only its first zero can end "
            "a run. Make it True or False."
        )
    event = given if isinstance(given, Event) else Event(function)
    takes_flat = "y" not in (*system.layout.shapes, *system.scope.defaults) and _takes_t_and_y(
        function
    )
    return replace(
        event,
        function=Bound(lambda x, t, p: function(t, x.copy())) if takes_flat else function,
        direction=event.direction or int(np.sign(direction * way)),
        terminal=bool(event.terminal or terminal),
    )


def _takes_t_and_y(function: Callable[..., Any]) -> bool:
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return [each.name for each in declared if each.default is each.empty] == ["t", "y"]


def _gives_truth(flat: Flat, point: tuple[Any, ...]) -> bool:
    try:
        with np.errstate(all="ignore"):
            return np.asarray(flat(*point)).dtype == bool
    except ArithmeticError:
        return False


def _as_sign(condition: Flat) -> Flat:
    return lambda *point: np.where(condition(*point), 1.0, -1.0)


class Watching:
    """The hook. It keeps the last state, time and values, and then the entry for the log: the
    state, time and values before a step, and the time and values after it."""

    def __init__(self, system: Dynamics, events: tuple[tuple[str, Event], ...]) -> None:
        self._system, self.events = system, dict(events)
        self.functions = [
            system.quantity(e.function, f"the event {name!r}", is_scalar=True) for name, e in events
        ]
        self._features = system.features_of(*self.functions)
        self._batched = lru_cache(system.by_rows)
        self._n, self._last = system.space.dim, system.space.dim + 1 + len(events)
        self.entry = self._last + 1 + len(events)
        self.size = self._last + self.entry
        self.terminal = np.array([event.terminal for _, event in events])
        self.conditions = np.array([event._is_condition for _, event in events])

    def begin(self, job: Job, own: Array) -> None:
        x, p = (job.records[:, place] for place in (job.columns.state, job.columns.parameters))
        own[:, : self._n] = x
        own[:, self._n + 1 : self._last] = self.settled(x, clock(job.settings, np.zeros(len(x))), p)

    def __call__(
        self, head: Array, own: Array, x: Array, p: Array, settings: Array, now: Any
    ) -> Array:
        values, last = self._settled(x, clock(settings, now), p), own[: self._last]
        t, dt = clock(settings, last[self._n]), settings[Setting.DIRECTION] * (now - last[self._n])
        noted = self.crossed(last[self._n + 1 :], values, settings)
        noted = noted | self._may_hide(last[: self._n], x, t, p, dt)
        head = head.copy()
        head[Field.FLAG] = np.where(np.any(noted), 1, 0)
        head[Field.LOGGED] += head[Field.FLAG]
        is_full = head[Field.LOGGED] + 2 > settings[Setting.LOG_SIZE]
        pause = (np.any(noted & self.terminal) | is_full) & (head[Field.STATUS] == 0)
        head[Field.STATUS] = np.where(pause, Status.PAUSED.value, head[Field.STATUS])
        return np.hstack([head, x, now, values, last, now, values])

    def tail(self, job: Job, own: Array, members: Array) -> Array:
        """Entries for the stretch from each member's last whole step to the end."""
        end, p = np.full(len(members), job.marks[-1]), job.records[members, job.columns.parameters]
        values = self.settled(job.outputs[-1, members], clock(job.settings, end), p)
        return np.column_stack([own[members, : self._last], end, values])

    def unpacked(self, entries: Array) -> tuple[Array, ...]:
        """The five parts of some entries."""
        n, last = self._n, self._last
        parts = (slice(n), n, slice(n + 1, last), last, slice(last + 1, None))
        return tuple(entries[:, part] for part in parts)

    def values(self, x: Array, t: Any, p: Array) -> Array:
        """Each event's, along the last axis."""
        return np.stack([function.evaluate(x, t, p) for function in self.functions], axis=-1)

    def settled(self, x: Array, t: Array, p: Array) -> Array:
        """For rows of states, the values with zero in place of what is zero but for rounding.

        So a zero at the end of one run counts there, and not at the start of the next.
        """
        return self._by_rows(self._settled, x, t, p).reshape(len(x), len(self.events))

    def crossed(self, before: Array, after: Array, settings: Array) -> Array:
        """Which pairs of values have a wanted zero between them, or at the second."""
        directions = np.array([event.direction for event in self.events.values()])
        wanted = directions * settings[Setting.DIRECTION] + (self.conditions & (directions == 0))
        rises, falls = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
        return (rises & (wanted >= 0)) | (falls & (wanted <= 0))

    def doubts(self, x: Array, end: Array, t: Array, p: Array, dt: Array) -> Any:
        """For rows of steps, whether any event may have zeros that the ends do not show."""
        return self._by_rows(self._may_hide_above_rounding, x, end, t, p, dt).any(axis=1)

    def time_scale(self, x: Array, t: Array, p: Array) -> Array:
        """For rows of states, how long the slowest block that moves takes to move by its size."""
        rates, scale = abs(self._by_rows(self._system.field, x, t, p)), np.zeros(len(x))
        for place in self._system.layout.slices.values():
            size, rate = abs(x[:, place]).max(axis=1), rates[:, place].max(axis=1)
            scale = np.where(rate > 0, np.fmax(scale, size / rate), scale)
        return scale

    def _settled(self, x: Array, t: Any, p: Array) -> Array:
        values = self.values(x, t, p)
        return np.where(abs(values) <= self._rounding(x, t, p), 0, values)

    def _rounding(self, x: Array, t: Any, p: Array) -> Array:
        errors = 2 * EPSILON * abs(x), EPSILON * abs(t)
        bounds = np.stack([f.uncertainty(x, t, p, *errors) for f in self.functions])
        return np.where(self.conditions | ~(bounds < np.inf), 0, bounds)

    def _may_hide(self, x: Array, end: Array, t: Any, p: Array, dt: Any, noise: Any = 0) -> Array:
        """A condition has only two values, so what can hide its changes is in its features."""
        stretch = Stretch(self._system, x, None, end, t, p, dt / 2)
        samples, inner = stretch.sampled(self.values), Doubts(stretch, self._features)
        own = samples.may_hide_zeros(inner.kinked) & (samples.bend > noise) & ~self.conditions
        if self._features is None:
            own = own | (self.conditions & (abs(np.diff(samples.values.T)).sum(axis=1) > 2))
        return own | inner.coarse | inner.sharp | stretch.turns_unseen(_TURNING)

    def _may_hide_above_rounding(self, x: Array, end: Array, t: Any, p: Array, dt: Any) -> Array:
        return self._may_hide(x, end, t, p, dt, 4 * self._rounding(x, t, p))

    def _by_rows(self, function: Callable[..., Array], *arguments: Array) -> Array:
        """A function of vectors and numbers, applied to each row of its arguments."""
        sizes = (a.shape[1] if a.ndim > 1 else None for a in arguments)
        return self._batched(function, *sizes)(*arguments)


def by_name(
    names: list[str], found: list[Array], layout: Layout, start: float, direction: float
) -> dict[str, Crossings]:
    """Sort out the rows that a `Locator` found."""
    if not names:
        return {}
    rows = np.concatenate([np.empty((0, layout.size + 3)), *found])
    rows = rows[np.lexsort((rows[:, 2], rows[:, 1]))]
    own = (rows[rows[:, 0] == i] for i in range(len(names)))
    return {
        name: Crossings(start + direction * r[:, 2], r[:, 1].astype(int), r[:, 3:], layout)
        for name, r in zip(names, own, strict=True)
    }


def watching(system: Dynamics, events: Mapping[str, Event]) -> Watching:
    """The hook for what `read_events` gave. The same formulas again compile nothing."""
    return _cache(system)(tuple(events.items()))


@per_system
def _cache(system: Dynamics) -> Callable[..., Watching]:
    return lru_cache(maxsize=8)(lambda events: Watching(system, events))

"""A call of `solve`, checked, with its method and driver chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, TraceError
from poisson.extend import Bound, Dynamics, is_function, positive_number, real_array, unknown

from ._description import Method, per_system, scheme_of
from ._drivers.programs import obstacle_to_loops
from ._events import Event
from ._impacts.impacts import impacts_of
from ._impacts.jumps import Jumps
from ._kernel.guard import guard_of
from ._kernel.kernel import Hook, Kernel
from ._kernel.pacing import pacing
from ._kernel.ranges import Ranges
from ._kernel.tempo import tempo_of
from ._kernel.tracking import tracking
from ._kernel.watching import Watching, watching
from ._kernel.workspace import Field, Workspace, aligned_records
from ._warn import warn

DEFAULT_TOL = 1e-10
MAX_STEPS = 10**15
_TOL_RANGE = (1e-16, 0.1)
_DEFAULT_INTERVALS = 1000
# More array operations come from a loop in Python. Each then needs a native loop of its own, and
# compiling those takes many seconds.
_MOST_STEPS = 800
_FRACTIONS = np.linspace(0, 1, _DEFAULT_INTERVALS + 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What to run. It can be sent to another process. `x` and `p` have a row for each member."""

    system: Dynamics
    start: float
    end: float
    x: Array
    p: Array
    is_ensemble: bool
    times: Array  # The output times, in the direction of the run.
    order: Array | None  # Where each of the caller's output times is among those.
    chose_times: bool
    step: float | None  # Either this, perhaps with a time scale, or the next three.
    tol: float | None
    min_step: float | None
    max_step: float | None
    time_scale: Bound | None
    method: Method
    driver: str  # "native" or "numpy".
    workers: int | None
    track: bool
    events: dict[str, Event]
    gradient_fault: str
    jumps: Jumps | None  # Those of H. The method is one for their smooth system.

    @property
    def direction(self) -> float:
        return -1.0 if self.end < self.start else 1.0

    @property
    def watching(self) -> Watching | None:
        """The hook for the events that leave the state as it is."""
        passive = {name: event for name, event in self.events.items() if not event.action}
        return watching(self.system, passive) if passive else None

    @cached_property
    def ranges(self) -> Ranges:
        """Those of the tables that the run reads."""
        events = [self.system.quantity(event.function, name) for name, event in self.events.items()]
        return Ranges(self.system, events)

    @cached_property
    def kernel(self) -> Kernel:
        system, watched = self.system, self.watching
        walls = tuple(event for event in self.events.values() if event.action)
        paced = pacing(system)(self.time_scale) if self.time_scale else None
        # The outputs alone could not tell the work of actions from an error.
        tracks = (self.track or bool(walls)) and tracking(system).size > 0
        hooks: list[Hook] = [tracking(system)] * tracks
        hooks += [hook for hook in (paced, watched) if hook]
        impacts = None
        if walls or self.jumps:
            impacts = impacts_of(system)(walls, self.jumps, paced, watched)
            system = self.jumps.smooth if self.jumps else system
        guards = self.tol and not self.gradient_fault  # A wrong gradient would conserve nothing.
        guard = guard_of(system, "Casimirs" in self.method.exact) if guards else None
        maps = scheme_of(self.method, system).maps
        # An exact flow misses nothing, and its rounding is least in a few long steps.
        features = system.features if self.tol and "flow" not in self.method.exact else None
        tempo = tempo_of(system) if features and self.method.symmetric and not impacts else None
        checks = bool(self.tol), guard, tempo, features
        return _kernel(system, maps, tuple(hooks), False, *checks, impacts)

    def of_members(self, part: slice) -> Problem:
        return replace(self, x=self.x[part], p=self.p[part])

    def time(self, elapsed: float) -> float:
        return self.start + self.direction * float(elapsed)

    def marks(self) -> Array:
        """The elapsed time of each output, and then of the end."""
        span, marks = abs(self.end - self.start), np.empty(len(self.times) + 1)
        marks[:-1], marks[-1] = np.minimum(abs(self.times - self.start), span), span
        return (
            _snapped(marks, self.start, self.step) if self.step and not self.time_scale else marks
        )

    def workspace(self, marks: Array) -> Workspace:
        """The arrays of a run that is at its start."""
        kernel, span, (members, n) = self.kernel, abs(self.end - self.start), self.x.shape
        slots, at, order = (
            max(8, 4096 // members) if kernel.entry else 0,
            kernel.columns,
            self.method.order,
        )
        records = aligned_records(members, at)
        records[:, at.state], records[:, at.parameters] = self.x, self.p
        records[:, at.scale] = abs(self.x)
        # Starting short of the whole span makes it unlikely that a brief event is stepped over.
        longest = span / (16 if self.system.is_autonomous else 256)
        records[:, Field.STEP] = longest = self.step or self.max_step or longest
        stepping = self.tol or 0, order, self.min_step or 0, self.step or 0
        settings = [self.start, self.direction, span, *stepping, slots, longest, 0.5 ** (order + 2)]
        settings.append((self.tol or 0) ** (1 / (order + 1)))
        work = Workspace(
            settings=np.array(settings, float),
            stages=scheme_of(self.method, kernel.system).stages,
            columns=at,
            records=records,
            marks=marks,
            outputs=np.empty((len(marks), members, n)),
            lags=np.zeros((len(marks), members)),
            log=np.empty((members, slots, kernel.entry)),
        )
        for hook in kernel.hooks:
            hook.begin(work, records[:, at.of[hook.name]])
        return work


_kernel = per_system(Kernel)  # So that a repeated solve finds its columns ready.


def checked_stepping(
    step: Any, tol: Any, min_step: Any, max_step: Any, time_scale: Any
) -> tuple[float | None, ...]:
    """The first four as numbers, with None for those that do not apply."""
    if time_scale is not None and (step is None or not is_function(time_scale)):
        raise ValueError("time_scale must be a function of the blocks, and needs step= beside it")
    if step is not None:
        if not (tol is None and min_step is None and max_step is None):
            raise ValueError("give either step or tol (with min_step and max_step), not both")
        return positive_number(step, "step"), None, None, None
    tol = DEFAULT_TOL if tol is None else positive_number(tol, "tol")
    if not _TOL_RANGE[0] <= tol <= _TOL_RANGE[1]:
        raise ValueError(f"tol must be from {_TOL_RANGE[0]:g} to {_TOL_RANGE[1]:g}, not {tol:g}")
    least = None if min_step is None else positive_number(min_step, "min_step")
    most = None if max_step is None else positive_number(max_step, "max_step")
    if least and most and least > most:
        raise ValueError(f"min_step ({least:g}) must not exceed max_step ({most:g})")
    return None, tol, least, most


def checked_starts(system: Dynamics, x: Array, t: float, p: Array) -> tuple[Array, Array, bool]:
    """The states and the parameters with a row for each member, and whether that is an ensemble."""
    for array, name in ((x, "state"), (p, "parameters")):
        if array.ndim > 2 or (array.ndim == 2 and not len(array)):
            raise ValueError(
                f"{name} may have one leading axis, for an ensemble of at least one member, "
                f"but has the leading axes {array.shape[:-1]}"
            )
    if x.ndim == p.ndim == 2 and len(x) != len(p):
        raise ValueError(f"state has {len(x)} members but parameters have {len(p)}")
    for check in system.start_checks:
        check(system.layout.unpack(x))
    if system.holonomic:
        system.holonomic.check_start(x, t, p)
    if system.variational:
        system.variational.residuals.check(x, np.array([t]), p, "state")
    if x.ndim == p.ndim == 1:
        return x[None], p[None], False
    members = len(x) if x.ndim == 2 else len(p)
    return (
        np.broadcast_to(x, (members, x.shape[-1])),
        np.broadcast_to(p, (members, p.shape[-1])),
        True,
    )


def default_times(start: float, end: float, step: float | None) -> Array:
    """Evenly spaced output times. `step` is one that never changes."""
    span = abs(end - start)
    if not span:
        return np.array([start])
    if step is None or span > _DEFAULT_INTERVALS * step:
        times = start + (end - start) * _FRACTIONS
    else:  # So few steps that all of them are kept.
        count = round(span / step)
        if abs(span - count * step) > _slack(span, start, step):
            count = int(span / step) + 1
        times = start + np.arange(max(count, 1) + 1) * (step if end > start else -step)
    times[-1] = end
    return times


def given_times(t_eval: Any, start: float, end: float) -> tuple[Array, Array | None]:
    """The times in the order of the run, and where each of the caller's is if they were not."""
    times = np.array(real_array(t_eval, "t_eval"), ndmin=1)
    if times.ndim != 1:
        raise ValueError(f"t_eval must be a list of times, not an array of shape {times.shape}")
    slack = 4 * EPSILON * max(abs(start), abs(end))
    outside = (times < min(start, end) - slack) | (times > max(start, end) + slack)
    if outside.any():
        raise ValueError(
            f"t_eval must lie within t_span ({start!r}, {end!r}), "
            f"but holds {float(times[outside][0])!r}"
        )
    along = times if end >= start else -times
    if (along[1:] >= along[:-1]).all():
        return times, None
    ascending = np.argsort(along, kind="stable")
    return times[ascending], np.argsort(ascending)


def _snapped(marks: Array, start: float, step: float) -> Array:
    """Move marks onto the grid of steps if rounding alone keeps them off it."""
    nearest = np.rint(marks / step) * step
    near = abs(marks - nearest) <= _slack(marks, start, step)
    return np.maximum.accumulate(np.where(near, nearest, marks))


def _slack(elapsed: Any, start: float, step: float) -> Any:
    return np.minimum(4 * EPSILON * (abs(start) / 4 + elapsed), step / 4)


def chosen_driver(name: str, system: Dynamics, method: Method) -> str:
    """The driver that "auto" stands for."""
    if name not in ("auto", "native", "numpy"):
        raise ValueError(unknown("driver", name, ["auto", "native", "numpy"]))
    if name == "native" and not (system.compiles or system.recorded):
        raise ValueError("driver='native' needs the formula, which gradient= does not give")
    if name == "numpy" or not (system.compiles or system.recorded):
        return "numpy"
    if not system.compiles:
        if name == "auto" and system.recorded and len(system.recorded.slopes.steps) > _MOST_STEPS:
            return "numpy"
        obstacle = obstacle_to_loops(system, scheme_of(method, system).maps)
        if obstacle and name == "native":
            raise ValueError(f"driver='native' cannot run this: {obstacle}")
        return "numpy" if obstacle else "native"
    try:
        if scheme_of(method, system).pieces:
            _trace_flows(system)
    except TraceError as error:
        if name == "native":
            raise
        warn(f"{error} Running on the slower NumPy driver; driver='numpy' silences this.")
        return "numpy"
    return "native"


@per_system
def _trace_flows(system: Dynamics) -> None:
    """Raise a `TraceError` that names the flow, if one of the user's cannot be traced."""
    for i, piece in enumerate(system.pieces):
        if piece.flow is not None:
            system.scope.record(piece.flow, f"the flow of pieces[{i}]", extra=1)

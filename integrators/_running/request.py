"""From the arguments of `solve` to a job."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array
from poisson.extend import Dynamics, State, positive_number, real_array, time_span

from .._description import Method
from .._memory import check_memory
from .job import Field, Job
from .recipe import Recipe

DEFAULT_TOL = 1e-10
MAX_STEPS = 10**15
_TOL_RANGE = (1e-16, 0.1)
_DEFAULT_INTERVALS = 1000
_FRACTIONS = np.linspace(0, 1, _DEFAULT_INTERVALS + 1)


@dataclass(frozen=True)
class Stepping:
    """A fixed `step`, or else a `tol` with bounds on the step."""

    step: float | None
    tol: float | None
    min_step: float | None = None
    max_step: float | None = None
    time_scale: Callable[..., Any] | None = None

    @property
    def grid(self) -> float | None:
        """The step, if it never changes."""
        return self.step if self.time_scale is None else None

    @classmethod
    def checked(
        cls, step: Any, tol: Any, min_step: Any, max_step: Any, time_scale: Any
    ) -> Stepping:
        if time_scale is not None and (step is None or not callable(time_scale)):
            raise ValueError(
                "time_scale must be a function of the blocks, and needs step= beside it"
            )
        if step is not None:
            if not (tol is None and min_step is None and max_step is None):
                raise ValueError("give either step or tol (with min_step and max_step), not both")
            return cls(positive_number(step, "step"), None, time_scale=time_scale)
        tol = DEFAULT_TOL if tol is None else positive_number(tol, "tol")
        if not _TOL_RANGE[0] <= tol <= _TOL_RANGE[1]:
            raise ValueError(
                f"tol must be from {_TOL_RANGE[0]:g} to {_TOL_RANGE[1]:g}, not {tol:g}"
            )
        least = None if min_step is None else positive_number(min_step, "min_step")
        most = None if max_step is None else positive_number(max_step, "max_step")
        if least and most and least > most:
            raise ValueError(f"min_step ({least:g}) must not exceed max_step ({most:g})")
        return cls(None, tol, least, most)


@dataclass(frozen=True, eq=False)
class Request:
    """A checked call of `solve`. `x` and `p` have one row for each member."""

    system: Dynamics
    start: float
    end: float
    x: Array
    p: Array
    is_ensemble: bool
    stepping: Stepping
    times: Array  # The output times, in the direction of the run.
    order: Array | None  # Where each of the caller's output times is among those.
    chose_times: bool

    @classmethod
    def checked(
        cls,
        system: Dynamics,
        t_span: Any,
        state: State,
        stepping: Stepping,
        t_eval: Any,
        parameters: Mapping[str, Any] | None,
    ) -> Request:
        start, end = time_span(t_span)
        if abs(end - start) > MAX_STEPS * min(stepping.grid or stepping.max_step or 1e290, 1e290):
            raise ValueError(f"t_span would take more than the limit of {MAX_STEPS:.0e} steps")
        x, p = system.space.pack(state), system.scope.values(parameters)
        members = _members(x, p)
        for check in system.start_checks:
            check(system.layout.unpack(x))
        if system.holonomic:
            system.holonomic.check_start(x, start, p)
        if t_eval is None:
            times, order = _default_times(start, end, stepping.grid), None
        else:
            times, order = _given_times(t_eval, start, end)
        x, p = (np.broadcast_to(a, (members, a.shape[-1])) if members else a[None] for a in (x, p))
        return cls(
            system,
            start,
            end,
            x,
            p,
            members is not None,
            stepping,
            times,
            order,
            t_eval is not None,
        )

    @property
    def direction(self) -> float:
        return -1.0 if self.end < self.start else 1.0

    def of_members(self, part: slice) -> Request:
        return replace(self, x=self.x[part], p=self.p[part])

    def time(self, elapsed: float) -> float:
        return self.start + self.direction * float(elapsed)

    def check_memory(self) -> None:
        advice = "Pass store= to stream it to disk, or ask for fewer times with t_eval."
        check_memory((len(self.times) + 4) * (self.x.size + len(self.x)), advice)

    def marks(self) -> Array:
        """The elapsed time of each output, and then of the end."""
        span, grid = abs(self.end - self.start), self.stepping.grid
        marks = np.empty(len(self.times) + 1)
        marks[:-1], marks[-1] = np.minimum(abs(self.times - self.start), span), span
        return _snapped(marks, self.start, grid) if grid else marks

    def job(self, method: Method, recipe: Recipe, marks: Array) -> Job:
        """A new job at the start."""
        stepping, span, (members, n) = self.stepping, abs(self.end - self.start), self.x.shape
        slots = max(8, 4096 // members) if recipe.entry else 0
        columns = recipe.columns(self.system)
        records = np.zeros((members, columns.width))
        records[:, columns.state], records[:, columns.parameters] = self.x, self.p
        records[:, columns.scale] = abs(self.x)
        # Starting short of the whole span makes it unlikely that a brief event is stepped over.
        longest = span / (16 if self.system.is_autonomous else 256)
        records[:, Field.STEP] = longest = stepping.step or stepping.max_step or longest
        tol, least = stepping.tol or 0, stepping.min_step or 0
        settings = [
            self.start,
            self.direction,
            span,
            tol,
            method.order,
            least,
            stepping.step or 0,
            slots,
            longest,
            0.5 ** (method.order + 2),
        ]
        job = Job(
            settings=np.array(settings, float),
            stages=method._scheme(self.system).stages,
            columns=columns,
            records=records,
            marks=marks,
            outputs=np.empty((len(marks), members, n)),
            lags=np.zeros((len(marks), members)),
            log=np.empty((members, slots, recipe.entry)),
        )
        for hook, place in zip(recipe.hooks, columns.notes_of, strict=True):
            hook.begin(job, records[:, place])
        return job


def _members(x: Array, p: Array) -> int | None:
    for array, name in ((x, "state"), (p, "parameters")):
        if array.ndim > 2 or (array.ndim == 2 and not len(array)):
            raise ValueError(
                f"{name} may have one leading axis, for an ensemble of at least one member, "
                f"but has the leading axes {array.shape[:-1]}"
            )
    if x.ndim == p.ndim == 2 and len(x) != len(p):
        raise ValueError(f"state has {len(x)} members but parameters have {len(p)}")
    return len(x) if x.ndim == 2 else len(p) if p.ndim == 2 else None


def _default_times(start: float, end: float, step: float | None) -> Array:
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


def _given_times(t_eval: Any, start: float, end: float) -> tuple[Array, Array | None]:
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

"""One run, from its job to its trajectory or its error."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from poisson._checks import Array

from .._description import Iteration, Method
from .._trajectory import Failure, IntegrationError, Trajectory
from . import audit
from .job import Field, Status
from .recipe import Recipe
from .request import Request, Stepping
from .schedule import Driver, Schedule

_PROBE_TURNS, _PROBE_LIMIT = 5000, 10**6
_NOT_FINITE = "the state overflowed, or reached a point where the Hamiltonian has no derivative"
_COLLISION = "the solution runs into a singularity, such as a collision, which the step jumped over"


class Run:
    """Runs a request with one method on one driver."""

    def __init__(
        self,
        request: Request,
        method: Method,
        recipe: Recipe,
        drivers: Callable[[Recipe], Driver],
        workers: int,
    ) -> None:
        self._request, self._method, self._recipe = request, method, recipe
        self._drivers, self._workers, self._driver = drivers, workers, drivers(recipe)
        self._job = request.job(method, recipe)
        self._schedule = Schedule(self._driver, self._job, workers)
        self._finished_rows = 0  # Outputs whose side steps have been taken, for every member.
        self._side_failures = 0
        # For each member that failed, why, and how many of its outputs are sound.
        self._failures: dict[int, tuple[Failure, int]] = {}

    def complete(self, progress: Callable[[float], object] | None) -> Trajectory:
        """Run to the end. Raises `IntegrationError` if no member gets there."""
        job = self._job

        def after_round() -> None:
            running = job.records[:, Field.STATUS] == Status.RUNNING
            self._finish_rows(int(job.records[running, Field.NEXT].min()))
            if progress:
                progress(float(np.where(running, job.elapsed / job.marks[-1], 1).mean()))

        try:
            self._schedule.advance(after_round)
            self._finish_rows(len(job.marks))
            if self._rescued():
                self._schedule.advance(after_round)
                self._finish_rows(len(job.marks))
            self._find_failures()
            if self._request.stepping.step and self._request.system._is_autonomous:
                self._audit()
        except KeyboardInterrupt as interrupt:
            interrupt.trajectory = self._partial()  # type: ignore[attr-defined]
            interrupt.add_note("The work so far is in this exception's .trajectory.")
            raise
        if progress:
            progress(1.0)
        if not self._failures:
            return self._whole()
        member, (failure, _) = min(self._failures.items(), key=lambda item: item[1][1])
        if len(self._failures) == len(job.records):
            which = f"every member failed, and member {member} " * self._request.is_ensemble
            raise IntegrationError(failure.time, failure.cause, self._partial(), which)
        warn(
            f"{len(self._failures)} of {len(job.records)} members failed, and hold NaN from then "
            f"on; see .failures. Member {member} stopped at t = {failure.time:.9g}: {failure.cause}"
        )
        return self._whole()

    def _rescued(self) -> bool:
        """If an iteration failed where it cannot shorten its step, go on with Newton's method."""
        job, status = self._job, self._job.records[:, Field.STATUS]
        stalled = status >= (Status.NO_CONVERGENCE.value if self._request.stepping.step else np.inf)
        if not (self._side_failures or stalled.any()):
            return False
        if not any(isinstance(map_, Iteration) and map_.rescue for map_ in self._recipe.maps):
            return False
        self._driver = self._drivers(replace(self._recipe, rescue=True))
        self._schedule = Schedule(self._driver, job, self._workers)
        status[stalled], self._finished_rows, self._side_failures = Status.RUNNING, 0, 0
        np.abs(job.lags, out=job.lags)
        return True

    def _finish_rows(self, stop: int) -> None:
        if stop > self._finished_rows:
            self._side_failures += self._schedule.side_steps(self._finished_rows, stop)
            self._finished_rows = stop

    def _time(self, elapsed: float) -> float:
        return self._request.start + self._request.direction * float(elapsed)

    def _find_failures(self) -> None:
        job = self._job
        status = job.records[:, Field.STATUS]
        for member in np.flatnonzero(status > Status.DONE.value).tolist():
            record = job.records[member]
            elapsed = record[Field.ORIGIN] + record[Field.COUNT] * record[Field.STEP]
            failure = Failure(self._time(elapsed), self._cause(status[member], record))
            self._failures[member] = failure, int(record[Field.NEXT])
        if self._side_failures:
            for member in np.flatnonzero((job.lags < 0).any(axis=0)).tolist():
                row = int(np.argmax(job.lags[:, member] < 0))
                implicit = [i for i, m in enumerate(self._recipe.maps) if isinstance(m, Iteration)]
                code = Status.NO_CONVERGENCE + implicit[-1] if implicit else Status.NOT_FINITE
                cause = self._cause(code, job.records[member])
                self._failures[member] = Failure(self._time(job.marks[row]), cause), row

    def _cause(self, status: float, record: Array) -> str:
        if status == Status.STEP_COLLAPSED and self._request.stepping.time_scale:
            return "time_scale fell to zero, as at a collision, or changed too fast for the step"
        if status == Status.STEP_COLLAPSED:
            return (
                f"the tolerance needs a step below {record[Field.STEP]:.2g}, as it does at a "
                "collision or a blow-up. If the solution does go on, pass a smaller min_step, or "
                "a fixed step"
            )
        if status == Status.NOT_FINITE:
            return _NOT_FINITE
        map_ = self._recipe.maps[int(status - Status.NO_CONVERGENCE)]
        assert isinstance(map_, Iteration)
        return f"{map_.failure}; use a shorter step"

    def _audit(self) -> None:
        request, job = self._request, self._job
        rows = slice(None) if request.is_ensemble else 0
        if self._failures:
            job.outputs[-1, list(self._failures)] = request.x[list(self._failures)]
        errors = audit.energy_error(request.system)(
            request.x[rows], job.outputs[-1, rows], request.p[rows]
        )
        if (errors <= audit.SUSPICIOUS).all():
            return
        errors = np.nan_to_num(np.atleast_1d(errors), nan=1.0)
        if audit.may_be_singular(request.system):
            for member in np.flatnonzero(errors > audit.SUSPICIOUS).tolist():
                self._probe(member)
        errors[list(self._failures)] = 0
        if errors.max() > audit.UNRESOLVED:
            where = f" in member {errors.argmax()}" * request.is_ensemble
            warn(
                f"the energy changed by {errors.max():.0%} of the size of its terms{where}, so "
                f"the step {request.stepping.step:g} does not resolve the motion. Shorten it, or "
                "use tol="
            )

    def _probe(self, member: int) -> None:
        """Run again, with a tolerance, the stretch in which a member's energy jumped."""
        request, job = self._request, self._job
        states = np.vstack([request.x[member], job.outputs[:, member]])
        marks = np.hstack([0, job.marks])
        row = audit.first_jump(request.system, states, request.p[member])
        step = job.records[member, Field.STEP]
        end = min(marks[row + 1] + 16 * step, marks[-1])
        stretch = replace(
            request,
            start=self._time(marks[row]),
            end=self._time(end),
            x=states[row : row + 1],
            p=request.p[member : member + 1],
            stepping=Stepping(None, 1e-6 if self._method.order > 2 else 1e-3),
            times=np.empty(0),
        )
        probe = Run(stretch, self._method, Recipe(self._recipe.maps), self._drivers, 1)
        probe._schedule.advance(
            turns=_PROBE_TURNS + min(_PROBE_LIMIT, int(10 * (end - marks[row]) / step))
        )
        probe._find_failures()
        for failure, _ in probe._failures.values():
            sound = int(np.searchsorted(job.marks, abs(failure.time - request.start)))
            self._failures[member] = Failure(failure.time, _COLLISION), min(sound, len(marks) - 2)

    def _whole(self) -> Trajectory:
        request, outputs = self._request, self._job.outputs
        for member, (_, sound) in self._failures.items():
            outputs[sound:, member] = np.nan
        rows = slice(len(request.times)) if request.order is None else request.order
        return self._trajectory(request.times[rows], outputs[rows], request.end, outputs[-1].copy())

    def _partial(self) -> Trajectory:
        """The outputs that every member reached, and then a lone member's last sound state."""
        request, job = self._request, self._job
        sound = [rows for _, rows in self._failures.values()]
        reached = min(
            int(job.records[:, Field.NEXT].min()), self._finished_rows, len(request.times), *sound
        )
        t, y = request.times[:reached], job.outputs[:reached].copy()
        last_time, last = (float(t[-1]), y[-1]) if reached else (request.start, request.x)
        now = self._time(job.elapsed[0])
        overshot = any(request.direction * (now - f.time) > 0 for f, _ in self._failures.values())
        if len(job.records) == 1 and job.records[0, Field.STATUS] != Status.DONE and not overshot:
            last_time, last = now, job.records[:, job.columns.state]
        if not reached or request.direction * (last_time - t[-1]) > 0:
            t, y = np.append(t, last_time), np.concatenate([y, last[None]])
        return self._trajectory(t, y, float(t[-1]), y[-1].copy())

    def _trajectory(self, t: Array, y: Array, end: float, final: Array) -> Trajectory:
        request, records = self._request, self._job.records
        rows = slice(None) if request.is_ensemble else 0
        return Trajectory(
            system=request.system,
            method=self._method,
            driver=self._driver.name,
            t_span=(request.start, end),
            tol=request.stepping.tol,
            reversible_step=request.stepping.step if request.stepping.time_scale else None,
            t=t,
            y=y[:, rows],
            failures={member: failure for member, (failure, _) in sorted(self._failures.items())},
            _initial=request.x[rows],
            _final=final[rows],
            _parameters=request.p[rows],
            _counters=records[rows, : len(Field)].copy(),
        )


def warn(message: str) -> None:
    """Warn at the first frame outside this package, which is the call of `solve`."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "integrators":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)

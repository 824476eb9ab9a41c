"""The NumPy driver: slow for each call, but it runs any function and any size."""

from __future__ import annotations

import numpy as np

from poisson import System
from poisson._checks import Array

from .._description import FAILED, GOING, Explicit, Map
from . import control
from .job import Field, Job, Setting, Status


class NumpyDriver:
    """Runs a scheme's maps as the Python functions that they are, one member at a time."""

    name = "numpy"
    lanes = 1
    parallel = False

    def __init__(self, system: System, maps: tuple[Map, ...]) -> None:
        self._system = system
        self._maps = maps
        self.stage_seconds = 1e-4

    def bind(self, job: Job) -> BoundNumpyDriver:
        return BoundNumpyDriver(self._system, self._maps, job)


class BoundNumpyDriver:
    """The NumPy driver at work on one job."""

    def __init__(self, system: System, maps: tuple[Map, ...], job: Job) -> None:
        self._system = system
        self._maps = maps
        self._job = job
        self._stages = [(maps[int(i)], int(i), a, c) for i, a, c in job.stages.tolist()]
        self._start, self._direction, self._span, self._tol = job.settings[: Setting.ORDER]

    def advance(self, first: int, stop: int, budget: int) -> int:
        """Give some members up to `budget` turns each. Returns how many are still running."""
        turn = self._checked_pair if self._tol else self._fixed_step
        records = self._job.records
        with np.errstate(all="ignore"):
            for member in range(first, stop):
                for _ in range(budget):
                    if records[member, Field.STATUS] != Status.RUNNING:
                        break
                    # On a copy, so that Ctrl-C never leaves half a turn behind.
                    record = records[member].copy()
                    turn(member, record)
                    records[member] = record
        return int(np.sum(records[first:stop, Field.STATUS] == Status.RUNNING))

    def side_steps(self, first: int, stop: int) -> int:
        """Move some rows of the outputs on to their marks. Returns how many failed."""
        job, failures = self._job, 0
        for row in range(first, stop):
            k, member = divmod(row, len(job.records))
            if (lag := job.lags[k, member]) > 0:
                x, p = job.outputs[k, member], job.records[member, job.columns.parameters]
                with np.errstate(all="ignore"):
                    y, _, status = self._step(x, np.zeros_like(x), p, job.marks[k] - lag, lag)
                job.outputs[k, member], job.lags[k, member] = y, -status
                failures += bool(status)
        return failures

    def _step(
        self, x: Array, carry: Array, p: Array, now: float, size: float
    ) -> tuple[Array, Array, int]:
        t, h = self._start + self._direction * now, self._direction * size
        total = carry
        for map_, index, weight, offset in self._stages:
            point = (x + total, t + offset * h, p, weight * h)
            if not np.isfinite(point[0]).all():
                return x, carry, Status.NOT_FINITE
            if isinstance(map_, Explicit):
                total = total + map_.increment(*point)
                continue
            z = np.zeros(map_.size)
            while z[0] == GOING:
                z = map_.update(*point, z)
            if z[0] == FAILED:
                return x, carry, Status.NO_CONVERGENCE + index
            total = total + map_.finish(*point, z)
        y = x + total
        return y, (x - y) + total, Status.RUNNING if np.isfinite(y).all() else Status.NOT_FINITE

    def _write(self, member: int, record: Array, x: Array, now: float, until: float) -> None:
        job = self._job
        first = int(record[Field.NEXT])
        stop = max(first, int(np.searchsorted(job.marks, until)))
        job.outputs[first:stop, member] = x
        job.lags[first:stop, member] = np.maximum(job.marks[first:stop] - now, 0)
        record[Field.NEXT] = stop
        if stop == len(job.marks):
            record[Field.STATUS] = Status.DONE

    def _fixed_step(self, member: int, record: Array) -> None:
        at = self._job.columns
        h, count = record[Field.STEP], record[Field.COUNT]
        self._write(member, record, record[at.state], count * h, (count + 1) * h)
        if record[Field.STATUS] == Status.RUNNING:
            x, carry, p = record[at.state], record[at.carry], record[at.parameters]
            y, carry, record[Field.STATUS] = self._step(x, carry, p, count * h, h)
            if record[Field.STATUS] == Status.RUNNING:
                record[at.state], record[at.carry], record[Field.COUNT] = y, carry, count + 1

    def _checked_pair(self, member: int, record: Array) -> None:
        at, system = self._job.columns, self._system
        x, carry, p = record[at.state], record[at.carry], record[at.parameters]
        h, origin, count = record[Field.STEP : Field.EARLIER]
        now = origin + count * h
        last = self._span - now <= 2 * h
        size = (self._span - now) / 2 if last else h
        middle, middle_carry, status = self._step(x, carry, p, now, size)
        end, end_carry, second = self._step(middle, middle_carry, p, now + size, size)
        double, _, third = self._step(x, carry, p, now, 2 * size)
        status = max(status, second, third)
        t, dt, kinked = self._start + self._direction * now, self._direction * size, 0.0
        if not status and control.branches(system):
            found = control.across_kinks(system, x, middle, end, double, t, p, dt)
            kinked, double = found[0], found[1:]
        verdict = control.judge(system, end, double, record[at.scale], 0 * x, self._tol)
        if not status and verdict[0] > 1:
            noise = control.noise(system, x, t, p, dt)
            verdict = control.judge(system, end, double, record[at.scale], noise, self._tol)
        head = record[: len(Field)]
        trial = np.array([size, verdict[0], status, kinked])
        head[:] = control.adapt(head, self._job.settings, *trial)
        if not status:
            record[at.scale] = verdict[1:]
        if not status and verdict[0] <= 1:
            later = self._span if last else origin + (count + 2) * h
            self._write(member, record, x, now, now + size)
            self._write(member, record, middle, now + size, later)
            record[at.state], record[at.carry] = end, end_carry
            if last:
                self._write(member, record, end, later, np.inf)

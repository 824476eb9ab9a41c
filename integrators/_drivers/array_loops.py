"""The loops around a large system's step. It has one member at a time, whose record stays put."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from coadjoint_compiler.native import Memory, Value

from .._kernel.control import Verdict
from .._kernel.workspace import Field, Setting, Status
from .loops import Advance


class ArrayAdvance(Advance):
    """Its `Control` holds routines, which take pointers."""

    @contextmanager
    def _records(self) -> Iterator[Memory]:
        yield self.records.at(self.group * self.at.width, self.f.real)

    def _commit(self, mask: Value, source: Memory, place: slice) -> None:
        with self.f.when(mask.any()):
            self.record.at(place.start).copy(source, place.stop - place.start)

    def _fixed_steps(self) -> None:
        """Steps are taken in place, and looked at only at the end. If one has failed, they are
        taken again from a copy, this time with care."""
        f, at, record = self.f, self.at, self.record
        kept = [slice(0, at.moving.stop), at.notes]
        copies = [self.vector(place.stop - place.start) for place in kept]
        for place, copy in zip(kept, copies, strict=True):
            copy.copy(record.at(place.start), place.stop - place.start)
        status = f.variable(f.constant(Status.RUNNING))
        with f.range(0, self.budget) as (_, after):
            running, now, later = self._before_step(after)
            h, count = record[Field.STEP], record[Field.COUNT]
            status[0] = self.unchecked_step(self.state, self.state, self.p, now, h)
            f.leave_if(status[0].differs(Status.RUNNING).any(), after)
            record[Field.COUNT] = count + 1
            self._after_step(running, self.state, later)
        failed = self.unless_lost(status[0], self.state).differs(Status.RUNNING)
        with f.when(failed.any(), rarely=True):
            for place, copy in zip(kept, copies, strict=True):
                self._commit(failed, copy, place)
            self.due[0] = -np.inf
            super()._fixed_steps()

    def _run_hooks(self, mask: Value, x: Memory, now: Value) -> None:
        record, notes = self.record, self.at.notes
        with self.f.when(mask.any()):
            new = self.vector(len(Field) + notes.stop - notes.start)
            given = record, record.at(notes.start), x, self.p, self.settings, self.f.variable(now)
            self.f.call(self._control.hooks.function, *given, new, self.rest)
            self._commit(mask, new, slice(0, len(Field)))
            self._commit(mask, new.at(len(Field)), notes)

    def _wave_through(self, mask: Value, end: Memory) -> None:
        """Without a survey of the formula, every pair is judged."""

    def _judge(
        self, verdict: Memory, sound: Value, trial: tuple[Memory, ...], now: Value, size: Value
    ) -> Value:
        f, routines, record, (middle, end, double) = self.f, self._control, self.record, trial
        findings, noise = self.vector(routines.findings), self.vector(self.n)
        scale, passed = record.at(self.at.scale.start), record.at(self.at.of["passed"].start)

        def judge() -> None:
            given = findings, end, double, scale, passed, noise, record, self.settings
            f.call(routines.judge.function, *given, verdict, self.rest)

        with f.when(sound.any()):
            states, times = (self.state, middle, end), (f.variable(now), f.variable(size))
            given = *states, self.p, passed, record, self.settings, *times
            f.call(routines.examine.function, *given, findings, self.rest)
            failed = self.step(self.state, double, self.p, now, size * 2).differs(Status.RUNNING)
            with f.range(0, self.n) as (i, _):
                double[i], noise[i] = failed.select(np.nan, double[i]), 0
            judge()
            with f.when((verdict[Verdict.RATIO] > 1).any(), rarely=True):
                t, dt = map(f.variable, (self.time(now), self.setting(Setting.DIRECTION) * size))
                f.call(routines.noise.function, self.state, t, self.p, dt, noise, self.rest)
                judge()
        return sound

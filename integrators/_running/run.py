"""Some members on their way through a window of output times.

All that there is to know about how a member ended is in its record.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coadjoint_compiler import Array

from .._description import Iteration
from . import audit
from .events import Watching
from .guard import JUMP
from .job import Field, Status
from .locating import Locator
from .plan import Plan
from .request import Request, Stepping
from .schedule import Schedule, available_cores

_PROBE_TURNS, _PROBE_LIMIT = 5000, 10**6


class Run:
    """Attributes that outlast it: `job`, `crossings` and `energy_error`."""

    def __init__(self, request: Request, plan: Plan, marks: Array) -> None:
        self._request, self._plan, self._recipe = request, plan, plan.recipe(request)
        self.job = request.job(plan.method, self._recipe, marks)
        self._watching = self._recipe.hooks[-1] if plan.events else None
        self.crossings: list[Array] = []
        self.energy_error = np.zeros(len(request.x))
        self.finished_rows: int = 0
        self._is_last_window = True
        self._bind()

    def move_to(self, marks: Array, *, last: bool) -> None:
        """Take the next window. The records' `NEXT` must count from its first row."""
        self._is_last_window = last
        shape = (len(marks), *self.job.outputs.shape[1:])
        self.job = replace(self.job, marks=marks, outputs=np.empty(shape), lags=np.zeros(shape[:2]))
        self._bind()

    def complete(self, after_round: Callable[[], object] = bool) -> None:
        """Run until every member has filled the window or has ended."""
        job, status = self.job, self.job.records[:, Field.STATUS]
        entry = job.records[:, job.columns.state].copy(), job.elapsed
        self._fail_where_undefined(*entry)

        def between() -> None:
            self._resume()
            if (running := status == Status.RUNNING.value).any():
                self.finish_rows(int(job.records[running, Field.NEXT].min()))
            after_round()

        while True:
            self._schedule.advance(between)
            if not self._resume():
                self.finish_rows(len(job.marks))
                break
            after_round()
        if self._request.stepping.step and self._request.system.is_autonomous:
            self._audit(*entry)
        if self._watching:
            done = np.flatnonzero(status == Status.DONE.value)
            tail = self._events.tail(job, job.records[:, job.columns.notes_of[-1]], done)
            self._note(done, tail, found_again=not self._is_last_window)

    def take_stock(self) -> None:
        """Bring the outputs and the crossings up to where the members stand."""
        self._resume()
        self.finish_rows(len(self.job.marks), for_all=False)

    def finish_rows(self, stop: int, *, for_all: bool = True) -> None:
        """Take the side steps of the rows before `stop`. Without `for_all`, some may come later."""
        job = self.job
        if stop > self.finished_rows and self._schedule.side_steps(self.finished_rows, stop):
            if self._rescue():
                np.abs(job.lags, out=job.lags)
                self._schedule.side_steps(0, stop)
            implicit = [
                i for i, map_ in enumerate(self._recipe.maps) if isinstance(map_, Iteration)
            ]
            for member in np.flatnonzero((job.lags < 0).any(axis=0)).tolist():
                row = int(np.argmax(job.lags[:, member] < 0))
                self._end(
                    member,
                    Status.NO_CONVERGENCE + implicit[-1] if implicit else Status.NOT_FINITE,
                    job.marks[row],
                )
        if for_all:
            self.finished_rows = max(self.finished_rows, stop)

    @property
    def _events(self) -> Watching:
        assert isinstance(self._watching, Watching)
        return self._watching

    def _bind(self, finished_rows: int = 0) -> None:
        self._driver = self._plan.driver_for(self._request, self._recipe)
        workers = self._plan.workers or (available_cores() if len(self.job.records) > 1 else 1)
        self._schedule = Schedule(self._driver, self.job, workers)
        self.finished_rows = finished_rows

    def _fail_where_undefined(self, x: Array, elapsed: Array) -> None:
        """The force may be finite at a start where H is not."""
        request, status = self._request, self.job.records[:, Field.STATUS]
        if not elapsed.all():
            rows = slice(None) if len(x) > 1 else 0
            with np.errstate(all="ignore"):
                energy = request.system.energy.evaluate(x[rows], request.start, request.p[rows])
            if not (defined := np.isfinite(energy)).all():
                status[~defined & (elapsed == 0)] = Status.NOT_FINITE.value

    def _rescue(self) -> bool:
        """Change to code that has Newton's method too, if that exists and is not yet in use."""
        if self._recipe.rescue or not any(
            isinstance(m, Iteration) and m.rescue for m in self._recipe.maps
        ):
            return False
        self._recipe = replace(self._recipe, rescue=True)
        schedule = self._schedule
        self._bind(self.finished_rows)
        schedule.interrupt()
        return True

    def _resume(self) -> bool:
        """Attend to the members that wait for Python. Returns whether any member can go on."""
        records, status = self.job.records, self.job.records[:, Field.STATUS]
        if self._watching:
            logged = records[:, Field.LOGGED]
            members, slots = np.nonzero(np.arange(self.job.log.shape[1]) < logged[:, None])
            logged[:], status[status == Status.PAUSED.value] = 0, Status.RUNNING.value
            self._note(members, self.job.log[members, slots])
        stalled = status >= Status.NO_CONVERGENCE.value
        if self._request.stepping.step and stalled.any() and self._rescue():
            status[stalled] = Status.RUNNING.value
        return not status.all()

    def _note(self, members: Array, entries: Array, *, found_again: bool = False) -> None:
        """With `found_again`, only those crossings count that end a member."""
        found = Locator(self._events, self.job, self._driver).zeros(members, entries)
        terminal = found[self._events.terminal[found[:, 0].astype(int)]]
        ends = np.full(len(self.job.records), -np.inf if found_again else np.inf)
        for _, member, elapsed, *state in terminal[np.argsort(-terminal[:, 2])]:
            ends[int(member)] = elapsed
            self._end(int(member), Status.STOPPED, elapsed)
            self.job.records[int(member), self.job.columns.state] = state
        self.crossings.append(found[found[:, 2] <= ends[found[:, 1].astype(int)]])

    def _end(self, member: int, status: int, elapsed: float) -> None:
        """End a member at a time that is not its state's, and disown its outputs from then on."""
        record = self.job.records[member]
        record[Field.NEXT] = min(record[Field.NEXT], np.searchsorted(self.job.marks, elapsed))
        record[Field.EARLIER] += record[Field.COUNT]
        record[[Field.STATUS, Field.ORIGIN, Field.COUNT]] = status, elapsed, 0
        record[self.job.columns.state] = np.nan

    def _audit(self, entry: Array, since: Array) -> None:
        request, job = self._request, self.job
        done = job.records[:, Field.STATUS] == Status.DONE.value
        rows = slice(None) if len(entry) > 1 else 0
        errors = audit.energy_error(request.system)(
            entry[rows], job.outputs[-1, rows], request.p[rows]
        )
        # An orbit that goes over a jump in H and back regains its energy, so all outputs count.
        has_switches = audit.has_switches(request.system)
        if (errors <= audit.SUSPICIOUS).all() and not has_switches:
            return
        errors = np.where(done, np.nan_to_num(errors, nan=1.0), 0)
        self.energy_error = np.maximum(self.energy_error, errors)
        if has_switches:
            on_the_way = audit.energy_error(request.system)(entry, job.outputs, request.p)
            written = job.marks[:, None] >= since
            errors = np.where(done, np.fmax.reduce(np.where(written, on_the_way, 0)), 0)
        if not request.system.is_polynomial:  # Such an H can fail by overflow alone.
            unwarned = job.records[:, Field.ALARM_CAUSE] == 0
            for member in np.flatnonzero((errors > audit.SUSPICIOUS) & unwarned).tolist():
                later = job.marks >= since[member]
                states = np.vstack([entry[member], job.outputs[later, member]])
                self._probe(member, states, np.r_[since[member], job.marks[later]])

    def _probe(self, member: int, states: Array, marks: Array) -> None:
        """Run again, with a tolerance, the stretch in which a member's energy jumped."""
        request, step = self._request, self.job.records[member, Field.STEP]
        row = audit.first_jump(request.system, states, request.p[member])
        length = min(marks[row + 1] + 16 * step, marks[-1]) - marks[row]
        stretch = replace(
            request,
            start=request.time(marks[row]),
            end=request.time(marks[row] + length),
            x=states[row : row + 1],
            p=request.p[member : member + 1],
            stepping=Stepping(None, 1e-6 if self._plan.method.order > 2 else 1e-3),
        )
        probe = Run(
            stretch, replace(self._plan, events=None), np.array([abs(stretch.end - stretch.start)])
        )
        probe._schedule.advance(turns=_PROBE_TURNS + min(_PROBE_LIMIT, int(10 * length / step)))
        head = probe.job.records[0]
        if head[Field.STATUS] > Status.DONE:
            self._end(member, Status.COLLISION, marks[row] + probe.job.elapsed[0])
        elif head[Field.ALARM_CAUSE] == JUMP:
            alarm = [Field.ALARM, Field.ALARM_CAUSE]
            self.job.records[member, alarm] = marks[row] + head[Field.ALARM], JUMP

"""What `solve` returns, and what it raises."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from coadjoint_compiler import Array
from poisson import System
from poisson.extend import Layout, inner, unknown

from ._description import Method
from ._diagnostics.ledger import Column, Page, invariants_of, judged, row_chunks
from ._diagnostics.report import Report
from ._running import audit
from ._running.events import Crossings
from ._running.job import Field, Status
from ._running.outcome import Failure, alarm_in, causes_for, failures_in
from ._running.plan import Plan, warn
from ._running.recipe import Recipe
from ._running.request import Request

R = TypeVar("R", bound="Result")


@dataclass(frozen=True, eq=False)
class Summary:
    """What was asked for, in values that a store can hold."""

    name: str
    blocks: Layout
    parameters: Layout
    method: Method | None
    pieces: tuple[str, ...]
    driver: str
    t_span: tuple[float, float]
    direction: float
    tol: float | None
    reversible_step: float | None
    is_ensemble: bool
    causes: dict[int, str]
    space: str = ""
    gradient_fault: str = ""

    @classmethod
    def of(cls, request: Request, plan: Plan, recipe: Recipe, end: float) -> Summary:
        system, stepping = request.system, request.stepping
        return cls(
            system.name,
            system.layout,
            system.scope.parameters,
            plan.method,
            plan.method._scheme(system).pieces,
            plan.driver,
            (request.start, end),
            request.direction,
            stepping.tol,
            stepping.step if stepping.time_scale else None,
            request.is_ensemble,
            causes_for(recipe.maps, stepping.time_scale is not None),
            str(system.space),
            plan.gradient_fault,
        )


class Result:
    """What a `Trajectory` and a `StoredRun` have in common.

    `run["q"]` is one block, with time as its first axis. In an ensemble the member is the second
    axis, and `steps`, `step` and `step_changes` have one entry for each member.

    Attributes:
        name: The system's name.
        method: The method that ran, with its guarantees.
        driver: "native" or "numpy".
        t_span: The times of `initial` and `final`.
        tol: The tolerance, or None for a fixed step.
        t: The output times.
    """

    def __init__(self, summary: Summary, heads: Array, t: Array) -> None:
        self._summary, self._heads, self.t = summary, heads, t
        self.name = summary.name
        self.driver = summary.driver
        self.t_span = summary.t_span
        self.tol = summary.tol
        self._members = slice(None) if summary.is_ensemble else 0

    @property
    def method(self) -> Method:
        assert self._summary.method is not None
        return self._summary.method

    def __getitem__(self, block: str) -> Array:
        if block not in self.keys():
            raise KeyError(unknown("block", block, self.keys()))
        return self._block(block)

    def keys(self) -> list[str]:
        """The names of the blocks."""
        return list(self._summary.blocks.shapes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    @property
    def y(self) -> Array:
        """The flat states at the output times."""
        raise NotImplementedError

    @property
    def events(self) -> dict[str, Crossings]:
        """The crossings of each event, by name."""
        raise NotImplementedError

    @property
    def states(self) -> dict[str, Array]:
        """Every block at every output time."""
        return {block: self._block(block) for block in self.keys()}

    @property
    def initial(self) -> dict[str, Array]:
        """The start."""
        return self._summary.blocks.unpack(self._ends()[0][self._members].copy())

    @property
    def final(self) -> dict[str, Array]:
        """The state at the end of `t_span` or at a terminal event, be it an output or not."""
        return self._summary.blocks.unpack(self._ends()[1][self._members].copy())

    @property
    def parameters(self) -> dict[str, Array]:
        """The parameters that the run used."""
        return self._summary.parameters.unpack(self._parameters.copy())

    @cached_property
    def failures(self) -> dict[int, Failure]:
        """The members that stopped early. They hold NaN from then on."""
        return failures_in(
            self._heads, self._summary.causes, self.t_span[0], self._summary.direction
        )

    @property
    def steps(self) -> Any:
        """The number of steps taken, not counting side steps and checks."""
        heads = self._heads
        last_pair = 2 * (heads[:, Field.STATUS] == Status.DONE.value) * (self.tol is not None)
        return self._plain(heads[:, Field.EARLIER] + heads[:, Field.COUNT] + last_pair, int)

    @property
    def step(self) -> Any:
        """The size of the step at the end."""
        return self._plain(self._heads[:, Field.STEP], float)

    @property
    def step_changes(self) -> Any:
        """How often `tol=` changed the step."""
        return self._plain(self._heads[:, Field.CHANGES], int)

    def report(self) -> Report:
        """The method, its guarantees, and the drift of every known invariant."""
        summary, steps, step = self._summary, int(np.max(self.steps)), float(np.min(self.step))
        order = self._order
        drifts, rates = judged(self._columns(), self._pages(), np.append(self.t, 0), steps)
        warnings = self._caveats()
        if (
            self.tol is None
            and summary.reversible_step is None
            and np.any(lost := rates[: len(order)] * step > np.pi)
        ):
            warnings.append(
                f"from t = {self.t[order[lost.argmax()]]:.4g} the step no longer resolves the "
                f"motion, which turns by up to {rates.max() * step:.3g} radians in one step. "
                "Exact Casimirs can hide that: try tol="
            )
        return Report(
            system=self.name,
            space=summary.space,
            method=summary.method,
            gradient_is_wrong=bool(summary.gradient_fault),
            driver=self.driver,
            pieces=summary.pieces,
            t_span=self.t_span,
            tol=self.tol,
            reversible_step=summary.reversible_step,
            steps=steps,
            step=step,
            step_changes=int(np.max(self.step_changes)),
            members=len(self._heads) if summary.is_ensemble else None,
            failures=len(self.failures),
            drifts=drifts,
            warnings=tuple(warnings),
        )

    def __repr__(self) -> str:
        members = f"{len(self._heads)} members, " * self._summary.is_ensemble
        times = f"{len(self.t)} times, t from {self.t_span[0]:g} to {self.t_span[1]:g}"
        return f"<{type(self).__name__} of {self.name!r}: {members}{times}>"

    @property
    def _parameters(self) -> Array:
        return self._ends()[2][self._members]

    @property
    def _order(self) -> Array:
        """The rows in the order of the run."""
        return np.argsort(self._summary.direction * self.t, kind="stable")

    def _caveats(self) -> list[str]:
        """Why the result may be wrong though the run went on."""
        summary, found = self._summary, []
        if summary.gradient_fault:
            found.append(f"{summary.gradient_fault}, so the run does not follow this Hamiltonian")
        if self._heads[:, Field.ALARM_CAUSE].any():
            names, start = [column.name for column in self._columns()], self.t_span[0]
            found.append(
                alarm_in(self._heads, names, start, summary.direction, summary.is_ensemble)
            )
        return found

    def _plain(self, values: Array, kind: type) -> Any:
        return values.astype(kind) if self._summary.is_ensemble else kind(values[0])

    def _block(self, block: str) -> Array:
        raise NotImplementedError

    def _ends(self) -> tuple[Array, Array, Array]:
        """The first and last states and the parameters, with a row for each member."""
        raise NotImplementedError

    def _columns(self) -> list[Column]:
        raise NotImplementedError

    def _pages(self) -> Iterator[Page]:
        """The invariants, in the order of the run, and perhaps then at the end."""
        raise NotImplementedError


class Trajectory(Result):
    """A run in memory. It has all that `Result` lists, and the `system` that was integrated."""

    def __init__(
        self,
        summary: Summary,
        heads: Array,
        system: System,
        t: Array,
        y: Array,
        ends: tuple[Array, Array, Array],
        extremes: Array | None,
        events: dict[str, Crossings],
    ) -> None:
        super().__init__(summary, heads, t)
        self.system, self._events = system, events
        self._rows, self._end_rows, self._extremes = y, ends, extremes

    @property
    def y(self) -> Array:
        return self._rows[:, self._members]

    @property
    def events(self) -> dict[str, Crossings]:
        return self._events

    def _block(self, block: str) -> Array:
        return self._summary.blocks.unpack(self.y)[block]

    def _ends(self) -> tuple[Array, Array, Array]:
        return self._end_rows

    def _columns(self) -> list[Column]:
        return invariants_of(inner(self.system)).columns

    def _pages(self) -> Iterator[Page]:
        invariants, (first, last, p) = invariants_of(inner(self.system)), self._end_rows
        order = self._order

        def rows(part: slice) -> Iterator[tuple[Array, Array, Array]]:
            for chunk in row_chunks(len(order), first[part].size):
                yield invariants.rows(self._rows[order[chunk], part], self.t[order[chunk]], p[part])
            values, sizes, rate = invariants.rows(
                np.array([first[part], last[part]]), np.array(self.t_span), p[part]
            )
            yield values[1:], np.fmax(sizes[:1], sizes[1:]), rate[1:]

        for part in row_chunks(len(first), 2**10 * max(invariants.size, 1)):
            with np.errstate(all="ignore"):
                initial = invariants.values(first[part], self.t_span[0], p[part])
            yield Page(
                initial, None if self._extremes is None else self._extremes[part], rows(part)
            )


class IntegrationError(RuntimeError):
    """A run could not go on.

    Attributes:
        time: When it stopped.
        cause: Why.
        trajectory: The run up to its last sound state.
    """

    def __init__(self, time: float, cause: str, trajectory: Any, subject: str = "") -> None:
        super().__init__(time, cause, trajectory, subject)
        self.time, self.cause, self.trajectory = time, cause, trajectory

    def __str__(self) -> str:
        return f"{self.args[3] or 'the run '}stopped at t = {self.time:.9g}: {self.cause}"


def conclude(result: R, energy_error: Array) -> R:
    """Return a result, after raising or warning about whatever went wrong in it."""
    failures, members, is_ensemble = result.failures, len(energy_error), result._summary.is_ensemble
    if failures:
        member = min(failures, key=lambda i: abs(failures[i].time - result.t_span[0]))
        time, cause = failures[member].time, failures[member].cause
        if len(failures) == members:
            raise IntegrationError(
                time, cause, result, f"every member failed, and member {member} " * is_ensemble
            )
        warn(
            f"{len(failures)} of {members} members failed, and hold NaN from then on; "
            f"see .failures. Member {member} stopped at t = {time:.9g}: {cause}"
        )
        energy_error[list(failures)] = 0
    for caveat in (caveats := result._caveats()):
        warn(caveat)
    if energy_error.max() > audit.UNRESOLVED and not caveats:
        where = f" in member {energy_error.argmax()}" * is_ensemble
        warn(
            f"the energy changed by {energy_error.max():.0%} of the size of its terms{where}, so "
            "the step does not resolve the motion. Shorten it, or use tol="
        )
    return result

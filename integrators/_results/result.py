"""What `solve` returns, and what it raises."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from coadjoint_compiler import Array
from poisson import System
from poisson.extend import Facade, inner, shown, unknown

from .._description import Method
from .._events import Crossings
from .._kernel.workspace import Field, Status
from .._warn import warn
from .dataset import dataset_of
from .drift import judged
from .markup import Row, Table, html
from .outcome import Failure, InMemory, Outcome
from .overview import contents
from .report import Report, facts_of, may_have_casimirs

_UNRESOLVED = 0.1  # An error in H beyond this share of its terms gets a warning.
# The facts of a report that a run shows too, since they need none of its outputs.
_OUTLINED = ("system", "space", "members", "method", "time", "steps")

R = TypeVar("R", bound="Result")


class Result(Facade[Outcome]):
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

    def __init__(self, outcome: Outcome) -> None:
        self._inner, self._summary, self._heads = outcome, outcome.summary, outcome.heads
        self._blocks = shown(outcome.summary.blocks)
        self.name = outcome.summary.name
        self.driver = outcome.summary.driver
        self.t_span = outcome.summary.t_span
        self.tol = outcome.summary.tol
        self.t = outcome.t

    @property
    def method(self) -> Method:
        assert self._summary.method is not None
        return self._summary.method

    def __getitem__(self, block: str) -> Array:
        if block not in self.keys():
            raise KeyError(unknown("block", block, self.keys()))
        return self._inner.block(block)[:, self._inner.members]

    def keys(self) -> list[str]:
        """The names of the blocks."""
        return list(self._blocks.shapes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    @property
    def y(self) -> Array:
        """The flat states at the output times."""
        return self._inner.states()[:, self._inner.members, : self._blocks.size]

    @property
    def events(self) -> dict[str, Crossings]:
        """The crossings of each event, by name."""
        return self._inner.events()

    @property
    def states(self) -> dict[str, Array]:
        """Every block at every output time."""
        return {block: self[block] for block in self.keys()}

    @property
    def initial(self) -> dict[str, Array]:
        """The start."""
        return self._blocks.unpack(self._inner.ends()[0][self._inner.members].copy())

    @property
    def final(self) -> dict[str, Array]:
        """The state at the end of `t_span` or at a terminal event, be it an output or not."""
        return self._blocks.unpack(self._inner.ends()[1][self._inner.members].copy())

    @property
    def parameters(self) -> dict[str, Array]:
        """The parameters that the run used."""
        return self._summary.parameters.unpack(self._inner.parameters.copy())

    @cached_property
    def failures(self) -> dict[int, Failure]:
        """The members that stopped early. They hold NaN from then on."""
        return {member: self._inner.failure(member) for member in self._inner.failed().tolist()}

    @property
    def steps(self) -> Any:
        """The number of steps taken, not counting side steps and checks."""
        heads = self._heads
        is_uncounted = self.tol is not None and self._inner.tally() is None
        last_pair = 2 * (heads[:, Field.STATUS] == Status.DONE.value) * is_uncounted
        return self._plain(heads[:, Field.EARLIER] + heads[:, Field.COUNT] + last_pair, int)

    @property
    def step(self) -> Any:
        """The size of the step at the end."""
        return self._plain(self._heads[:, Field.STEP], float)

    @property
    def step_changes(self) -> Any:
        """How often `tol=` changed the step, not counting reversible variation."""
        return self._plain(self._heads[:, Field.CHANGES], int)

    def report(self) -> Report:
        """The method, its guarantees, and the drift of every known invariant."""
        outline = self._outline()
        summary, steps, step = self._summary, outline.steps, outline.step
        outcome, is_fixed = self._inner, self.tol is None and summary.reversible_step is None
        columns, pages, tally = outcome.columns(), outcome.pages(), outcome.tally()
        pages = tally.balanced(columns, pages) if tally else pages
        drifts, rates = judged(columns, pages, np.append(self.t, 0), steps)
        order, warnings = outcome.order, outcome.caveats()
        if is_fixed and np.any(lost := rates[: len(order)] * step > np.pi):
            advice = "Try tol="
            if may_have_casimirs(summary.space):
                advice = "Exact Casimirs can hide that: try tol="
            warnings.append(
                f"from t = {self.t[order[lost.argmax()]]:.4g} the step no longer resolves the "
                f"motion, which turns by up to {rates.max() * step:.3g} radians in one step. "
                f"{advice}"
            )
        return replace(
            outline,
            drifts=tally.remaining(columns, drifts) if tally else drifts,
            warnings=tuple(warnings),
            impacts=int(tally.impacts.max()) if tally else None,
            impact_work=float(tally.work[abs(tally.work).argmax()]) if tally else 0.0,
            changed_by_impacts=outcome.changed_by_impacts(),
        )

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the layout of the run's store. A stored run is read lazily.

        It has a row for every output time that was asked for, which is NaN if it was not reached.
        """
        return dataset_of(self._inner)

    def _outline(self) -> Report:
        """The report without what it says of invariants and impacts."""
        summary = self._summary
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
            steps=int(np.max(self.steps)),
            step=float(np.min(self.step)),
            step_changes=int(np.max(self.step_changes)),
            step_varies=bool((self._heads[:, Field.PACE] > 0).any()),
            members=len(self._heads) if summary.is_ensemble else None,
            failures=len(self._inner.failed()),
            drifts={},
            warnings=(),
        )

    def _facts(self) -> list[Row]:
        shared = [row for row in facts_of(self._outline()) if row[0] in _OUTLINED]
        return [*shared, ("outputs", f"{len(self.t):,}")]

    def _repr_html_(self) -> str:
        warnings = [("warning", text) for text in self._inner.caveats()]
        return html(Table((), self._facts()), *contents(self._inner), Table((), warnings))

    def __repr__(self) -> str:
        members = f"{len(self._heads)} members, " * self._summary.is_ensemble
        times = f"{len(self.t)} times, t from {self.t_span[0]:g} to {self.t_span[1]:g}"
        return f"<{type(self).__name__} of {self.name!r}: {members}{times}>"

    def _plain(self, values: Array, kind: type) -> Any:
        return values.astype(kind) if self._summary.is_ensemble else kind(values[0])


class Trajectory(Result):
    """A run in memory. It has all that `Result` lists, and the `system` that was integrated."""

    def __init__(self, outcome: InMemory) -> None:
        super().__init__(outcome)
        self.system: System = outcome.system.owner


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
    failures, members = result.failures, len(energy_error)
    is_ensemble = inner(result).summary.is_ensemble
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
    for caveat in (caveats := inner(result).caveats()):
        warn(caveat)
    if energy_error.max() > _UNRESOLVED and not caveats:
        where = f" in member {energy_error.argmax()}" * is_ensemble
        warn(
            f"the energy changed by {energy_error.max():.0%} of the size of its terms{where}, so "
            "the step does not resolve the motion. Shorten it, or use tol="
        )
    return result

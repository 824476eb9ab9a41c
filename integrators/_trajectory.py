"""What `solve` returns, and what it raises."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson import System
from poisson._checks import Array, unknown

from ._description import Method
from ._report import Report, drifts
from ._running.job import Field


@dataclass(frozen=True)
class Failure:
    """When and why one member of an ensemble stopped."""

    time: float
    cause: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory:
    """The states of a run. `run["q"]` is one block, with time as its first axis.

    In an ensemble the member is the second axis, and `steps`, `step` and `step_changes` have
    one entry for each member.

    Attributes:
        system: What was integrated.
        method: The method that ran, with its guarantees.
        driver: "native" or "numpy".
        t_span: The times of `initial` and `final`.
        tol: The tolerance, or None for a fixed step.
        reversible_step: The step in units of `time_scale`, if one was given.
        t: The output times.
        y: The flat states at those times.
        failures: The members of an ensemble that stopped early. They hold NaN from then on.
    """

    system: System
    method: Method
    driver: str
    t_span: tuple[float, float]
    tol: float | None
    reversible_step: float | None
    t: Array
    y: Array
    failures: dict[int, Failure]
    _initial: Array
    _final: Array
    _parameters: Array
    _counters: Array

    def __getitem__(self, block: str) -> Array:
        if block not in self.keys():
            raise KeyError(unknown("block", block, self.keys()))
        return self.states[block]

    def keys(self) -> list[str]:
        """The names of the blocks."""
        return list(self.system.space._layout.shapes)

    def __iter__(self) -> Any:
        return iter(self.keys())

    @property
    def states(self) -> dict[str, Array]:
        """Every block at every output time, as `system.energy` and invariants take them."""
        return self.system.space._layout.unpack(self.y)

    @property
    def initial(self) -> dict[str, Array]:
        """The start."""
        return self.system.space._layout.unpack(self._initial.copy())

    @property
    def final(self) -> dict[str, Array]:
        """The state at the end of `t_span`, whether or not that is an output time."""
        return self.system.space._layout.unpack(self._final.copy())

    @property
    def parameters(self) -> dict[str, Array]:
        """The parameters that the run used."""
        return self.system._scope.parameters.unpack(self._parameters.copy())

    @property
    def steps(self) -> Any:
        """The number of steps taken, not counting side steps and checks."""
        return _plain(self._counters[..., Field.EARLIER] + self._counters[..., Field.COUNT], int)

    @property
    def step(self) -> Any:
        """The size of the step at the end."""
        return _plain(self._counters[..., Field.STEP], float)

    @property
    def step_changes(self) -> Any:
        """How often `tol=` changed the step."""
        return _plain(self._counters[..., Field.CHANGES], int)

    def report(self) -> Report:
        """The method, its guarantees, and the drift of every known invariant at the outputs."""
        return Report(
            system=self.system.name,
            method=self.method,
            driver=self.driver,
            pieces=self.method._scheme(self.system).pieces,
            t_span=self.t_span,
            tol=self.tol,
            reversible_step=self.reversible_step,
            steps=int(np.max(self.steps)),
            step=float(np.min(self.step)),
            step_changes=int(np.max(self.step_changes)),
            members=len(self._initial) if self._initial.ndim > 1 else None,
            failures=len(self.failures),
            drifts=drifts(
                self.system,
                (self.t_span[0], self._initial),
                [(self.t, self.y), (np.array(self.t_span[1:]), self._final[None])],
                self._parameters,
            ),
        )

    def __repr__(self) -> str:
        members = f"{len(self._initial)} members, " if self._initial.ndim > 1 else ""
        return (
            f"<Trajectory of {self.system.name!r} by {self.method.name}: {members}"
            f"{len(self.t)} times, t from {self.t_span[0]:g} to {self.t_span[1]:g}>"
        )


class IntegrationError(RuntimeError):
    """A run could not go on.

    Attributes:
        time: When it stopped.
        cause: Why.
        trajectory: The run up to its last sound state.
    """

    def __init__(self, time: float, cause: str, trajectory: Trajectory, subject: str = "") -> None:
        super().__init__(time, cause, trajectory, subject)
        self.time, self.cause, self.trajectory = time, cause, trajectory

    def __str__(self) -> str:
        return f"{self.args[3] or 'the run '}stopped at t = {self.time:.9g}: {self.cause}"


def _plain(values: Array, kind: type) -> Any:
    return values.astype(kind) if values.ndim else kind(values)

"""The inside of a result: what was asked for, how each member ended, and the numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics, Layout

from .._description import Method, scheme_of
from .._events import Crossings
from .._kernel.invariants import Column, invariants_of
from .._kernel.workspace import Field
from .._problem import Problem
from .drift import Page, row_chunks
from .failures import alarm_in, causes_for


@dataclass(frozen=True, eq=False)
class Summary:
    """What was asked for, in values that a store can hold. Another solver's run has no method."""

    name: str
    space: str
    blocks: Layout
    parameters: Layout
    t_span: tuple[float, float]
    direction: float
    is_ensemble: bool
    method: Method | None = None
    pieces: tuple[str, ...] = ()
    driver: str = ""
    tol: float | None = None
    reversible_step: float | None = None
    causes: dict[int, str] = field(default_factory=dict)
    gradient_fault: str = ""

    @classmethod
    def of(cls, problem: Problem, end: float) -> Summary:
        system, is_paced = problem.system, problem.time_scale is not None
        return cls(
            *described(system),
            (problem.start, end),
            problem.direction,
            problem.is_ensemble,
            problem.method,
            scheme_of(problem.method, system).pieces,
            problem.driver,
            problem.tol,
            problem.step if is_paced else None,
            causes_for(problem.kernel.maps, is_paced),
            problem.gradient_fault,
        )


def described(system: Dynamics) -> tuple[str, str, Layout, Layout]:
    """The first fields of a `Summary`."""
    return system.name, str(system.space), system.layout, system.scope.parameters


class Outcome:
    """A run's numbers, in memory or on disk. Arrays here always have an axis for the members.

    Attributes:
        heads: The `Field` columns of each member's record.
        t: The output times.
        members: The index that drops that axis again, if the run is no ensemble.
    """

    def __init__(self, summary: Summary, heads: Array, t: Array) -> None:
        self.summary, self.heads, self.t = summary, heads, t
        self.members = slice(None) if summary.is_ensemble else 0

    @property
    def order(self) -> Array:
        """The rows in the order of the run."""
        return np.argsort(self.summary.direction * self.t, kind="stable")

    @property
    def parameters(self) -> Array:
        """The flat parameters, with an axis for the members only in an ensemble."""
        return self.ends()[2][self.members]

    def caveats(self) -> list[str]:
        """Why the result may be wrong though the run went on."""
        summary, found = self.summary, []
        if summary.gradient_fault:
            found.append(f"{summary.gradient_fault}, so the run does not follow this Hamiltonian")
        if self.heads[:, Field.ALARM_CAUSE].any():
            names, start = [column.name for column in self.columns()], summary.t_span[0]
            found.append(alarm_in(self.heads, names, start, summary.direction, summary.is_ensemble))
        return found

    def states(self) -> Array:
        """(time, member, variable)."""
        raise NotImplementedError

    def block(self, name: str) -> Array:
        return self.summary.blocks.unpack(self.states())[name]

    def events(self) -> dict[str, Crossings]:
        raise NotImplementedError

    def ends(self) -> tuple[Array, Array, Array]:
        """The first and last states, and the parameters."""
        raise NotImplementedError

    def columns(self) -> list[Column]:
        raise NotImplementedError

    def pages(self) -> Iterator[Page]:
        """The invariants, in the order of the run, and perhaps then at the end."""
        raise NotImplementedError


class InMemory(Outcome):
    """`extremes` are each member's least and greatest invariants, if those were tracked."""

    def __init__(
        self, summary: Summary, heads: Array, system: Dynamics, t: Array, y: Array, ends: tuple[Array, Array, Array],
        extremes: Array | None = None, events: dict[str, Crossings] | None = None,
    ) -> None:  # fmt: skip
        super().__init__(summary, heads, t)
        self.system, self._rows, self._ends = system, y, ends
        self._extremes, self._events = extremes, events or {}

    def states(self) -> Array:
        return self._rows

    def events(self) -> dict[str, Crossings]:
        return self._events

    def ends(self) -> tuple[Array, Array, Array]:
        return self._ends

    def columns(self) -> list[Column]:
        return invariants_of(self.system).columns

    def pages(self) -> Iterator[Page]:
        invariants, (first, last, p) = invariants_of(self.system), self._ends
        order = self.order

        def rows(part: slice) -> Iterator[tuple[Array, Array, Array]]:
            for chunk in row_chunks(len(order), first[part].size):
                yield invariants.rows(self._rows[order[chunk], part], self.t[order[chunk]], p[part])
            values, sizes, rate = invariants.rows(
                np.array([first[part], last[part]]), np.array(self.summary.t_span), p[part]
            )
            yield values[1:], np.fmax(sizes[:1], sizes[1:]), rate[1:]

        for part in row_chunks(len(first), 2**10 * max(invariants.size, 1)):
            with np.errstate(all="ignore"):
                initial = invariants.values(first[part], self.summary.t_span[0], p[part])
            yield Page(
                initial, None if self._extremes is None else self._extremes[part], rows(part)
            )

"""The inside of a result: how each member ended, and the numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics

from .._events import Crossings
from .._kernel.guard import JUMP
from .._kernel.invariants import Column, invariants_of
from .._kernel.workspace import Field, Status, elapsed
from .._memory import check_memory
from .drift import Page, row_chunks
from .schema import LEDGER, attributes, ledger_rows
from .summary import Summary
from .tally import Tally


@dataclass(frozen=True)
class Failure:
    """When and why one member of an ensemble stopped."""

    time: float
    cause: str


class LaidOut(NamedTuple):
    """A run as a store holds it, with a row for every time that was asked for."""

    t: Array
    series: dict[str, Any]
    attributes: dict[str, Any]


class Asked(NamedTuple):
    """The end and the output times that were asked for. States that were not reached are NaN."""

    end: float
    t: Array
    y: Array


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

    def failed(self) -> Array:
        """The members that stopped early."""
        return (self.heads[:, Field.STATUS] >= Status.STEP_COLLAPSED.value).nonzero()[0]

    def failure(self, member: int) -> Failure:
        cause = self.summary.causes.get(int(self.heads[member, Field.STATUS]), "an unknown failure")
        cause = cause.replace("{step:.2g}", f"{self.heads[member, Field.STEP]:.2g}")
        return Failure(self._time(elapsed(self.heads[[member]]).item()), cause)

    def changed_by_impacts(self) -> tuple[str, ...]:
        """The names of the invariants that no longer are any."""
        tally = self.tally()
        return tally.changed(self.columns()) if tally else ()

    def caveats(self) -> list[str]:
        """Why the result may be wrong though the run went on."""
        fault, alarmed = (
            self.summary.gradient_fault,
            np.flatnonzero(self.heads[:, Field.ALARM_CAUSE]),
        )
        found = [f"{fault}, so the run does not follow this Hamiltonian"] if fault else []
        return [*found, self._first_alarm(alarmed)] if len(alarmed) else found

    def _first_alarm(self, members: Array) -> str:
        member = members[self.heads[members, Field.ALARM].argmin()]
        cause, names = int(self.heads[member, Field.ALARM_CAUSE]), [c.name for c in self.columns()]
        when = f"t = {self._time(self.heads[member, Field.ALARM]):.9g}"
        when += f" in member {member} (the first of {len(members)})" * self.summary.is_ensemble
        if cause == JUMP or not 0 < cause <= len(names):
            return (
                f"H jumps at {when}, or is undefined there. The run cannot reflect or refract at "
                "this one, so it goes straight through and is wrong from then on. Give an Event "
                "with an action, or smooth it, as np.tanh does"
            )
        return (
            f"from {when}, the invariant {names[cause - 1]!r} changes by far more than tol allows, "
            "and shorter steps do not cure that. The run may be wrong from then on"
        )

    def _time(self, since_start: float) -> float:
        return self.summary.t_span[0] + self.summary.direction * since_start

    def states(self) -> Array:
        """(time, member, variable)."""
        raise NotImplementedError

    def block(self, name: str) -> Array:
        return self.summary.blocks.unpack(self.states())[name]

    def events(self) -> dict[str, Crossings]:
        raise NotImplementedError

    def event_numbers(self) -> int:
        """How many numbers `events` has to read from a disk."""
        return 0

    def laid_out(self) -> LaidOut:
        raise NotImplementedError

    def ends(self) -> tuple[Array, Array, Array]:
        """The first and last states, and the parameters."""
        raise NotImplementedError

    def columns(self) -> list[Column]:
        raise NotImplementedError

    def tally(self) -> Tally | None:
        """None for a run with no walls."""
        raise NotImplementedError

    def pages(self) -> Iterator[Page]:
        """The invariants, in the order of the run, and perhaps then at the end."""
        raise NotImplementedError


class InMemory(Outcome):
    """`extremes` are each member's least and greatest invariants, if those were tracked.

    `asked` is for a run that was cut short, whose `t` and `y` end where it did.
    """

    def __init__(
        self, summary: Summary, heads: Array, system: Dynamics, t: Array, y: Array,
        ends: tuple[Array, Array, Array], extremes: Array | None = None,
        events: dict[str, Crossings] | None = None, tally: Tally | None = None,
        asked: Asked | None = None,
    ) -> None:  # fmt: skip
        super().__init__(summary, heads, t)
        self.system, self._rows, self._ends = system, y, ends
        self._extremes, self._events, self._tally = extremes, events or {}, tally
        self._asked = asked

    def tally(self) -> Tally | None:
        return self._tally

    def states(self) -> Array:
        return self._rows

    def events(self) -> dict[str, Crossings]:
        return self._events

    def ends(self) -> tuple[Array, Array, Array]:
        return self._ends

    def columns(self) -> list[Column]:
        return invariants_of(self.system).columns

    def laid_out(self) -> LaidOut:
        start, end = self.summary.t_span
        end, t, y = self._asked or (end, self.t, self._rows)
        arrays = self.summary.blocks.unpack(y) | self._ledger(t, y)
        series = {name: array[:, self.members] for name, array in arrays.items()}
        summary = replace(self.summary, t_span=(start, end))
        return LaidOut(t, series, attributes(summary, self.columns(), len(self.heads), len(t)))

    def _ledger(self, t: Array, y: Array) -> dict[str, Array]:
        """It is NaN in the rows that no member reached."""
        (rows, members, n), entries = y.shape, invariants_of(self.system).size
        check_memory(rows * members * (entries + len(self.columns()) + 1))
        shapes = zip(LEDGER, [(entries,), (len(self.columns()),), ()], strict=True)
        ledger = {name: np.full((rows, members, *shape), np.nan) for name, shape in shapes}
        order = np.argsort(self.summary.direction * t, kind="stable")
        reached = order[: int(self.heads[:, Field.NEXT].max())]
        for chunk in row_chunks(len(reached), members * n):
            at = reached[chunk]
            for name, values in ledger_rows(self.system, y[at], t[at], self._ends[2]).items():
                ledger[name][at] = values
        return ledger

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
            extremes = None if self._extremes is None else self._extremes[part]
            yield Page(part, initial, extremes, rows(part))

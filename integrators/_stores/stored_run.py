"""Reading a store."""

from __future__ import annotations

import os
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Shape

from .._events import Crossings, by_name
from .._kernel.invariants import Column
from .._kernel.workspace import HEAD, Field, Status, elapsed
from .._memory import check_memory
from .._results.drift import Page
from .._results.markup import Row
from .._results.outcome import LaidOut, Outcome
from .._results.result import Result
from .._results.schema import LEDGER
from .._results.tally import Tally
from .layout import CHECKPOINT_ATTRIBUTES, crossings_in, opened, present, reading, vouched_for
from .records import Groups, rearranged

_ALL = slice(None)
_TOO_LARGE = "Read it in parts, with to_xarray() or xarray.open_zarr."


class Store(Outcome):
    """The inside of a `StoredRun`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).resolve()
        self.contents = contents = opened(self.path, "r")
        root, saved, summary = contents.root, contents.saved, contents.summary
        with reading(self.path):
            contents.check_shapes()
            check_memory(saved["members"] * len(Field) + saved["rows"])
            (start, end), parts = summary.t_span, contents.parts
            # Read in this order, `final` never runs ahead of the records of a run that goes on.
            self._reached = present(root["checkpoint/final"][:, 0], "final") == abs(end - start)
            self._records = root[contents.records]
            heads = np.nan_to_num(np.vstack([self.recorded(HEAD, part) for part in parts]))
            rows = int(np.clip(heads[:, Field.NEXT].max(), 0, saved["rows"]))
            t = present(root["t"][:rows], "t")
            self._event_names = [event[0] for event in summary.events]
            self._events = [root[f"events/{i}"] for i in range(len(parts)) if self._event_names]
        status = heads[:, Field.STATUS]
        self._stopped = status == Status.STOPPED.value
        self.complete = bool(np.all(self._reached | (status > Status.DONE.value)))
        if self._stopped.all() and not summary.is_ensemble:
            end = start + summary.direction * elapsed(heads).item()
        elif not (self._reached | self._stopped).any():
            end = t.item(-1) if len(t) else start
        super().__init__(replace(summary, t_span=(start, end)), heads, t)

    def states(self) -> Array:
        check_memory(2 * len(self.t) * len(self.heads) * self.summary.blocks.size, _TOO_LARGE)
        return self.flat(slice(len(self.t)))

    def events(self) -> dict[str, Crossings]:
        with reading(self.path):
            check_memory(self.event_numbers())
            limits = np.where(self._reached, np.inf, elapsed(self.heads))
            found = [rows[vouched_for(rows, limits)] for rows in map(crossings_in, self._events)]
            summary, names = self.summary, self._event_names
            return by_name(names, found, summary.blocks, summary.t_span[0], summary.direction)

    def event_numbers(self) -> int:
        return sum(prod(array.shape) for array in self._events)

    def laid_out(self) -> LaidOut:
        from .lazy import lazy_array

        root, saved, series = self.contents.root, self.contents.saved, {}
        with reading(self.path):
            t = present(root["t"][: saved["rows"]], "t")
            for name in self.contents.series:
                array = root[name]
                shape = (len(t), *array.shape[1:])  # An extension that was cut off leaves more.
                series[name] = lazy_array(partial(self._select, array, shape), shape, array.dtype)
        attributes = {k: v for k, v in saved.items() if k not in CHECKPOINT_ATTRIBUTES}
        return LaidOut(t, series, deepcopy(attributes))

    def _select(self, array: Any, shape: Shape, key: tuple[Any, ...]) -> Array:
        """Some entries of a series, picked along each axis in turn, unless their chunk is lost."""
        picks = [
            slice(*pick.indices(length)) if isinstance(pick, slice) else pick
            for pick, length in zip(key, shape, strict=True)
        ]
        rows = np.r_[picks[0]]
        members = np.r_[picks[1] if self.summary.is_ensemble else 0]
        with reading(self.path):
            values = np.asarray(array.oindex[tuple(picks)])
        if values.size:
            is_blank = np.isnan(values).reshape(len(rows), len(members), -1).all(axis=2)
            is_written = rows[:, None] < self.heads[members, Field.NEXT]
            for i, j in np.argwhere(is_blank & is_written):  # `read` raises if the row is lost.
                row, member = rows.item(i), members.item(j)
                self.read(array.basename, slice(row, row + 1), slice(member, member + 1))
        return values

    def recorded(self, wanted: Groups, part: slice = _ALL) -> Array:
        """Some columns of some members' records."""
        return rearranged(present(self._records[part], "records"), self.contents.groups, wanted)

    def read(self, name: str, rows: slice, part: slice = _ALL) -> Array:
        """(time, member, …)."""
        rows = slice(*rows.indices(len(self.t)))
        with reading(self.path):
            array = self.contents.root[name]
            values = array[rows, part] if self.summary.is_ensemble else array[rows][:, None]
            sound = np.arange(rows.start, rows.stop)[:, None] < self.heads[part, Field.NEXT]
            values[~sound] = self.contents.missing(name)
            present(values[sound], name)
        return values

    def flat(self, rows: slice, part: slice = _ALL) -> Array:
        layout = self.summary.blocks
        blocks = [layout.entries(name, self.read(name, rows, part)) for name in layout.shapes]
        return np.concatenate(blocks, axis=2)

    def block(self, block: str) -> Array:
        size = prod(self.summary.blocks.real_shapes[block])
        check_memory(2 * len(self.t) * len(self.heads) * size, _TOO_LARGE)
        return self.read(block, slice(len(self.t)))

    def ends(self) -> tuple[Array, Array, Array]:
        with reading(self.path):
            group = self.contents.root["checkpoint"]
            first = present(group["initial"][:], "initial")
            last = np.where(self._reached[:, None], group["final"][:, 1:], np.nan)
            if self._stopped.any():
                states = self.recorded({"state": first.shape[1]})
                last[self._stopped] = states[self._stopped]
        if not (self._reached | self._stopped).any():
            last = self.flat(slice(len(self.t) - 1, len(self.t)))[0] if len(self.t) else first
        return first, last, self._parameters()

    @property
    def parameters(self) -> Array:
        return self._parameters()[self.members]

    def _parameters(self) -> Array:
        with reading(self.path):
            array = self.contents.root["checkpoint/parameters"]
            return present(array[:, : self.summary.parameters.size], "parameters")

    def columns(self) -> list[Column]:
        return self.contents.columns

    def tally(self) -> Tally | None:
        if "impacts" not in self.contents.groups:
            return None
        widths = {"impacts": 1, "work": 1, "altered": len(self.columns())}
        with reading(self.path):
            return Tally.of(lambda name: self.recorded({name: widths[name]}))

    def pages(self) -> Iterator[Page]:
        contents, entries = self.contents, self.contents.entries
        tracked, window = "extremes" in contents.groups, contents.saved["window"]

        def rows(part: slice) -> Iterator[Any]:
            for span in (slice(first, first + window) for first in range(0, len(self.t), window)):
                rate = self.read(LEDGER[2], span, part)
                none = np.empty((*rate.shape, 0))
                yield *(self.read(k, span, part) if entries else none for k in LEDGER[:2]), rate

        for part in (part for part in contents.parts if self.heads[part, Field.STEP].any()):
            with reading(self.path):
                initial = contents.root["checkpoint/initial_invariants"][part, :entries]
                present(initial, "initial_invariants")
                extremes = self.recorded({"extremes": 2 * entries}, part) if tracked else None
            if extremes is not None:
                extremes = extremes.reshape(len(initial), 2, entries)
            yield Page(part, initial, extremes, rows(part))


class StoredRun(Result):
    """A run on disk, as far as it was checkpointed. It needs no system, and reads lazily.

    It has all that `Result` lists. Members that are behind the others hold NaN.

    Attributes:
        path: The store's absolute path. `xarray.open_zarr` opens it too, for work out of core.
        complete: Whether every member has reached the end, has stopped or has failed.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(store := Store(path))
        self.path = store.path
        self.complete = store.complete

    def _facts(self) -> list[Row]:
        state = "complete" if self.complete else "incomplete"
        return [*super()._facts(), ("store", f"{self.path}, {state}")]

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredRun, (self.path,)


def open_store(path: str | os.PathLike[str]) -> StoredRun:
    """Open what `solve(..., store=path)` wrote, even while it runs or after it was killed."""
    return StoredRun(path)

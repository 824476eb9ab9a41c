"""Reading a store."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from poisson._checks import Array

from .._diagnostics.ledger import Column, Page
from .._running.job import Field, Status
from .._running.request import check_memory
from .._trajectory import Result
from .layout import LEDGER, opened, series, summary_from


class StoredRun(Result):
    """A run on disk, as far as it was checkpointed. It needs no system, and reads lazily.

    It has all that `Result` lists. Members that are behind the others hold NaN.

    Attributes:
        path: Where the store is. `xarray.open_zarr` opens it too, for work out of core.
        complete: Whether every member has reached the end, or has failed.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._root, self._saved = opened(self.path, "r")
        with self._reading():
            summary, self._invariants = summary_from(self._saved)
            members, rows = int(self._saved["members"]), int(self._saved["rows"])
            for name, own in series(summary, self._invariants).items():
                array = self._root[name]
                if array.shape[0] < rows or array.shape[1:] != (
                    *[members] * summary.is_ensemble,
                    *own.values(),
                ):
                    raise ValueError(f"the array {name!r} has the wrong shape")
            check_memory(members * len(Field) + rows)
            heads = np.nan_to_num(self._root["checkpoint/records"][:, : len(Field)])
            reached = self._root["checkpoint/final"][:, 0] == abs(
                summary.t_span[1] - summary.t_span[0]
            )
            self.complete = bool(np.all(reached | (heads[:, Field.STATUS] > Status.DONE.value)))
            t = self._root["t"][: min(rows, max(0, int(heads[:, Field.NEXT].max())))]
            self._reached = reached if reached.any() else None
            if self._reached is None:
                summary = replace(
                    summary,
                    t_span=(summary.t_span[0], float(t[-1]) if len(t) else summary.t_span[0]),
                )
        super().__init__(summary, heads, t)

    @property
    def y(self) -> Array:
        """The flat states at the output times."""
        shape = (len(self.t), *[len(self._heads)] * self._summary.is_ensemble, -1)
        return np.concatenate([block.reshape(shape) for block in self.states.values()], axis=-1)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredRun, (self.path,)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (
            KeyError,
            IndexError,
            TypeError,
            ValueError,
            OSError,
            AttributeError,
            OverflowError,
            ZeroDivisionError,
        ) as error:
            raise ValueError(f"the store {self.path} is damaged: {error}") from error

    def _block(self, block: str) -> Array:
        check_memory(
            len(self.t) * int(np.prod(self._root[block].shape[1:])),
            "Open it with xarray.open_zarr.",
        )
        with self._reading():
            return self._root[block][: len(self.t)]

    def _ends(self) -> tuple[Array, Array, Array]:
        with self._reading():
            group = self._root["checkpoint"]
            first, p = group["initial"][:], group["parameters"][:, : self._summary.parameters.size]
            if self._reached is not None:
                return first, np.where(self._reached[:, None], group["final"][:, 1:], np.nan), p
            last = (
                [self._root[name][len(self.t) - 1].reshape(len(first), -1) for name in self.keys()]
                if len(self.t)
                else [first]
            )
            return first, np.hstack(last), p

    def _columns(self) -> list[Column]:
        return self._invariants

    def _pages(self) -> Iterator[Page]:
        batch, window = int(self._saved["batch"]), int(self._saved["window"])
        entries, tracked = (
            sum(int(np.prod(c.shape)) for c in self._invariants),
            self._saved["extremes"],
        )

        def read(name: str, rows: slice, part: slice, count: int) -> Array:
            if not entries and name != LEDGER[2]:
                return np.empty((len(self.t[rows]), count, 0))
            return (
                self._root[name][rows, part]
                if self._summary.is_ensemble
                else self._root[name][rows][:, None]
            )

        def rows(part: slice, count: int) -> Iterator[Any]:
            for first in range(0, len(self.t), window):
                with self._reading():
                    found = [
                        read(name, slice(first, min(first + window, len(self.t))), part, count)
                        for name in LEDGER
                    ]
                yield found

        for part in (slice(first, first + batch) for first in range(0, len(self._heads), batch)):
            with self._reading():
                initial = self._root["checkpoint/initial_invariants"][part, :entries]
                extremes = tracked and self._root["checkpoint/records"][
                    part, slice(*tracked)
                ].reshape(len(initial), 2, -1)
            if np.isfinite(initial).any() or not entries:
                yield Page(initial, extremes if tracked else None, rows(part, len(initial)))


def open_store(path: str | os.PathLike[str]) -> StoredRun:
    """Open what `solve(..., store=path)` wrote, even while it runs or after it was killed."""
    return StoredRun(path)

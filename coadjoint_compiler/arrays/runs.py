"""A list of indices as runs of one stride, so that a shift or all pairs take little memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from ..basics import Array

_AT_ONCE = 2**18  # Indices that are examined together.
_SAMPLE = 101  # Steps from which the stride is taken.


@dataclass(frozen=True, eq=False)
class Runs:
    """Run k covers the places from starts[k] to starts[k + 1], and begins with firsts[k]."""

    starts: Array
    firsts: Array
    stride: int

    @classmethod
    def steady(cls, count: int, first: int = 0, stride: int = 1) -> Runs:
        return cls(np.array([0, count]), np.array([first]), stride if count > 1 else 1)

    @classmethod
    def of(cls, index: Array, wrap: int = 0) -> Runs:
        """From a list that is not empty. `wrap` is added to its negative entries."""
        count = len(index)

        def entries(where: slice | Array) -> Array:
            found = index[where].astype(np.int64)
            return found + wrap * (found < 0) if wrap and found.min() < 0 else found

        if count == 1:
            return cls.steady(1, entries(slice(1)).item())
        sample = np.random.default_rng(0).integers(count - 1, size=_SAMPLE)
        steps, counts = np.unique(entries(sample + 1) - entries(sample), return_counts=True)
        stride, starts = int(steps[counts.argmax()]), [np.zeros(1, int)]
        for first in range(0, count - 1, _AT_ONCE):
            steps = np.diff(entries(slice(first, first + _AT_ONCE + 1)))
            starts.append(first + 1 + np.flatnonzero(steps != stride))
        begins = np.concatenate(starts)
        return cls(np.append(begins, count), entries(begins), stride)

    def __len__(self) -> int:
        return int(self.starts[-1])

    def at(self, places: Array) -> Array:
        run = np.searchsorted(self.starts, places, "right") - 1
        return self.firsts[run] + self.stride * (places - self.starts[run])

    def array(self) -> Array:
        bases = np.repeat(self.firsts - self.stride * self.starts[:-1], np.diff(self.starts))
        return bases + self.stride * np.arange(len(self))

    @cached_property
    def entries(self) -> Array:
        """`array`, kept for NumPy to index with."""
        return self.array()

    def as_slice(self) -> slice | None:
        """The same indices as a rising slice, if they are one."""
        if len(self.firsts) > 1 or self.stride < 1:
            return None
        first = int(self.firsts[0])
        return slice(first, first + self.stride * (len(self) - 1) + 1, self.stride)

    def is_all_of(self, length: int) -> bool:
        return self.as_slice() == slice(0, length, 1)

    def looked_up_in(self, table: Runs) -> Runs:
        """table[self]."""
        if len(table.firsts) == 1:
            firsts = table.firsts[0] + table.stride * self.firsts
            return Runs(self.starts, firsts, table.stride * self.stride)
        return table if self.is_all_of(len(table)) else Runs.of(table.at(self.array()))

    @cached_property
    def bounds(self) -> tuple[int, int]:
        """The least and the greatest index."""
        ends = np.append(self.firsts, self.firsts + self.stride * (np.diff(self.starts) - 1))
        return int(ends.min()), int(ends.max())

    @cached_property
    def _digest(self) -> tuple[int, bytes]:
        return self.stride, blake2b(np.append(self.starts, self.firsts).data).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Runs) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

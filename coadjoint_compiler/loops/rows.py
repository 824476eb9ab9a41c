"""A loop as a table of rows, within each of which every array is read at a steady stride.

So one small kernel serves a shift, a slice or all pairs, in any dimension and at any size.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from ..arrays.recording import check_stored
from ..arrays.runs import Runs
from ..basics import Array, Shape

# Longer rows are cut, so that sums round well and threads have something to share.
_LONGEST = 4096
# Indices whose runs are shorter than this, on average, are looked up one by one.
_SHORTEST = 6

Terms = tuple[tuple[int, Runs, int], ...]


class Stream(NamedTuple):
    """How an array is read along a row: at a stride, plus any offsets from a table."""

    stride: int
    table: Array | None


class Rows(NamedTuple):
    """Each row of `table` has its length, its start along the loop, and each stream's offset."""

    table: Array
    streams: list[Stream]


def rows_of(lengths: Shape, streams: Sequence[Terms]) -> Rows:
    """For a loop over some long axes. Rows run along the last, unless another is far longer."""
    if not lengths:
        return Rows(np.array([[1, 0, *[0] * len(streams)]]), [Stream(0, None)] * len(streams))
    inner = len(lengths) - 1 if lengths[-1] >= 32 else int(np.argmax(lengths))
    length = lengths[inner]

    def is_regular(index: Runs) -> bool:
        return len(index.firsts) <= 3 or len(index.firsts) * _SHORTEST <= length

    along = [
        [(index, stride) for axis, index, stride in terms if axis == inner] for terms in streams
    ]
    breaks = [index.starts for terms in along for index, _ in terms if is_regular(index)]
    starts = np.unique(np.concatenate([np.arange(0, length, _LONGEST), [length], *breaks]))
    shape = (*(n for axis, n in enumerate(lengths) if axis != inner), len(starts) - 1)
    check_stored((prod(shape), 2 + len(streams)))
    table, found = np.zeros((*shape, 2 + len(streams)), np.int64), []
    table[..., 0], table[..., 1] = np.diff(starts), starts[:-1]
    for column, (terms, own) in enumerate(zip(streams, along, strict=True), 2):
        for axis, index, stride in terms:
            if axis != inner:
                later = len(shape) - 1 - (axis - (axis > inner))
                table[..., column] += (stride * index.array()).reshape(-1, *[1] * later)
            elif is_regular(index):
                table[..., column] += stride * index.at(starts[:-1])
        steady = sum(stride * index.stride for index, stride in own if is_regular(index))
        lookups = [stride * index.array() for index, stride in own if not is_regular(index)]
        found.append(Stream(steady, np.sum(lookups, axis=0, dtype=np.int64) if lookups else None))
    return Rows(table.reshape(-1, table.shape[-1]), found)

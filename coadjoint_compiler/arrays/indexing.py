"""Indexing axis by axis, which keeps the structure that native loops need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..basics import Array
from ..tracing.dispatch import Rule
from .entries import whole
from .operations import gather, join, reshape, take
from .recording import check_stored
from .runs import Runs


def indexed(x: Any, key: Any) -> Any:
    """x[key]."""
    x = whole(x)
    if isinstance(key, Runs):
        return take(x, 0, key)
    shape = np.shape(np.empty(x.shape, [])[key])  # It takes no memory, and raises NumPy's errors.
    if 0 in shape or (parts := _by_axis(key, x.ndim)) is None:
        return rearranged(lambda entries: entries[key], [x])
    axis = 0
    for part in parts:
        lengths = x.shape[axis:]
        if isinstance(part, list):
            lists = [Runs.of(a.ravel(), n) for a, n in zip(part, lengths, strict=False)]
        else:
            places = range(lengths[0])[part]
            places = places if isinstance(places, range) else range(places, places + 1)
            lists = [Runs.steady(len(places), places.start, places.step)]
        x, axis = take(x, axis, *lists), axis + 1
    return reshape(x, shape)


def _by_axis(key: Any, ndim: int) -> list[Any] | None:
    """Numbers, slices and at most one list of neighbouring index arrays. Otherwise None."""
    given: list[Any] = []
    for part in key if isinstance(key, tuple) else [key]:
        if part is None or part is Ellipsis or isinstance(part, slice):
            given.append(part)
        elif (array := np.asarray(part)).dtype != bool:
            given.append(array if array.ndim else int(array))
        elif array.ndim:
            given += np.nonzero(array)
        else:
            return None
    arrays = [part for part in given if isinstance(part, np.ndarray)]
    chosen = [i for i, part in enumerate(given) if isinstance(part, np.ndarray | int)]
    # NumPy moves the axes of index arrays to the front unless they and the numbers stand together.
    if arrays and (np.ptp(chosen) >= len(chosen) or len({a.shape for a in arrays}) > 1):
        return None
    spare = ndim - sum(part is not None and part is not Ellipsis for part in given)
    parts: list[Any] = []
    for part in (part for part in given if part is not None):
        if isinstance(part, np.ndarray) and parts and isinstance(parts[-1], list):
            parts[-1].append(part)
        elif isinstance(part, np.ndarray):
            parts.append([part])
        else:
            parts += [slice(None)] * spare if part is Ellipsis else [part]
    return parts if sum(isinstance(part, list) for part in parts) <= 1 else None


def rearranged(function: Rule, arrays: Sequence[Any]) -> Any:
    """The function is applied to the entries' numbers, counted from 1."""
    arrays = [whole(a) for a in arrays]
    ends = np.cumsum([1, *(a.size for a in arrays)])
    check_stored((int(ends[-1]),))
    numbers = [np.arange(*ends[i : i + 2]).reshape(a.shape) for i, a in enumerate(arrays)]
    index = np.asarray(function(*numbers))
    check_stored(index.shape)
    if not index.all():
        return gather(join([False, *arrays]), index)
    x = arrays[0]
    if len(arrays) > 1 or (lists := _separated(index - 1, x.shape)) is None:
        return gather(join(arrays), index - 1)
    for axis, places in enumerate(lists):
        x = take(x, axis, Runs.of(places))
    return x


def _separated(index: Array, shape: tuple[int, ...]) -> list[Array] | None:
    """A list for each axis, if a flat index moves entries along each axis by itself."""
    if index.ndim != len(shape) or index.ndim < 2 or not index.size:
        return None
    lines = (np.moveaxis(index, axis, -1)[(0,) * (index.ndim - 1)] for axis in range(index.ndim))
    lists = [np.unravel_index(line, shape)[axis] for axis, line in enumerate(lines)]
    return lists if np.array_equal(np.ravel_multi_index(np.ix_(*lists), shape), index) else None

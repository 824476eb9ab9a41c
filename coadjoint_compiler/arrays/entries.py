"""Putting loose numbers together again, so that NumPy's loops over objects take few steps."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..tracing.dispatch import StandIn, TraceError, as_numbers, is_boolean
from .operations import gather, join, put, reshape
from .recording import Loose, Recorded
from .runs import Runs


def whole(value: Any) -> Any:
    """A list, an object array or a loose number as one recorded array, or as plain numbers."""
    if isinstance(value, Recorded):
        return value
    if isinstance(value, list | tuple) and any(isinstance(x, Recorded) for x in value):
        return np.stack(value)
    array = np.asarray(value)
    if array.dtype != object or not array.size:
        return array if array.size else np.zeros(array.shape)
    try:
        return reshape(_together(array.ravel().tolist()), array.shape)
    except RecursionError:  # As from the product of a long plain array.
        raise TraceError("it goes through an array in turn. Write np.stack for np.array.") from None


def _together(entries: Sequence[Any]) -> Any:
    groups = defaultdict[Hashable, list[int]](list)
    for i, entry in enumerate(entries):
        groups[_kind(entry)].append(i)
    parts = [_alike([entries[i] for i in places]) for places in groups.values()]
    return gather(join(parts), np.argsort(np.concatenate(list(groups.values()))))


def _kind(entry: Any) -> Hashable:
    if not isinstance(entry, StandIn):
        return None, is_boolean(entry)
    source = getattr(entry, "source", entry)
    return source.place if type(source) is Recorded else source, entry.boolean


def _alike(entries: list[Any]) -> Any:
    """Plain numbers, entries of one array, or results of one function."""
    first = entries[0]
    if not isinstance(first, StandIn):
        return np.array(entries)
    if len(set(map(_kind, entries))) > 1:  # Some were recorded meanwhile, as operands of others.
        return _together(entries)
    if first.size != 1:
        raise TraceError("expected a real number, not an array.")
    source: Any = getattr(first, "source", first)
    if type(source) is Recorded:
        return gather(join([source]), np.array([getattr(entry, "given", 0) for entry in entries]))
    if _is_sum(first):
        result = _sums(entries)
    else:
        columns = map(_together, zip(*(entry.given for entry in entries), strict=True))
        result = source(*columns)
    for i, entry in enumerate(entries):
        entry.source, entry.given = result, i
    return result


def _is_sum(entry: Any) -> bool:
    return type(entry) is Loose and entry.source is np.add and not entry.boolean


def _sums(entries: list[Any]) -> Any:
    """NumPy adds term after term, which would take a step for each."""
    terms, owners = [], list[int]()
    for i, entry in enumerate(entries):
        while _is_sum(entry):
            entry, last = entry.given
            terms.append(last)
        terms.append(entry)
        owners += [i] * (len(terms) - len(owners))
    return put(as_numbers(_together(terms)), 0, (len(entries),), Runs.of(np.array(owners)))

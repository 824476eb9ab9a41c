"""Handing batches of members to an executor."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

from coadjoint_compiler import SYMBOLIC

from .._problem import Problem

T = TypeVar("T")


def batches(members: int, most: int = 4096) -> list[slice]:
    """At least 16 batches if they can fill their lanes. They never depend on the workers."""
    size = min(most, 32 * -(-members // (16 * 32)))
    return [slice(first, min(first + size, members)) for first in range(0, members, size)]


def spread(
    executor: Any,
    task: Callable[..., T],
    problem: Problem,
    parts: list[slice],
    *extra: Any,
) -> Iterator[T]:
    """The results of `task(problem, part, *extra)` for each batch, in order."""
    import cloudpickle

    if not callable(getattr(executor, "submit", None)):
        raise TypeError("executor must be a concurrent.futures executor or a Dask client")
    common = cloudpickle.dumps(replace(problem.of_members(slice(0)), workers=problem.workers or 1))
    options = {} if isinstance(executor, Executor) else {"pure": False}
    futures = [
        executor.submit(
            _work, task, common, problem.x[part], problem.p[part], part, *extra, **options
        )
        for part in parts
    ]
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


# A worker compiles for its own processor, once for all its batches. These bytes come straight
# from the process that called `solve`, and never from a file.
_loaded = lru_cache(maxsize=2)(pickle.loads)


def _work(task: Callable[..., T], common: bytes, x: Any, p: Any, *rest: Any) -> T:
    with SYMBOLIC:  # Threads then share one copy of the system.
        problem = _loaded(common)
    return task(replace(problem, x=x, p=p), *rest)

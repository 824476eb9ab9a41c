"""Everything that a driver's code depends on, besides the system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics

from .._description import Map, memory_size
from .guard import Guard
from .job import Columns, Field, Job
from .tracking import Tracking


class Hook(Protocol):
    """Plain NumPy that runs after every step, with `size` numbers of its own in each record."""

    @property
    def size(self) -> int: ...

    def begin(self, job: Job, own: Array) -> None:
        """Fill in a new job's records. `own` is a view of the hook's columns."""

    def __call__(
        self, head: Array, own: Array, x: Array, p: Array, settings: Array, now: Any
    ) -> Array:
        """The new `Field` columns and then its own, given the state at the elapsed time `now`."""


@dataclass(frozen=True)
class Recipe:
    """With `rescue`, an iteration that fails gets its second attempt. `tol=` needs `checks`."""

    maps: tuple[Map, ...]
    hooks: tuple[Hook, ...] = ()
    rescue: bool = False
    checks: bool = False
    guard: Guard | None = None

    @property
    def entry(self) -> int:
        """How many of a record's last columns go to the log. Only the last hook may have any."""
        return getattr(self.hooks[-1], "entry", 0) if self.hooks else 0

    @property
    def tracks(self) -> bool:
        """Whether the first hook keeps the invariants' extremes."""
        return bool(self.hooks) and isinstance(self.hooks[0], Tracking)

    def columns(self, system: Dynamics) -> Columns:
        n, _, parameters = system.scope.sizes
        return Columns(n, parameters, memory_size(self.maps), [hook.size for hook in self.hooks])

    def after_step(
        self, head: Array, notes: Array, x: Array, p: Array, settings: Array, now: Any
    ) -> Array:
        """All the hooks in turn. `notes` holds their own numbers."""
        results, start = [], 0
        for hook in self.hooks:
            new = hook(head, notes[start : start + hook.size], x, p, settings, now)
            head, start = new[: len(Field)], start + hook.size
            results.append(new[len(Field) :])
        return np.concatenate([head, *results])

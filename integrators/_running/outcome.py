"""How members ended, from their records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from poisson._checks import Array

from .._description import Iteration, Map
from .job import Field, Status, elapsed

_CAUSES = {
    Status.NOT_FINITE: (
        "the state overflowed, or reached a point where the Hamiltonian has no derivative"
    ),
    Status.COLLISION: (
        "the solution runs into a singularity, such as a collision, which the step jumped over"
    ),
    Status.STEP_COLLAPSED: (
        "the tolerance needs a step below {step:.2g}, as it does at a collision or a blow-up. "
        "If the solution does go on, pass a smaller min_step, or a fixed step"
    ),
}
_PACED = "time_scale fell to zero, as at a collision, or changed too fast for the step"


@dataclass(frozen=True)
class Failure:
    """When and why one member of an ensemble stopped."""

    time: float
    cause: str


def causes_for(maps: tuple[Map, ...], paced: bool) -> dict[int, str]:
    """What each `Status` that is a failure means in one run."""
    causes = {int(status): text for status, text in _CAUSES.items()}
    causes |= {int(Status.STEP_COLLAPSED): _PACED} if paced else {}
    for i, map_ in enumerate(maps):
        if isinstance(map_, Iteration):
            causes[Status.NO_CONVERGENCE + i] = f"{map_.failure}; use a shorter step"
    return causes


def failures_in(
    heads: Array, causes: dict[int, str], start: float, direction: float
) -> dict[int, Failure]:
    """The members that failed."""
    members = np.flatnonzero(heads[:, Field.STATUS] >= Status.STEP_COLLAPSED.value)
    found = {}
    for member, time in zip(
        members.tolist(), elapsed(heads[members]).tolist() if len(members) else (), strict=True
    ):
        cause = causes.get(int(heads[member, Field.STATUS]), "an unknown failure")
        found[member] = Failure(
            start + direction * time,
            cause.replace("{step:.2g}", f"{heads[member, Field.STEP]:.2g}"),
        )
    return found

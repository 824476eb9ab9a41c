"""How members ended, from their records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coadjoint_compiler import Array

from .._description import Iteration, Map
from .._kernel.guard import JUMP
from .._kernel.workspace import Field, Status, elapsed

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


def alarm_in(heads: Array, names: list[str], start: float, direction: float, whose: bool) -> str:
    """The earliest alarm in words, or nothing. `names` are those of the invariants."""
    members = np.flatnonzero(heads[:, Field.ALARM_CAUSE])
    if not len(members):
        return ""
    member = members[heads[members, Field.ALARM].argmin()]
    cause = int(heads[member, Field.ALARM_CAUSE])
    when = f"t = {start + direction * heads[member, Field.ALARM]:.9g}"
    when += f" in member {member} (the first of {len(members)})" * whose
    if cause == JUMP or not 0 < cause <= len(names):
        return (
            f"H jumps at {when}, or is undefined there. No force stands for a jump, so the run "
            "goes straight through it and is wrong from then on. Smooth the jump, as np.tanh does"
        )
    return (
        f"from {when}, the invariant {names[cause - 1]!r} changes by far more than tol allows, and "
        "shorter steps do not cure that. The run may be wrong from then on"
    )

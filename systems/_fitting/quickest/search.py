"""From guesses to the quickest run: lowering the smoothing, closing defects, refining the mesh."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from integrators import ConvergenceError

from .course import Course
from .descent import descended
from .losses import parts_needed, smoothing_loss
from .runs import Run
from .starts import starts, with_detour

# The share of the time that the mesh may lose: while starts are compared, and in the end.
_ROUGH, _FINE = 1e-3, 5e-6
_SMOOTHING = 0.1  # What ε may lose, beside that.
_SETTLED = 1e-3  # What a round may leave to gain, beside that or beside ε², which is ε's own loss.
_SHARPENING = 0.25  # The factor on ε after a round, which a few steps can follow.
_SHARP = 1e-4  # An ε below this leaves no defect that counts.
# Sizes of the defects. Below the first a run is returned, below the second it is almost surely
# near a true one, and below the third it is worth refining.
_CLOSED, _JOINED, _AJAR = 5e-9, 1e-4, 3e-3
_STIFFEST = 1e-9  # The least softness of the springs. Beyond, Cholesky's method has no digits left.
_CONTRACTION = 0.25  # The springs are stiffened unless a round shrinks the defects by this much.
# Defects that shrink by less, under a π so far above its usual size of 1, will never close.
_STALLED, _STRAINED = 0.9, 100
# The softness of each try from one start. Stiff springs keep a run from slipping out of a detour.
_TRIES = 1e-3, 1e-4, 1e-6, 1e-8
_ROUNDS, _PATIENCE = 60, 8  # Four times the usual number, and how many may end before they arrive.
# How far the mesh may grow: enough for the longest braking, and five times the usual for each gate.
_SPARE_SEGMENTS, _SEGMENTS_EACH = 20_000, 500
# A time this small, beside the root of the length, is on its way to zero. The gates are then within
# about 1e-5 of their span from a geodesic.
_COLLAPSE = 1e-2


class _End(Enum):
    MINIMUM = "a minimum"
    INFEASIBLE = "a path that could not keep the bound"
    LOST = "a path that was still changing"


class _Outcome(NamedTuple):
    run: Run
    end: _End
    softness: float

    def error(self) -> ConvergenceError:
        leg = int(np.argmax(self.run.openings))
        return ConvergenceError(
            f"no least time was found: the search ended with {self.end.value}, and that was "
            f"furthest from joining up between gates {leg} and {leg + 1}. A slightly different "
            "max_acceleration or ends may help."
        )


def quickest_run(course: Course) -> Run:
    """The quickest of the minima that the starts lead to."""
    outcomes = list(map(_mended, starts(course)))
    minima = [outcome for outcome in outcomes if outcome.end is _End.MINIMUM]
    if not minima:
        raise outcomes[0].error()
    best = min(minima, key=lambda outcome: outcome.run.time)
    # A start may lead nowhere. But one that has shown a quicker run must not be passed over.
    for outcome in outcomes:
        is_quicker = outcome.run.time < (1 - _AJAR) * best.run.time
        if is_quicker and outcome.end is _End.LOST and outcome.run.openings.max() <= _JOINED:
            raise outcome.error()
    best = _converged(best.run, _FINE, best.softness)
    if best.end is not _End.MINIMUM:
        raise best.error()
    return best.run


def _mended(guess: Run) -> _Outcome:
    """A rough minimum, with a detour on each leg that proves too short for the speed."""
    for softness in _TRIES:
        outcome = _converged(guess, _ROUGH, softness)
        if outcome.end is not _End.INFEASIBLE:
            break
        guess = with_detour(outcome.run, int(np.argmax(outcome.run.openings)))
    return outcome


def _converged(run: Run, tol: float, softness: float) -> _Outcome:
    """The minimum near a run, with at most about `tol` of its time lost to the mesh and to ε."""
    before, patience = np.inf, _PATIENCE
    for _ in range(_ROUNDS):
        run, has_arrived = descended(run, softness, _SETTLED * min(run.smoothing**2, tol))
        _refuse_collapse(run)
        opening = run.openings.max()
        kept = opening / before if has_arrived and opening > _CLOSED else 0
        if kept > _STALLED and abs(run.momenta[0]).max() > _STRAINED:
            return _Outcome(run, _End.INFEASIBLE, softness)
        if kept > _CONTRACTION:
            softness = max(softness / 10, _STIFFEST)
        before, patience = (opening, patience) if has_arrived else (np.inf, patience - 1)
        if not patience:
            break
        # Where a gate can only just be made, the smoothing itself keeps the defects open.
        is_held_open = kept > _CONTRACTION and opening <= _JOINED and run.smoothing > _SHARP
        if not has_arrived or opening > _AJAR:
            parts = parts_needed(run, np.inf)
        elif is_held_open or smoothing_loss(run) > _SMOOTHING * tol:
            parts = parts_needed(run, max(tol, run.smoothing**2))
            run, before = replace(run, smoothing=_SHARPENING * run.smoothing), np.inf
        else:
            parts = parts_needed(run, tol)
            if parts.max() == 1 and opening <= _CLOSED:
                return _Outcome(run, _End.MINIMUM, softness)
        if parts.sum() > _SPARE_SEGMENTS + _SEGMENTS_EACH * len(run.course.gates):
            break
        if parts.max() > 1:
            run, before = run.divided(parts), np.inf
    return _Outcome(run, _End.LOST, softness)


def _refuse_collapse(run: Run) -> None:
    """Only with two free ends can the speed grow without bound."""
    length = np.linalg.norm(run.moves, axis=1).sum()
    if all(rate is None for rate in run.course.ends) and run.time < _COLLAPSE * np.sqrt(length):
        raise ConvergenceError(
            "there is no minimum: both ends are free and the gates are on one geodesic, or very "
            "nearly, so the time falls towards zero. Give the rate at one end."
        )

"""From guesses to the quickest run: lowering the smoothing, closing defects, refining the mesh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coadjoint_compiler import Array
from integrators import ConvergenceError

from .course import Course
from .descent import descended
from .runs import Run
from .starts import starts

# The share of the time that the mesh may lose: while starts are compared, and in the end.
_ROUGH, _FINE = 1e-3, 5e-6
_SMOOTHING = 0.1  # What ε may lose, beside that.
_SHARPENING = 0.25  # The factor on ε after a round, which a few steps can follow.
_SOFTNESS, _STIFFEST = 1e-3, 1e-8  # Of the springs. Beyond, Cholesky's method has no digits left.
_CONTRACTION = 0.25  # The springs are stiffened unless a round shrinks the defects by this much.
_AJAR = 3e-3  # With larger defects a run may be no run at all, so it is not worth refining.
_CLOSED = 1e-3  # Defects, and errors of integration, may be this share of the tolerance.
_JOINED = 1e-4  # With smaller ones it is almost surely a run.
_PATIENCE = 12  # So many rounds may end before they arrive.
_ROUNDS = 60  # About four times the usual number.
_MOST_PARTS = 4  # The estimates say little of a segment that is far too long, so cut it and see.
_TURN = 0.4  # The most radians in a segment, for the series in its equations.
_SAFETY = 0.7  # New segments aim this far below the tolerance, so that one cut is often enough.
_SAMPLES = np.linspace(0, 1, 9)[:, None, None]  # Where π is read along a segment.
# A time this small, beside the root of the length, is on its way to zero. The gates are then within
# about 1e-5 of their span from a geodesic.
_COLLAPSE = 1e-2


class _Stuck(ConvergenceError):
    """The search from one start has ended at a `run` that is no minimum."""

    def __init__(self, run: Run) -> None:
        self.run, defects = run, np.bincount(run.legs, run.relative(run.defects))
        leg = int(np.argmax(defects))
        super().__init__(
            f"no least time was found: the search ended with a path that misses gate {leg + 1} "
            f"by a relative {defects[leg]:.1g}, or that could still be made quicker."
        )


def quickest_run(course: Course) -> Run:
    """The quickest of the minima that the starts lead to."""
    found, failures = [], []
    for guess in starts(course):
        try:
            found.append(_converged(guess, _ROUGH))
        except _Stuck as failure:
            failures.append(failure)
    least = min((run.time for run in found), default=np.inf)
    # A start may lead to no run at all. But one that shows a quicker run must not be passed over.
    for stuck in failures:
        is_quicker = stuck.run.opening <= _JOINED and stuck.run.time < (1 - _AJAR) * least
        if is_quicker or not found:
            raise ConvergenceError(str(stuck))
    try:
        return _converged(min(found, key=lambda run: run.time), _FINE)
    except _Stuck as failure:
        raise ConvergenceError(str(failure)) from None


def _converged(run: Run, tol: float) -> Run:
    """The minimum near a run, with at most about `tol` of its time lost to the mesh and to ε."""
    softness, before, patience = _SOFTNESS, np.inf, _PATIENCE
    for _ in range(_ROUNDS):
        run, has_arrived = descended(run, softness, _CLOSED * min(run.smoothing**2, tol))
        _refuse_collapse(run)
        opening, is_closed = run.opening, run.opening <= _CLOSED * tol
        if not has_arrived:
            patience -= 1
        elif not is_closed and opening > _CONTRACTION * before:
            softness /= 10
        if not patience or softness < _STIFFEST:
            break
        before, parts = opening, np.ceil(run.course.angle(run.moves) / _TURN).clip(1)
        if has_arrived and opening <= _AJAR:
            parts = np.maximum(parts, _parts(run, max(tol, run.smoothing**2)))
            if _smoothing_loss(run) > _SMOOTHING * tol:
                run, before = replace(run, smoothing=_SHARPENING * run.smoothing), np.inf
            elif is_closed and parts.max() == 1:
                return run
        if parts.max() > 1:
            run, before = run.divided(np.minimum(parts, _MOST_PARTS).astype(int)), np.inf
    raise _Stuck(run)


def _refuse_collapse(run: Run) -> None:
    """Only with two free ends can the speed grow without bound."""
    length = np.linalg.norm(run.moves, axis=1).sum()
    if all(rate is None for rate in run.course.ends) and run.time < _COLLAPSE * np.sqrt(length):
        raise ConvergenceError(
            "there is no minimum: both ends are free and the gates are on one geodesic, or very "
            "nearly, so the time falls towards zero. Give the rate at one end."
        )


def _smoothing_loss(run: Run) -> float:
    """The share of the time that controls at the bound, and along π, would gain."""
    means = np.mean(run.momenta, axis=0)
    gains = np.linalg.norm(means, axis=1) - np.sum(means * run.controls[:, :-1], axis=1)
    return run.lengths @ gains / run.time


def _parts(run: Run, tol: float) -> Array:
    """Into how many each segment must be cut, both for its control and for its integration."""
    first, last = run.momenta
    # A control that followed π would gain the mean of its size, less the size of its mean.
    sizes = np.hypot(np.linalg.norm(first + _SAMPLES * (last - first), axis=2), run.smoothing)
    means = np.trapezoid(sizes, _SAMPLES.ravel(), axis=0)
    losses = run.lengths * np.maximum(means - sizes[len(sizes) // 2], 0)
    steering = _shared_out(losses / (tol * max(run.time, run.lengths @ means)), 2)
    errors = run.relative(run.truncation()) / (len(run.course.gates) - 1)
    return np.maximum(steering, _shared_out(errors / (10 * _CLOSED * tol), 4))


def _shared_out(errors: Array, order: int) -> Array:
    """The fewest parts that bring the sum of some errors below 1, if each falls at this order."""
    if errors.sum() <= 1:
        return np.ones(len(errors))
    roots = errors ** (1 / (order + 1))
    return np.ceil(roots * (roots.sum() / _SAFETY) ** (1 / order)).clip(1)

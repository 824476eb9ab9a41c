"""Estimates of the time that a run loses to its mesh and to its smoothing.

By Pontryagin's principle the best control is along π, at the bound. To first order, any other
control u loses ∫ |π| − ⟨π, u⟩ dt.
"""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array

from .runs import Run

_SAMPLES = np.linspace(0, 1, 9)  # Where π is read along a segment.
_INTEGRATION = 0.01  # Errors of integration may be this share of the tolerance.
_TURN = 0.4  # The most radians in a segment, for the series in its equations.
_SAFETY = 0.7  # New segments aim this far below the tolerance, so that one cut is often enough.
_MOST_PARTS = 4  # The estimates say little of a segment that is far too long, so cut it and see.


def smoothing_loss(run: Run) -> float:
    """The share of the time that the best steady control on each segment would gain."""
    means = np.mean(run.momenta, axis=0)
    gains = np.linalg.norm(means, axis=1) - np.sum(means * run.controls[:, :-1], axis=1)
    return run.lengths @ gains / run.time


def parts_needed(run: Run, tol: float) -> Array:
    """Into how many each segment must be cut, so that the mesh loses at most `tol` of the time."""
    first, last = run.momenta
    momenta = first + _SAMPLES[:, None, None] * (last - first)
    sizes = np.hypot(np.linalg.norm(momenta, axis=2), run.smoothing)
    # A control that followed π would gain the mean of its size, less the size of its mean.
    gains = np.trapezoid(sizes, _SAMPLES, axis=0) - sizes[len(sizes) // 2]
    losses = run.lengths * np.maximum(gains, 0) / run.time
    errors = run.relative(run.truncation()) / (len(run.course.gates) - 1)
    needs = [
        _shared_out(losses / tol, order=2),
        _shared_out(errors / (_INTEGRATION * tol), order=4),
        run.course.angle(run.moves) / _TURN,
    ]
    return np.ceil(np.nan_to_num(np.max(needs, axis=0))).clip(1, _MOST_PARTS).astype(int)


def _shared_out(errors: Array, order: int) -> Array:
    """The fewest parts that bring the sum of some errors below 1, if each falls at this order."""
    if errors.sum() <= 1:
        return np.ones(len(errors))
    roots = errors ** (1 / (order + 1))
    return roots * (roots.sum() / _SAFETY) ** (1 / order)

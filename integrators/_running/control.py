"""The arithmetic of `tol=`, which both drivers share.

Every pair of steps is compared with one step of twice the size. Their difference is about
2^order times the pair's own error, and it is this difference that must meet the tolerance.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from poisson import System
from poisson._checks import EPSILON, Array

_TINY = 1e-300

# By default a run stops once its step has shrunk a thousandfold and would need 10⁹ steps for
# the whole span: that is a singularity, or something better run with a step of one's own.
_COLLAPSE = 1e-3
_SPAN_FRACTION = 1e-9


def judge(system: System, pair: Array, double: Array, scale: Array, noise: Array, tol: Any) -> Array:
    """The error as a multiple of what is allowed, followed by the new scales.

    Each variable is measured against its own largest size so far, so units do not matter.
    """
    scale = np.fmax(scale, abs(pair))
    rounding = 16 * EPSILON * system.space._layout.block_maxima(scale) + _TINY
    ratio = np.fmax.reduce(abs(pair - double) / (tol * scale + rounding + noise))
    return np.hstack([ratio, scale])


def noise(system: System, x: Array, t: Any, p: Array, dt: Any) -> Array:
    """How far rounding the state can move the result of a step.

    Near an equilibrium away from the origin this exceeds any relative tolerance, and no
    shorter step would help.
    """
    nudge = 1 + 1024 * EPSILON * np.sin(np.arange(1.0, len(x) + 1) ** 2)
    change = abs(system._field(x * nudge, t, p) - system._field(x, t, p))
    return system.space._layout.block_maxima(change) * (abs(dt) / 64)


def shorten(
    step: Any, ratio: Any, order: Any, first: Any, elapsed: Any, span: Any, min_step: Any
) -> Array:
    """The step to try after a failure, and whether it is too short to go on."""
    step = step * np.fmin(0.85, np.fmax(0.25, 0.85 * ratio ** (-1 / (order + 1))))
    floor = np.where(min_step > 0, min_step, np.fmin(_COLLAPSE * first, _SPAN_FRACTION * span))
    resolution = np.fmax(8 * EPSILON * elapsed, EPSILON * span / 16)
    return np.hstack([step, step < np.fmax(floor, resolution)])

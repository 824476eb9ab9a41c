"""The stationary point of a function, as part of a graph."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from coadjoint_compiler import Array, repeat, slope_and_hessian


def stationary_point(function: Callable[[Array], Any], n: int) -> Array:
    """The v in ℝⁿ at which a traced scalar has zero slope, or NaN if none is found.

    Newton's method starts from zero, and backtracks until the slope falls. One more Newton step
    outside the loop brings the result to round-off, and gives it its exact first derivative.
    """

    def newton(v: Array) -> tuple[Array, Array]:
        slope, hessian = slope_and_hessian(function, v)
        return -np.linalg.solve(hessian, slope), slope

    def attempt(z: Array) -> Array:
        (_, tried, record), best, direction = np.split(z, [3, 3 + n])
        trial = best + direction
        step, slope = newton(trial)
        regular, size = abs(step).sum() < np.inf, abs(slope).sum()
        # Where the Hessian is singular, as that of |v|⁴ is at zero, move against the slope.
        step = np.where(regular, step, -slope)
        better = np.where(tried, size < record, size < np.inf)
        # The root is reached when the step is all rounding, or is small and no longer helps.
        small = regular & (abs(step).sum() <= np.where(better, 1e-14, 1e-9) * abs(trial).sum())
        stuck = ~better & (abs(direction).sum() <= 1e-300)
        accepted = np.hstack([small, 1, size, trial, step])
        rejected = np.hstack([-1.0 * stuck, tried, record, best, direction / 4])
        return np.where(better | small, accepted, rejected)

    end = repeat(attempt, np.zeros(3 + 2 * n))
    root = end[3 : 3 + n]
    return (root + newton(root)[0]) * np.where(end[0] == 1, 1, np.nan)

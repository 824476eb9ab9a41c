"""Interpolation by the extremals of a Lagrangian in coordinates, such as a manifold's splines."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from integrators import Extremal, solve_bvp
from poisson import CoordinateSystem
from poisson.extend import brief, derivative_names, inner, real_array

from .ends import Ends, clamped, clamps_of, fixed_at_ends
from .times import data_times, refuse_repeats


def interpolate(
    system: CoordinateSystem,
    times: ArrayLike,
    points: ArrayLike,
    *,
    ends: Ends = "natural",
    parameters: Mapping[str, Any] | None = None,
) -> Extremal:
    """The curve of least action through some points, such as an elastic spline on a manifold.

    The result's `.action` is the cost, and calling it at times gives the blocks `q`, `q_1`, ….
    The first guess joins the points by straight lines in the chart.

    Args:
        system: From `manifold_spline`, `sphere_spline`, or any `CoordinateLagrangian`.
        times: They must increase.
        points: q at each time.
        ends: "natural", or the pair of velocities at the ends. None leaves one end natural. At
            order 3 or more an end may be several rows: the velocity and its derivatives.
        parameters: Values in place of the system's defaults, such as `tension`.

    Raises:
        ConvergenceError: No curve was found.
    """
    if not isinstance(system, CoordinateSystem):
        raise TypeError(
            f"system must come from manifold_spline or a CoordinateLagrangian, not {brief(system)}"
        )
    shape, k = system.lagrangian.shape, system.lagrangian.order
    t, q = real_array(times, "times"), real_array(points, "points")
    refuse_repeats(data_times(t)[1], np.ones(len(t), bool))
    if len(t) < 2 or q.shape not in ((len(t), *shape), (len(t),) * (prod(shape) == 1)):
        raise ValueError(
            f"points must have shape {(len(t), *shape)}, with at least two times, not {q.shape}"
        )
    for check in inner(system).start_checks:
        check({"q": q})
    q = q.reshape(len(t), -1)
    clamps = clamps_of(ends, k, prod(shape))
    names = derivative_names("q", k)[1:]
    slopes, at_points = np.diff(q, axis=0) / np.diff(t)[:, None], np.gradient(q, t, axis=0)

    def guess(times: Array) -> dict[str, Array]:
        i = np.searchsorted(t, times, "right") - 1
        since, slope = (times - t[i])[:, None], slopes[np.minimum(i, len(slopes) - 1)]
        rates = clamped(names, np.where(since > 0, slope, at_points[i]), clamps, times)
        return {
            name: a.reshape(-1, *shape) for name, a in ({"q": q[i] + since * slope} | rates).items()
        }

    fixed = {"q": np.ones(len(t), bool)} | fixed_at_ends(names, clamps, len(t))
    return solve_bvp(system, t, guess, fixed=fixed, parameters=parameters)

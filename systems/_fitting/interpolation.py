"""Interpolation by the extremals of a Lagrangian, such as a manifold's or a group's splines."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from integrators import Extremal, solve_bvp
from poisson import (
    CoordinateLagrangian,
    CoordinateSystem,
    Lagrangian,
    LieGroup,
    OstrogradskySystem,
    System,
)
from poisson.extend import as_matrices, brief, derivative_names, inner, real_array, system_of

from .ends import Ends, clamped, clamps_of, fixed_at_ends
from .times import data_times, refuse_repeats

# The steady move over each gap, and the position after a move from some of the points.
Path = tuple[Array, Callable[[Array, Array], Array]]


def interpolate(
    system: CoordinateSystem | OstrogradskySystem | CoordinateLagrangian | Lagrangian,
    times: ArrayLike,
    points: ArrayLike,
    *,
    ends: Ends = "natural",
    parameters: Mapping[str, Any] | None = None,
) -> Extremal:
    """The curve of least action through some points, such as an elastic spline on a manifold.

    The result's `.action` is the cost, and calling it at times gives the blocks `q`, `q_1`, …, or
    on a group `g`, `xi`, …. The first guess joins the points by straight lines in the chart, or by
    the shortest steady moves. Any constraints of the Lagrangian hold along the curve.

    Args:
        system: From `manifold_spline`, `sphere_spline`, `spline`. Or any `CoordinateLagrangian`,
            or `Lagrangian` with no advected q, or the `ostrogradsky()` of one.
        times: They must increase.
        points: q at each time. On a group, its real matrices, or a SciPy `Rotation` or
            `RigidTransform`.
        ends: "natural", "rest", or the pair of velocities at the ends. None leaves one end natural.
            At order 3 or more an end may be several rows: the velocity and its derivatives.
        parameters: Values in place of the system's defaults, such as `tension`.

    Raises:
        ConvergenceError: No curve was found.
    """
    if isinstance(system, CoordinateLagrangian | Lagrangian):
        return interpolate(
            cast(Any, system_of(system)), times, points, ends=ends, parameters=parameters
        )
    if not isinstance(system, CoordinateSystem | OstrogradskySystem):
        raise TypeError(
            "system must come from manifold_spline or spline, or be a Lagrangian or a "
            f"CoordinateLagrangian, not {brief(system)}"
        )
    t, k = real_array(times, "times"), system.lagrangian.order
    refuse_repeats(data_times(t)[1], np.ones(len(t), bool))
    solved: System = system
    if isinstance(system, CoordinateSystem):
        position, *names = derivative_names("q", k)
        moves, moved = _in_chart(system, _checked(points, len(t), system.lagrangian.shape))
    else:
        if system.lagrangian.action:
            raise ValueError("interpolate takes no advected q. Write it in terms of g.")
        position, names = "g", derivative_names("xi", k - 1)
        if "g" not in system.space.blocks:
            solved = system_of(system.lagrangian, {"g": points})
        moves, moved = _in_group(system, _checked(points, len(t), solved.space.blocks["g"]))
    clamps, slopes = clamps_of(ends, k, moves.shape[1]), moves / np.diff(t)[:, None]
    at_points = np.gradient(np.cumsum(np.vstack([0 * moves[0], moves]), axis=0), t, axis=0)
    shapes = solved.space.blocks

    def guess(times: Array) -> dict[str, Array]:
        i = np.searchsorted(t, times, "right") - 1
        since, slope = (times - t[i])[:, None], slopes[np.minimum(i, len(slopes) - 1)]
        blocks = clamped(names, np.where(since > 0, slope, at_points[i]), clamps, times)
        blocks[position] = moved(i, since * slope)
        return {name: block.reshape(-1, *shapes[name]) for name, block in blocks.items()}

    fixed = {position: np.ones(len(t), bool)} | fixed_at_ends(names, clamps, len(t))
    return solve_bvp(solved, t, guess, fixed=fixed, parameters=parameters)


def _checked(points: ArrayLike, count: int, shape: tuple[int, ...]) -> Array:
    found = real_array(as_matrices(points, shape, "points"), "points")
    if count < 2 or found.shape not in ((count, *shape), (count,) * (prod(shape) == 1)):
        raise ValueError(
            f"points must have shape {(count, *shape)}, with at least two times, not {found.shape}"
        )
    return found


def _in_chart(system: CoordinateSystem, q: Array) -> Path:
    for check in inner(system).start_checks:
        check({"q": q})
    rows = q.reshape(len(q), -1)
    return np.diff(rows, axis=0), lambda i, move: rows[i] + move


def _in_group(system: OstrogradskySystem, given: Array) -> Path:
    group = LieGroup(inner(system.lagrangian.algebra).real_group)
    g = group.exp(group.log(given))  # This refuses other matrices, and mends rounded ones.
    if system.lagrangian.side == "right":
        return group.log(g[1:] @ group.inverse(g[:-1])), lambda i, move: group.exp(move) @ g[i]
    return group.log(group.inverse(g[:-1]) @ g[1:]), lambda i, move: g[i] @ group.exp(move)

"""The stationary point of a function, as part of a graph."""

from __future__ import annotations

import math

import casadi as ca

from coadjoint_compiler import Graph, repeat, solve, symbols


def stationary_point(function: ca.SX, v: ca.SX) -> ca.SX:
    """The v at which a scalar has zero slope, or NaN if none is found.

    Newton's method starts from zero, and backtracks until the slope falls. One more Newton step
    outside the loop brings the result to round-off, and gives it its exact first derivative.
    """
    n = v.numel()
    others = ca.vcat([symbol for symbol in ca.symvar(function) if not ca.depends_on(symbol, v)])
    hessian, slope = ca.hessian(function, v)
    newton = Graph([v, others], ca.vertcat(-solve(hessian, slope), slope))
    (z,) = symbols(3 + 2 * n)
    done, tried, record, best, direction = z[0], z[1], z[2], z[3 : 3 + n], z[3 + n :]

    trial = best + direction
    step, trial_slope = ca.vertsplit(newton.expression(trial, others), n)
    regular = ca.norm_1(step) < math.inf
    # Where the Hessian is singular, as that of |v|⁴ is at zero, move against the slope.
    step = ca.if_else(regular, step, -trial_slope)
    size = ca.norm_1(trial_slope)
    better = ca.if_else(tried, size < record, size < math.inf)
    # The root is reached when the step is all rounding, or is small and no longer helps.
    small = ca.norm_1(step) <= ca.if_else(better, 1e-14, 1e-9) * ca.norm_1(trial)
    small = ca.logic_and(regular, small)
    stuck = ca.logic_and(ca.logic_not(better), ca.norm_1(direction) <= 1e-300)
    accepted = ca.vertcat(small, 1, size, trial, step)
    rejected = ca.vertcat(-stuck, tried, record, best, direction / 4)
    moved = ca.if_else(ca.logic_or(better, small), accepted, rejected)
    end = repeat(Graph([z, others], ca.if_else(done, z, moved)), ca.SX.zeros(z.numel()), others)

    root = end[3 : 3 + n]
    return (root + newton.expression(root, others)[:n]) * ca.if_else(end[0] == 1, 1, math.nan)

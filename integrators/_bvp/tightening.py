"""The best curve under constraints, by continuation from one that may break them.

A first guess seldom meets them, and near it there may be no curve that does: a car at rest cannot
be nudged sideways. So they slip at first, at a price 1/ε that then rises. On the way the lowest
curve can turn into a saddle, as sliding gives way to a shunt. So it is shaken at each stage, for
as long as the multipliers still grow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coadjoint_compiler import Array

from .curves import Curves, Problem
from .descent import ROUGH, within_reach
from .extremal import ConvergenceError
from .newton import Linearisation
from .search import best_curve
from .slipping import Slipping

_WARM = 1e-6  # The first ε for a guess that is itself a solution, and should not be undone.
# ε falls by the first while the multipliers grow, and by the second once they are at their limit.
_SLOWLY, _QUICKLY = 10, 1000
_GROWING = 4  # Their square grows a hundredfold in a stage that only raises the price of sliding.
_HELD = 1e-3  # In the end the slip is this share of the tolerance, beside the motion.
_LEAST = (
    1e-24  # Curves that still slip at this ε would need multipliers that round-off cannot hold.
)
_SEGMENTS = 12  # Enough for shakes with a few waves.
_SHAKES = 15


def tightened(
    guesses: Callable[[Problem], Curves],
    problem: Problem,
    slipping: Slipping,
    tol: float,
    *,
    is_warm: bool,
) -> Curves:
    """The lowest minimum found. The last of its problem's parameters is ε."""
    p, share, random = problem.parameters, _WARM if is_warm else 1.0, np.random.default_rng(0)

    def at_stage(curves: Curves, fixed: Array) -> Curves:
        cost = slipping.cost(problem.cost, curves, p, share)
        staged = replace(problem, parameters=np.append(p, share), cost=cost)
        return staged.curves(replace(curves.mesh, fixed=fixed, halved=None), curves.x)

    curve = guesses(replace(problem, parameters=np.append(p, share)))
    slipping.check(curve, p)
    lengths = curve.mesh.lengths
    curve = curve.refined(np.maximum(np.ceil(_SEGMENTS * lengths / np.ptp(curve.mesh.t)), 2))
    is_growing, is_last, slip = not is_warm, False, 0.0
    while True:
        curve = at_stage(curve, curve.mesh.fixed if is_growing else slipping.fixed(curve, p))
        curve = best_curve(
            _shaken(curve, random) if is_growing else curve, tol if is_last else ROUGH
        )
        earlier, slip = (
            slip,
            slipping.slip(curve.x.T, curve.mesh.t[:, None], p) @ curve.mesh.lengths,
        )
        is_growing = slip > _GROWING * earlier and (earlier > 0 or not is_warm)
        # The constraints are broken by ε times the multipliers.
        enough = _HELD * tol / max(1, np.sqrt(slip / _size(curve).item()) if slip else 0)
        if is_last and share <= _GROWING * enough:
            return replace(curve.problem, cost=problem.cost).curves(curve.mesh, curve.x)
        share = max(share / (_SLOWLY if is_growing else _QUICKLY), enough)
        is_last = share == enough
        if share < _LEAST:
            raise ConvergenceError("no curve was found that meets the constraints.")


def _size(curves: Curves) -> Array:
    return curves.mesh.total(abs(curves.action) + abs(curves.cost))


def _shaken(curves: Curves, random: np.random.Generator) -> Curves:
    """The curves, and then copies that random forces have bent.

    The response to them is smooth, and largest where the energy is flattest. It is scaled so that
    its work is about the curve's own energy.
    """
    count = curves.mesh.count
    copies = curves.repeated(1 + -(-_SHAKES // count))
    mesh, linear = copies.mesh, Linearisation(copies, np.zeros(copies.mesh.count))
    force = random.normal(size=mesh.fixed.shape) / linear.units.root * ~mesh.fixed
    delta = linear.solve(force, None).delta
    work = mesh.total(abs(force * delta[: len(force)]))
    delta *= np.sqrt(_size(copies) / work)[mesh.curve] * (mesh.curve >= count)
    return copies.moved(np.nan_to_num(delta * within_reach(copies, delta)[mesh.curve]))

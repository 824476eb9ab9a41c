"""The best curve under constraints, by continuation from the best one without them.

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
from .descent import ROUGH, shaken
from .extremal import ConvergenceError
from .search import best_curve, nearby_curve
from .slipping import Slipping

# The first ε hardly bends even a curve that travels a thousand times the metric's own length. The
# second is for a guess that is itself a solution, and should not be undone.
_COLD, _WARM = 1e6, 1e-6
_LEAST = 1e-24  # What still slips here would need multipliers beyond the reach of round-off.
# The factor by which ε falls. A larger one can pass several saddles at once. A stage that fails
# is tried again with the root of it, down to the second figure.
_STAGE, _LEAST_STAGE = 10.0, 1.5
# A stage that leaves the slip as it is raises the strain by the factor's square. There is no path
# if one comes this near to that, after the strain has multiplied the nodes by the second figure.
_STUCK, _STIFFENED = 0.9, 16
_SETTLED = 0.01  # A curve that slips by less than this share of its motion has its final form.
_HELD = 1e-3  # In the end the slip is this share of the tolerance, beside the motion.
# A nonlinear constraint drifts by the sum of the segments' errors, so each is held this much more
# closely than the tolerance, down to the finest that round-off allows.
_DRIFT, _FINEST = 10, 1e-13
_SEGMENTS = 12  # Enough for shakes with a few waves.
_FEWEST_SHAKES, _MOST_SHAKES, _SHAKEN_NODES = 3, 15, 1000  # A long curve gets fewer, to save time.


def tightened(
    guesses: Callable[..., Curves],
    t: Array,
    problem: Problem,
    slipping: Slipping,
    tol: float,
    *,
    is_warm: bool,
) -> Curves:
    """The lowest minimum found, for the data's times t. Its problem's last parameter is ε."""
    p, epsilon, random = problem.parameters, _WARM if is_warm else _COLD, np.random.default_rng(0)

    def at(epsilon: float, curves: Curves, fixed: Array | None = None) -> Curves:
        cost = slipping.cost(problem.cost, curves, p, epsilon)
        staged = replace(problem, parameters=np.append(p, epsilon), cost=cost)
        mesh = replace(
            curves.mesh, fixed=curves.mesh.fixed if fixed is None else fixed, halved=None
        )
        return staged.curves(mesh, curves.x)

    def searched(epsilon: float, curves: Curves) -> Curves:
        curve = at(epsilon, best_curve(at(epsilon, curves), ROUGH))
        count = np.clip(_SHAKEN_NODES // len(curve.mesh.t), _FEWEST_SHAKES, _MOST_SHAKES)
        return best_curve(shaken(curve, count, random), ROUGH)

    def finished(epsilon: float, curve: Curves) -> Curves:
        """The slip adds up along a long curve, so ε falls further for as long as that helps."""
        breach = np.inf
        while True:
            curve = nearby_curve(at(epsilon, curve), max(tol / _DRIFT, _FINEST))
            earlier, breach = breach, slipping.breach(curve)
            if breach <= _HELD * tol or not breach < earlier / 2:
                return curve
            epsilon /= _STAGE

    # An odd count keeps nodes off the middle of a gap, where opposite rates meet at zero.
    fewest = np.ceil(_SEGMENTS * np.diff(t, append=t[-1]) / np.ptp(t)).astype(int).clip(min=2) | 1
    curve = guesses(replace(problem, parameters=np.append(p, epsilon)), fewest=fewest)
    if not is_warm:
        slipping.check(curve, p)
    most_nodes, clamped = _STIFFENED * len(curve.mesh.t), None
    is_settled, earlier, factor = is_warm, np.inf if is_warm else 0, _STAGE
    while epsilon >= _LEAST and factor > _LEAST_STAGE:
        try:
            if is_settled:
                clamped = clamped or curve
                curve = nearby_curve(at(epsilon, curve, slipping.fixed(curve, p)), ROUGH)
            else:
                curve = searched(epsilon, curve)
        except ConvergenceError:
            if not earlier:
                raise
            factor = np.sqrt(factor)
            epsilon *= factor
            continue
        strain = slipping.strain(curve)
        if strain > _STUCK * factor**2 * earlier > 0 and len(curve.mesh.t) > most_nodes:
            break
        # The constraints are broken by ε times the multipliers. This is that, beside the motion.
        slip = epsilon * np.sqrt(strain / curve.size.item()) if strain else 0
        is_settled, earlier = strain <= factor * earlier and slip <= _SETTLED, strain
        if is_settled and max(slip, epsilon) <= _HELD * tol:
            curve = finished(epsilon, curve)
            if clamped and not _has_kept(curve, clamped, tol):
                break
            return replace(curve.problem, cost=problem.cost).curves(curve.mesh, curve.x)
        epsilon /= factor
    raise ConvergenceError(
        "no curve was found that meets the constraints. They may allow no path between these "
        "points, as when they keep the curve on a surface. Or there is no minimum, as free ends "
        "can have none."
    )


def _has_kept(curve: Curves, clamped: Curves, tol: float) -> bool:
    """Whether the constraints have brought back what `Slipping.fixed` set free."""
    was, now = clamped.mesh.given, curve.mesh.given
    moved = curve.problem.code.defect(curve.x[:, now], clamped.x[:, was])[0]
    sizes = curve.extents[curve.problem.code.geometry.unknown_blocks[: len(moved)], :1]
    return bool(np.all(abs(moved) * clamped.mesh.fixed[:, was] <= np.sqrt(tol) * sizes))

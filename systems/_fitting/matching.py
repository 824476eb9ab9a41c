"""Template matching of any order."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from integrators import ConvergenceError
from poisson import Action, FieldLagrangian, Lagrangian, LieAlgebra, Metric, VectorFields, so
from poisson.extend import (
    brief,
    inner,
    point_rows,
    positive_definite,
    same_action,
    whole_number,
)

from .._splines import spline_lagrangian
from .carrier import carrier
from .curve import MatchedCurve, Targets
from .deformation import field_model, match_landmarks
from .ends import given_rates
from .group_curve import GroupCurve
from .pursuit import ROUNDING, Pursuit
from .smoothing import is_auto, over_noise, within_noise
from .starts import Starts
from .tolerance import Track, mobility

_SPHERE = Action.linear(so(3))
# A large metric asks for a stiffer curve, not for a start at rest. So the start's penalty takes the
# metric scaled down, until its least eigenvalue is no more than this.
_HEAVIEST_START = 10
# No target is held by more than this many times the whole curve's stiffness, or its rounding would
# outweigh the action. On long records it may still reach the second figure times that of one gap.
_FIRMEST_OVERALL, _FIRMEST_IN_A_GAP = 1e20, 1e6
_TOL = 1e-9
_ADVICE = (
    "Targets that are far apart but close in time are met ever more cheaply by an ever faster "
    "spin. A larger sigma or a lower order prevents that."
)


def match_template(
    template: ArrayLike,
    times: ArrayLike,
    targets: ArrayLike,
    *,
    sigma: ArrayLike,
    order: int = 2,
    metric: ArrayLike | Metric | None = None,
    xi0: ArrayLike | None = None,
    start_time: Any = 0,
    lagrangian: Lagrangian | FieldLagrangian | None = None,
    action: Action | VectorFields | None = None,
    start_weight: float | str = 1.0,
    starts: int = 8,
) -> MatchedCurve:
    """Minimise E = ∫ℓ dt + Σ |g(t_i)·template − target_i|²/(2σ_i²), with g = 1 at the start.

    Args:
        template: One point, or the rows of a point set.
        times: When the targets are due. They must not decrease, nor precede `start_time`.
        targets: One array like the template for each time.
        sigma: The tolerance, for all targets or for each. "auto" chooses it from the data.
        order: The order k of the right-invariant spline.
        metric: Its metric, as a matrix or a diagonal.
        xi0: ξ at the start, or rows ξ, ξ̇, … up to derivative k − 2. Those not given are free.
        start_time: When the template is in place.
        lagrangian: Your own right-invariant ℓ, in place of `order` and `metric`. An advected q is
            the moved template, and `t` counts from the start.
        action: A linear or affine action, or `VectorFields`, under which g is a diffeomorphism.
            The default is SO(3) on ℝ³, or else the Lagrangian's.
        start_weight: w in the penalty ½ w T^(2j+3−2k) |ξ^(j)|² on each free derivative at the
            start, where T is the duration. Without it E may have no minimum. "auto" is 1, or less
            where that would outweigh the targets. `sigma="auto"` lowers any w in the same way.
        starts: How widely to search, since E often has several local minima. 1 follows the shortest
            moves alone. Each further start adds several guesses, or none if the targets are dense.
            On vector fields the one guess is the identity.

    Raises:
        ConvergenceError: No start converged.
    """
    if lagrangian is not None and (
        is_auto(sigma, "sigma") or is_auto(start_weight, "start_weight")
    ):
        raise ValueError("'auto' needs an order and a metric, in place of your own lagrangian")
    if isinstance(action, VectorFields) or isinstance(lagrangian, FieldLagrangian):
        ell = field_model(lagrangian, action, order, metric)
        due = Targets(point_rows(template, ell.fields.dim, "template"), times, targets, start_time)
        track = partial(Track.in_fields, ell.fields, due.template, due.targets)
        due.weigh(sigma, start_weight, ell.order, track)
        return due.checked(match_landmarks(ell, due, xi0, due.start_weight))
    lagrangian, action, inertia = model(lagrangian, action, order, metric)
    if lagrangian.side != "right":
        raise ValueError("template matching needs a right-invariant Lagrangian, with side='right'")
    moving, k = carrier(lagrangian, action), lagrangian.order
    due = Targets(moving.checked(template, "template"), times, targets, start_time)
    given, t = given_rates(xi0, k, len(inertia), "xi0"), np.r_[0, due.elapsed]
    pursuit = Pursuit(moving, t, due.template, due.targets, (given, given[:0]))
    track = partial(Track.in_group, moving, pursuit.stations(), inertia)
    due.weigh(sigma, start_weight, k, track)
    guesses = Starts(pursuit, starts)

    def fit(sigma: Array) -> tuple[GroupCurve, Array]:
        assert due.track and due.noise is not None
        due.sigma = sigma.item()
        curve = _best_curve(pursuit, due, guesses, inertia)
        misses = pursuit.mendable_misses(curve.state(curve.times)["g"])
        return curve, np.array(over_noise(misses, due.noise, due.track.directions, pursuit.size))

    if due.noise is None:
        return due.checked(_best_curve(pursuit, due, guesses, inertia))
    return due.checked(within_noise(fit, np.array(due.sigma)))


def _best_curve(pursuit: Pursuit, due: Targets, starts: Starts, inertia: Array) -> GroupCurve:
    moving, t, k = pursuit.carrier, pursuit.t, pursuit.carrier.lagrangian.order
    power, is_free = 2.0 * k - 1, np.arange(k) >= len(pursuit.clamps[0])
    norm = inertia * min(1, _HEAVIEST_START / np.linalg.eigvalsh(inertia)[0])
    factors = due.start_weight * is_free * t[-1] ** (2 * np.arange(k) + 2 - power)
    stiffness = factors[:, None, None] * norm
    firmness = max(_FIRMEST_OVERALL, _FIRMEST_IN_A_GAP * len(t) ** power)
    firmest = firmness / (mobility(moving, pursuit.stations(), inertia) * t[-1] ** power)
    try:
        extremal, has_settled = pursuit.solve(starts, due.weights, stiffness, firmest, _TOL)
    except ConvergenceError as error:
        raise ConvergenceError(f"{error} {_ADVICE}") from None
    if not has_settled:
        raise ConvergenceError(f"the targets cannot be met within so small a sigma. {_ADVICE}")
    start = extremal(0.0)
    penalty = sum(start[xi] @ stiffness[j] @ start[xi] for j, xi in enumerate(moving.xi_names))
    return GroupCurve(
        **due.with_curve(extremal),
        energy=extremal.action + float(penalty) / 2 + pursuit.misfit(extremal, due.weights),
        _carrier=moving,
        _stiffness=stiffness[:-1],
        _precision=_TOL if due.weights.max() > firmest else ROUNDING,
    )


def model(
    lagrangian: Lagrangian | None,
    action: Action | None,
    order: int,
    metric: ArrayLike | Metric | None,
) -> tuple[Lagrangian, Action, Array]:
    """The Lagrangian and the action that some arguments stand for, and a metric on the algebra."""
    if not isinstance(action, Action | None):
        raise TypeError(f"action must be an Action, such as Action.affine(g), not {brief(action)}")
    if lagrangian is None:
        action = action or _SPHERE
        algebra, matrix = action.algebra, positive_definite(metric, action.algebra.dim, "metric")
        order = whole_number(order, "order", 1)
        return _spline(algebra, algebra.name, order, matrix.tobytes()), action, matrix
    if not isinstance(lagrangian, Lagrangian):
        raise TypeError(f"lagrangian must be a Lagrangian, not {brief(lagrangian)}")
    if metric is not None or order not in (2, lagrangian.order):
        raise ValueError("give either a lagrangian, or an order and a metric")
    if inner(lagrangian).force or "g" in inner(lagrangian).carried:
        raise ValueError("matching and control need an invariant Lagrangian, with no g or force")
    if action and lagrangian.action and not same_action(action, lagrangian.action):
        raise ValueError("the Lagrangian has an advected q, so the action must be its own")
    action = action or lagrangian.action or Action.linear(lagrangian.algebra)
    return lagrangian, action, np.eye(action.algebra.dim)


@lru_cache(maxsize=16)
def _spline(algebra: LieAlgebra, _: str, order: int, metric: bytes) -> Lagrangian:
    matrix = np.frombuffer(metric).reshape(algebra.dim, -1)
    return spline_lagrangian(algebra, order, matrix, None, "right")

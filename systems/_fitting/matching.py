"""Template matching of any order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from integrators import solve_bvp
from poisson import Action, FieldLagrangian, Lagrangian, LieAlgebra, Metric, VectorFields, so
from poisson.extend import (
    brief,
    point_rows,
    positive_definite,
    positive_number,
    real_array,
    whole_number,
)

from .._splines import spline_lagrangian
from .carrier import Carrier, carrier
from .curve import MatchedCurve, Targets
from .deformation import field_model, match_landmarks
from .ends import fixed_at_ends, given_rates
from .starts import Starts
from .stationarity import residuals

_SPHERE = Action.linear(so(3))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupCurve(MatchedCurve):
    """A `MatchedCurve` in a matrix group."""

    _carrier: Carrier
    _stiffness: Array  # The penalty on each ξ^(j) at the start. It is zero where that is given.

    def jet(self, t: ArrayLike) -> Array:
        elapsed = self._clock.within(t, "t")
        return self._carrier.lagrangian.to_jet(self._extremal(elapsed), t=elapsed)

    def velocity(self, t: ArrayLike) -> Array:
        moving = np.tensordot(self.jet(t)[..., 0, :], self._carrier.generators, 1)
        return self._carrier.moved(moving @ self._carrier.matrix(self.state(t)["g"]), self.template)

    def stationarity(self) -> dict[str, float]:
        return residuals(self)

    def _moved(self, t: ArrayLike, points: ArrayLike | None) -> Array:
        moving = self._carrier
        rows = self.template if points is None else point_rows(np.atleast_2d(points), moving.n)
        moved = moving.moved(moving.matrix(self.state(t)["g"]), rows)
        return moved if points is None else moved.reshape(moved.shape[:-2] + np.shape(points))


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
    start_weight: float = 1.0,
    starts: int = 8,
) -> MatchedCurve:
    """Minimise E = ∫ℓ dt + Σ |g(t_i)·template − target_i|²/(2σ_i²), with g = 1 at the start.

    Args:
        template: One point, or the rows of a point set.
        times: When the targets are due. They must not decrease, nor precede `start_time`.
        targets: One array like the template for each time.
        sigma: The tolerance, for all targets or for each.
        order: The order k of the right-invariant spline.
        metric: Its metric, as a matrix or a diagonal.
        xi0: ξ at the start, or rows ξ, ξ̇, … up to derivative k − 2. Those not given are free.
        start_time: When the template is in place.
        lagrangian: Your own right-invariant ℓ, in place of `order` and `metric`. An advected q is
            the moved template, and `t` counts from the start.
        action: A linear or affine action, or `VectorFields`, under which g is a diffeomorphism.
            The default is SO(3) on ℝ³, or else the Lagrangian's.
        start_weight: w in the penalty ½ w T^(2j+3−2k) |ξ^(j)|² on each free derivative at the
            start, where T is the duration. Without it E may have no minimum.
        starts: How many first guesses to try, since E often has several local minima. On vector
            fields the one guess is the identity.

    Raises:
        ConvergenceError: No start converged.
    """
    start_weight = positive_number(start_weight, "start_weight")
    starts = whole_number(starts, "starts", 1, 1000)
    if isinstance(action, VectorFields) or isinstance(lagrangian, FieldLagrangian):
        due = Targets(real_array(template, "template"), times, targets, sigma, start_time)
        return match_landmarks(
            field_model(lagrangian, action, order, metric), due, xi0, start_weight
        )
    lagrangian, action, inner = model(lagrangian, action, order, metric)
    if lagrangian.side != "right":
        raise ValueError("template matching needs a right-invariant Lagrangian, with side='right'")
    moving = carrier(lagrangian, action)
    template = checked_points(template, moving, "template")
    due = Targets(template, times, targets, sigma, start_time)
    elapsed, weights = due.elapsed, due.weights
    given = given_rates(xi0, lagrangian.order, len(inner), "xi0")

    k, t = lagrangian.order, np.r_[0, elapsed]
    powers = elapsed[-1] ** (2 * np.arange(k) + 3.0 - 2 * k) * (np.arange(k) >= len(given))
    stiffness = start_weight * powers[:, None, None] * inner
    clamps = given, given[:0]
    points, aims, unreachable = moving.compressed(template, due.targets)
    aims, first = np.concatenate([aims[:1], aims]), np.arange(len(t)) == 0
    guess = Starts(moving, t, template, points, aims, starts, clamps)
    extremal = solve_bvp(
        moving.system,
        t,
        guess,
        fixed={"g": first} | fixed_at_ends(moving.xi_names, clamps, len(t)),
        cost=moving.cost,
        data={
            "points": np.broadcast_to(points, (len(t), *points.shape)),
            "aim": aims,
            "weight": np.r_[0, weights],
            "stiffness": first[:, None, None, None] * stiffness,
        },
    )
    return GroupCurve(
        **due.with_curve(extremal),
        energy=extremal.energy + float(weights @ unreachable) / 2,
        _carrier=moving,
        _stiffness=stiffness[:-1],
    )


def model(
    lagrangian: Lagrangian | None,
    action: Action | None,
    order: int,
    metric: ArrayLike | Metric | None,
) -> tuple[Lagrangian, Action, Array]:
    """The Lagrangian and the action that some arguments stand for, and a metric on the algebra."""
    if not isinstance(action, Action | None):
        raise TypeError(f"action must be an Action, not {brief(action)}")
    if lagrangian is None:
        action = action or _SPHERE
        matrix = positive_definite(metric, action.algebra.dim, "metric")
        algebra = action.algebra
        return (
            _spline(algebra, algebra.name, whole_number(order, "order", 1), matrix.tobytes()),
            action,
            matrix,
        )
    if not isinstance(lagrangian, Lagrangian):
        raise TypeError(f"lagrangian must be a Lagrangian, not {brief(lagrangian)}")
    if metric is not None or order not in (2, lagrangian.order):
        raise ValueError("give either a lagrangian, or an order and a metric")
    if len(lagrangian._constraints):
        raise ValueError("boundary-value problems do not take a Lagrangian with constraints")
    if action and lagrangian.action and not action._same_as(lagrangian.action):
        raise ValueError("the Lagrangian has an advected q, so the action must be its own")
    action = action or lagrangian.action or Action.linear(lagrangian.algebra)
    return lagrangian, action, np.eye(action.algebra.dim)


def checked_points(value: ArrayLike, moving: Carrier, name: str) -> Array:
    """One point or a point set. An advected q must have its action's own shape."""
    points, own = real_array(value, name), moving.lagrangian.action
    if own or moving.action._transposed:
        if points.shape != (own or moving.action).shape:
            raise ValueError(
                f"{name} must have shape {(own or moving.action).shape}, not {points.shape}"
            )
    elif points.ndim not in (1, 2) or points.shape[-1] != moving.n or not points.size:
        raise ValueError(
            f"{name} must have shape ({moving.n},) or (points, {moving.n}), not {points.shape}"
        )
    return points


@lru_cache(maxsize=16)
def _spline(algebra: LieAlgebra, _: str, order: int, metric: bytes) -> Lagrangian:
    return spline_lagrangian(
        algebra, order, np.frombuffer(metric).reshape(algebra.dim, -1), None, "right"
    )

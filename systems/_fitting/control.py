"""Clebsch-Pontryagin optimal control."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from integrators import ConvergenceError, Extremal, solve_bvp
from poisson import Action, FieldLagrangian, Lagrangian, VectorFields
from poisson.extend import AffineAction, Bound, Flat, inner, real_number, time_span

from .._charts import MetricFunction
from .._collective import Slip
from .carrier import Carrier, carrier
from .deformation import field_model
from .matching import model
from .orbit import OFF_ORBIT
from .plants import FieldPlant, GroupPlant, Plant
from .pursuit import Pursuit
from .starts import Starts
from .steering import Steering

# Each round of the method of multipliers shrinks the miss by about the first. The others serve
# points that lie close together, far from the origin, whose turns barely show in the miss.
_FIRMNESSES = (1e4, 1e8, 1e12)
_TOL = 1e-11  # So that the end is met to the usual 1e-9, with room to spare.


def optimal_control(
    lagrangian: Lagrangian | FieldLagrangian,
    t_span: ArrayLike,
    q0: ArrayLike,
    q1: ArrayLike,
    *,
    xi0: ArrayLike | Callable[[Array], ArrayLike] | None = None,
    xi1: ArrayLike | Callable[[Array], ArrayLike] | None = None,
    action: Action | VectorFields | None = None,
    sigma: float = 0,
    starts: int = 8,
    metric: ArrayLike | MetricFunction | None = None,
) -> Extremal:
    """The control ξ of least ∫ℓ dt that takes q from `q0` to `q1` by q̇ = s ξ_Q(q).

    The result's `.action` is the cost. Calling it at times gives the blocks `q`, `xi`, … and
    their momenta.

    Args:
        lagrangian: The running cost, on either side. It may depend on q. With a
            `FieldLagrangian`, the rows of q are points that move with the field.
        t_span: The start and end times.
        q0: The start.
        q1: The end.
        xi0: ξ at the start, or rows ξ, ξ̇, … up to derivative k − 2. Those not given are free.
            On vector fields it is one ξ, or a function of rows of points.
        xi1: The same at the end.
        action: Any action of the algebra. The default is the Lagrangian's, or else the linear one.
        sigma: Above zero, q may slip: the cost gains |q̇ − s ξ_Q(q)|²/(2σ²), as in `metamorphosis`.
        starts: How widely to search, as for `match_template`.
        metric: The norm of the slip: a matrix or a diagonal for the flattened q, or a NumPy
            function of q. The default is the identity.

    Raises:
        ValueError: `q1` is not on the orbit of `q0`, and `sigma` is zero.
        ConvergenceError: No start converged.
    """
    if not isinstance(lagrangian, Lagrangian | FieldLagrangian):
        raise TypeError(
            "lagrangian must be a Lagrangian or a FieldLagrangian, such as a system's "
            f".lagrangian, not {type(lagrangian).__name__}"
        )
    span, sigma = time_span(t_span), real_number(sigma, "sigma")
    if span[1] <= span[0] or sigma < 0:
        raise ValueError("t_span must run forward, and sigma must not be negative")
    if metric is not None and not sigma:
        raise ValueError("metric measures the slip of q, so it needs sigma > 0")
    plant, moving = _plant(lagrangian, action, q0)
    first, last = plant.checked(q0, "q0"), plant.checked(q1, "q1")
    if last.shape != first.shape:
        raise ValueError(f"q1 must have shape {first.shape}, not {last.shape}")
    clamps = plant.rates(xi0, "xi0"), plant.rates(xi1, "xi1")
    slip = Slip(metric, first.shape) if sigma else None
    steering = Steering(plant, span, first, last, clamps, slip, sigma)
    if moving is None or slip:
        return steering.solve(starts)
    pursuit = Pursuit(moving, np.array(span), first, last[None], clamps)
    return _steered(pursuit, Starts(pursuit, starts), last, steering)


def _plant(
    lagrangian: Lagrangian | FieldLagrangian, action: Any, q0: ArrayLike
) -> tuple[Plant, Carrier | None]:
    """What is steered, and if the action is linear or affine, the carrier of its group element."""
    if isinstance(lagrangian, FieldLagrangian) or isinstance(action, VectorFields):
        return FieldPlant(field_model(lagrangian, action, 2, None)), None
    action = model(lagrangian, action, 2, None)[1]
    if not isinstance(action, AffineAction):
        return GroupPlant(lagrangian, action), None
    plain = carrier(lagrangian, action)
    moving = _advecting(plain, plain.checked(q0, "q0").shape)
    return GroupPlant(moving.lagrangian, moving.lagrangian.action or action), moving


def _steered(pursuit: Pursuit, guess: Starts, last: Array, steering: Steering) -> Extremal:
    """The end fixes g only up to the moves that leave q in place, and its conditions are redundant.
    So it is met as a target of infinite weight, and not as a fixed position."""
    moving, t, k = pursuit.carrier, pursuit.t, pursuit.carrier.lagrangian.order
    # The curve to the first guess's end shows how much it costs to move that end.
    ends = solve_bvp(moving.system, t, guess, fixed=pursuit.fixed | {"g": True}, tol=1e-4)
    stiffness = abs(ends.action) + (t[1] - t[0]) ** (1 - 2 * k) * _inertia(moving, ends)
    no_penalty = np.zeros((k, moving.algebra.dim, moving.algebra.dim))
    for firmness in _FIRMNESSES:
        firmest = firmness * stiffness / pursuit.size**2
        found, has_settled = pursuit.solve(guess, np.array([np.inf]), no_penalty, firmest, _TOL)
        distance = float(np.linalg.norm(found(t[1])["q"] - last))
        if has_settled and distance <= OFF_ORBIT * pursuit.size:
            return replace(found, cost=0.0)
        steering.arrivals()  # It raises if the miss is the orbit's fault, and not the weight's.
    raise ConvergenceError(
        f"the control misses q1 by {distance:.2g}; q1 may be just off the orbit of q0"
    )


def _inertia(moving: Carrier, curve: Extremal) -> float:
    """The size of ℓ's second derivative in its top argument, at the start of a curve."""
    reduced, t, state = inner(moving.lagrangian), curve.t[0], curve(curve.t[0])
    point = moving.lagrangian.to_jet(state, t=t).ravel(), state["q"].ravel(), t
    return float(abs(reduced.hessian(*point, reduced.scope.values(None))).max())


@lru_cache(maxsize=16)
def _advecting(moving: Carrier, shape: tuple[int, ...]) -> Carrier:
    """The carrier of a Lagrangian that has q as a block, whether or not it reads it."""
    lagrangian = moving.lagrangian
    if lagrangian.action:
        return moving
    action = copy(moving.action)
    action.shape = shape
    reduced, scope = inner(lagrangian), inner(lagrangian).scope

    def beside_q(function: Flat) -> Bound:
        return Bound(lambda x, t, p: function(x[: scope.layout.size], t, p))

    with_q = Lagrangian(
        lagrangian.algebra,
        beside_q(reduced.function.graph),
        order=lagrangian.order,
        side=lagrangian.side,
        action=action,
        constraints=beside_q(reduced.constraints) if len(reduced.constraints) else None,
        parameters=scope.defaults,
    )
    return Carrier(with_q, action)

"""Clebsch-Pontryagin optimal control."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from integrators import ConvergenceError, Extremal, solve_bvp
from poisson import Action, ClebschSystem, Lagrangian
from poisson.extend import Bound, real_number, time_span, whole_number

from .._collective import metamorphosis
from .carrier import Carrier, carrier
from .ends import fixed_at_ends, given_rates
from .matching import checked_points, model
from .starts import Starts

_ROUNDS = 12


def optimal_control(
    lagrangian: Lagrangian,
    t_span: ArrayLike,
    q0: ArrayLike,
    q1: ArrayLike,
    *,
    xi0: ArrayLike | None = None,
    xi1: ArrayLike | None = None,
    action: Action | None = None,
    sigma: float = 0,
    starts: int = 8,
) -> Extremal:
    """The control ξ of least ∫ℓ dt that takes q from `q0` to `q1` by q̇ = s ξ_Q(q).

    The result's `.action` is the cost. Calling it at times gives the blocks `q`, `xi`, … and
    their momenta.

    Args:
        lagrangian: The running cost, on either side. It may depend on q.
        t_span: The start and end times.
        q0: The start.
        q1: The end.
        xi0: ξ at the start, or rows ξ, ξ̇, … up to derivative k − 2. Those not given are free.
        xi1: The same at the end.
        action: A linear or affine action. The default is the Lagrangian's, or else the linear one.
        sigma: Above zero, q may slip: the cost gains |q̇ − s ξ_Q(q)|²/(2σ²), as in `metamorphosis`.
        starts: How many first guesses to try.

    Raises:
        ValueError: `q1` is not on the orbit of `q0`, and `sigma` is zero.
        ConvergenceError: No start converged.
    """
    if not isinstance(lagrangian, Lagrangian):
        raise TypeError(f"lagrangian must be a Lagrangian, not {type(lagrangian).__name__}")
    (start, end), sigma = time_span(t_span), real_number(sigma, "sigma")
    if end <= start or sigma < 0:
        raise ValueError("t_span must run forward, and sigma must not be negative")
    action = model(lagrangian, action, 2, None)[1]
    first = checked_points(q0, carrier(lagrangian, action), "q0")
    moving = _advecting(lagrangian, carrier(lagrangian, action), first.shape)
    last = checked_points(q1, moving, "q1")
    k, dim = lagrangian.order, lagrangian.algebra.dim
    clamps = given_rates(xi0, k, dim, "xi0"), given_rates(xi1, k, dim, "xi1")
    fixed = fixed_at_ends(moving.xi_names, clamps, 2)
    points, aims, _ = moving.compressed(first, np.array([first, last]))
    t, count = np.array([start, end]), whole_number(starts, "starts", 1, 1000)
    paths = Starts(moving, t - start, first, points, aims, count, clamps)

    def guess(times: Array) -> dict[str, Array]:
        return paths(times - start)

    if not sigma:
        return _steered(
            moving, t, guess, fixed | {"g": np.array([True, False])}, points, aims, last
        )

    def slipping(times: Array) -> dict[str, Array]:
        state, fraction = guess(times), (times - start) / (end - start)
        state["q"] += np.multiply.outer(fraction, last - state["q"][-1])
        return {name: block for name, block in state.items() if name != "g"}

    system = _penalised(moving.lagrangian)
    return solve_bvp(system, t, slipping, fixed=fixed | {"q": True}, parameters={"sigma": sigma})


def _steered(
    moving: Carrier,
    t: Array,
    guess: Any,
    fixed: dict[str, Array],
    points: Array,
    aims: Array,
    last: Array,
) -> Extremal:
    """Meet the end by the method of multipliers: move the aim until the curve lands on the target.

    The end fixes g only up to the moves that leave q in place, and its conditions are redundant,
    so it cannot be imposed as a fixed position.
    """
    size, k = np.sum(points**2) + np.sum(aims[1] ** 2), moving.lagrangian.order
    data: dict[str, Any] = {
        "points": [points] * 2,
        "aim": aims.copy(),
        "stiffness": np.zeros((2, k, *[moving.algebra.dim] * 2)),
    }
    # The curve to the first guess's end shows how much it costs to move that end.
    ends = solve_bvp(moving.system, t, guess, fixed=fixed | {"g": True}, tol=1e-4)
    weight = 1e4 * (abs(ends.action) + (t[1] - t[0]) ** (1 - 2 * k) * _inertia(moving, ends)) / size
    for _ in range(_ROUNDS):
        found = solve_bvp(
            moving.system,
            t,
            guess,
            fixed=fixed,
            cost=moving.cost,
            data=data | {"weight": [0, weight]},
            tol=1e-11,
        )
        final = found(t[1])
        if abs(final["q"] - last).max() <= 1e-10 * np.sqrt(size):
            return replace(found, cost=0.0)
        miss = aims[1] - points @ moving.matrix(final["g"])[: moving.n].T
        guess, data["aim"][1] = found, data["aim"][1] + miss
    distance = float(np.linalg.norm(final["q"] - last))
    if distance > 1e-7 * np.sqrt(size):
        raise ValueError(
            f"q1 is not on the orbit of q0: the nearest point found is {distance:.2g} away. "
            "Give sigma > 0 to let q slip."
        )
    raise ConvergenceError(
        f"the control misses q1 by {distance:.2g}; q1 may be just off the orbit of q0"
    )


def _inertia(moving: Carrier, curve: Extremal) -> float:
    """The size of ℓ's second derivative in its top argument, at the start of a curve."""
    lagrangian, t = moving.lagrangian, curve.t[0]
    state = curve(t)
    jet = lagrangian.to_jet(state, t=t)
    hessian = lagrangian._jets.graph(lagrangian._legendre._hessian)
    return float(abs(hessian(jet.ravel(), state["q"].ravel(), t, curve._parameters)).max())


@lru_cache(maxsize=16)
def _advecting(lagrangian: Lagrangian, moving: Carrier, shape: tuple[int, ...]) -> Carrier:
    """The carrier of a Lagrangian that has q as a block, whether or not it reads it."""
    if lagrangian.action:
        return moving
    action = copy(moving.action)
    action.shape = shape
    graph, size = lagrangian._function.graph, lagrangian._scope.layout.size
    function = Bound(lambda x, t, p: graph(x[:size], t, p))
    options = {
        "order": lagrangian.order,
        "side": lagrangian.side,
        "parameters": lagrangian._scope.defaults,
    }
    return Carrier(Lagrangian(lagrangian.algebra, function, action=action, **options), action)


@lru_cache(maxsize=16)
def _penalised(lagrangian: Lagrangian) -> ClebschSystem:
    return metamorphosis(lagrangian, sigma=1)

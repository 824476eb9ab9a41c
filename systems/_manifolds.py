"""Splines on a Riemannian manifold, in one chart."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, grad, jvp, shared, trace
from poisson import CoordinateLagrangian, CoordinateSystem
from poisson.extend import State, derivative_names, inner, real_number, whole_number

from ._charts import ChartMetric, MetricFunction

_MAX_ORDER, _MAX_DIM = 4, 12


def manifold_spline(
    metric: MetricFunction,
    dim: int,
    *,
    order: int = 2,
    tension: float = 0,
    constraints: Callable[..., Any] | None = None,
    example: State | None = None,
) -> CoordinateSystem:
    """Riemannian k-splines: L = ½|∇^(k−1) q̇|² + ½τ²|q̇|², with blocks `q`, `q_1`, …, `p`, ….

    Order 1 is the geodesic, and order 2 the cubic or, under tension, the elastic spline.
    `.lagrangian.to_state` turns (q, q̇, …) into a start. The curve must stay within the chart.

    Args:
        metric: A NumPy function from q to a matrix, a diagonal, or a factor on the identity.
        dim: The manifold's dimension, at most 12.
        order: k, at most 4.
        tension: τ, which becomes the parameter `tension`.
        constraints: A function of `q`, `q_1`, … whose values must be zero, such as ⟨ω(q), q̇⟩ − c.
            They act through multipliers in the variational principle.
        example: A typical start.
    """
    return _system(
        f"{order}-spline on a manifold", metric, dim, order, tension, example, constraints
    )


def sphere_spline(*, order: int = 2, tension: float = 0) -> CoordinateSystem:
    """`manifold_spline` on the unit sphere, in the chart q ↦ (2q, 1 − |q|²)/(1 + |q|²).

    This stereographic chart covers all but the south pole.
    """
    return _surface("sphere-spline", lambda q: 4 / (1 + q @ q) ** 2, order, tension)


def hyperbolic_spline(*, order: int = 2, tension: float = 0) -> CoordinateSystem:
    """`manifold_spline` on the hyperbolic plane, as the half-plane q[1] > 0."""
    return _surface("hyperbolic-spline", lambda q: 1 / q[1] ** 2, order, tension)


def _surface(name: str, metric: MetricFunction, order: int, tension: float) -> CoordinateSystem:
    k = whole_number(order, "order", 1, _MAX_ORDER)
    example = (np.cos(np.arange(4 * k) ** 2) / 5).round(2)
    example[:2] = 0.2, 0.7
    return _system(name, metric, 2, order, tension, example)


def _system(
    name: str,
    metric: MetricFunction,
    dim: int,
    order: int,
    tension: float,
    example: State | None,
    constraints: Callable[..., Any] | None = None,
) -> CoordinateSystem:
    k, n = whole_number(order, "order", 1, _MAX_ORDER), whole_number(dim, "dim", 1, _MAX_DIM)
    chart = ChartMetric(metric, (n,))
    g, eta = chart.matrix, _covariant(chart.matrix, k - 1)

    def lengths(q: Array, *rates: Array) -> list[Any]:
        return [v @ g(q) @ v for v in (eta(q, *rates), rates[0])]

    squares = shared(trace(lengths, *[n] * (k + 1)))

    def function(tension: float, **jet: Any) -> Any:
        bending, speed = squares(*(jet[key] for key in derivative_names("q", k + 1)))
        return bending / 2 + tension**2 * speed / 2

    parameters = {"tension": real_number(tension, "tension")}
    lagrangian = CoordinateLagrangian(
        n, function, order=k, constraints=constraints, parameters=parameters
    )
    system = lagrangian.ostrogradsky(name=name, example=example)
    inner(system).start_checks.append(chart.check_start)
    return system


def _covariant(g: Graph, j: int) -> Callable[..., Array]:
    """∇^j q̇, as a function of the jet (q, q̇, …) up to order j + 1. ∇η is η̇ + Γ(q̇, η)."""
    if j == 0:
        return lambda q, velocity: velocity
    eta = shared(trace(_covariant(g, j - 1), *g.sizes * (j + 1)))
    return lambda *q: jvp(eta, q[:-1], q[1:]) + _christoffel(g, q[0], q[1], eta(*q[:-1]))


def _christoffel(g: Graph, q: Array, u: Array, v: Array) -> Array:
    """Γ(u, v) by Koszul's formula: 2 g Γ(u, v) = (∂_u g) v + (∂_v g) u − ∇(uᵀ g v)."""
    lowered = jvp(g, [q], [u]) @ v + jvp(g, [q], [v]) @ u - grad(lambda q: u @ g(q) @ v)(q)
    return np.linalg.solve(g(q), lowered / 2)

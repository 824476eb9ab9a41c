"""Galerkin variational integrators for a Lagrangian L(q, q̇, …, q^(k)) in coordinates.

Within a step q^(k) is a polynomial with s Legendre coefficients, and the action is taken by Gauss
quadrature at s points or Lobatto's at s + 1. The discrete Lagrangian is its stationary value
between the ends (q, …, q^(k−1)), and the step is the map that this generates. The order is 2s.
The virtual work of a force is taken by the same quadrature, so the force joins ∂L/∂q.
"""

from __future__ import annotations

from functools import partial
from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from coadjoint_compiler import Array
from poisson import CoordinateSystem
from poisson.extend import Dynamics, inner, reduced_indices

from .._description import Scheme, Unsuitable
from .families import Family
from .implicit import Implicit, state_sizes
from .legendre import tableau


def _lobatto(s: int) -> tuple[Array, Array]:
    """The s + 1 nodes, which include the ends, and their weights."""
    top = legendre.Legendre.basis(s)
    roots = np.r_[-1, top.deriv().roots().real, 1]
    roots = (roots - roots[::-1]) / 2
    return (roots + 1) / 2, 1 / (s * (s + 1) * top(roots) ** 2)


def _term(h: Any, k: int) -> Any:
    """The factor of the k-th derivative in Taylor's series."""
    return h**k / factorial(k)


def _scheme(rule: str, order: int, system: Dynamics) -> Scheme:
    if not isinstance(system.owner, CoordinateSystem) or system.variational:
        raise Unsuitable("the system does not come from a CoordinateLagrangian without constraints")
    given, layout, s = system.owner.lagrangian, system.layout, order // 2
    lagrangian, places = inner(given), reduced_indices(given)
    k, n, transform = lagrangian.order, lagrangian.algebra.dim, lagrangian.legendre
    nodes, weights = tableau(s)[:2] if rule == "gauss" else _lobatto(s)
    points = np.r_[nodes, 1]
    # basis[i, j, l]: Legendre polynomial l, integrated k − i times, at point j.
    integrals = (legendre.legint(np.eye(s), k - i, lbnd=-1, scl=0.5) for i in range(k + 1))
    basis = np.array([legendre.legval(2 * points - 1, series).T for series in integrals])
    basis[abs(basis) < 1e-15 * abs(basis).max(axis=(1, 2), keepdims=True)] = 0

    def evaluate(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        """The increment that some coefficients give, and the slope of the action in them."""
        (q, momenta), c = x.reshape(2, k, n), u.reshape(s, n)

        def derivative(i: int, j: int, first: int = 0) -> Array:
            """q^(i) at point j, or with `first` = 1 its change since the start."""
            taylor = sum(q[m] * _term(points[j] * dt, m - i) for m in range(i + first, k))
            return taylor + dt ** (k - i) * (basis[i, j] @ c)

        slopes = []
        for j, (node, weight) in enumerate(zip(nodes, weights, strict=True)):
            jet = np.concatenate([derivative(i, j) for i in (*range(1, k + 1), 0)])
            point = (jet, t + node * dt, p)
            gradient = np.roll(lagrangian.gradient(*point), n).reshape(k + 1, n)
            if lagrangian.force:
                gradient[0] += lagrangian.force(*point)
            slopes.append(weight * gradient)
        dq, by_order = [derivative(i, -1, 1) for i in range(k)], np.stack(slopes, axis=1)
        dp: list[Array] = []
        for m in range(k):  # The action's slope in q^(m) at the start is −p there.
            pairs = zip(nodes, slopes, strict=True)
            force = sum(a[i] * _term(node * dt, m - i) for node, a in pairs for i in range(m + 1))
            dp.append(dt * force - sum((momenta[i] + dp[i]) * _term(dt, m - i) for i in range(m)))
        within = sum(dt ** (k - i) * (basis[i, :-1].T @ by_order[i]) for i in range(k + 1))
        end = sum(dt ** (k - i - 1) * np.outer(basis[i, -1], momenta[i] + dp[i]) for i in range(k))
        return np.concatenate([*dq, *dp]), np.asanyarray(within - end)

    def top(x: Array, t: Any, p: Array) -> Array:
        return transform.top(x[places], t, p)

    def mobility(x: Array, t: Any, p: Array) -> Array:
        return transform.inverse_hessian(transform.arguments(x[places], t, p), t, p)

    def image(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        residual = evaluate(x, t, p, dt, u)[1] * (2 * np.arange(s) + 1)[:, None]
        return u - (residual @ mobility(x, t, p)).ravel()

    def sizes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        momenta = state_sizes(layout, x, 0 * x)[1][-n:]
        own = 8 * s * (abs(u.reshape(s, n)).sum(axis=0) + abs(mobility(x, t, p)) @ momenta)
        return np.tile(own, s), np.tile(0 * own + np.max(own), s)

    def guess(x: Array, t: Any, p: Array, dt: Any) -> Array:
        return np.concatenate([top(x, t, p), np.zeros((s - 1) * n)])

    implicit = Implicit("Galerkin", s * n, image, lambda *a: evaluate(*a)[0], sizes, guess)
    return Scheme.of([implicit.iteration()])


GALERKIN = [
    Family(
        f"galerkin-{rule}",
        partial(_scheme, rule),
        exact=("linear momenta",),
        needs="a CoordinateLagrangian",
        source="Marsden and West (2001)",
        takes_forces=True,
    )
    for rule in ("gauss", "lobatto")
]

"""Gauss-Legendre collocation."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from coadjoint_compiler import Array
from poisson.extend import Dynamics, Flat

from .._description import Collocation, Iteration, Scheme, Unsuitable
from .families import Family
from .implicit import Implicit, spread, state_sizes


def _scheme(order: int, system: Dynamics) -> Scheme:
    if len(system.space.constant_indices) < system.space.dim:
        raise Unsuitable("a Gauss step is a Poisson map only where the bracket is constant")
    step, s = gauss_map(system, system.shared_field, order, None), order // 2
    if system.compiles and s in (2, 4, 8, 16):
        tensor = system.space.tensor(np.zeros(system.space.dim))
        momenta = tuple(np.flatnonzero(tensor.sum(axis=1) < 0).tolist())
        step = replace(step, collocation=Collocation(*tableau(s), _extrapolation(s), momenta))
    return Scheme.of([step])


GAUSS = Family(
    "gauss",
    _scheme,
    first="midpoint",
    exact=("Casimirs", "quadratic invariants"),
    needs="a canonical space",
    source="Gauss-Legendre collocation",
)


def gauss_map(system: Dynamics, field: Flat, order: int, moving: list[int] | None) -> Iteration:
    """A Gauss step on a whole system, or at a fixed time on a piece that changes some variables.

    The unknowns are L_j = dt b_j f(Y_j), with Y_i = x + Σ_j m_ij L_j and an increment of Σ L_j.
    """
    (nodes, weights, mixing), layout = tableau(order // 2), system.layout
    whole, place = moving is None, slice(None) if moving is None else moving
    s, n = len(nodes), layout.size if moving is None else len(moving)

    def image(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        stages = zip(nodes, weights, mixing @ u.reshape(n, s).T, strict=True)
        rates = [
            (dt * b) * field(x + spread(x, place, shift), t + c * dt * whole, p)[place]
            for c, b, shift in stages
        ]
        return np.stack(rates, axis=1).ravel()

    def finish(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        return spread(x, place, u.reshape(n, s).sum(axis=1))

    def sizes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        own, block = state_sizes(layout, x, spread(x, place, abs(u[::s]) + abs(u[s - 1 :: s])))
        return np.repeat(own[place], s), np.repeat(block[place], s)

    def extrapolate(u: Array) -> Array:
        return (u.reshape(n, s) @ _extrapolation(s).T).ravel()

    guess = extrapolate if whole else None
    return Implicit("Gauss", s * n, image, finish, sizes, extrapolate=guess).iteration()


@cache
def _extrapolation(stages: int) -> Array:
    """The last step's collocation polynomial, carried on."""
    nodes, weights, _ = tableau(stages)
    there, here = (legendre.legvander(2 * c - 1, stages - 1) for c in (nodes + 1, nodes))
    return weights[:, None] * there @ np.linalg.inv(here) / weights


@cache
def tableau(stages: int) -> tuple[Array, Array, Array]:
    """The nodes c, the weights b, and m_ij = a_ij / b_j.

    The method is symplectic when m_ij + m_ji = 1, which here holds without rounding error.
    """
    roots, weights = legendre.leggauss(stages)
    values = legendre.legvander(roots, stages - 1)
    integrals = legendre.legval(roots, legendre.legint(np.eye(stages), lbnd=-1)).T
    mixing = integrals * (np.arange(stages) + 0.5) @ values.T
    lower = np.tril(mixing, -1)
    return (roots + 1) / 2, weights / 2, lower + np.triu(1 - lower.T, 1) + np.eye(stages) / 2

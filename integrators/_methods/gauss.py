"""Gauss-Legendre collocation, on canonical spaces and in Clebsch variables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics

from .._description import Collocation, Iteration, Lift, Scheme, Unsuitable
from .families import Family
from .implicit import Implicit
from .legendre import extrapolation, tableau
from .lifts import Plain, lift_of

IN_LANES = (2, 4, 8, 16)  # The numbers of stages that fill SIMD registers.


def _gauss(order: int, system: Dynamics) -> Scheme:
    if len(system.space.constant_indices) < system.space.dim:
        raise Unsuitable("a Gauss step is a Poisson map only where the bracket is constant")
    return _scheme("Gauss", order // 2, system)


def _collective(order: int, system: Dynamics) -> Scheme:
    if len(system.space.constant_indices) == system.space.dim:
        raise Unsuitable("this method is for Lie-Poisson factors, alone or beside canonical ones")
    return _scheme("collective", order // 2, system)


def _scheme(name: str, stages: int, system: Dynamics) -> Scheme:
    lift = lift_of(system)
    step = gauss_map(lift, stages, name=name, is_whole=True)
    if system.compiles and stages in IN_LANES:
        rule = Collocation(lift, *tableau(stages), extrapolation(stages))
        step = replace(step, collocation=rule)
    return Scheme.of([step])


GAUSS = Family(
    "gauss",
    _gauss,
    first="midpoint",
    exact=("Casimirs", "quadratic invariants"),
    needs="a canonical space",
    source="Gauss-Legendre collocation",
)
COLLECTIVE = Family(
    "collective",
    _collective,
    exact=("Casimirs",),
    needs="rotations, or a classical matrix algebra",
    source="McLachlan, Modin and Verdier (2014)",
)


def gauss_map(lift: Lift, s: int, *, name: str = "Gauss", is_whole: bool = False) -> Iteration:
    """A step of s stages on a whole system, or else on a piece, which holds the time fixed.

    The unknowns are L_j = dt b_j ż(Z_j), with Z_i = z + Σ_j m_ij L_j and an increment of Σ L_j.
    Only a lift that is the state itself hands them on to the next step as they are.
    """
    (nodes, weights, mixing), n = tableau(s), lift.size

    def image(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        z, stages = lift.start(x), zip(nodes, weights, mixing @ u.reshape(n, s).T, strict=True)
        rates = [
            (dt * b) * lift.field(x, z + shift, t + c * dt * is_whole, p) for c, b, shift in stages
        ]
        return np.stack(rates, axis=1).ravel()

    def finish(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        return lift.lowered(x, u.reshape(n, s).sum(axis=1))

    def sizes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        own, block = lift.sizes(abs(lift.start(x)) + abs(u[::s]) + abs(u[s - 1 :: s]))
        return np.repeat(own, s), np.repeat(block, s)

    def extrapolate(u: Array) -> Array:
        return (u.reshape(n, s) @ extrapolation(s).T).ravel() if isinstance(lift, Plain) else 0 * u

    guess = extrapolate if is_whole else None
    return Implicit(name, s * n, image, finish, sizes, extrapolate=guess).iteration()

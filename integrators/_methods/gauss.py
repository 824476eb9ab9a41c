"""Gauss-Legendre collocation, iterated to round-off."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from poisson import System
from poisson._checks import EPSILON, Array
from poisson._layout import Layout
from poisson._observable import Flat

from .._description import CONVERGED, FAILED, GOING, Iteration, Method, Scheme, Unsuitable

MAX_ORDER = 32
_HOLD_AFTER, _MAX_ITERATIONS = 60, 200


def gauss(order: int) -> Method:
    """The Gauss method of an even order."""
    return Method(
        name="midpoint" if order == 2 else f"gauss{order}",
        order=order,
        symmetric=True,
        poisson=True,
        exact=("Casimirs", "quadratic invariants"),
        needs="a canonical space",
        source="Gauss-Legendre collocation",
        _build=partial(_scheme, order),
    )


def _scheme(order: int, system: System) -> Scheme:
    space = system.space
    if len(space._constant_indices) < space.dim:
        raise Unsuitable("a Gauss step is not a Poisson map on a Lie-Poisson space")
    everything = slice(None)
    return Scheme.of(
        [gauss_map(system._shared_field, space._layout, order, everything, runs_clock=True)]
    )


def gauss_map(
    field: Flat, layout: Layout, order: int, moving: list[int] | slice, *, runs_clock: bool
) -> Iteration:
    """A Gauss step on a vector field that changes only the `moving` variables.

    The unknowns are L_j = dt b_j f(Y_j), with Y_i = x + Σ_j m_ij L_j and an increment of Σ L_j.
    """
    nodes, weights, mixing = tableau(order // 2)
    s, n = len(nodes), len(np.empty(layout.size)[moving])

    def spread(values: Array, x: Array) -> Array:
        full = np.zeros_like(x)
        full[moving] = values
        return full

    def update(x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
        count, polished, old = z[1] + 1, z[2], z[3:].reshape(s, n)
        new = np.stack(
            [
                (dt * b) * field(x + spread(shift, x), t + c * dt * runs_clock, p)[moving]
                for c, b, shift in zip(nodes, weights, mixing @ old, strict=True)
            ]
        )
        # Each variable is judged on its own scale, so units do not matter.
        change, here, moved = abs(new - old).sum(axis=0), abs(x[moving]), abs(new[0]) + abs(new[-1])
        settled = np.all(change <= EPSILON / 16 * (here + moved))
        # Rounding can make the last bits cycle, so a few turns close to the end also count.
        # If the cycle of one variable shakes a much smaller one, holding the first still stops it.
        size = spread(here + moved, x)
        close = np.all(change <= (1e-14 * size + EPSILON * layout.block_maxima(size))[moving])
        polished = np.where(close, polished + 1, 0)
        new = np.where((count > _HOLD_AFTER) & (change <= 8 * EPSILON * (here + moved)), old, new)
        hopeless = (count >= _MAX_ITERATIONS) | ~(change.sum() < np.inf)
        status = np.where(hopeless, FAILED, np.where(settled | (polished > 8), CONVERGED, GOING))
        return np.hstack([status, count, polished, new.ravel()])

    def finish(x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
        return spread(z[3:].reshape(s, n).sum(axis=0), x)

    return Iteration(3 + s * n, update, finish, "the implicit Gauss step did not converge")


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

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
_MAX_ITERATIONS = 200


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
    return Scheme.of([gauss_map(system._field, space._layout, order, everything, runs_clock=True)])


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
        count, idle, record, old = z[1] + 1, z[2], z[3 : 3 + n], z[3 + n :].reshape(s, n)
        new = np.stack(
            [
                (dt * b) * field(x + spread(shift, x), t + c * dt * runs_clock, p)[moving]
                for c, b, shift in zip(nodes, weights, mixing @ old, strict=True)
            ]
        )
        change = abs(new - old).sum(axis=0)
        here, moved = abs(x[moving]), abs(new[0]) + abs(new[-1])
        # Each variable is judged on its own scale, so units do not matter.
        unsettled = ~(change <= EPSILON * (here / 16 + moved))
        improved = unsettled & ((change < record) | (record == 0))
        idle = np.where(np.any(improved), 0, idle + 1)
        # Rounding can make the last bits cycle. That counts as converged, if they are the last.
        size = spread(here + moved, x)
        noise = (1e-8 * size + 1e-13 * layout.block_maxima(size))[moving]
        done = ~np.any(unsettled) | ((idle >= 3) & np.all(change <= noise))
        hopeless = (count >= _MAX_ITERATIONS) | ~(change.sum() < np.inf)
        status = np.where(hopeless, FAILED, np.where(done, CONVERGED, GOING))
        return np.hstack([status, count, idle, np.where(improved, change, record), new.ravel()])

    def finish(x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
        return spread(z[3 + n :].reshape(s, n).sum(axis=0), x)

    return Iteration(3 + n + s * n, update, finish, "the implicit Gauss step did not converge")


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

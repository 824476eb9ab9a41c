"""The free rigid body, by the addition theorem of Jacobi's functions.

Euler's equations are μ̇₁ = a₁μ₂μ₃ and so on round. The numbers E₁ = a₂a₃μ₁² and its like differ by
constants. The theorem gives μ after any time from μ itself and sn, cn and dn of that time alone,
so no initial phase has to be found, and one formula serves on both sides of the separatrix.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, grad, sparse_jacobian, trace
from poisson.extend import Dynamics, rotations_in

from .._description import Explicit

# So many of Gauss's transformations take any complementary parameter above the second number
# to a modulus below rounding.
_LEVELS, _LEAST_COMPLEMENT = 13, 1e-300
# A body on the separatrix is taken to be that far off it, which does not show before this phase.
_MOST_PHASE = 300
_LEAST_ANGLE = 1e-9  # A floor that keeps a body at rest from 0/0, and changes only its square.


def free_rotation(system: Dynamics) -> Explicit | None:
    """The flow, if the state is one angular momentum, and H a quadratic form of it."""
    energy, parts = system.energy.graph, system.space.parts
    if system.space.dim != 3 or energy.degrees()[0] != 2 or not system.is_autonomous:
        return None
    if not (turning := rotations_in(parts[0], system.layout)):
        return None
    slopes = trace(grad(energy), *system.scope.sizes)
    if trace(lambda t, p: slopes(np.zeros(3), t, p), *system.scope.sizes[1:]).nonzero():
        return None
    if (axes := _principal_axes(slopes)) is None:
        return None

    def increment(x: Array, t: Any, p: Array, dt: Any) -> Array:
        inverse = np.stack([axis @ slopes(axis, t, p) for axis in axes])
        factors = turning[0].sign * (np.roll(inverse, 1) - np.roll(inverse, -1))
        return _change(axes @ x, factors, dt) @ axes

    return Explicit(trace(increment, *system.scope.signature, None))


def _principal_axes(slopes: Graph) -> Array | None:
    """As the rows of a rotation. They must not depend on the parameters."""
    rows, columns, entries = sparse_jacobian(slopes)
    if np.array_equal(rows, columns):
        return np.eye(3)
    if any(entries.reads(2)):
        return None
    hessian = np.zeros((3, 3))
    hessian[rows, columns] = entries(*map(np.zeros, slopes.sizes))
    axes = np.linalg.eigh(hessian)[1].T
    return axes * np.sign(np.linalg.det(axes))


def _change(mu: Array, a: Array, dt: Any) -> Array:
    """The increment in principal axes."""
    after, before = [1, 2, 0], [2, 0, 1]
    e = a[after] * a[before] * mu**2
    # Ties are broken by place, so that each axis has one rank.
    beats = np.stack([e[0] >= e[1], e[1] >= e[2], e[2] > e[0]])
    is_top, is_bottom = beats & ~beats[before], ~beats & beats[before]
    top, bottom, middle = (
        np.sum(np.where(m, e, 0)) for m in (is_top, is_bottom, ~(is_top | is_bottom))
    )
    floor = (_LEAST_ANGLE / (abs(dt) + 1e-100)) ** 2
    square = top - bottom + floor
    phase, complement = np.sqrt(square) * dt, (middle - bottom) / square
    is_lost = (complement < _LEAST_COMPLEMENT) & (abs(phase) > _MOST_PHASE)
    sn, cn, dn = _jacobi(np.where(is_lost, np.nan, phase), complement)
    s, n = sn / np.sqrt(square), np.where(is_top, 1.0, np.where(is_bottom, cn, dn))
    # The least E is never positive, so nothing cancels in the divisor.
    moved = mu * n[after] * n[before] + a * mu[after] * mu[before] * s * n
    change = moved / (cn * cn - bottom * s * s) - mu
    # Rounding in a long step is taken out of the Casimir.
    return change - (mu + change) * (change @ (2 * mu + change) / (2 * (mu @ mu) + 1e-300))


def _jacobi(u: Any, complement: Any) -> tuple[Any, Any, Any]:
    """sn, cn and dn for the parameter 1 − complement, by Gauss's descending transformation."""
    other, levels = np.sqrt(np.fmax(complement, _LEAST_COMPLEMENT)), []
    for _ in range(_LEVELS):
        share = 1 / (1 + other)
        levels.append(((1 - other) * share, 2 * other * share))  # The next k, and 1 − k.
        u, other = u * (1 + other) / 2, 2 * np.sqrt(other) * share
    sn, cn, dn = np.sin(u), np.cos(u), 1.0
    for k, rest in reversed(levels):
        share = 1 / (1 + k * sn * sn)
        sn, cn, dn = (1 + k) * sn * share, cn * dn * share, (rest + k * cn * cn) * share
    return sn, cn, dn

"""The stationarity conditions of template matching, checked on the Lagrangian side.

Everything here comes from samples of ξ's jet and of the moved template, by the Euler-Poincaré
equation and quadrature. Nothing is copied from the solver's own residuals.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.legendre import leggauss

from coadjoint_compiler import EPSILON, Array
from poisson.extend import derivative_names

if TYPE_CHECKING:
    from .matching import GroupCurve


def residuals(curve: GroupCurve) -> dict[str, float]:
    """Each residual is relative to the largest size that its quantity has along the curve."""
    carrier, extremal = curve._carrier, curve._extremal
    lagrangian, k = carrier.lagrangian, carrier.lagrangian.order
    mesh = np.unique(extremal.t)
    nodes, weights = leggauss(8)
    lengths = np.diff(mesh)
    inner = mesh[:-1] + np.outer(nodes + 1, lengths) / 2

    def sample(t: Array, before: bool = False) -> tuple[Array, Array, Array, Array]:
        state = extremal(t, before=before)
        jet, matrix = lagrangian.to_jet(state, t=t), carrier.matrix(state["g"])
        advected = {"q": carrier.moved(matrix, curve.template)} if lagrangian.action else {}
        found = lagrangian.to_state(jet, t=t, q=advected.get("q"))
        momenta = np.stack(
            [found[name] for name in ["mu", *derivative_names("pi", k - 1)]], axis=-2
        )
        flat = [a.reshape(*t.shape, -1) for a in (jet, *advected.values())]
        return jet, matrix, momenta, np.concatenate(flat, axis=-1)

    (jet0, g0, momenta0, _), (jet1, g1, momenta1, _) = sample(mesh[:-1]), sample(mesh[1:], True)
    jet, g, momenta, flat = sample(inner)
    # Rounding a position moves derivative j by about this much, however small that is itself.
    noise = 1e6 * EPSILON * abs(g).max() / lengths[:, None, None] ** np.arange(1, 2 * k)[:, None]
    jet_size = abs(jet).max(axis=(0, 1, 3))[:, None] + noise + 1e-300

    rates = lagrangian._euler_poincare._rates(inner, flat, extremal._parameters)
    rates = rates[..., : jet[0, 0].size].reshape(jet.shape)
    turning = np.tensordot(jet[..., 0, :], carrier.generators, 1) @ g
    half = lengths[:, None, None] / 2
    interior = [
        abs(jet1 - jet0 - half * np.tensordot(weights, rates, 1)) / jet_size,
        abs(g1 - g0 - half * np.tensordot(weights, turning, 1)) / abs(g).max(),
    ]

    # What each momentum gains at each node, less what the targets there should give it.
    empty = np.zeros((1, k, lagrangian.algebra.dim))
    jumps = np.concatenate([momenta0, empty]) - np.concatenate([empty, momenta1])
    where = np.searchsorted(mesh, curve._clock.elapsed(curve.times, "times"))
    q = carrier.moved(np.concatenate([g0, g1[-1:]])[where], curve.template)
    points, misses = (
        carrier.points(a.reshape(len(q), *np.atleast_2d(curve.template).shape))
        for a in (q, q - curve.targets)
    )
    pull = np.einsum(
        "t,tki,aij,tkj->ta",
        curve._weights,
        misses[..., : carrier.n],
        carrier.generators[:, : carrier.n],
        points,
    )
    np.subtract.at(jumps[:, 0], where, pull)
    free = np.reshape(curve._stiffness.any(axis=(1, 2)), (-1, 1))
    jumps[0, 0] = 0
    jumps[0, 1:] = free * (
        jumps[0, 1:] - np.einsum("jab,jb->ja", curve._stiffness, jet0[0, : k - 1])
    )
    floor = 1e6 * EPSILON * curve._weights.max() * np.sum(points[0] ** 2) * mesh[-1] ** np.arange(k)
    jumps = abs(jumps) / (abs(momenta).max(axis=(0, 1, 3)) + floor + 1e-300)[:, None]
    breaks = [
        (abs(jet0[1:] - jet1[:-1]) / jet_size[1:])[:, : k - 1],
        abs(g0[1:] - g1[:-1]) / abs(g).max(),
    ]

    at_data = np.zeros(len(mesh), bool)
    at_data[where] = at_data[0] = True
    interior += [jumps[~at_data], *(b[~at_data[1:-1]] for b in breaks)]
    nodal = [jumps[:-1][at_data[:-1]], *(b[at_data[1:-1]] for b in breaks)]
    groups = {"I": interior, "II": nodal, "III": [jumps[-1]]}
    return {
        name: float(max(part.max(initial=0) for part in parts)) for name, parts in groups.items()
    }

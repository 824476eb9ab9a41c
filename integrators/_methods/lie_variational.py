"""Lie group variational integrators: the discrete Euler-Poincaré equations, of any order k.

A step moves g by τ(dt ξ), where τ is exp or the Cayley map, and each ξ^(j) by dt ξ^(j+1), with
every derivative taken at mid-step. Its action is dt ℓ there, averaged over the q at its two ends.
Here q includes a g that ℓ reads.

The discrete forces of the Lagrange-d'Alembert principle are the impulses that a force gives in dt/2
at each end. They come from its own flow, so a tangent force keeps the Casimirs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import OstrogradskySystem
from poisson.extend import (
    AffineAction,
    Dynamics,
    LiePoissonBracket,
    cayley_increment,
    combine,
    inner,
)

from .._description import Iteration, Unsuitable
from .families import composed
from .implicit import Implicit, spread, state_sizes
from .poisson_midpoint import linear_flow

# From (x, a), the increment under τ(a), and dτᵀμ − μ. The π's and ξ's are left alone.
Transport = Callable[[Array, Array], tuple[Array, Array]]


def _exponential(system: Dynamics) -> Transport:
    return linear_flow(system, system.layout.indices(["mu"]))


def _cayley(system: Dynamics) -> Transport:
    lagrangian, layout = system.owner.lagrangian, system.layout
    algebra, action, s = inner(lagrangian.algebra), lagrangian.action, inner(lagrangian).sign
    if not algebra.has_matrices or not algebra.real_group.is_quadratic:
        raise Unsuitable(f"the Cayley map leaves the group of {lagrangian.algebra}")
    basis = algebra.real_basis
    one, flat = np.eye(basis.shape[1]), basis.reshape(len(basis), -1)
    # The Cayley map of an action's own matrices is that of the group if they are the same, or dual.
    own = inner(action).homogeneous if isinstance(action, AffineAction) else None
    if action and not any(np.array_equal(own, a) for a in (basis, -basis.swapaxes(1, 2))):  # type: ignore[arg-type]
        raise Unsuitable(f"the Cayley map has no formula for {action}")
    (part,) = (part for part in system.space.parts if isinstance(part, LiePoissonBracket))

    def move(x: Array, a: Array) -> tuple[Array, Array]:
        state, half = layout.unpack(x), s * combine(a, basis).T / 2
        w = combine(state["mu"], algebra.real_dual.T).reshape(one.shape)
        middle = np.linalg.inv(one + half) @ w @ np.linalg.inv(one - half)
        turned = middle @ half - half @ middle
        moved = {"mu": combine(2 * turned.ravel(), flat.T)}
        for name, each in part.carried.items():
            moved[name] = cayley_increment(each, s * a, state[name])  # type: ignore[arg-type]
        return layout.join(moved), combine((turned + half @ middle @ half).ravel(), flat.T)

    return move


def _map(transport: Callable[[Dynamics], Transport], system: Dynamics) -> Iteration:
    owner, layout = system.owner, system.layout
    if not isinstance(owner, OstrogradskySystem) or system.variational:
        raise Unsuitable("the system does not come from a Lagrangian without constraints")
    lagrangian, move = inner(owner.lagrangian), transport(system)
    k, d, legendre = lagrangian.order, lagrangian.algebra.dim, lagrangian.legendre
    core, size = (2 * k - 1) * d, legendre.hamiltonian.sizes[0]
    # The unknowns are the top derivative, and the half-step changes of the ξ's and the π's.

    def evaluate(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        """The increment, and the next unknowns."""
        middle = np.concatenate([u[:d], x[d:core] + u[d:]]).reshape(-1, d)
        jet, q = np.concatenate([middle[1:k], middle[:1]]), x[core:size]
        (first, kick), kicked = at_end(jet, q, t, p, dt), x.copy()
        kicked[:d] += kick
        increment, mean = move(kicked, dt * jet[0])
        second, last_kick = at_end(jet, q + increment[core:size], t + dt, p, dt)
        increment[:d] += kick + last_kick
        # ∂ℓ/∂ξ^(j) less the momentum below it drives π_j, and is zero for the top derivative.
        momenta = np.concatenate([(kicked[:d] + mean)[None], middle[k:]])
        excess = (first + second)[: k * d].reshape(k, d) / 2 - momenta
        increment[d:core] = dt * np.concatenate([jet[1:], excess[:-1]]).ravel()
        top = u[:d] - mobility(x, t, p) @ excess[-1]
        return increment, np.concatenate([top, increment[d:core] / 2])

    def at_end(jet: Array, q: Array, t: Any, p: Array, dt: Any) -> tuple[Array, Array]:
        """ℓ's gradient at one end of a step, and the kick that μ gets there."""
        point = (np.concatenate([jet.ravel(), q]), t, p)
        gradient = lagrangian.gradient(*point)
        return gradient, dt / 2 * lagrangian.torque(gradient, point[0])

    def guess(x: Array, t: Any, p: Array, dt: Any) -> Array:
        return np.concatenate([legendre.top(x[:size], t, p), np.zeros(core - d)])

    def mobility(x: Array, t: Any, p: Array) -> Array:
        return legendre.inverse_hessian(legendre.arguments(x, t, p), t, p)

    def sizes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        block = state_sizes(layout, x, spread(x, slice(d, core), u[d:]))[1]
        momentum = block[:d] if k == 1 else block[core - d : core]
        top = np.max(abs(u[:d])) + abs(mobility(x, t, p)) @ momentum
        scales = 16 * np.concatenate([top, block[d:core]])
        return scales, scales

    image, finish = lambda *a: evaluate(*a)[1], lambda *a: evaluate(*a)[0]
    return Implicit("variational", core, image, finish, sizes, guess).iteration()


LIE_VARIATIONAL = [
    composed(
        f"variational-{name}",
        partial(_map, transport),
        exact=("Casimirs", "Noether momenta"),
        needs=needs,
        source="Bou-Rabee and Marsden (2009)",
        splits_force=True,
    )
    for name, transport, needs in [
        ("exp", _exponential, "a Lagrangian"),
        ("cayley", _cayley, "a Lagrangian on a quadratic group"),
    ]
]

"""A Lagrangian's constraints, as its Hamiltonian form keeps them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from coadjoint_compiler import Array, jacobian, slope_and_hessian, trace

from .._dynamics.variational import Variational
from .._scope import Scope
from .legendre import Legendre


def variational(
    legendre: Legendre, scope: Scope, state: Callable[[Array], Array]
) -> Variational | None:
    """For a system whose variables give a flat Ostrogradsky `state` (μ, ξ_0 …, π_0 …, q)."""
    jets = legendre.jets
    if not len(jets.constraints):
        return None
    k, dim = jets.order, jets.width
    core, binding = (2 * k - 1) * dim, jets.differentiated(k - 1)

    def at_top(x: Array, t: Any, p: Array) -> tuple[Array, Array]:
        return slope_and_hessian(*jets.in_top(legendre.arguments(x, t, p), t, p))

    def inertia(hessian: Array) -> Array:
        """That of each entry of the top derivative. One that has none takes the mean."""
        own = abs(np.diagonal(hessian))
        return np.where(own > 0, own, own.sum() / dim)

    def slip(x: Array, t: Any, p: Array, epsilon: Any) -> Any:
        """For a quadratic ℓ, H + slip tends to the H without constraints as ε grows."""
        slope, hessian = at_top(x, t, p)
        reaction = x[core - dim : core] - slope
        resistance = epsilon * hessian + np.diag(inertia(hessian))
        return epsilon * reaction @ np.linalg.solve(resistance, reaction) / 2

    def mobility(x: Array, t: Any, p: Array) -> Array:
        def values(top: Array) -> Array:
            return binding(
                np.hstack([x[dim : k * dim], top, np.zeros(core - k * dim)]), x[core:], t, p
            )

        return jacobian(values)(np.zeros(dim)) ** 2 @ (1 / inertia(at_top(x, t, p)[1]))

    def on_state(x: Array, t: Any, p: Array) -> Array:
        return residuals.graph(np.append(x[dim : k * dim], x[core:]), t, p)

    residuals = jets.residuals(k - 1)
    graph = trace(on_state, *legendre.top.sizes)
    return Variational(k, replace(residuals, graph=graph), slip, mobility).pulled_back(scope, state)

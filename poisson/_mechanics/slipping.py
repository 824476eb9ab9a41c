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
        """∂ℓ/∂ξ^(k−1), and the inertia of each entry. One that has none takes the mean."""
        slope, hessian = slope_and_hessian(*jets.in_top(legendre.arguments(x, t, p), t, p))
        inertia = abs(np.diagonal(hessian))
        return slope, np.where(inertia > 0, inertia, inertia.sum() / dim)

    def slip(x: Array, t: Any, p: Array) -> Any:
        slope, inertia = at_top(x, t, p)
        return np.sum((x[core - dim : core] - slope) ** 2 / inertia) / 2

    def mobility(x: Array, t: Any, p: Array) -> Array:
        def values(top: Array) -> Array:
            return binding(
                np.hstack([x[dim : k * dim], top, np.zeros(core - k * dim)]), x[core:], t, p
            )

        return jacobian(values)(np.zeros(dim)) ** 2 @ (1 / at_top(x, t, p)[1])

    def on_state(x: Array, t: Any, p: Array) -> Array:
        return residuals.graph(np.append(x[dim : k * dim], x[core:]), t, p)

    residuals = jets.residuals(k - 1)
    graph = trace(on_state, *legendre.top.sizes)
    return Variational(k, replace(residuals, graph=graph), slip, mobility).pulled_back(scope, state)

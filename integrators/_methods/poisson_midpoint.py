"""A Poisson method for any Hamiltonian on any product of canonical and Lie-Poisson brackets.

A step is the flow of a linear function ⟨a, x⟩ for unit time, where a = dt ∇H(m) and m is the mean
of the state along that flow. This is Karasev's realisation of the bracket, so the step is a Poisson
map, and it keeps every Casimir. On a canonical space it is the midpoint rule.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from coadjoint_compiler import (
    Array,
    Graph,
    Tape,
    from_casadi,
    indices_of,
    symbols,
    to_casadi,
    trace,
)
from poisson.extend import Dynamics

from .._description import Iteration, Unsuitable, per_system
from .._splitting.flows import exact_flow, unit_time
from .composed import family
from .implicit import Implicit, state_sizes

_MOST_VARIABLES = 400


def linear_flow(
    system: Dynamics, indices: list[int]
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """For H = Σ a_j x[indices[j]], the function of (x, a) that gives the increment over unit
    time, and the mean of the increment of those variables on the way."""
    n, k = system.space.dim, len(indices)
    if n > _MOST_VARIABLES:
        raise Unsuitable(
            f"the space has {n} variables, and the limit for this method is {_MOST_VARIABLES}"
        )
    if not system.space.is_traceable:
        raise Unsuitable("the algebra has no table of structure constants")
    x, integral, origin, t, a = symbols(n, k, k, 1, k)
    gradient = ca.SX.zeros(n)
    gradient[indices] = a
    rates = to_casadi(system.space.field(from_casadi(x), from_casadi(gradient)))
    # Where the bracket is constant the motion is straight, and its mean is half its end.
    bent = [j for j, i in enumerate(indices) if i not in set(system.space.constant_indices)]
    drift = ca.SX.zeros(k)
    for j in bent:
        drift[j] = x[indices[j]] - origin[j]
    flow = exact_flow(
        Graph([ca.vertcat(x, integral), t, ca.vertcat(a, origin)], ca.vertcat(rates, drift))
    )
    if flow is None:
        raise Unsuitable("the bracket is not linear in the state")
    graph = unit_time(flow, n + k, 2 * k)

    def move(x: Array, a: Array) -> tuple[Array, Array]:
        moved = graph(np.concatenate([x, np.zeros(k)]), np.concatenate([a, x[indices]]))
        mean = moved[indices] / 2
        mean[bent] = moved[n:][bent]
        return moved[:n], mean

    return move


@per_system
def _map(system: Dynamics) -> Iteration:
    layout, read = system.layout, list(range(system.space.dim))
    if system.compiles:
        read = indices_of(Tape(system.energy.graph.function).dependencies()[0]) or [0]
    move = linear_flow(system, read)
    mean = trace(lambda x, a: move(x, a)[1], layout.size, len(read))

    def slopes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> Array:
        middle = x.copy()
        middle[read] += u
        return dt * system.gradient(middle, t + dt / 2, p)[read]

    def sizes(x: Array, t: Any, p: Array, dt: Any, u: Array) -> tuple[Array, Array]:
        moved = np.zeros_like(x)
        moved[read] = u
        own, block = state_sizes(layout, x, moved)
        # A turn mixes the rounding errors of a whole block.
        turning = ~np.isin(read, system.space.constant_indices)
        return own[read] + 8.0 * turning * block[read], block[read]

    return Implicit(
        "Poisson midpoint",
        len(read),
        lambda x, *rest: mean(x, slopes(x, *rest)),
        lambda x, *rest: move(x, slopes(x, *rest))[0],
        sizes,
    ).iteration()


POISSON_MIDPOINT = family(
    "poisson-midpoint",
    _map,
    poisson=True,
    exact=("Casimirs",),
    needs="a bracket that is linear in the state",
    source="after Karasev (1987)",
)

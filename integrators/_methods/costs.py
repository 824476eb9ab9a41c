"""What each method would cost on a system, for `method="auto"` with `tol=`.

A cost is the operations of one step times the number of steps. It comes from the formula and the
tolerance alone, so it is the same for every start, ensemble and processor.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coadjoint_compiler import Array, grad, jacobian, trace
from coadjoint_compiler.native import Formula
from poisson.extend import Dynamics

from .._description import Explicit, Map, Method, per_system, scheme_of
from .._splitting.integrable import integrable_split


class Steps(NamedTuple):
    """The steps that a method takes, where `gauss16` at `_USUAL_TOL` takes one."""

    usual: float  # At that tolerance.
    order: int
    least: float = 0.0  # An iteration does not converge at longer steps, whatever the tolerance.


_USUAL_TOL = 1e-8
# These are medians over oscillators, orbits, tops and spins, none of them a published benchmark.
_STEPS = {
    "exact": Steps(0.1, 16),
    "nystrom8-fine": Steps(1.65, 8),
    "blanes-moan6": Steps(9.0, 6),
    "sofroniou-spaletta8": Steps(4.3, 8),
    "sofroniou-spaletta10": Steps(2.7, 10),
    "gauss8": Steps(3.3, 8, 0.9),
    "gauss16": Steps(1.0, 16, 0.8),
    "collective8": Steps(3.3, 8, 0.9),
    "collective16": Steps(1.0, 16, 0.8),
    "aba1064": Steps(0.9, 8),
}
CANDIDATES = tuple(_STEPS)
# With a kick of relative size ε, the terms of order 4 in `aba1064` need 16·ε^0.3 steps.
_KICKED, _KICK_POWER = Steps(16.0, 4), 0.3
# The turns of an iteration to round-off, and what each spends on waiting and on its tests.
_TURNS, _TURN_OVERHEAD = 13, 80
# Stages in lanes do so many times more operations in a cycle than one stage after another. That
# is the geometric mean of the gain for one run and for an ensemble, whose members fill any lanes.
_LANE_GAIN = 3.0


def cost(system: Dynamics, method: Method, tol: float, *, by_stages: bool = False) -> float:
    """For one of the `CANDIDATES` that fits. Methods on one split can be compared `by_stages`."""
    steps = _count(_STEPS[method.name], tol)
    if method.name == "aba1064":
        steps = max(steps, _count(_KICKED, tol) * _kick_size(system) ** _KICK_POWER)
    return steps * (len(scheme_of(method, system).stages) if by_stages else _work(system, method))


def _count(steps: Steps, tol: float) -> float:
    return max(steps.least, steps.usual * (_USUAL_TOL / tol) ** (1 / (steps.order + 1)))


@per_system
def _work(system: Dynamics, method: Method) -> float:
    scheme = scheme_of(method, system)
    if rule := getattr(scheme.maps[0], "collocation", None):
        stages, size = len(rule.nodes), rule.lift.size
        turn = stages * (_field_work(system, rule.lift) + stages * size) / _LANE_GAIN
        return _TURNS * (turn + _TURN_OVERHEAD)
    return sum(_map_work(system, scheme.maps[int(i)]) for i in scheme.stages[:, 0])


@per_system
def _field_work(system: Dynamics, lift: Any) -> float:
    n, _, parameters = system.scope.sizes
    return Formula(trace(lift.field, n, lift.size, None, parameters)).operations


@per_system
def _map_work(system: Dynamics, map_: Map) -> float:
    def work(function: Callable[..., Array], *sizes: int) -> float:
        return Formula(trace(function, *system.scope.signature, None, *sizes)).operations

    if isinstance(map_, Explicit):
        return work(map_.increment)
    return _TURNS * work(map_.update, map_.size) + work(map_.finish, map_.size)


@per_system
def _kick_size(system: Dynamics) -> float:
    """The kick's curvature over the solvable part's, in the direction where that is largest.

    It is taken at states like the system's example, or else of order 1. A wrong guess costs speed.
    """
    point = system.generic_states(8), 0.3, system.scope.values(None)
    with np.errstate(all="ignore"):
        large, small = (
            trace(jacobian(grad(part.hamiltonian)), *system.scope.sizes)(*point)
            for part in integrable_split(system).parts
        )
        try:
            return float(abs(np.linalg.eigvals(np.linalg.solve(large, small))).max())
        except np.linalg.LinAlgError:  # Some motion is all the kick's doing.
            return np.inf

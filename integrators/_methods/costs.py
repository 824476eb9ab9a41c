"""What each method would cost on a system, for `method="auto"` with `tol=`.

A cost is the cycles of one step times the number of steps. It comes from the formula and the
tolerance alone, so it is the same for every start, ensemble and processor. The cycles are the
geometric mean of those for one run and for each member of an ensemble.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coadjoint_compiler import EPSILON, Array, grad, jacobian, trace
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
    "nystrom8-fine": Steps(1.65, 8),
    "blanes-moan6": Steps(9.0, 6),
    "sofroniou-spaletta8": Steps(4.3, 8),
    "sofroniou-spaletta10": Steps(2.7, 10),
    "gauss8": Steps(3.3, 8, 0.9),
    "gauss16": Steps(1.0, 16, 0.8),
    "collective8": Steps(3.3, 8, 0.9),
    "collective16": Steps(1.0, 16, 0.8),
    "aba1064": Steps(3.2, 10, 0.5),
}
CANDIDATES = tuple(_STEPS)
# That is for a kick as large as the rest. If it is ε times that, the terms of order 10 shrink by ε,
# and those of order 4 need this many steps, times ε^0.3.
_KICKED, _KICK_POWER = Steps(16.0, 4), 0.3
# The turns of an iteration to round-off, and the cycles that each spends on its tests.
_TURNS, _TURN_OVERHEAD = 13, 25
# The operations in a cycle: for one number at a time, and for stages or members in lanes.
_SCALAR_RATE, _LANE_RATE = 2.5, 8.0
_STAGE_OVERHEAD = 4  # Reading the table of stages, and adding the increment.


def cost(system: Dynamics, method: Method, tol: float, *, by_stages: bool = False) -> float:
    """For one of the `CANDIDATES` that fits. Methods on one split can be compared `by_stages`."""
    steps = _count(_STEPS[method.name], tol)
    if method.name == "aba1064":
        size = min(_kick_size(system), 1.0) + EPSILON
        kicked = _count(_KICKED, tol) * size**_KICK_POWER
        steps = max(_count(_STEPS[method.name], tol / size), kicked)
    return steps * (len(scheme_of(method, system).stages) if by_stages else _work(system, method))


def _count(steps: Steps, tol: float) -> float:
    """For the accuracy that order 8 gives. A pair's own error is about `tol` over 2^order."""
    equal = tol * 2.0 ** (steps.order - 8)
    return max(steps.least, steps.usual * (_USUAL_TOL / equal) ** (1 / (steps.order + 1)))


@per_system
def _work(system: Dynamics, method: Method) -> float:
    scheme = scheme_of(method, system)
    if rule := getattr(scheme.maps[0], "collocation", None):
        stages, size = len(rule.nodes), rule.lift.size
        turn = stages * (_field_work(system, rule.lift) + stages * size) / _LANE_RATE
        return _TURNS * (turn + _TURN_OVERHEAD)
    return sum(_map_work(system, scheme.maps[int(i)]) for i in scheme.stages[:, 0])


@per_system
def _field_work(system: Dynamics, lift: Any) -> float:
    n, _, parameters = system.scope.sizes
    return Formula(trace(lift.field, n, lift.size, None, parameters)).operations


@per_system
def _map_work(system: Dynamics, map_: Map) -> float:
    def work(function: Callable[..., Array], *sizes: int) -> float:
        formula = Formula(trace(function, *system.scope.signature, None, *sizes))
        operations = formula.operations + _STAGE_OVERHEAD
        alone = max(formula.latency + _STAGE_OVERHEAD, operations / _SCALAR_RATE)
        return (alone * operations / _LANE_RATE) ** 0.5

    if isinstance(map_, Explicit):
        return work(map_.increment)
    return _TURNS * work(map_.update, map_.size) + work(map_.finish, map_.size)


@per_system
def _kick_size(system: Dynamics) -> float:
    """The kick's curvature over the solvable part's, in the direction where that is largest.

    It is taken at states like the system's example. A wrong guess costs speed.
    """
    point = system.generic_states(8), 0.3, system.scope.values(None)
    with np.errstate(all="ignore"):
        large, small = (
            trace(jacobian(grad(part.hamiltonian)), *system.scope.sizes)(*point)
            for part in integrable_split(system, True).parts
        )
        try:
            return float(abs(np.linalg.eigvals(np.linalg.solve(large, small))).max())
        except np.linalg.LinAlgError:  # Some motion is all the kick's doing.
            return np.inf

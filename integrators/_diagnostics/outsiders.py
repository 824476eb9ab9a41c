"""Diagnostics for the work of any other solver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import System
from poisson.extend import State, inner, positive_number, real_array
from poisson.testing import poisson_defect

from .._kernel.workspace import Field
from .._results.outcome import InMemory
from .._results.report import Report
from .._results.result import Trajectory
from .._results.summary import Summary, described


def audit(
    system: System,
    t: Any,
    states: State | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
) -> Report:
    """The conservation report of a trajectory from anywhere.

    Pass the times and the states, with time as their first axis, or just the result of SciPy's
    `solve_ivp`. The first state is the reference.
    """
    if states is None:
        if not (hasattr(t, "t") and hasattr(t, "y")):
            raise TypeError("pass the times and the states, or the result of solve_ivp")
        t, states = t.t, t.states if hasattr(t, "states") else np.transpose(t.y)
    dynamics, times = inner(system), real_array(t, "t")
    y, p = system.space.pack(states), dynamics.scope.values(parameters)
    if times.ndim != 1 or y.ndim not in (2, 3) or len(y) != len(times) or not y.size:
        raise ValueError(
            f"states must have one row for each of the {times.size} times, not {y.shape[:-1]}"
        )
    rows = y.reshape(len(y), -1, y.shape[-1])
    span, heads = (times.item(0), times.item(-1)), np.zeros((rows.shape[1], len(Field)))
    heads[:, Field.COUNT] = len(times) - 1
    summary = Summary(*described(dynamics), span, -1.0 if span[1] < span[0] else 1.0, y.ndim == 3)
    ends = rows[0], rows[-1], np.broadcast_to(p, (rows.shape[1], p.shape[-1]))
    return Trajectory(InMemory(summary, heads, dynamics, times, rows, ends)).report()


@dataclass(frozen=True)
class StepCheck:
    """What a step function does at one state.

    Attributes:
        poisson_defect: ‖DΦ B DΦᵀ − B∘Φ‖ relative to its terms. Below 1e-12 it is a Poisson map.
        reversibility: How far a step back misses the start, relative to the state.
        order: The order of its global error, or NaN if that is all rounding.
    """

    poisson_defect: float
    reversibility: float
    order: float


def check_step(
    function: Callable[[Array, float], State], system: System, state: State, *, step: float
) -> StepCheck:
    """Measure `function(x, dt)`, which maps a flat state of an autonomous system to the next.

    Choose a `step` that is large enough for errors to show. The order comes from the error after
    four of them, against SciPy's DOP853, as the step is halved.
    """
    from scipy.integrate import solve_ivp

    space, dt, x = system.space, positive_number(step, "step"), system.space.pack(state)
    if x.ndim > 1 or not inner(system).is_autonomous:
        raise ValueError("check_step takes one state of a system that does not depend on t")

    def moved(y: Array, size: float, count: int = 1) -> Array:
        for _ in range(count):
            y = space.pack(function(y.copy(), size))
        return y

    scale = inner(space).layout.block_maxima(abs(x) + abs(moved(x, dt))) + 1e-300
    exact = solve_ivp(system.rhs, (0, 4 * dt), x, "DOP853", rtol=3e-14, atol=1e-16 * scale).y[:, -1]
    errors: list[float] = []
    for k in range(7):
        if (error := np.max(abs(moved(x, dt / 2**k, 4 * 2**k) - exact) / scale)) < 1e-12:
            break
        errors.append(error)
    order = np.log2(errors[-2] / errors[-1]) if len(errors) > 1 else np.nan
    back = np.max(abs(moved(moved(x, dt), -dt) - x) / scale)
    return StepCheck(poisson_defect(lambda y: moved(y, dt), space, x), float(back), float(order))

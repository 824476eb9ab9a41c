"""coadjoint, heyoka and SciPy at each of their settings, as sweeps from coarse to fine."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import heyoka
import numpy as np
from problems import MASSES, G, Problem

from integrators import IntegrationError, solve


class Estimate(NamedTuple):
    """What an attempt returns if it times a part of its run, and scales that up."""

    seconds: float
    state: np.ndarray


# One run, compiled and ready. It returns the first member's end state.
Attempt = Callable[[], np.ndarray | Estimate]


@dataclass(frozen=True)
class Sweep:
    """`attempt(x)` prepares the run for the accuracy knob x, where smaller is more accurate."""

    label: str
    members: int
    attempt: Callable[[float], Attempt]
    coarsest: float
    finest: float
    ratio: float


def starts(problem: Problem, members: int) -> np.ndarray:
    """The start, followed by close neighbours."""
    noise = np.random.default_rng(0).normal(size=(members, len(problem.start)))
    noise[0] = 0
    return problem.start * (1 + 1e-4 * noise)


def coadjoint(problem: Problem, members: int) -> Iterator[Sweep]:
    system = problem.system()
    state = starts(problem, members) if members > 1 else problem.start

    def attempt(knob: str, value: float) -> Attempt:
        def run(end: float = problem.end) -> np.ndarray:
            with warnings.catch_warnings(action="ignore"):
                try:
                    result = solve(
                        system, (0, end), state, t_eval=[end], workers=1, **{knob: value}
                    )
                except IntegrationError:
                    return np.full(len(problem.start), np.nan)
            return result.y[0, 0] if members > 1 else result.y[0]

        run(problem.end * 1e-6)
        return run

    yield Sweep(
        "step", members, partial(attempt, "step"), problem.end / 1e4, problem.end / 1e8, 1.15
    )
    yield Sweep("tol", members, partial(attempt, "tol"), 1e-3, 1e-15, 3)


def _heyoka_systems(problem: Problem) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Its equations, with the place of each of their variables in our flat vector."""
    n = len(problem.start)
    variables = heyoka.make_vars(*(f"y{i}" for i in range(n)))
    yield "typed", list(zip(variables, problem.equations(variables), strict=True)), np.arange(n)
    if problem.name == "outer-solar-system":
        order = np.arange(n).reshape(2, -1, 3).swapaxes(0, 1).ravel()
        yield (
            "its own N-body model",
            heyoka.model.nbody(len(MASSES), masses=MASSES, Gconst=G),
            order,
        )


def reference(problem: Problem) -> np.ndarray:
    """The end state from heyoka in long double."""
    *_, (_, equations, order) = _heyoka_systems(problem)
    state = (problem.start * problem.peer_units)[order].astype(np.longdouble)
    solver = heyoka.taylor_adaptive(equations, state, fp_type=np.longdouble, compact_mode=True)
    solver.propagate_until(np.longdouble(problem.end))
    return solver.state.astype(float)[np.argsort(order)] / problem.peer_units


def heyoka_sweeps(problem: Problem, members: int) -> Iterator[Sweep]:
    def attempt(equations: Any, order: np.ndarray, width: int, fast: bool, tol: float) -> Attempt:
        state = (starts(problem, width) * problem.peer_units)[:, order].T.copy()
        state = state if width > 1 else state[:, 0]
        kind = heyoka.taylor_adaptive_batch if width > 1 else heyoka.taylor_adaptive
        solver = kind(equations, state, tol=tol, fast_math=fast)

        def run() -> np.ndarray:
            solver.state[:] = state
            if width > 1:
                solver.set_time(0.0)
            else:
                solver.time = 0.0
            solver.propagate_until(float(problem.end))
            end = solver.state[:, 0] if width > 1 else solver.state
            return end[np.argsort(order)] / problem.peer_units

        return run

    # Wider batches are slower, and take many minutes to compile.
    widths = (1,) if members == 1 else (4, 8, 16) if len(problem.start) < 10 else (4, 8)
    # Its own model, where it has one, is the faster.
    *_, (_, equations, order) = _heyoka_systems(problem)
    for width, fast in product(widths, (True, False) if members == 1 else (True,)):
        label = f"width {width}" * (width > 1) or "fast math" * fast or "strict math"
        yield Sweep(label, width, partial(attempt, equations, order, width, fast), 1e-8, 1e-19, 7.4)


def dop853(problem: Problem, members: int) -> Iterator[Sweep]:
    """Through `scipy.integrate.ode`, whose compiled loop is faster than that of `solve_ivp`."""
    from scipy.integrate import ode

    def attempt(tol: float) -> Attempt:
        def run() -> np.ndarray:
            solver = ode(lambda _, y: problem.equations(y.tolist()))
            solver.set_integrator("dop853", rtol=tol, atol=tol * 1e-3, nsteps=2**31 - 1)
            solver.set_initial_value(problem.start * problem.peer_units)
            return np.asarray(solver.integrate(problem.end) / problem.peer_units)

        return run

    if members == 1:
        yield Sweep("rtol", 1, attempt, 1e-9, 1e-16, 10)

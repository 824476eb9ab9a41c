"""Our speed over heyoka's on fifteen Hamiltonians, through `solve(..., tol=)` and its defaults.

Each time is read off a work-precision curve at one end-state error, against heyoka in long double.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from statistics import geometric_mean
from typing import Any

import heyoka
import numpy as np
from race_problems import Problem, problems

from integrators import solve
from poisson import System

TOLERANCES = 10.0 ** np.arange(-5, -17, -1)
MEMBERS, BATCH = 32, 8  # Our ensemble, and heyoka's batch. Times are for each member.
RATIOS = (1e-3, 10)  # In the mean, so that one exact flow or one failure cannot carry it.
NEAR = 1e4  # A run whose error is further above the target is not worth timing.
REPEATS, SECONDS = 5, 1.0  # The best of so many timings, or of as many as fit in that time.

Run = Callable[[float], np.ndarray]  # From a tolerance to the first member's end state.


def equations(problem: Problem) -> list[tuple[Any, Any]]:
    """heyoka's equations, from a problem that uses heyoka's functions."""
    x = {
        name: np.array([heyoka.expression(f"{name}_{i}") for i in range(len(block))])
        for name, block in problem.start.items()
    }
    energy = problem.hamiltonian(**x)
    slopes = {name: np.array([heyoka.diff(energy, v) for v in x[name]]) for name in x}
    variables, rates = np.concatenate(list(x.values())), np.concatenate(problem.rates(x, slopes))
    return list(zip(variables, rates, strict=True))


def reference(ode: Any, start: np.ndarray, end: float) -> np.ndarray:
    wide = np.longdouble
    solver = heyoka.taylor_adaptive(ode, start.astype(wide), fp_type=wide, compact_mode=True)
    solver.propagate_until(wide(end))
    return solver.state.astype(float)


def peer(ode: Any, start: np.ndarray, end: float, ensemble: bool) -> Run:
    state = np.tile(start[:, None], BATCH) if ensemble else start
    kind = heyoka.taylor_adaptive_batch if ensemble else heyoka.taylor_adaptive
    built = cache(lambda tol: kind(ode, state, tol=tol, fast_math=True))

    def run(tol: float) -> np.ndarray:
        solver = built(tol)
        if ensemble:
            solver.set_time(0.0)
        else:
            solver.time = 0.0
        solver.state[:] = state
        solver.propagate_until(float(end))
        return solver.state.reshape(len(start), -1)[:, 0]

    return run


def ours(problem: Problem, start: np.ndarray, ensemble: bool) -> Run:
    system, end = System(problem.space, problem.hamiltonian), problem.end
    state = np.tile(start, (MEMBERS, 1)) if ensemble else start

    def run(tol: float) -> np.ndarray:
        result = solve(system, (0, end), state, tol=tol, t_eval=[end], workers=1)
        return result.y.reshape(-1, len(start))[0]

    return run


def best_time(run: Run, tol: float) -> float:
    timings: list[float] = []
    while len(timings) < REPEATS and sum(timings) < SECONDS:
        began = time.process_time()
        run(tol)
        timings.append(time.process_time() - began)
    return min(timings)


def time_at(target: float, run: Run, exact: np.ndarray) -> float:
    """Interpolated between the first tolerance that meets the target, and the one before."""
    curve: list[np.ndarray] = []
    for tol in TOLERANCES:
        try:
            error = np.max(abs(run(tol) - exact) / np.maximum(1, abs(exact)))
        except (ArithmeticError, RuntimeError):
            continue
        if error < NEAR * target:
            curve.insert(0, np.log([error, best_time(run, tol)]))
        if error <= target:
            return float(np.exp(np.interp(np.log(target), *np.transpose(curve[:2]))))
    return np.inf


def first_result(problem: Problem) -> tuple[float, str]:
    """The seconds from the equations to the end of a run with the defaults, and its method."""
    began = time.process_time()
    run = solve(System(problem.space, problem.hamiltonian), (0, problem.end), problem.start)
    return time.process_time() - began, run.method.name


def times(name: str, target: float, ensemble: bool, share: float) -> tuple[float, float]:
    """Our seconds for each member, and heyoka's, over a share of the problem's span."""
    problem, ode = problems(np)[name], equations(problems(heyoka)[name])
    problem = replace(problem, end=share * problem.end)
    start = problem.space.pack(problem.start)
    exact = reference(ode, start, problem.end)
    mine = time_at(target, ours(problem, start, ensemble), exact)
    theirs = time_at(target, peer(ode, start, problem.end, ensemble), exact)
    return (mine / MEMBERS, theirs / BATCH) if ensemble else (mine, theirs)


def main() -> None:
    names = list(problems(np))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ensemble", action="store_true", help="time each of many members")
    parser.add_argument("--error", type=float, default=1e-7, help="of the end state")
    parser.add_argument("--span", type=float, default=1, help="the share of each span to run")
    parser.add_argument("--problems", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    heyoka.set_logger_level_error()
    warnings.simplefilter("ignore")  # Loose tolerances are part of the sweep.
    print("| Problem | Method | First result, s | Ours, ms | heyoka, ms | Our speed ÷ heyoka's |")
    print("|---" * 6 + "|")
    ratios = []
    for name in options.problems:
        first, method = first_result(problems(np)[name])
        mine, theirs = times(name, options.error, options.ensemble, options.span)
        ratios.append(theirs / mine)
        cells = f"{first:.2f} | {1e3 * mine:.3g} | {1e3 * theirs:.3g} | {ratios[-1]:.2f}"
        print(f"| {name} | {method} | {cells} |", flush=True)
    print(f"| Geometric mean | | | | | {geometric_mean(np.clip(ratios, *RATIOS)):.2f} |")


if __name__ == "__main__":
    main()

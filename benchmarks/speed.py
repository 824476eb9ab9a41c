"""Time at equal accuracy, on one core, beside the peers.

python benchmarks/speed.py [--problems NAME ...] [--modes single ensemble] [--peers NAME ...]
                           [--plot FILE]
"""

from __future__ import annotations

import argparse
import os
import time
from dataclasses import dataclass

import contestants
import numpy as np
import peers
from contestants import Attempt, Estimate, Sweep
from problems import PROBLEMS, Problem

MEMBERS = 64
LIBRARIES = {
    "coadjoint": contestants.coadjoint,
    "heyoka": contestants.heyoka_sweeps,
    "DOP853": contestants.dop853,
    "diffrax": peers.diffrax_sweeps,
    "pyhamsys": peers.pyhamsys_sweeps,
    "REBOUND": peers.rebound_sweeps,
}
# A sweep goes past the target only while a run takes less than this.
_QUICK_SECONDS = 1.5


@dataclass(frozen=True)
class Crossing:
    """The two settings of a sweep whose errors lie on either side of the target."""

    sweep: Sweep
    attempts: tuple[Attempt, Attempt]
    knob: float
    weight: float  # Where the target lies between them, in the logarithm of the error.
    seconds: list[float]  # The best time of each so far.
    curve: list[tuple[float, float]]  # The error and the time of every setting tried.

    @property
    def time(self) -> float:
        coarse, fine = self.seconds
        return float(coarse ** (1 - self.weight) * fine**self.weight / self.sweep.members)


def timed(attempt: Attempt) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    state = attempt()
    return state if isinstance(state, Estimate) else (time.perf_counter() - began, state)


def crossing(problem: Problem, sweep: Sweep, reference: np.ndarray, whole: bool) -> Crossing | None:
    """Refine until the target is met twice running, or with `whole` while the error falls."""
    points: list[tuple[Attempt, float, float, float]] = []
    knob, met = sweep.coarsest, 0
    while knob >= sweep.finest:
        attempt = sweep.attempt(knob)
        seconds, state = timed(attempt)
        error = problem.error(state, reference)
        points.append((attempt, knob, seconds, error))
        met = met + 1 if error <= problem.target else 0
        falling = met < 2 or (whole and (met < 4 or error < points[-4][3] / 2))
        if met and (seconds > _QUICK_SECONDS or not falling):
            break
        knob /= sweep.ratio ** (2 if error > 1e3 * problem.target else 1)
    if not met:
        return None
    fine = points[-met]
    coarse = points[-met - 1] if met < len(points) else fine
    weight = 1.0
    if coarse is not fine and np.isfinite(coarse[3]):
        weight = np.log(coarse[3] / problem.target) / np.log(coarse[3] / fine[3])
    curve = [(error, seconds) for _, _, seconds, error in points if error < 1e3 * problem.target]
    return Crossing(sweep, (coarse[0], fine[0]), fine[1], weight, [coarse[2], fine[2]], curve)


def race(
    problem: Problem, members: int, libraries: list[str], reference: np.ndarray, whole: bool
) -> dict[str, Crossing]:
    """Each library's best setting. Their repeats take turns, so a busy machine slows all alike."""
    entrants = {name: list(LIBRARIES[name](problem, members)) for name in libraries}
    found = {
        name: [c for s in sweeps if (c := crossing(problem, s, reference, whole))]
        for name, sweeps in entrants.items()
        if sweeps
    }
    everyone = [c for results in found.values() for c in results]
    for turn in range(1, 13):  # The slower a run, the fewer its repeats.
        for result in (c for c in everyone if turn * c.seconds[1] < 10):
            for i, attempt in enumerate(result.attempts):
                result.seconds[i] = min(result.seconds[i], timed(attempt)[0])
    for name, results in found.items():
        times = (f"{c.sweep.label} ({c.knob:.2g}) {1e3 * c.time:.3g} ms" for c in results)
        print(f"    {name}: {', '.join(times) or 'does not reach the target'}", flush=True)
    return {name: min(results, key=lambda c: c.time) for name, results in found.items() if results}


def save_diagrams(curves: dict[str, dict[str, list[tuple[float, float]]]], path: str) -> None:
    from matplotlib.figure import Figure

    from coadjoint import plots

    rows = (len(curves) + 1) // 2
    figure = Figure(figsize=(10, 3.6 * rows), layout="constrained")
    for i, (name, sweeps) in enumerate(curves.items()):
        ax = plots.work_precision(sweeps, ax=figure.add_subplot(rows, 2, i + 1))
        ax.axvline(PROBLEMS[name].target, color="0.7", linewidth=0.8, zorder=0)
        ax.set_title(name)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--problems",
        nargs="+",
        choices=PROBLEMS,
        default=[name for name in PROBLEMS if name != "double-pendulum"],
    )
    parser.add_argument(
        "--modes", nargs="+", choices=["single", "ensemble"], default=["single", "ensemble"]
    )
    parser.add_argument("--peers", nargs="+", choices=list(LIBRARIES)[1:], default=["heyoka"])
    parser.add_argument("--plot", help="save work-precision diagrams of the single runs")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    ratios: dict[tuple[str, str], dict[str, float]] = {}
    curves: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for problem in (PROBLEMS[name] for name in options.problems):
        reference = contestants.reference(problem)
        for mode in options.modes:
            print(f"{problem.name}, {mode}, time for each member", flush=True)
            members = MEMBERS if mode == "ensemble" else 1
            plotted = bool(options.plot) and members == 1
            best = race(problem, members, ["coadjoint", *options.peers], reference, plotted)
            if plotted:
                curves[problem.name] = {name: c.curve for name, c in best.items()}
            ours = best.pop("coadjoint").time
            for peer, result in best.items():
                ratios.setdefault((mode, peer), {})[problem.name] = result.time / ours
    print("\nOur speed over the peer's")
    for (mode, peer), found in ratios.items():
        mean = np.exp(np.mean(np.log(list(found.values()))))
        each = ", ".join(f"{name} {ratio:.3g}" for name, ratio in found.items())
        print(f"    {mode}, {peer}: geometric mean {mean:.3g}; {each}")
    if curves:
        save_diagrams(curves, options.plot)


if __name__ == "__main__":
    main()

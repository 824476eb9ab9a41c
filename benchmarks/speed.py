"""Time at equal accuracy, on one core, beside the peers.

python benchmarks/speed.py [--problems NAME ...] [--modes single ensemble] [--scipy]
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterable
from dataclasses import dataclass

import contestants
import numpy as np
from contestants import Attempt, Sweep
from problems import PROBLEMS, Problem

MEMBERS = 64


@dataclass(frozen=True)
class Crossing:
    """The two settings of a sweep whose errors lie on either side of the target."""

    sweep: Sweep
    attempts: tuple[Attempt, Attempt]
    knob: float
    weight: float  # Where the target lies between them, in the logarithm of the error.
    seconds: list[float]  # The best time of each so far.

    @property
    def time(self) -> float:
        coarse, fine = self.seconds
        return float(coarse ** (1 - self.weight) * fine**self.weight / self.sweep.members)


def timed(attempt: Attempt) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    state = attempt()
    return time.perf_counter() - began, state


def crossing(
    problem: Problem, sweep: Sweep, reference: np.ndarray, *, confirm: bool
) -> Crossing | None:
    """Refine until the target is met, and with `confirm` until it is met twice running."""
    points: list[tuple[Attempt, float, float, float]] = []
    knob, met = sweep.coarsest, 0
    while knob >= sweep.finest and met < 1 + confirm:
        attempt = sweep.attempt(knob)
        seconds, state = timed(attempt)
        error = problem.error(state, reference)
        points.append((attempt, knob, seconds, error))
        met = met + 1 if error <= problem.target else 0
        knob /= sweep.ratio ** (2 if error > 1e3 * problem.target else 1)
    if not met:
        return None
    fine = points[-met]
    coarse = points[-met - 1] if met < len(points) else fine
    weight = 1.0
    if coarse is not fine and np.isfinite(coarse[3]):
        weight = np.log(coarse[3] / problem.target) / np.log(coarse[3] / fine[3])
    return Crossing(sweep, (coarse[0], fine[0]), fine[1], weight, [coarse[2], fine[2]])


def race(
    problem: Problem, entrants: dict[str, Iterable[Sweep]], reference: np.ndarray
) -> dict[str, Crossing]:
    """Each library's best setting. Their repeats take turns, so a busy machine slows all alike."""
    found = {
        name: [
            c for s in sweeps if (c := crossing(problem, s, reference, confirm=name != "DOP853"))
        ]
        for name, sweeps in entrants.items()
    }
    for _ in range(5):
        for result in (c for results in found.values() for c in results if c.seconds[1] < 3):
            for i, attempt in enumerate(result.attempts):
                result.seconds[i] = min(result.seconds[i], timed(attempt)[0])
    for name, results in found.items():
        times = (f"{c.sweep.label} ({c.knob:.2g}) {1e3 * c.time:.3g} ms" for c in results)
        print(f"    {name}: {', '.join(times) or 'does not reach the target'}", flush=True)
    return {name: min(results, key=lambda c: c.time) for name, results in found.items() if results}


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
    parser.add_argument("--scipy", action="store_true", help="add DOP853, which takes minutes")
    options = parser.parse_args()
    ratios: dict[tuple[str, str], dict[str, float]] = {}
    for problem in (PROBLEMS[name] for name in options.problems):
        reference = contestants.reference(problem)
        for mode in options.modes:
            print(f"{problem.name}, {mode}, time for each member", flush=True)
            members = MEMBERS if mode == "ensemble" else 1
            libraries = {"coadjoint": contestants.coadjoint, "heyoka": contestants.heyoka_sweeps}
            if options.scipy and members == 1:
                libraries["DOP853"] = contestants.dop853
            best = race(
                problem, {k: make(problem, members) for k, make in libraries.items()}, reference
            )
            ours = best.pop("coadjoint").time
            for peer, result in best.items():
                ratios.setdefault((mode, peer), {})[problem.name] = result.time / ours
    print("\nOur speed over the peer's")
    for (mode, peer), found in ratios.items():
        mean = np.exp(np.mean(np.log(list(found.values()))))
        each = ", ".join(f"{name} {ratio:.3g}" for name, ratio in found.items())
        print(f"    {mode}, {peer}: geometric mean {mean:.3g}; {each}")


if __name__ == "__main__":
    main()

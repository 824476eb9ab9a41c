"""Seeded random courses under a bound on the acceleration.

`python tests/systems/test_slalom_courses.py FIRST STOP` measures a range of seeds for the manual.
"""

import sys
import time

import numpy as np
import pytest
from scipy.spatial.transform import RigidTransform, Rotation

import systems
from integrators import ConvergenceError
from systems._fitting.quickest import search

KINDS = "points", "rotations", "poses"


def random_course(seed):
    """2 to 8 gates whose gaps differ by up to 100, with bounds over six decades."""
    random, kind = np.random.default_rng(seed), KINDS[seed % 3]
    count, bound, length = random.integers(2, 9), *10 ** random.uniform([-3, -1], [3, 1.5])
    sizes = 10 ** random.uniform(-random.integers(3), 0, count)
    turns = [Rotation.random(rng=random)]
    for size in sizes[1:]:
        turns.append(turns[-1] * Rotation.random(rng=random) ** size)
    turns = Rotation.concatenate(turns)
    places = np.cumsum(length * sizes[:, None] * random.normal(size=(count, 3)), axis=0)
    gates, units = {
        "points": (places[:, : (n := random.integers(1, 4))], np.full(n, length)),
        "rotations": (turns, np.ones(3)),
        "poses": (RigidTransform.from_components(places, turns), np.repeat([1, length], 3)),
    }[kind]

    n, shape = len(units), random.choice(["identity", "round", "diagonal", "full"])
    diagonal = 10 ** random.uniform(0, shape != "identity", n)
    if shape == "round":
        diagonal[3:] = diagonal[-1]
    axes = np.linalg.qr(random.normal(size=(n, n)))[0] if shape == "full" else np.eye(n)
    metric = axes * diagonal @ axes.T

    def end(choices):
        rate = random.normal(size=n) * units
        rate *= np.sqrt(bound / np.sqrt(rate @ metric @ rate)) * 10 ** random.uniform(-1, 0.4)
        return [0 * rate, rate, None][random.integers(choices)]

    ends = end(3), end(3 if count > 2 else 2)
    return gates, {"max_acceleration": bound, "metric": metric, "ends": ends}


def measured(path, options):
    """The relative excess over the bound, the largest jump between segments beside the path's
    length and top speed, and the share of the time that a tenfold tighter tolerance gains."""
    run = path._path._run
    pushes = path(np.linspace(0, path.times[-1], 5001), 2, covariant=True)
    peak = np.sqrt(np.einsum("ti,ij,tj->t", pushes, options["metric"], pushes).max())
    g, rates = run.within(np.arange(len(run.legs)), run.lengths)
    jump = max(
        abs(run.course.between(g, run.g[1:])).max() / np.linalg.norm(run.moves, axis=1).sum(),
        abs(rates - run.rates[1:]).max() / run.speeds.max(),
    )
    finer = search._converged(run, search._FINE / 10, 1e-5)
    gain = run.time / finer.run.time - 1 if finer.end is search._End.MINIMUM else np.nan
    return peak / options["max_acceleration"] - 1, jump, gain


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_a_random_course_is_solved(seed):
    gates, options = random_course(seed)
    excess, jump, gain = measured(systems.slalom(gates, **options), options)
    assert -1e-5 < excess < 1e-12 and jump < 1e-8 and abs(gain) < 1e-5


if __name__ == "__main__":
    print("seed kind gates seconds excess jump gain")
    for seed in range(*map(int, sys.argv[1:])):
        (gates, options), start = random_course(seed), time.process_time()
        print(seed, KINDS[seed % 3], len(gates), end=" ")
        try:
            path = systems.slalom(gates, **options)
        except ConvergenceError as error:
            print(error, flush=True)
            continue
        seconds = time.process_time() - start
        print(f"{seconds:.1f}", *(f"{x:.1e}" for x in measured(path, options)), flush=True)

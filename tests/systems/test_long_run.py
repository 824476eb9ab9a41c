import tracemalloc

import numpy as np
import pytest

import systems
from integrators import solve


@pytest.mark.slow
def test_a_hundred_million_steps_of_the_second_order_top():
    system = systems.second_order_top()

    def run(steps):
        tracemalloc.start()
        result = solve(system, (0, 0.25 * steps), system.example, step=0.25, method="blanes-moan4")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result, peak

    run(10)
    (_, short_peak), (long, long_peak) = run(10**4), run(10**8)
    assert long.steps == 10**8
    assert long_peak < 1.1 * short_peak
    assert long.report()["|mu|^2"].relative < 1e-11

    error = system.energy(long.states) - system.energy(long.initial)
    early, late = error[:250], error[-250:]
    assert abs(late).max() < 1.1 * abs(early).max() < 1e-5
    assert abs(late.mean() - early.mean()) < 0.2 * np.std(error)

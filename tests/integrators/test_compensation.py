"""Increments too small for a double are carried, in the state and in the clock."""

import numpy as np
import pytest

from integrators import solve
from poisson import Canonical, System

FREE = System(Canonical("q", "p", 1), lambda p: p @ p / 2)
DRIVERS = pytest.mark.parametrize("driver", ["native", "numpy"])


@DRIVERS
@pytest.mark.parametrize("method", ["strang", "gauss4"])
@pytest.mark.parametrize("options", [{"step": 1}, {"tol": 1e-9, "max_step": 1}], ids=str)
def test_steps_below_the_last_bit_add_up(driver, method, options):
    run = solve(FREE, (0, 64), [1, 2.0**-56], method=method, driver=driver, t_eval=[64], **options)
    assert run.y[-1, 0] == 1 + 2.0**-50


@DRIVERS
def test_the_clock_of_variable_steps_does_not_drift(driver):
    """A plain sum of these steps would be off by a hundred units in the last place."""
    run = solve(
        FREE, (0, 100), [0, 1], step=0.1, time_scale=lambda p: p[0], method="strang", t_eval=[100],
        driver=driver,
    )  # fmt: skip
    assert abs(run.y[-1, 0] - 100) <= 2 * np.spacing(100.0)

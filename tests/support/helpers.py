"""What several test modules share."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parents[2]
CASES = {
    c["name"]: c
    for c in json.loads((ROOT / "tests/data/trajectories.json").read_text(encoding="utf-8"))
}


def relative_error(found, expected):
    found, expected = np.asarray(found), np.asarray(expected)
    assert found.shape == expected.shape
    return np.abs(found - expected).max() / np.abs(expected).max()


def dop853(rates, span, start, **options):
    """The end state from SciPy, or the states at `t_eval`."""
    result = solve_ivp(rates, span, start, method="DOP853", rtol=3e-14, atol=1e-16, **options)
    assert result.success
    return result.y.T if "t_eval" in options else result.y[:, -1]


@cache
def shared(factory, **options):
    """One instance of a system for each process, so that it is compiled once."""
    return factory(**options)


NODES = np.cos(np.pi * (np.arange(60) + 0.5) / 60)[::-1]


def chebyshev_times(end):
    return end * (NODES + 1) / 2


def rate(values, end, degree=22):
    """The time derivative of smooth samples taken at `chebyshev_times(end)`."""
    series = chebyshev.chebder(chebyshev.chebfit(NODES, values, degree)) * 2 / end
    return chebyshev.chebval(NODES, series).T

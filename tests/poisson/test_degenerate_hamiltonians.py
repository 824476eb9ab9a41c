"""Hamiltonians that leave out some or all of the variables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from integrators import methods, solve
from poisson import Canonical, System


@pytest.mark.parametrize(
    ("hamiltonian", "end"),
    [
        (lambda p: p**2 / 20, [1.2, 2]),
        (lambda q: q**2, [1, 0]),
        (lambda q, p: q + 2 * p, [3, 1]),
        (lambda p, t: p * t, [1.5, 2]),
        (lambda t: np.sin(t), [1, 2]),
        (lambda q: 3.0, [1, 2]),
    ],
)
def test_the_methods_are_listed_and_run(hamiltonian, end):
    system = System(Canonical("q", "p", 1), hamiltonian)
    fitting = methods(system)
    for method in ("auto", fitting["poisson-midpoint"], fitting["discrete-gradient"]):
        run = solve(system, (0, 1), [1, 2], step=0.5, method=method, driver="numpy")
        assert_allclose(system.space.pack(run.final), end, atol=1e-14)

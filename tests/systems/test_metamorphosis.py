"""The metric of `metamorphosis` measures velocities, so its inverse measures momenta."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import systems
from poisson import Action, so

FULL, DIAGONAL = np.array([[2, 0.5, 0], [0.5, 3, -1], [0, -1, 5]]), np.array([2, 3, 5])


@pytest.mark.parametrize(
    ("metric", "matrix"),
    [(FULL, FULL), (DIAGONAL, np.diag(DIAGONAL)), (4, 4 * np.eye(3)), (lambda q: FULL, FULL)],
)
def test_p_is_the_momentum_of_the_slip(metric, matrix):
    """For the penalty νᵀMν/(2σ²) on ν = q̇ − ξ × q, that is p = Mν/σ²."""
    system = systems.metamorphosis(systems.nhp(), Action.linear(so(3)), sigma=0.8, metric=metric)
    x = np.cos(np.arange(system.space.dim) ** 2)
    state, rates = system.space.unpack(x), system.space.unpack(system.rhs(0, x))
    slip = rates["q"] - np.cross(state["xi"], state["q"])
    assert_allclose(matrix @ slip / 0.8**2, state["p"], rtol=1e-13)

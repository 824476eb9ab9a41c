"""Where several velocities have one momentum, the transform takes the branch through zero."""

import numpy as np
from numpy.testing import assert_allclose

from integrators import solve
from poisson import CoordinateLagrangian


def test_the_branch_through_zero_is_taken_in_any_units():
    """The momentum is c sin(q̇/c), so the branches lie πc apart."""
    lagrangian = CoordinateLagrangian(
        1, lambda q_1, c: -(c**2) * np.cos(q_1[0] / c), parameters={"c": 1}
    )
    system = lagrangian.ostrogradsky()
    c, sine = (a.ravel() for a in np.meshgrid(10.0 ** np.arange(-12, 4, 3), [-0.9, 0.1, 0.7]))
    starts, expected = np.column_stack([0 * c, c * sine]), c * np.arcsin(sine)
    assert_allclose(system.rhs(0, starts[-1], {"c": c[-1]})[0], expected[-1], rtol=1e-13)
    for driver in ("native", "numpy"):
        run = solve(system, (0, 1), starts, step=1, parameters={"c": c}, driver=driver)
        assert_allclose(run.final["q"][:, 0], expected, rtol=1e-13)

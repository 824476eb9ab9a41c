"""Hessians and loops, within a trace."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coadjoint_compiler import inverse_hessian, repeat, slope_and_hessian, trace

MATRIX = np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, 5]])


@pytest.mark.parametrize("bend", [0, 1])
def test_a_hessian_and_its_inverse_hold_what_a_function_closes_over(bend):
    def everything(v, c):
        def function(v):
            return v @ MATRIX @ v / 2 + bend * (c @ v**3) / 6 + c @ v

        slope, hessian = slope_and_hessian(function, v)
        return np.vstack([slope, inverse_hessian(function, v)(c), hessian])

    v, c = np.array([0.3, -0.2, 0.7]), np.array([1.0, 2, -1])
    hessian = MATRIX + bend * np.diag(c * v)
    wanted = [MATRIX @ v + bend * c * v**2 / 2 + c, np.linalg.solve(hessian, c), *hessian]
    assert_allclose(trace(everything, 3, 3)(v, c), wanted, rtol=1e-14)


def test_a_loop_stops_at_its_flag():
    def doubled_past(limit):
        return repeat(lambda z: np.stack([1.0 * (2 * z[1] > limit), 2 * z[1]]), np.array([0, 1.0]))

    assert trace(doubled_past, None)([[5.0], [1000.0]]).tolist() == [[1, 8], [1, 1024]]

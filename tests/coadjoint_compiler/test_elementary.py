"""The functions that native code computes itself, against NumPy's in extended precision."""

import numpy as np
import pytest

from coadjoint_compiler import trace
from coadjoint_compiler.native import Kernels, graph_writer

EDGES = [0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 1e-310, 1e308, 709.7, 710, -740, -746, 1e7]
# Each with the most units in the last place by which it may be off.
FUNCTIONS = {
    **{f.__name__: (f, 2) for f in (np.exp, np.log)},
    **{f.__name__: (f, 4) for f in (np.expm1, np.log1p, np.sinh, np.cosh, np.tanh, np.tan, np.sin)},
    "power": (lambda x: x**1.3, 3),
    "steep power": (lambda x: x**-7.1, 7),
    "exponent": (lambda x: abs(x) ** x, 15),
}


@pytest.mark.parametrize(("function", "units"), FUNCTIONS.values(), ids=FUNCTIONS)
def test_an_elementary_function_is_right_to_its_last_places(function, units):
    random = np.random.default_rng(0)
    x = np.r_[random.normal(size=20_000) * 10 ** random.uniform(-6, 2.9, 20_000), EDGES]
    (found,) = Kernels(f=graph_writer(trace(function, 1))).call("f", [x[None]], 1)
    with np.errstate(all="ignore"):
        want = function(x.astype(np.longdouble)).astype(float)
    finite = np.isfinite(want)
    assert np.array_equal(found[~finite], want[~finite], equal_nan=True)
    assert np.all(abs(found[finite] - want[finite]) <= units * np.spacing(abs(want[finite])))

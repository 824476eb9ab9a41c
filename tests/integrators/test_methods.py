"""Every method is held to what it declares, on every model that it accepts."""

from functools import cache

import models
import numpy as np
import pytest
from helpers import dop853, relative_error, shared

import systems
from integrators import IntegrationError, methods, solve
from poisson.testing import poisson_defect

MODELS = [
    systems.second_order_top,
    models.toda_pair,
    models.tumbling_body,
    models.forced_pendulum,
    models.every_piece_timed,
    models.inseparable,
    models.screw_top,
    models.boost_top,
    models.su3_top,
    models.coupled_top,
]
PAIRS = [
    pytest.param(model, method, id=f"{model.__name__}-{name}")
    for model in MODELS
    for name, method in methods(shared(model)).items()
]
SPAN = (1.0, 6.0)

pytestmark = pytest.mark.filterwarnings("ignore:the energy changed")


def start(system):
    return system.space.pack(system.example)


@cache
def exact(model):
    """The end state to round-off, which SciPy confirms to as many digits as it has."""
    system = shared(model)
    end = solve(system, SPAN, start(system), step=1 / 256).y[-1]
    assert relative_error(end, dop853(system.rhs, SPAN, start(system))) < 1e-11
    return end


def measured_order(model, method):
    system, points = shared(model), []
    floor = 1e-13
    for steps in np.unique(np.geomspace(2, 2**14, 79).astype(int)):
        try:
            run = solve(system, SPAN, start(system), step=5 / steps, method=method, t_eval=[6])
        except IntegrationError:
            continue
        error = relative_error(run.y[0], exact(model))
        if error < floor:
            break
        points.append((steps, error))
    # The finest steps above the rounding floor are the closest to the asymptotic regime.
    steps, errors = np.log(points[-4:]).T
    assert len(steps) >= 3
    return -np.polyfit(steps, errors, 1)[0]


@pytest.mark.parametrize("method", methods().values(), ids=methods())
def test_order(method):
    excess = [measured_order(m, method) - method.order for m in MODELS if method.fits(shared(m))]
    assert min(excess) >= -0.35
    # Order 10 has so small a leading error on the Toda pair that the next term hides it all the
    # way down to round-off. So one model may look better than declared.
    assert sorted(excess)[-2 if method.order == 10 else -1] <= 0.35


def one_step(system, method, h):
    return lambda x: solve(system, (1, 1 + h), x, step=abs(h), method=method, t_eval=[]).final


@pytest.mark.parametrize(("model", "method"), PAIRS)
def test_poisson_defect_symmetry_and_casimirs_at_a_large_step(model, method):
    system, h = shared(model), 0.5
    x, step = start(system), one_step(system, method, h)
    defect = poisson_defect(step, system.space, x)
    assert defect < 1e-12 if method.poisson else defect > 1e-7

    back = solve(system, (1 + h, 1), step(x), step=h, method=method).y[-1]
    assert relative_error(back, x) < 1e-14 if method.symmetric else relative_error(back, x) > 1e-7

    drifts = [abs(c(step(x)) - c(x)) for c in system.space.casimirs.values()]
    if drifts:
        assert max(drifts) < 1e-14 if "Casimirs" in method.exact else max(drifts) > 1e-9


@pytest.mark.parametrize("name", ["midpoint", "gauss6", "gauss20"])
def test_gauss_keeps_quadratic_invariants(name):
    system = shared(models.oscillator)  # A thousand steps, at less than half a rounding each.
    assert (
        solve(system, (0, 1000), [1, 0], step=0.9, method=name).report()["energy"].relative < 1e-13
    )


def test_rk4_is_labelled_as_preserving_nothing():
    system = shared(systems.second_order_top)
    report = solve(system, (0, 100), system.example, step=0.1, method="rk4").report()
    assert "preserves nothing" in str(report)
    assert report["|mu|^2"].relative > 1e-8


@pytest.mark.parametrize(
    ("model", "name", "fitting"),
    [
        (models.inseparable, "strang", "gauss4"),
        (models.inseparable, "nystrom8", "midpoint"),
        (models.tumbling_body, "nystrom4", "yoshida4"),
        (models.tumbling_body, "midpoint", "strang"),
        (models.every_piece_timed, "nystrom6", "blanes-moan6"),
    ],
)
def test_an_unsuitable_method_is_refused_with_those_that_fit(model, name, fitting):
    system = shared(model)
    with pytest.raises(ValueError, match=f"'{name}' does not fit.*Methods that fit:.*{fitting}"):
        solve(system, (0, 1), system.example, step=0.1, method=name)

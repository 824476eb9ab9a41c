"""Every method is held to what it declares, on every model that it accepts."""

import re
from functools import cache
from itertools import islice

import models
import numpy as np
import pytest
from helpers import dop853, relative_error, shared

import systems
from integrators import IntegrationError, methods, solve
from poisson.testing import poisson_defect
from poisson.testing._assertions import derivative

SPLIT_MODELS = [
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
MODELS = [
    models.inseparable,
    models.every_piece_timed,
    models.coupled_product,
    models.coupled_screw,
    models.coupled_sl3,
    models.coupled_advection,
    models.coupled_structure,
    models.bead,
    models.swinging_lagrangian,
    models.second_order_lagrangian,
    models.advected_lagrangian,
    models.screw_lagrangian,
]


@cache
def models_for(method):
    """Some models that the method accepts. Implicit methods need their own machine code for each,
    so within a family order 4 gets every kind of space, and the other orders get two."""
    if "splitting" in method.needs or "drift" in method.needs:
        return [model for model in SPLIT_MODELS if method.fits(shared(model))]
    if "solvable" in method.needs:
        kicked = [models.kicked_orbit, models.kicked_modes]
        return [models.free_body] if method.name == "exact" else kicked
    fitting = (model for model in MODELS if method.fits(shared(model)))
    return list(islice(fitting, 8 if method.order == 4 else 2))


METHODS = pytest.mark.parametrize("method", methods().values(), ids=methods())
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
    # Order 10 reaches its asymptotic regime only just above round-off.
    floor, count = (1e-14, 3) if method.order == 10 else (1e-13, 4)
    for steps in np.unique(np.geomspace(6, 2**12, 58).astype(int)):
        try:
            run = solve(system, SPAN, start(system), step=5 / steps, method=method, t_eval=[6])
        except IntegrationError:
            continue
        error = relative_error(run.y[0], exact(model))
        if error < floor:
            break
        points.append((steps, error))
    # The finest steps above the rounding floor are the closest to the asymptotic regime.
    steps, errors = np.log(points[-count:]).T
    assert len(steps) >= 3
    return -np.polyfit(steps, errors, 1)[0]


@METHODS
@pytest.mark.slow
def test_order(method):
    if "flow" in method.exact:
        system = shared(models.free_body)
        end = solve(system, SPAN, start(system), step=5, method=method).y[-1]
        assert relative_error(end, exact(models.free_body)) < 1e-13
        return
    excess = [measured_order(m, method) - method.order for m in models_for(method)]
    assert max(map(abs, excess)) <= 0.35, excess


def one_step(system, method, h):
    return lambda x: solve(system, (1, 1 + h), x, step=abs(h), method=method, t_eval=[]).final


def symplectic_defect_on_the_constraints(step, system, x):
    def form(function):
        jacobian = derivative(lambda y: system.space.pack(function(y)), system.space, x)
        return jacobian.T @ system.space.tensor(x) @ jacobian

    return relative_error(form(lambda y: step(system.project(y, t=1))), form(system.project))


def kept_exactly(method, system):
    """The names of the invariants that a method claims, and of the Casimirs that it does not."""
    casimirs = set(system.space.casimirs)
    quadratic = {name for name in casimirs if re.search(r"\^2|\^T|\.", name)}
    kinds = {
        "Casimirs": casimirs,
        "quadratic Casimirs": quadratic,
        "energy": {"energy"},
        "constraints": {"position constraints", "velocity constraints"},
        "Noether momenta": {name for name in system.invariants if name.startswith("Ad(")},
    }
    return set().union(*(kinds.get(kind, ()) for kind in method.exact)), quadratic


@METHODS
def test_poisson_defect_symmetry_and_invariants_at_a_large_step(method):
    defects = []
    for model in models_for(method):
        system, h = shared(model), 0.3 if model is models.bead else 0.5
        x, step = start(system), one_step(system, method, h)
        if model is not models.bead:
            defects.append(poisson_defect(step, system.space, x))
        elif method.poisson:
            defects.append(symplectic_defect_on_the_constraints(step, system, x))
        else:
            continue

        run = solve(system, (1, 1 + h), x, step=h, method=method)
        back = relative_error(solve(system, (1 + h, 1), run.final, step=h, method=method).y[-1], x)
        assert back < 1e-14 if method.symmetric else back > 1e-7, model.__name__

        (claimed, quadratic), drifts = kept_exactly(method, system), run.report().drifts
        for name in claimed & drifts.keys():
            assert drifts[name].relative < 1e-14, (model.__name__, name)
        if quadratic and not method.exact:
            assert max(drifts[name].relative for name in quadratic) > 1e-9
    assert max(defects) < 1e-12 if method.poisson else max(defects) > 1e-10


@pytest.mark.parametrize(
    ("model", "end", "gain"),
    [
        (systems.toda_lattice, 120, 20),
        (systems.outer_solar_system, 4e5, 20),
        (systems.kepler, 40, 1),
    ],
)
def test_our_nystrom_scheme_is_more_accurate_for_the_same_work(model, end, gain):
    system = shared(model)

    def final(method, steps):
        return solve(system, (0, end), system.example, step=end / steps, method=method).y[-1]

    exact = final("nystrom8", 6000)
    ours, published = final("nystrom8-fine", 19 * 20), final("nystrom8", 24 * 20)
    assert relative_error(ours, exact) < relative_error(published, exact) / gain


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

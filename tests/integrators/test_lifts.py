"""Collective methods in quaternions."""

import models
import numpy as np
import pytest
from helpers import dop853, relative_error

from integrators import solve
from integrators._methods.lifts import lift_of
from poisson import Action, Canonical, LiePoisson, System, se, so, su
from poisson.extend import inner
from poisson.testing import poisson_defect

TURNED = Action.linear(so(3))
# Each space, with the variables that its lift needs if H reads everything.
SPACES = {
    "so(3)": (LiePoisson(so(3), side="left"), 4),
    "su(2) and canonical": (LiePoisson(su(2)) + Canonical("q", "p", 1), 6),
    "two vectors": (LiePoisson(so(3), advected={"a": TURNED, "b": TURNED}), 8),
    "left attitude": (LiePoisson(so(3), side="left", group="g"), 8),
    "right attitude": (LiePoisson(so(3), group="g"), 8),
    "se(3)": (LiePoisson(se(3), side="left"), 8),
    "a direct sum": (LiePoisson(so(3) + se(3)), 12),
    "beside matrices": (LiePoisson(so(3)) + LiePoisson(se(2), "nu"), 22),
}


def tangled(space):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, space.dim))

    def hamiltonian(**blocks):
        x = np.concatenate([np.ravel(value) for name, value in blocks.items() if name != "t"])
        return np.sin(a @ x / 2) + x @ (x * b) / 3

    return System(space, hamiltonian), models.random_example(space)


@pytest.mark.slow
@pytest.mark.parametrize(("space", "size"), SPACES.values(), ids=SPACES)
def test_a_small_lift_is_right_and_a_poisson_map(space, size):
    system, x = tangled(space)
    assert lift_of(inner(system)).size == size
    x = space.pack(x)
    want = dop853(system.rhs, (0, 3), x)
    run = solve(system, (0, 3), [x, x], step=0.25, method="collective16")
    assert relative_error(run.y[-1, 1], want) < 1e-10
    casimirs = [drift for drift in run.report().drifts.values() if drift.kind == "Casimir"]
    assert max(drift.relative for drift in casimirs) < 1e-14

    def step(method):
        return lambda y: solve(system, (0, 0.7), y, step=0.7, method=method, t_eval=[]).final

    assert poisson_defect(step("collective4"), space, x) < 1e-11
    assert poisson_defect(step("rk4"), space, x) > 1e-7


def test_an_attitude_that_h_ignores_rides_on_the_hopf_map():
    space = LiePoisson(so(3), side="left", group="g")
    system = System(space, lambda mu: mu @ (mu / [1, 2, 3]) / 2 + mu[0] ** 3)
    x = space.pack({"mu": [0.4, 0.5, -0.3], "g": np.eye(3)})
    assert lift_of(inner(system)).size == 4
    for driver in ("native", "numpy"):
        run = solve(system, (0, 4), x, step=0.25, method="collective16", driver=driver)
        assert relative_error(run.y[-1], dop853(system.rhs, (0, 4), x)) < 1e-11
        assert run.report()["Ad(g^-1)^T mu"].relative < 1e-14


@pytest.mark.parametrize("start", [[0, 0, 0, 0.6, 0, 0.8], [1, 2, 3, 0, 0, 0], [0] * 6])
def test_a_momentum_or_a_vector_may_vanish(start):
    space = LiePoisson(so(3), side="left", advected={"a": TURNED})
    system = System(space, lambda mu, a: mu @ (mu / [1, 2, 3]) / 2 + a[2] + a[1] ** 2)
    end = solve(system, (0, 5), start, method="collective16").y[-1]
    assert end == pytest.approx(dop853(system.rhs, (0, 5), start), abs=1e-10)


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("method", ["collective4", "collective16", "collective32"])
def test_stages_fit_registers_of_any_width(lanes, method, monkeypatch):
    monkeypatch.setattr("integrators._drivers.stages.register_lanes", lambda: lanes)
    system, x = tangled(SPACES["su(2) and canonical"][0])
    ends = [
        solve(system, (0, 2), x, step=0.5, method=method, driver=driver).y[-1]
        for driver in ("native", "numpy")
    ]
    assert relative_error(*ends) < 1e-13

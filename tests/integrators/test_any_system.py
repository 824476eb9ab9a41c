"""The automatic choice on any space, constraints, and reversible variable steps."""

import models
import numpy as np
import pytest
from helpers import dop853, relative_error, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import systems
from integrators import IntegrationError, solve
from poisson import Canonical, LiePoisson, System, so
from poisson.testing import assert_poisson_map, observables, spaces, states


@pytest.mark.slow
@settings(max_examples=settings.default.max_examples * 3 // 4)
@given(spaces(), st.data())
def test_auto_is_a_poisson_method_for_any_hamiltonian_on_any_space(space, data):
    system = System(space, data.draw(observables(space)))
    x = space.pack(data.draw(states(space, scale=0.5)))
    run = solve(system, (0, 1), x, tol=1e-11, t_eval=[1])
    assert run.method.poisson
    assert relative_error(run.y[0], dop853(system.rhs, (0, 1), x)) < 1e-10
    assert_poisson_map(
        lambda y: solve(system, (0, 0.3), y, step=0.3, t_eval=[]).final, space, x, tol=1e-12
    )


def test_the_report_says_that_the_fallback_is_no_poisson_map():
    system = shared(models.coupled_structure)
    report = solve(system, (0, 100), system.example, step=0.3).report()
    assert "not a Poisson map" in str(report)
    assert report["energy"].relative < 1e-13


@pytest.mark.parametrize(
    "build",
    [systems.spherical_pendulum, systems.double_pendulum, systems.charged_particle,
     systems.spin_chain, systems.point_vortices, systems.toda_lattice],
)  # fmt: skip
def test_the_examples_keep_their_invariants(build):
    system = shared(build)
    run = solve(system, (0, 10), system.example)
    assert run.method.poisson
    assert max(drift.relative for drift in run.report().drifts.values()) < 1e-10
    assert relative_error(run.y[-1], dop853(system.rhs, (0, 10), run.y[0])) < 1e-9


def test_a_charge_in_a_uniform_field_gyrates():
    run = solve(systems.charged_particle(lambda q: [0, 2 * q[0], 0]), (0, 5), [0, 0, 0, 1, 0, 0.5])
    assert_allclose(
        run["q"], np.c_[np.sin(2 * run.t), np.cos(2 * run.t) - 1, run.t] / 2, atol=1e-10
    )


def test_a_double_pendulum_under_constraints_is_the_one_in_angles():
    def rods(q):
        return np.sum(np.diff(q, axis=0, prepend=0) ** 2, axis=1) - 1

    system = System(
        Canonical("q", "p", (2, 2)), lambda q, p: np.sum(p**2) / 2 + q[:, 1].sum(), constraints=rods
    )
    angles = solve(shared(systems.double_pendulum), (0, 5), [0.6, 0.9, 0, 0])["q"]
    expected = np.cumsum(np.stack([np.sin(angles), -np.cos(angles)], axis=2), axis=1)
    assert_allclose(
        solve(system, (0, 5), {"q": expected[0], "p": np.zeros((2, 2))})["q"], expected, atol=1e-9
    )


def test_rattle_holds_its_constraints_for_a_million_steps():
    system = shared(systems.spherical_pendulum)
    run = solve(system, (0, 1e4), system.example, step=0.01, method="rattle")
    assert run.steps == 10**6
    assert abs(np.sum(run["q"] ** 2, axis=1) - 1).max() < 1e-12
    assert abs(np.sum(run["q"] * run["p"], axis=1)).max() < 1e-12
    assert run.report()["angular momentum"].relative < 1e-12


@pytest.mark.parametrize(
    ("start", "kind"), [([1, 0, 0.01, 0, 1, 0], "positions"), ([1, 0, 0, 1e-6, 1, 0], "velocities")]
)
def test_a_start_off_the_constraints_is_refused_and_can_be_projected(start, kind):
    system = shared(systems.spherical_pendulum)
    with pytest.raises(ValueError, match=rf"{kind} are off the constraints.*system\.project"):
        solve(system, (0, 1), start)
    projected = system.project(start)
    assert_allclose(system.space.pack(projected), start, atol=1e-4)
    assert solve(system, (0, 1), projected).report()["velocity constraints"].absolute < 1e-14


def test_constraints_are_checked():
    system = shared(systems.spherical_pendulum)
    with pytest.raises(ValueError, match=r"would not keep.*rattle"):
        solve(system, (0, 1), system.example, method="strang")
    with pytest.raises(ValueError, match="not independent"):
        system.project(np.zeros(6))
    with pytest.raises(ValueError, match="positions alone"):
        System(Canonical("q", "p", 2), lambda p: p @ p, constraints=lambda q, p: q @ p)
    with pytest.raises(ValueError, match="Canonical"):
        System(LiePoisson(so(3)), lambda mu: mu @ mu, constraints=lambda mu: mu[0])


def free_fall_time(q):
    return (q @ q) ** 0.75


APOCENTRE = [-1.99, 0, 0, -np.sqrt(0.01 / 1.99)]


def test_ten_thousand_eccentric_orbits_without_drift():
    system = shared(systems.kepler)
    options = {"time_scale": free_fall_time, "method": "nystrom4", "step": 0.1}
    run = solve(
        system, (0, 2e4 * np.pi), APOCENTRE, t_eval=np.linspace(0, 2e4 * np.pi, 20_011), **options
    )
    error = system.energy(run) + 0.5
    early, late = np.median(abs(error[:2000])), np.median(abs(error[-2000:]))
    assert late < 1.2 * early < 1e-5
    assert run.steps < 300 * 10**4
    assert "reversible" in str(run.report())
    assert "not a Poisson map" in str(run.report())


@pytest.mark.parametrize("driver", ["native", "numpy"])
@pytest.mark.parametrize("direction", [1, -1])
def test_reversible_steps_keep_the_clock(direction, driver):
    times = direction * np.array([np.pi, 2 * np.pi])
    run = solve(
        shared(systems.kepler),
        (0, times[1]),
        [APOCENTRE] * 2,
        step=0.1,
        time_scale=free_fall_time,
        t_eval=times,
        driver=driver,
    )
    assert_allclose(run["q"][:, 1], [[0.01, 0], [-1.99, 0]], atol=1e-9)


def test_a_time_scale_that_vanishes_is_an_error():
    system = shared(systems.kepler)
    with pytest.raises(IntegrationError, match="time_scale fell to zero") as caught:
        solve(system, (0, 3), [1, 0, 0, 0], step=0.05, time_scale=free_fall_time)
    assert caught.value.time == pytest.approx(np.pi / np.sqrt(8))
    with pytest.raises(ValueError, match="needs step="):
        solve(system, (0, 3), APOCENTRE, time_scale=free_fall_time)
    with pytest.raises(ValueError, match="must be positive"):
        solve(system, (0, 3), APOCENTRE, step=0.1, time_scale=lambda q: q[0])

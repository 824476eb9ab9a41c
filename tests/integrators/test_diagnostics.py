"""Reports, audits, first integrals and tangent dynamics."""

from decimal import Decimal

import models
import numpy as np
import pytest
from helpers import relative_error, shared
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import systems
from integrators import audit, check_step, lyapunov_spectrum, megno, sensitivity, solve
from poisson import Canonical, System
from poisson.testing._assertions import derivative

CHAOTIC, REGULAR = [0, -0.25, 0.42, 0], [0, 0.1, 0.35, 0.1]


@pytest.mark.parametrize("driver", ["native", "numpy"])
def test_extremes_between_outputs_are_seen(driver):
    system, options = shared(systems.kepler), {"step": 0.02, "method": "strang", "driver": driver}
    arguments = system, (0, 2 * np.pi), system.example
    energy = system.energy(solve(*arguments, **options))  # At every step.
    tracked, plain = (
        solve(*arguments, **options, t_eval=[], track=track) for track in (True, False)
    )
    assert tracked.report()["energy"].absolute == pytest.approx(abs(energy - energy[0]).max())
    assert plain.report()["energy"].absolute < tracked.report()["energy"].absolute / 100


@pytest.mark.parametrize("model", [systems.kepler, systems.second_order_top, systems.henon_heiles])
def test_drift_oscillation_and_round_off_are_told_apart(model):
    system = shared(model)
    start = system.space.pack(system.example)
    rk4, split = (
        solve(system, (0, 600), start, step=0.04, method=m).report() for m in ("rk4", "strang")
    )
    rk45 = audit(system, solve_ivp(system.rhs, (0, 600), start, rtol=1e-5, atol=1e-8))
    assert [r["energy"].trend for r in (rk4, rk45, split)] == ["drifting", "drifting", "bounded"]
    assert all(d.trend == "round-off" for d in split.drifts.values() if d.kind == "Casimir")
    assert not split.warnings
    assert "drifting" in str(rk45)


@pytest.mark.filterwarnings("ignore:the energy changed")
def test_the_report_warns_when_nhp_outgrows_its_step():
    system = shared(systems.nhp)
    early, late = (solve(system, (0, end), system.example, step=0.01).report() for end in (10, 100))
    assert not early.warnings
    assert "no longer resolves" in str(late)
    assert late["|mu|^2"].relative < 1e-11


def test_anyones_step_is_measured():
    system = shared(systems.henon_heiles)

    def verlet(x, dt):
        for moving, weight in ((slice(2, 4), 0.5), (slice(2), 1), (slice(2, 4), 0.5)):
            x[moving] += weight * dt * system.rhs(0, x)[moving]
        return x

    good = check_step(verlet, system, REGULAR, step=0.3)
    assert max(good.poisson_defect, good.reversibility) < 1e-13
    assert good.order == pytest.approx(2, abs=0.05)
    euler = check_step(lambda x, dt: x + dt * system.rhs(0, x), system, REGULAR, step=0.3)
    assert min(euler.poisson_defect, euler.reversibility) > 1e-2
    assert euler.order == pytest.approx(1, abs=0.05)


def test_what_commutes_with_the_hamiltonian():
    system = shared(systems.nhp)
    assert system.conserves(lambda mu, xi, pi: mu + np.cross(xi, pi))
    assert not system.conserves(lambda mu, xi, pi: mu - np.cross(xi, pi))
    assert not system.conserves(lambda mu, xi: mu @ mu + 1e-7 * xi[0])
    free = System(Canonical("q", "p", 1), lambda p: p**2 / 2)
    assert free.conserves(lambda q, p, t: q - p * t)


def test_the_first_integrals_of_nhp_are_found():
    system = shared(systems.nhp)
    states = np.random.default_rng(0).normal(size=(40, 9))
    mu, xi, pi = np.split(states, 3, axis=1)
    known = np.column_stack([mu + np.cross(xi, pi), (mu**2).sum(axis=1), system.energy(states)])
    found = np.transpose([f(states) for f in system.first_integrals().values()])
    assert found.shape == known.shape
    assert_allclose(found @ np.linalg.lstsq(found, known)[0], known, atol=1e-10)
    assert "mu[0]^2 + mu[1]^2 + mu[2]^2" in system.first_integrals()
    assert not shared(systems.henon_heiles).first_integrals()


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (systems.second_order_top, "strang"),
        (models.inseparable, "gauss4"),
        (models.tumbling_body, "collective2"),
        (models.screw_top, "strang"),
    ],
)
def test_the_transition_matrix_is_the_derivative_of_the_run(model, method):
    system, options = shared(model), {"step": 0.25, "method": method, "t_eval": [1.1]}
    start = system.space.pack(system.example)
    found = sensitivity(system, (0, 1.1), start, **options)
    expected = derivative(lambda x: solve(system, (0, 1.1), x, **options).y[0], system.space, start)
    assert relative_error(found.matrix[0], expected) < 1e-11


def test_sensitivity_to_a_parameter():
    found = sensitivity(shared(models.oscillator), (0, 5), [1, 0], tol=1e-12)
    assert_allclose(found.by_parameter["k"][:, 0], -found.t / 2 * np.sin(found.t), atol=1e-10)


def test_lyapunov_exponents_pair_up_and_stay_finite_past_a_thousand_e_folds():
    exponents = lyapunov_spectrum(shared(systems.henon_heiles), (0, 3e4), CHAOTIC, step=0.25)
    assert 1000 < exponents[0] * 3e4 < 3000
    assert_allclose(exponents, -exponents[::-1], atol=1e-3)
    assert abs(exponents[1]) < 1e-3


def test_casimirs_have_zero_exponents():
    system = systems.heavy_top(inertia=[1, 2, 3])
    start = {"mu": [1.0, 0.8, 0.5], "q": [0.6, 0, 0.8]}
    exponents = lyapunov_spectrum(system, (0, 5000), start, step=0.1)
    assert exponents[0] > 0.03
    assert exponents[0] == pytest.approx(-exponents[-1], abs=2e-3)
    assert abs(exponents[1:-1]).max() < 3e-3  # The energy, the flow itself, and two Casimirs.


def test_megno_tends_to_two_on_a_regular_orbit_and_grows_on_a_chaotic_one():
    regular, chaotic = megno(shared(systems.henon_heiles), (0, 3e4), [REGULAR, CHAOTIC], step=0.25)
    assert regular == pytest.approx(2, abs=0.1)
    assert 300 < chaotic < 2000


def test_round_off_in_keplers_energy_is_a_random_walk():
    system, angles = shared(systems.kepler), np.random.default_rng(0).uniform(0, 7, 256)
    across, along = np.cos(angles), np.sin(angles)
    start = np.column_stack([0.9 * across, 0.9 * along, -1.1 * along, 1.1 * across])
    times = np.geomspace(300, 10_000, 8)
    run = solve(
        system, (0, times[-1]), start, step=0.04, method="nystrom8", t_eval=times, track=False
    )
    # Not long double, which on Windows and on Apple's processors is only a double.
    states = np.vectorize(Decimal)(np.vstack([start[None], run.y]))
    q, p = np.split(states, 2, axis=2)
    energy = (p**2).sum(axis=2) / 2 - 1 / np.sqrt((q**2).sum(axis=2))
    spread = np.sqrt(((energy[1:] - energy[0]) ** 2).mean(axis=1)).astype(float)
    assert np.polyfit(np.log(times), np.log(spread), 1)[0] == pytest.approx(0.5, abs=0.1)

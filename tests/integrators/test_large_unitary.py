"""Steps on a large su(n), which are taken in complex matrices."""

import pickle

import numpy as np
import pytest
from helpers import dop853, relative_error
from scipy.optimize import fixed_point

import systems
from integrators import IntegrationError, solve
from integrators._methods import implicit, isospectral
from poisson import Canonical, LiePoisson, System, so, su
from poisson.extend import MatrixUnitary, inner

CASES = [("left", False), ("right", False), ("right", True)]


def coupled(side, others):
    """A system that mixes all its blocks and reads the time, with a start."""
    algebra = su(12)
    space = LiePoisson(algebra, side=side)
    if others:
        space = space + Canonical("q", "p", 2) + LiePoisson(so(3), "nu")
        space = space + LiePoisson(algebra, "rho", side="left")
    random = np.random.default_rng(0)
    start = space.unpack(random.normal(size=space.dim) / 2)
    w = random.uniform(0.5, 1.5, algebra.dim)
    if not others:
        return System(space, lambda mu, t: (1 + t) * mu @ (w * mu) / 2, arrays=True), start

    def energy(mu, rho, q, p, nu, t):
        free = (1 + t) * mu @ (w * mu) + p @ p + q @ q + nu @ (w[:3] * nu)
        return free / 2 + mu @ (w * rho) + q[0] * mu[1] * nu[2]

    return System(space, energy, arrays=True), start


def final(system, start, end, **options):
    return system.space.pack(solve(system, (0, end), start, track=False, **options).final)


def counted(system):
    """A list that gains an entry at each turn."""
    calls, offered = [], inner(system).matrix_gradient
    inner(system).matrix_gradient = lambda *point: calls.append(0) or offered(*point)
    return calls


@pytest.mark.parametrize(("side", "others"), CASES)
@pytest.mark.parametrize("method", ["isospectral6", "collective6"])
def test_any_system_follows_its_vector_field(method, side, others):
    system, start = coupled(side, others)
    wanted = dop853(system.rhs, (0, -0.1), system.space.pack(start))
    assert relative_error(final(system, start, -0.1, step=0.01, method=method), wanted) < 1e-10


@pytest.mark.parametrize(("side", "others"), CASES)
def test_complex_matrices_give_the_steps_of_real_forms(side, others, monkeypatch):
    found = final(*coupled(side, others), 0.23, step=0.02, method="isospectral")
    monkeypatch.setattr(implicit, "_NEWTON_UNKNOWNS", np.inf)  # All systems now count as small.
    monkeypatch.delattr(isospectral, "UnitaryMidpoint")
    wanted = final(*coupled(side, others), 0.23, step=0.02, method="isospectral")
    assert relative_error(found, wanted) < 1e-14


@pytest.mark.parametrize("n", [8, 9])
def test_zeitlins_steps_are_those_of_dense_matrices(n):
    """The waves are written out one by one, and each step solves for the Cayley transform."""
    system, hat, h = systems.zeitlin(n), MatrixUnitary(n).hat, 0.05
    j, k, one = np.arange(n), np.fft.fftfreq(n, 1 / n).round().astype(int), np.eye(n)
    pairs = [(a, b) for a in k for b in k if a or b]
    waves = np.array([np.exp(2j * np.pi * a * j / n)[:, None] * one[(j + b) % n] for a, b in pairs])
    waves, squares = waves.reshape(len(pairs), -1), np.sum(np.square(pairs), axis=1)
    poisson = waves.T / squares @ waves.conj() * n**2 / (8 * np.pi**4)

    def half_turn(m):
        return h / 2 * (poisson @ m.ravel()).reshape(n, n)

    def middle(m, w):
        return np.linalg.inv(one - half_turn(m)) @ w @ np.linalg.inv(one + half_turn(m))

    mu = np.random.default_rng(0).normal(size=n * n - 1)
    w = hat(mu)
    for _ in range(12):
        m = fixed_point(middle, w, (w,), xtol=1e-13, method="iteration")
        w = (one + half_turn(m)) @ m @ (one - half_turn(m))
    assert abs(hat(final(system, mu, 12 * h, step=h, method="isospectral")) - w).max() < 1e-12
    assert abs(w - hat(mu)).max() > 0.01


@pytest.mark.parametrize("n", [7, 8])
def test_the_spline_in_matrices_follows_its_hamiltonian(n):
    system = systems.zeitlin(n, order=2)
    x = np.random.default_rng(0).normal(size=system.space.dim) / 20
    assert not inner(system).gradient_fault(x, 0.0, np.empty(0))
    found = final(system, x, 0.05, step=0.005, method="isospectral6")
    assert relative_error(found, dop853(system.rhs, (0, 0.05), x)) < 1e-10
    inner(system).matrix_gradient = None
    assert relative_error(found, final(system, x, 0.05, step=0.005, method="isospectral6")) < 1e-14


def test_earlier_steps_save_most_of_the_turns():
    system = systems.zeitlin(64)
    calls = counted(system)
    final(system, system.example, 0.5, step=0.01, method="isospectral")
    assert 50 <= len(calls) < 50 * 5


@pytest.mark.slow
def test_the_casimirs_do_not_drift():
    system, hat = systems.zeitlin(16), MatrixUnitary(16).hat
    run = solve(system, (0, 150), system.example, step=0.05, method="isospectral", track=False)
    spectra = np.linalg.eigvalsh(1j * hat(run["mu"]))
    change = spectra[-100:].mean(axis=0) - spectra[:100].mean(axis=0)
    assert abs(change).max() < 3e-15 * abs(spectra).max()


def test_members_copies_and_resumed_runs_agree_to_the_bit(tmp_path):
    system, options = systems.zeitlin(8), {"step": 0.02, "method": "isospectral"}
    mu = system.example["mu"]
    alone = final(system, mu, 0.4, **options)
    assert np.array_equal(final(system, np.stack([0 * mu, mu]), 0.4, **options), [0 * mu, alone])
    assert np.array_equal(final(pickle.loads(pickle.dumps(system)), mu, 0.4, **options), alone)
    for end in (0.2, 0.4):
        resumed = final(system, mu, end, store=tmp_path / "run.zarr", **options)
    assert np.array_equal(resumed, alone)


def test_a_step_that_is_too_long_fails():
    system = systems.zeitlin(8)
    with pytest.raises(IntegrationError, match="isospectral step did not converge"):
        final(system, system.example, 4, step=4, method="isospectral")


@pytest.mark.slow
def test_a_tolerance_is_met():
    system = systems.zeitlin(8)
    found = final(system, system.example, 0.2, tol=1e-8, method="isospectral6")
    assert relative_error(found, dop853(system.rhs, (0, 0.2), system.example["mu"])) < 1e-7


def test_a_hamiltonian_may_call_hat_and_vee():
    algebra, random = su(16), np.random.default_rng(0)
    space, w = LiePoisson(algebra, "w"), random.normal(size=algebra.dim)
    norm = System(space, lambda w: np.sum(abs(algebra.hat(w)) ** 2))
    assert norm.energy(w) == pytest.approx(w @ w / 2, rel=1e-14)
    weights = random.normal(size=(16, 16)) + 1j * random.normal(size=(16, 16))

    def energy(w):
        return w @ algebra.vee(weights * algebra.hat(np.stack([w, 2 * w]))).sum(axis=0)

    # Central differences are exact for a quadratic.
    slope = np.array([energy(w + e) - energy(w - e) for e in np.eye(algebra.dim)]) / 2
    system, linear = System(space, energy), System(space, lambda w: slope @ w)
    assert system.energy(w) == pytest.approx(energy(w), rel=1e-12)
    assert np.allclose(system.rhs(0, w), linear.rhs(0, w), rtol=0, atol=1e-9)
    assert solve(system, (0, 0.002), w, step=0.001).report()["spectrum(w)"].relative < 1e-13

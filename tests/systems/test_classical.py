import numpy as np
import pytest
from helpers import CASES, dop853, relative_error, shared
from numpy.testing import assert_allclose
from scipy.special import ellipj

import systems
from integrators import solve
from poisson import so


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("nhp-right", lambda: systems.nhp(reconstruct=True)),
        ("nhp-left", lambda: systems.nhp(side="left", reconstruct=True)),
        ("rigid-body", lambda: systems.rigid_body([1, 2, 3], reconstruct=True)),
    ],
)
def test_reference_trajectories(name, build):
    case, system = CASES[name], build()
    run = solve(system, (0, case["t_end"]), case["start"]["state"], tol=1e-12)
    assert system.energy(run.initial) == pytest.approx(case["energy"], rel=1e-12)
    assert run.final.keys() == case["end"]["state"].keys()
    for block, expected in case["end"]["state"].items():
        assert relative_error(run.final[block], expected) < 1e-9


@pytest.mark.parametrize(
    ("system", "names"),
    [
        (systems.nhp(side="left"), ["|mu|^2", "K"]),
        (
            systems.second_order_top(omega=2, reconstruct=True),
            ["g^T g", "|mu|^2", "Ad(g)^T mu", "K"],
        ),
        (systems.rigid_body(), ["|mu|^2"]),
        (systems.heavy_top(), ["mu.q", "|q|^2"]),
        (systems.kirchhoff(), ["|mu[3:]|^2", "mu[:3].mu[3:]"]),
        (systems.henon_heiles(), []),
        (systems.kepler(dim=3, k=2), ["angular momentum", "Runge-Lenz vector"]),
        (systems.n_body([1, 1e-3, 2e-3], G=2, dim=2), ["momentum", "angular momentum"]),
        (systems.outer_solar_system(), ["momentum", "angular momentum"]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_each_system_keeps_its_invariants_from_its_example(system, names):
    end = 1e4 if system.name == "outer-solar-system" else 10
    drifts = solve(system, (0, end), system.example).report().drifts
    assert list(drifts) == ["energy", *names]
    assert max(drift.relative for drift in drifts.values()) < 1e-11


def test_the_rigid_body_follows_jacobis_elliptic_functions():
    a, b, c = 1.0, 2.0, 3.0
    w1, w3 = 0.7, 1.1
    rate = w3 * np.sqrt((c - b) * (c - a) / (a * b))
    run = solve(shared(systems.rigid_body), (0, 100), [a * w1, 0, c * w3], tol=1e-12)
    sn, cn, dn, _ = ellipj(rate * run.t, (b - a) * a * w1**2 / ((c - b) * c * w3**2))
    w2 = w1 * np.sqrt(a * (c - a) / (b * (c - b)))
    assert_allclose(run["mu"], np.c_[a * w1 * cn, b * w2 * sn, c * w3 * dn], atol=1e-10)


def test_a_full_inertia_tensor_is_the_same_body_in_other_axes():
    turn, mu = so(3).group.exp([0.3, -1, 0.5]), np.array([-0.5, -0.64, 1.08])
    body = systems.rigid_body(turn @ np.diag([1, 2, 3]) @ turn.T, reconstruct=True)
    end = solve(body, (0, 50), {"mu": turn @ mu, "g": turn.T}, tol=1e-12).final
    expected = CASES["rigid-body"]["end"]["state"]
    assert_allclose(end["mu"], turn @ expected["mu"], atol=1e-10)
    assert_allclose(end["g"], expected["g"] @ turn.T, atol=1e-10)


def test_kepler_returns_after_its_period():
    system = shared(systems.kepler)
    assert_allclose(solve(system, (0, 20 * np.pi), system.example).y[-1], [0.4, 0, 0, 2], atol=1e-8)


def test_the_solar_system_has_the_published_energy():
    system = systems.outer_solar_system()
    q, p = system.example.values()
    masses = system.parameters["masses"][:, None]
    heliocentric = {"q": q, "p": p - masses * p[0] / masses[0]}
    assert system.energy(heliocentric) == pytest.approx(-3.215453183208167e-08, rel=1e-13)
    assert abs(p.sum(axis=0)).max() < 1e-20


@pytest.mark.parametrize(("count", "driver"), [(3, "native"), (30, "native")])
def test_n_bodies_obey_newtons_law(count, driver):
    masses = np.r_[1, np.linspace(1e-4, 1e-3, count - 1)]
    system = systems.n_body(masses, G=2)

    def newton(_, y):
        q, p = y.reshape(2, count, 3)
        apart = q[None] - q[:, None]
        cubes = np.linalg.norm(apart, axis=2) ** 3 + np.eye(count)
        force = 2 * (np.outer(masses, masses) / cubes)[..., None] * apart
        return np.r_[p / masses[:, None], force.sum(axis=1)].ravel()

    run = solve(system, (0, 0.5), system.example, step=0.02)
    assert run.driver == driver
    assert relative_error(run.y[-1], dop853(newton, (0, 0.5), run.y[0])) < 1e-11


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: systems.rigid_body([1, -2, 3]), "inertia must be symmetric positive definite"),
        (lambda: systems.n_body([1, 0]), "masses must be a list of positive"),
        (lambda: systems.n_body(np.ones(10**6)), "limit is 5000"),
        (lambda: systems.kepler(dim=4), "dim"),
        (lambda: systems.nhp(side="body"), "side must be"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_heavy_top_obeys_the_euler_poisson_equations():
    inertia, centre = np.array([[2, 0.1, 0], [0.1, 3, 0.2], [0, 0.2, 1]]), np.array([0.1, 0.2, 1])
    system = systems.heavy_top(inertia, weight=2, centre=centre, reconstruct=True)

    def equations(_, y):
        omega = np.linalg.solve(inertia, y[:3])
        return np.r_[np.cross(y[:3], omega) + 2 * np.cross(y[3:], centre), np.cross(y[3:], omega)]

    run = solve(system, (0, 10), system.example)
    assert relative_error(run.y[-1, :6], dop853(equations, (0, 10), run.y[0, :6])) < 1e-10
    assert_allclose(run["g"][:, 2], run["q"], atol=1e-13)


@pytest.mark.parametrize("coupling", [0, 0.2])
def test_kirchhoffs_equations(coupling):
    inertia = np.diag([1.0, 2, 3, 2, 3, 5]) + coupling
    system = systems.kirchhoff(inertia)

    def equations(_, y):
        (m, p), (omega, v) = y.reshape(2, 3), np.linalg.solve(inertia, y).reshape(2, 3)
        return np.r_[np.cross(m, omega) + np.cross(p, v), np.cross(p, omega)]

    run = solve(system, (0, 10), system.example)
    assert relative_error(run.y[-1], dop853(equations, (0, 10), run.y[0])) < 1e-10


def test_the_second_order_heavy_top_obeys_its_euler_poincare_equation():
    system = systems.second_order_heavy_top(omega=1.5, weight=2)

    def equations(_, y):
        xi, xi_1, xi_2, q = y.reshape(4, 3)
        mu = -2.25 * xi - xi_2
        mu_rate = np.cross(mu, xi) + 2 * np.cross(q, [0, 0, 1])
        return np.r_[xi_1, xi_2, -2.25 * xi_1 - mu_rate, np.cross(q, xi)]

    run = solve(system, (0, 10), system.example)
    y = np.hstack([system.lagrangian.to_jet(run).reshape(-1, 9), run["q"]])
    assert relative_error(y[-1], dop853(equations, (0, 10), y[0])) < 1e-10

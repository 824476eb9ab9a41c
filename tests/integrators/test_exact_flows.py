"""Hamiltonians that are solved as a whole, and those that only look as if they could be."""

import numpy as np
import pytest
from helpers import dop853, relative_error
from scipy.linalg import expm

from integrators import IntegrationError, methods, sensitivity, solve
from poisson import Canonical, LiePoisson, System, so, su

EXACT = methods()["exact"]
SPACE = Canonical("q", "p", 3)
FULL = np.array([[2, 0.3, -0.4], [0.3, 1, 0.2], [-0.4, 0.2, 3]])
CHAIN = np.array([[1.0, -1, 0], [-1, 3, -2], [0, -2, 2]])
START = np.array([0.9, -0.3, 0.4, 0.2, 0.8, -0.1])


def one_step(system, x, t, **options):
    return solve(system, (0, t), x, step=abs(t), method="exact", **options).y[-1]


@pytest.mark.parametrize(
    "hamiltonian",
    [
        lambda q, p: p @ (FULL @ p) / 2 + q @ q / 2 + 0.3 * q[0],
        lambda q, p: p @ p / 2 + q @ CHAIN @ q / 2 + 0.01 * q[1],
        lambda q, p: np.sum((p - np.cross([0.1, 0.2, 0.7], q)) ** 2) / 2 + q @ FULL @ q,
        lambda q, p: p @ p / 2 + q @ (FULL - np.eye(3)) @ q / 2,
    ],
    ids=["masses", "free chain", "magnetic", "unstable"],
)
def test_a_quadratic_hamiltonian_is_its_matrix_exponential(hamiltonian):
    system = System(SPACE, hamiltonian)
    constant = system.rhs(0, np.zeros(6))
    matrix = np.transpose([system.rhs(0, unit) - constant for unit in np.eye(6)])
    generator = np.pad(np.column_stack([matrix, constant]), ((0, 1), (0, 0)))
    for t in (1e-3, -2.0, 30.0):
        want = (expm(t * generator) @ np.append(START, 1))[:6]
        assert relative_error(one_step(system, START, t), want) < 1e-12
    assert solve(system, (0, 1), START).method.name == "exact"


def kepler():
    def hamiltonian(q, p, m, k):
        return p @ p / (2 * m) - k / np.linalg.norm(q)

    return System(SPACE, hamiltonian, parameters={"m": 1.0, "k": 1.0})


def test_keplers_flow_takes_ellipses_hyperbolas_and_repulsion():
    system, random = kepler(), np.random.default_rng(0)
    for _ in range(25):
        x, t = random.normal(size=6), random.uniform(-20, 20)
        given = {"m": random.uniform(0.5, 2), "k": random.uniform(-1, 4)}
        want = dop853(lambda t, y, given=given: system.rhs(t, y, given), (0, t), x)
        assert relative_error(one_step(system, x, t, parameters=given), want) < 1e-9


def test_a_thousand_periods_in_one_step_close_the_orbit():
    x = np.array([0.1, 0, 0, 0, np.sqrt(19), 0])  # The semi-major axis is 1.
    assert relative_error(one_step(kepler(), x, 2000 * np.pi), x) < 1e-8


def test_a_straight_fall_does_not_bounce():
    with pytest.raises(IntegrationError):
        one_step(kepler(), [0.6, 0.8, 0, -0.06, -0.08, 0], 1.5)


@pytest.mark.parametrize(
    "potential",
    [
        lambda q: -1 / np.sqrt(q @ q + 1e-40),
        lambda q: -1 / np.linalg.norm(q - [1e-9, 0, 0]),
        lambda q: -1 / np.sqrt(q @ (q * [1, 1, 1 + 1e-12])),
        lambda q: -((q @ q) ** -0.5000001),
        lambda q: -1 / np.maximum(np.linalg.norm(q), 1e-80),
        lambda q: -(1 + np.exp(-1e8 * (q @ q - 2) ** 2)) / np.linalg.norm(q),
    ],
    ids=["softened", "off centre", "flattened", "another power", "capped", "a thin shell"],
)
def test_what_is_nearly_keplers_problem_is_not_taken_for_it(potential):
    assert not EXACT.fits(System(SPACE, lambda q, p: p @ p / 2 + potential(q)))


@pytest.mark.parametrize(("algebra", "side"), [(so(3), "left"), (su(2), "right")], ids=str)
def test_the_free_rigid_body_in_any_order_of_its_moments(algebra, side):
    space, random = LiePoisson(algebra, side=side), np.random.default_rng(0)
    system = System(space, lambda mu, i: mu @ (mu / i) / 2, parameters={"i": [1.0, 2, 3]})
    for inertia in ([1, 2, 3], [3, 1, 2], [2, 2, 1], [1, 3, 3], [1, 1, 1], [1, -2, 3]):
        for x in (random.normal(size=3), [1e-3, 1, 1e-3], [0, 1, 0], [1, 1, 0]):
            given = {"i": inertia}
            want = dop853(lambda t, y, given=given: system.rhs(t, y, given), (0, 25), x)
            end = one_step(system, x, 25, parameters=given)
            assert relative_error(end, want) < 1e-9
            assert end @ end == pytest.approx(np.dot(x, x), rel=1e-15)
    assert not one_step(system, [0, 0, 0], 25).any()


def test_a_body_balanced_on_its_middle_axis_stays_there():
    system = System(LiePoisson(so(3), side="left"), lambda mu: mu @ (mu / [1, 2, 3]) / 2)
    assert solve(system, (0, 1e5), [0, 1, 0]).y[-1] == pytest.approx([0, 1, 0], abs=1e-14)


def test_a_full_inertia_tensor_is_solved_and_a_rotor_is_not():
    system = System(LiePoisson(so(3)), lambda mu: mu @ FULL @ mu / 2)
    want = dop853(system.rhs, (0, 9), START[:3])
    assert relative_error(one_step(system, START[:3], 9), want) < 1e-10
    assert not EXACT.fits(System(LiePoisson(so(3)), lambda mu: mu @ FULL @ mu / 2 + 1e-9 * mu[0]))


def test_an_exact_flow_has_the_right_derivative():
    system = kepler()
    found, want = (
        sensitivity(system, (0, 5), START, **options)
        for options in ({"method": "exact", "step": 2.5}, {"tol": 1e-13})
    )
    assert relative_error(found.matrix[-1], want.matrix[-1]) < 1e-10


def test_a_round_orbit_keeps_its_phase_over_a_million_turns():
    run = solve(kepler(), (0, 1e7), [1, 0, 0, 0, 1, 0], t_eval=[1e7])
    assert run.steps < 10**4
    assert run["q"][0, :2] == pytest.approx([np.cos(1e7), np.sin(1e7)], abs=1e-7)


def test_modes_that_need_the_series_are_left_to_ordinary_steps():
    def hamiltonian(q, p, k):
        return p @ p / 2 + q @ (k * FULL + CHAIN) @ q

    system = System(SPACE, hamiltonian, parameters={"k": 1})
    assert EXACT.fits(system)
    assert solve(system, (0, 1), START).method.name == "nystrom8-fine"

"""Optimal control, interpolation on manifolds, and the solver beneath them."""

import numpy as np
import pytest
from helpers import chebyshev_times, rate
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import systems
from integrators import ConvergenceError, solve_bvp
from poisson import Action, Canonical, Lagrangian, System, abelian, so

X, Y, REST = np.array([1.0, 0, 0]), np.array([0, 1.0, 0]), np.zeros(3)


@pytest.mark.parametrize(("side", "s"), [("right", 1), ("left", -1)])
def test_a_rest_to_rest_turn_is_a_cubic(side, s):
    curve = systems.optimal_control(
        systems.nhp(side=side).lagrangian, (1, 3), X, Y, xi0=REST, xi1=REST
    )
    assert curve.action == pytest.approx(6 * (np.pi / 2) ** 2 / 2**3, rel=1e-8)
    assert_allclose(curve(2)["xi"], [0, 0, s * 1.5 * np.pi / 4], atol=1e-7)
    assert_allclose(curve([1, 3])["q"], [X, Y], atol=1e-9)


@pytest.mark.parametrize("sigma", [0, 0.5])
def test_a_cost_that_depends_on_q_meets_pontryagins_conditions(sigma):
    ell = Lagrangian(
        so(3), lambda xi_1, q: xi_1 @ xi_1 / 2 + 5 * q[2], order=2, action=Action.linear(so(3))
    )
    xi0, xi1 = [0.5, -1, 0.2], [0, 1, 1]
    curve = systems.optimal_control(ell, (0, 1), X, Y, xi0=xi0, xi1=xi1, sigma=sigma)
    ends, state = curve([0, 1]), curve(chebyshev_times(1))
    assert_allclose(ends["q"], [X, Y], atol=1e-9)
    assert_allclose(ends["xi"], [xi0, xi1], atol=1e-12)
    xi, q = state["xi"], state["q"]
    mu = -rate(rate(xi, 1, 16), 1, 16)
    slip = rate(q, 1) - np.cross(xi, q)
    assert_allclose(
        (rate(mu, 1, 14) + np.cross(mu, xi) - np.cross(q, [0, 0, 5]))[15:-15], 0, atol=1e-3
    )
    if sigma:
        assert_allclose(np.cross(q, slip)[15:-15] / sigma**2, mu[15:-15], atol=1e-5)
    else:
        assert_allclose(slip[15:-15], 0, atol=1e-7)
        assert_allclose(np.sum(mu * q, axis=1)[15:-15], np.sum(mu * q, axis=1)[30], atol=1e-5)
        assert abs(ends["mu"][1] @ Y) < 1e-7


def test_the_penalised_cost_has_its_closed_form_on_a_line():
    ell = Lagrangian(abelian(1), lambda xi: xi @ xi / 2)
    curve = systems.optimal_control(
        ell, (0, 2), [0], [3], action=Action.affine(abelian(1)), sigma=0.5
    )
    assert curve.action == pytest.approx(9 / (4 * 1.25))


def test_an_end_off_the_orbit_needs_the_penalty():
    ell = systems.nhp().lagrangian
    with pytest.raises(ValueError, match=r"not on the orbit of q0.*is 1 away"):
        systems.optimal_control(ell, (0, 1), X, 2 * Y, xi0=REST, xi1=REST)
    curve = systems.optimal_control(ell, (0, 1), X, 2 * Y, xi0=REST, xi1=REST, sigma=1)
    assert_allclose(curve(1)["q"], 2 * Y)


def test_interpolation_on_a_flat_manifold_is_the_cubic_spline():
    t, points = [0, 1, 2.5, 3], np.sin(np.arange(8.0)).reshape(4, 2)
    curve = systems.interpolate(
        systems.manifold_spline(lambda q: 2, 2), t, points, ends=([1, 0], None)
    )
    expected = CubicSpline(t, points, bc_type=((1, [1, 0]), "natural"))
    assert_allclose(curve([0.5, 2, 2.9])["q"], expected([0.5, 2, 2.9]), atol=1e-10)


def test_an_elastic_spline_along_a_great_circle_is_the_spline_under_tension():
    """From rest to rest through the angle θ, the cost is θ²τ³/(2τT − 4 tanh(τT/2))."""
    points, tau = np.tan([[-0.3], [0.5]]) * [0.6, 0.8], 4
    ends = np.zeros((2, 2))
    curve = systems.interpolate(
        systems.sphere_spline(), [0, 1], points, ends=ends, parameters={"tension": tau}
    )
    assert curve.action == pytest.approx(
        1.6**2 * tau**3 / (2 * tau - 4 * np.tanh(tau / 2)), rel=1e-8
    )


def test_an_elastic_spline_on_the_hyperbolic_plane_is_twice_differentiable():
    system, t = systems.hyperbolic_spline(tension=1), np.arange(4.0)
    points = [[0, 1], [1, 0.3], [2, 2], [0.5, 3]]
    curve = systems.interpolate(system, t, points, ends=([1, 0], [0, -1]))
    assert_allclose(curve(t)["q"], points, atol=1e-14)
    before, after = (system.lagrangian.to_jet(curve(t[1:3], before=side)) for side in (True, False))
    assert_allclose(before[:, :3], after[:, :3], atol=1e-7)
    assert abs(before - after)[:, 3].max(axis=1).min() > 0.1


def test_a_geodesic_of_the_hyperbolic_plane_has_its_length():
    curve = systems.interpolate(systems.hyperbolic_spline(order=1), [0, 1], [[-2, 0.5], [2, 0.5]])
    assert np.sqrt(2 * curve.action) == pytest.approx(np.arccosh(1 + 16 / 0.5), rel=1e-8)


WELL = System(Canonical("q", "p", 1), lambda q, p, k: (p**2 - k * q**2) / 2, parameters={"k": 1})


@pytest.mark.parametrize("k", [1, 1e4])
def test_a_stiff_problem_from_a_plain_guess(k):
    curve = solve_bvp(WELL, [0, 1], {"q": [[1], [1]]}, fixed={"q": True}, parameters={"k": k})
    t, root = np.linspace(0, 1, 41), np.sqrt(k)
    assert_allclose(curve(t)["q"][:, 0], np.cosh(root * (t - 0.5)) / np.cosh(root / 2), atol=1e-8)
    assert curve.energy == pytest.approx(root * np.tanh(root / 2), rel=1e-8)


def test_several_starts_give_the_lowest_minimum():
    def cost(q, weight):
        return weight * (np.cos(3 * q) + 1 + 0.1 * (q - 3) ** 2)

    options = {
        "fixed": {"q": np.array([True, False])},
        "cost": cost,
        "data": {"weight": [0, 50]},
        "parameters": {"k": 0},
    }
    best = solve_bvp(WELL, [0, 1], {"q": [[[0]] * 3, [[1], [3], [5]]]}, **options)
    q = np.linspace(2, 4, 2_000_001)
    assert best.energy == pytest.approx(np.min(q**2 / 2 + cost(q, 50)))
    assert solve_bvp(WELL, [0, 1], {"q": [[0], [1.05]]}, **options).energy > best.energy + 1


@pytest.mark.slow
def test_past_a_conjugate_point_there_is_no_minimum():
    with pytest.raises(ConvergenceError):
        solve_bvp(WELL, [0, 4], {"q": [[0], [1]]}, fixed={"q": True}, parameters={"k": -1})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": systems.rigid_body()}, "needs positions"),
        ({"fixed": {"p": True}}, "unknown block of positions 'p'"),
        ({"fixed": {"q": [1, 0]}}, "must be True, False"),
        ({"cost": lambda p: p**2}, "positions alone"),
        ({"guess": {"q": [[0]] * 3}}, "one state for each of 2 times"),
        ({"times": [1, 0]}, "does not decrease"),
        ({"data": {"w": [1, 2, 3]}}, "one row for each"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        solve_bvp(**({"system": WELL, "times": [0, 1], "guess": {"q": [[0], [1]]}} | change))

"""Variational constraints: the paper's equations, both sides, and boundary-value problems."""

import pickle
from functools import cache

import casadi as ca
import numpy as np
import pytest
from direct import Curves
from helpers import chebyshev_times, rate, relative_error
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import systems
from integrators import ConvergenceError, solve, solve_bvp
from poisson import Action, CoordinateLagrangian, Lagrangian, se, so

pytestmark = pytest.mark.filterwarnings("ignore:the energy changed")

TIMES = np.linspace(0, 1, 41)


def sideways(q, q_1):
    """For q = (heading, x, y)."""
    return np.cos(q[0]) * q_1[2] - np.sin(q[0]) * q_1[1]


@cache
def car(order=2):
    return systems.spline(se(2), order=order, side="left", constraints={"xi": ([0, 0, 1], 0)})


@cache
def car_in_chart():
    return systems.manifold_spline(lambda q: 1.0, 3, constraints=sideways)


def pose(heading, x, y):
    c, s = np.cos(heading), np.sin(heading)
    return np.array([[c, -s, x], [s, c, y], [0, 0, 1]])


def one_form(q):
    return np.array([-q[1], 1 + q[0] ** 2, 1 + 0 * q[0]])


@cache
def curved():
    """Hyperbolic space, whose curvature is −1."""
    return systems.manifold_spline(
        lambda q: 1 / q[2] ** 2, 3, tension=0.7, constraints=lambda q, q_1: one_form(q) @ q_1 - 0.3
    )


def curved_start():
    """A state that meets the constraint, whose momenta are arbitrary."""
    q, v = np.array([0.2, -0.1, 1.0]), np.array([0.3, 0.1, 0.0])
    v[2] = 0.3 - one_form(q) @ v
    return {"q": q, "q_1": v, "p": [0.2, -0.3, 0.1], "p_1": [0.1, 0.3, -0.2]}


def test_a_spline_under_a_one_form_obeys_the_equation_of_the_paper():
    t = chebyshev_times(1)
    run = solve(curved(), (0, 1), curved_start(), t_eval=t, tol=1e-13)
    q, v, multiplier = run["q"], run["q_1"], curved().lagrangian.multipliers(run)["q_1"]
    omega, height, up = one_form(q.T).T, q[:, 2:], np.array([0, 0, 1])
    assert_allclose(np.sum(omega * v, axis=1), 0.3, atol=1e-11)

    def dot(a, b):
        return np.sum(a * b, axis=1, keepdims=True)

    def covariant(w):
        return rate(w, 1, 16) + (dot(v, w) * up - v[:, 2:] * w - w[:, 2:] * v) / height

    a = covariant(v)
    curvature = -(dot(v, v) * a - dot(a, v) * v) / height**2
    bending = (covariant(covariant(a)) + curvature - 0.7**2 * a) / height**2
    d_omega = (1 + 2 * q[:, :1]) * np.column_stack([-v[:, 1], v[:, 0], 0 * t])
    reaction = multiplier * d_omega + rate(multiplier, 1, 16) * omega
    assert relative_error(bending[5:-5], reaction[5:-5]) < 1e-6
    assert abs(reaction).max() > 0.1


def test_both_sides_agree_under_a_one_form():
    ell = curved().lagrangian
    run = solve(curved(), (0, 1), curved_start(), t_eval=TIMES, tol=1e-12)
    jets, multipliers = ell.to_jet(run), ell.multipliers(run)["q_1"]
    start = {"multipliers": {"q_1": multipliers[0]}}
    direct = ell.euler_lagrange().solve((0, 1), jets[0], t_eval=TIMES, **start)
    assert relative_error(direct.jet, jets) < 1e-9
    assert relative_error(direct.multipliers["q_1"], multipliers) < 1e-9
    again = solve(curved(), (0, 1), ell.to_state(jets[0], **start), t_eval=TIMES, tol=1e-12)
    assert relative_error(again["q"], run["q"]) < 1e-9
    without = ell.euler_lagrange().solve((0, 1), jets[0], t_eval=TIMES)
    assert relative_error(without.jet, jets) > 1e-3


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(("order", "name"), [(1, "xi"), (2, "xi"), (2, "xi_1"), (3, "xi")])
def test_the_euler_poincare_solver_takes_constraints(order, name, side):
    options = {"order": order, "side": side, "metric": [1, 2, 3], "tension": 0.5}
    system = systems.spline(so(3), constraints={name: ([1, 0.5, -1], 0.2)}, **options)
    ell, given = system.lagrangian, {name: 0.4}
    jet = ell.to_jet(system.example)
    start = ell.to_state(jet, multipliers=given)
    run = solve(system, (0, 1), start, t_eval=TIMES, step=0.025, driver="numpy")
    direct = ell.euler_poincare().solve((0, 1), jet, multipliers=given, t_eval=TIMES)
    assert relative_error(direct.jet, ell.to_jet(run)) < 1e-9
    assert relative_error(direct.multipliers[name], ell.multipliers(run)[name]) < 1e-9


@pytest.mark.parametrize("height", [0.5, 100])
def test_a_sub_riemannian_geodesic_of_the_heisenberg_group_is_a_circle(height):
    area = lambda q, q_1: q_1[2] - (q[0] * q_1[1] - q[1] * q_1[0]) / 2  # noqa: E731
    ell = CoordinateLagrangian(3, lambda q_1: q_1[:2] @ q_1[:2] / 2, constraints=area)
    loop = systems.interpolate(ell.ostrogradsky(), [0, 1], [[0, 0, 0], [0, 0, height]])
    assert loop.action == pytest.approx(2 * np.pi * height, rel=1e-8)  # Dido's problem


def test_a_constraint_may_be_nonlinear_below_the_top_derivative():
    ell = CoordinateLagrangian(
        2, lambda q_2: q_2 @ q_2 / 2, order=2, constraints=lambda q_1: q_1 @ q_1 - 1
    )
    ends = [1, 0], [np.cos(2), np.sin(2)]
    points = [[0, 0], [np.sin(2), 1 - np.cos(2)]]
    arc = systems.interpolate(ell.ostrogradsky(), [0, 2], points, ends=ends)
    assert arc.action == pytest.approx(1, rel=1e-8)  # Euler's elastica with these ends is a circle.
    assert_allclose(arc(1)["q"], [np.sin(1), 1 - np.cos(1)], atol=1e-8)


def test_a_u_turn_at_unit_speed_is_a_semicircle():
    ell = CoordinateLagrangian(
        2, lambda q_2: q_2 @ q_2 / 2, order=2, constraints=lambda q_1: q_1 @ q_1 - 1
    )
    turn = systems.interpolate(ell, [0, np.pi], [[0, 0], [0, 2]], ends=([1, 0], [-1, 0]))
    assert turn.action == pytest.approx(np.pi / 2, rel=1e-8)


def test_no_clamp_is_given_up_where_a_constraint_has_no_slope(monkeypatch):
    monkeypatch.setattr("poisson._mechanics.constraints._is_flat_at_zero", lambda *_: False)
    singular = systems.spline(se(2), side="left", constraints=lambda xi: xi[2] ** 2)
    curve = systems.interpolate(singular, [0, 1], [np.eye(3), pose(0, 0, 1)], ends="rest")
    assert_allclose(curve(1)["g"], pose(0, 0, 1), atol=1e-9)


def test_each_end_may_be_named():
    poses = [np.eye(3), pose(0.2, 2, 1)]
    named = systems.interpolate(car(), [0, 1], poses, ends=("rest", "natural"))
    assert named.action == systems.interpolate(car(), [0, 1], poses, ends=([0, 0, 0], None)).action


def test_a_function_gives_what_rows_give():
    def ell(xi, xi_1):
        return xi_1 @ xi_1 / 2 + xi[0] ** 2 + xi_1[1] ** 4

    start = {"mu": [0.3, -0.5, 0.8], "xi": [1, 0.2, 0.5], "pi": [0.1, 0.6, 0.3]}
    ends = [
        solve(pickle.loads(pickle.dumps(each)), (0, 1), start, tol=1e-12).y[-1]
        for constraints in ({"xi": ([1, 0, -1], 0.5)}, lambda xi: xi[0] - xi[2] - 0.5)
        for each in [Lagrangian(so(3), ell, order=2, constraints=constraints)]
    ]
    assert_allclose(*ends, atol=1e-10)


def least_cost_of_parking(end, at_rest, starts):
    """The unknowns are the heading and the speed, so the car cannot slide."""
    curves = Curves()
    heading, speed = curves.unknown(1), curves.unknown(1)
    curves.require(heading(0, [0, 1]), [0, end[0]])
    for along, distance in zip((ca.cos, ca.sin), end[1:], strict=True):
        curves.require(curves.integral(speed() * along(heading())), distance)
    if at_rest:
        curves.require(ca.vertcat(heading(1, [0, 1]), speed(0, [0, 1])))
    squares = heading(2) ** 2 + speed(1) ** 2 + (speed() * heading(1)) ** 2
    return curves.least(curves.integral(squares) / 2, starts)


@pytest.mark.parametrize(
    ("end", "ends"),
    [([0, 0, 1], "rest"), ([0.8, 2, 1], "rest"), ([-0.5, 2, 1], "natural"), ([0, 0, 1e-3], "rest")],
)
def test_parking_is_the_cheapest_curve_that_never_slides(end, ends):
    on_group = systems.interpolate(car(), [0, 1], [pose(0, 0, 0), pose(*end)], ends=ends)
    in_chart = systems.interpolate(car_in_chart(), [0, 1], [[0, 0, 0], end], ends=ends)
    assert abs(on_group(TIMES)["xi"][:, 2]).max() < 1e-9
    assert abs(sideways(in_chart(TIMES)["q"].T, in_chart(TIMES)["q_1"].T)).max() < 1e-8
    assert_allclose(on_group(1 - 1e-12)["g"], pose(*end), atol=1e-8)
    assert on_group.cost == 0 and on_group.action == pytest.approx(in_chart.action, rel=1e-8)
    least = least_cost_of_parking(end, ends == "rest", starts=3)
    assert on_group.action == pytest.approx(least, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_random_parking_costs_no_more_than_direct_minimisation_finds(seed):
    random, at_rest = np.random.default_rng(seed), seed % 3 > 0
    end = [random.uniform(-3, 3), *random.normal(size=2) * 10 ** random.uniform(-1, 0.7)]
    ends = "rest" if at_rest else "natural"
    curve = systems.interpolate(car(), [0, 1], [np.eye(3), pose(*end)], ends=ends)
    assert abs(curve(TIMES)["xi"][:, 2]).max() < 1e-11 * abs(curve(TIMES)["xi"]).max()
    assert curve.action < (1 + 1e-6) * least_cost_of_parking(end, at_rest, starts=5)


@pytest.mark.parametrize("distance", [100, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_long_way_sideways_is_a_turn_a_straight_drive_and_a_turn(distance):
    curve = systems.interpolate(car(), [0, 1], [np.eye(3), pose(0, 0, distance)], ends="rest")
    straight = 6 * distance**2
    assert 1 < curve.action / straight < 1 + 6 / np.sqrt(distance)


def test_parking_does_not_depend_on_the_unit_of_time():
    poses = [pose(0, 0, 0), pose(0.3, 1, 1), pose(0, 0, 2)]
    costs = [
        systems.interpolate(car(), unit * np.array([0, 1, 3]), poses, ends="rest").action * unit**3
        for unit in (1e-4, 1, 1e4)
    ]
    assert_allclose(costs, costs[1], rtol=1e-7)


def test_a_constrained_extremal_solves_the_euler_poincare_equation():
    curve = systems.interpolate(car(), [0, 1], [pose(0, 0, 0), pose(0.5, 1, 1)], ends="rest")
    ell, start = car().lagrangian, curve(0)
    jet = ell.to_jet(start)
    jet[:, 2] = 0
    given = {"g": start["g"], "multipliers": ell.multipliers(start)}
    direct = ell.euler_poincare().solve((0, 1), jet, t_eval=TIMES, **given)
    assert_allclose(direct.g, curve(TIMES)["g"], atol=1e-7)


@pytest.mark.parametrize("xi0", [None, [0.2, 0.5, 0.4]])
def test_a_constrained_match_is_stationary(xi0):
    zeta = np.array([1.0, 2.0, -1.0])
    ell = systems.spline(so(3), constraints={"xi": (zeta, 0.8)}).lagrangian
    data = [1, 0, 0], [0.5, 1], [[0, 1, 0], [0, 0.6, 0.8]]
    curve = systems.match_template(*data, sigma=0.05, lagrangian=ell, xi0=xi0)
    assert_allclose(curve.jet(TIMES)[:, 0] @ zeta, 0.8, atol=1e-9)
    assert max(curve.stationarity().values()) < 1e-6
    assert curve.energy > 1.01 * systems.match_template(*data, sigma=0.05, xi0=xi0).energy


@pytest.mark.parametrize("kind", ["affine", "nonlinear", "slipping"])
def test_optimal_control_keeps_the_constraints(kind):
    """The state is the car's pose: as two of its points, or in the chart."""
    rest, end = np.zeros(3), [0.5, 1.0, 1.0]
    options = {"xi0": rest, "xi1": rest, "starts": 1, "sigma": 1e-3 * (kind == "slipping")}
    if kind == "nonlinear":

        def in_chart(xi, q):
            c, s = np.cos(q[0]), np.sin(q[0])
            return -np.array([xi[0], c * xi[1] - s * xi[2], s * xi[1] + c * xi[2]])

        action, q0, q1 = Action(se(2), 3, in_chart), rest, end
    else:  # On the left side, q is what is fixed in the street, as the car sees it.
        action, q0 = Action.affine(se(2)), np.array([[0.0, 0.0], [1.0, 0.0]])
        q1 = (q0 - end[1:]) @ pose(*end)[:2, :2]
    curve = systems.optimal_control(car().lagrangian, (0, 1), q0, q1, action=action, **options)
    assert abs(curve(TIMES)["xi"][:, 2]).max() < 1e-9
    parked = systems.interpolate(car(), [0, 1], [np.eye(3), pose(*end)], ends="rest")
    assert curve.action == pytest.approx(parked.action, rel=1e-3 if options["sigma"] else 1e-7)


def test_the_clebsch_form_keeps_the_constraints_in_a_boundary_value_problem():
    ell = systems.spline(so(3), constraints={"xi": ([0, 0, 1], 0.5)}).lagrangian
    system = systems.metamorphosis(ell, Action.linear(so(3)), sigma=0.3)
    guess = {"q": [[1, 0, 0], [0, 1, 0]], "xi": [[0, 0, 0.5], [0, 0, 0]]}
    curve = solve_bvp(system, [0, 1], guess, fixed={"q": True, "xi": [True, False]})
    assert_allclose(curve(TIMES)["xi"][:, 2], 0.5, atol=1e-9)


def test_interpolation_on_a_group_is_the_riemannian_spline():
    times, keys = [0, 1, 2.5], Rotation.from_rotvec([[0, 0, 0.3], [1, 0, 0], [1, 1, 0]])
    spline = systems.RiemannianSpline(times, keys, metric=[1, 2, 3])
    for side, points in (("left", keys), ("right", keys.inv())):
        system = systems.spline(so(3), metric=[1, 2, 3], side=side)
        assert systems.interpolate(system, times, points).action == pytest.approx(spline.cost)


@pytest.mark.slow
def test_constraints_that_can_be_integrated_allow_some_ends_alone():
    ell = CoordinateLagrangian(
        2, lambda q_2: q_2 @ q_2 / 2, order=2, constraints=lambda q, q_1: q @ q_1
    )
    system = ell.ostrogradsky()
    on_circle = systems.interpolate(system, [0, 1], [[1, 0], [0.8, 0.6]], ends="rest")
    assert_allclose(np.linalg.norm(on_circle(TIMES)["q"], axis=1), 1, atol=1e-8)
    with pytest.raises(ConvergenceError, match="meets the constraints"):
        systems.interpolate(system, [0, 1], [[1, 0], [0, 2]], ends="rest")


def kinetic(q_1):
    return q_1 @ q_1 / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CoordinateLagrangian(2, kinetic, constraints=lambda q: q @ q - 1), "a velocity"),
        (lambda: CoordinateLagrangian(2, kinetic, constraints=kinetic), "must be linear"),
        *[
            (lambda c=c: systems.spline(se(2), constraints=c), "cross zero with a slope")
            for c in (
                lambda xi: xi[2] ** 2,
                lambda xi: (xi[0] - np.sin(xi[1])) ** 3,
                lambda xi: abs(xi[2]),
                lambda xi: np.linalg.norm(xi[1:]),
                lambda xi: xi[2] == 0,
            )
        ],
        (lambda: CoordinateLagrangian(2, kinetic, constraints=lambda q_1: q_1), "some freedom"),
        (lambda: CoordinateLagrangian(2, kinetic, constraints=lambda q_1: None), "must return"),
        (lambda: CoordinateLagrangian(2, kinetic, constraints=lambda v: v), "velocity is q_1"),
        (
            lambda: CoordinateLagrangian(
                3, kinetic, constraints=lambda q_1: (q_1[0], 2 * q_1[0])
            ).ostrogradsky(),
            "must be independent",
        ),
        (
            lambda: solve(curved(), (0, 1), curved_start() | {"q_1": [0, 0, 1]}),
            "state breaks a constraint: value 0 of constraints must be 0, but is 0.7",
        ),
        (
            lambda: car_in_chart().lagrangian.to_state([[0, 0, 0], [1, 1, 0], [0] * 3, [0] * 3]),
            "jet breaks a constraint: time derivative 1 of value 0",
        ),
        (
            lambda: systems.interpolate(car(), [0, 2], [np.eye(3)] * 2, ends=(None, [0, 1, 1])),
            "what is given at t = 2 breaks a constraint",
        ),
        (lambda: systems.interpolate(car(), [0, 1], [np.eye(3), 2 * np.eye(3)]), "the group"),
        (lambda: car().lagrangian.euler_poincare().rhs(0, np.zeros(9)), "multipliers"),
        (
            lambda: solve(curved(), (0, 1), curved_start(), method="galerkin-gauss4", step=0.1),
            "without constraints",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()

"""Optimal control under nonlinear actions, and with a metric on the slip."""

from functools import cache

import numpy as np
import pytest
from direct_control import Problem
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import systems
from poisson import Action, Lagrangian, abelian, se, sl, so

SLOW, SPAN, REST = pytest.mark.slow, (0, 1), np.zeros(3)


def on_line(xi, q):
    """Möbius maps of some points of the line."""
    return 2 * xi[..., :1] * q + xi[..., 1:2] - xi[..., 2:] * q**2


def on_half_plane(xi, q):
    """The same, for points x + iy. All the x come first."""
    x, y = np.split(q, 2, axis=-1)
    rates = on_line(xi, x) + xi[..., 2:] * y**2, 2 * y * (xi[..., :1] - xi[..., 2:] * x)
    return np.concatenate(rates, axis=-1)


def stereographic(xi, q):
    """Rotations of the sphere, in the chart from its south pole. All the x come first."""
    (x, y), (a, b, c) = np.split(q, 2, axis=-1), np.split(xi, 3, axis=-1)
    rates = b * (1 + x * x - y * y) / 2 - a * x * y, b * x * y - a * (1 - x * x + y * y) / 2
    return np.concatenate([rates[0] - c * y, rates[1] + c * x], axis=-1)


def projective(xi, q):
    """SL(3) on points of the plane. All the x come first."""
    (x, y), (d, e, a01, a02, a10, a12, a20, a21) = np.split(q, 2, axis=-1), np.split(xi, 8, axis=-1)
    w = a20 * x + a21 * y - e
    rates = d * x + a01 * y + a02 - x * w, a10 * x + (e - d) * y + a12 - y * w
    return np.concatenate(rates, axis=-1)


def rigid(xi, q):
    """SE(2) on points of the plane, one after the other."""
    turned = np.stack([-q[..., 1::2], q[..., ::2]], axis=-1).reshape(q.shape)
    return xi[..., :1] * turned + xi[..., [1, 2] * (q.shape[-1] // 2)]


def turning(xi, q):
    return np.cross(xi, q)


ALGEBRAS = {on_line: sl(2), on_half_plane: sl(2), stereographic: so(3), projective: sl(3)}
ALGEBRAS |= {rigid: se(2), turning: so(3)}


@cache
def action(generator, size):
    return Action(ALGEBRAS[generator], size, generator)


@cache
def geodesic(algebra):
    return Lagrangian(algebra, lambda xi: xi @ xi / 2)


def flowed(generator, xi, q):
    return solve_ivp(lambda t, q: generator(xi, q), SPAN, q, rtol=1e-12, atol=1e-13).y[:, -1]


def compare(generator, q0, order, side, pull, given, *, sigma=0, metric=None, own=None, **options):
    """Solve a seeded problem, with `given` rows at the ends, and check it in both other ways."""
    algebra, random, q0 = ALGEBRAS[generator], np.random.default_rng(len(q0) + order), np.array(q0)
    roots, s = np.sqrt(1 + np.arange(algebra.dim) / 4), 1 if side == "right" else -1
    q1 = flowed(generator, 0.3 * random.normal(size=algebra.dim), q0)
    q1 += 0.3 * sigma * random.normal(size=len(q0))
    xi0, xi1 = (0.3 * random.normal(size=(n, algebra.dim)) if n else None for n in given)
    moving, top = own or action(generator, len(q0)), ["xi", "xi_1", "xi_2"][order - 1]

    def function(**jet):
        return (np.sum((roots * jet[top]) ** 2) + np.sum((pull * jet.get("q", 0)) ** 2)) / 2

    def terms(*jet):
        parts = roots * jet[-2], pull * jet[-1]
        return np.concatenate([a + 0 * b[..., :1] for a, b in (parts, parts[::-1])], axis=-1)

    ell = Lagrangian(algebra, function, order=order, side=side, action=moving if pull else None)
    curve = systems.optimal_control(
        ell, SPAN, q0, q1, xi0=xi0, xi1=xi1, action=moving, sigma=sigma, metric=metric
    )
    direct = Problem(
        lambda xi, q: s * generator(xi, q),
        terms,
        order,
        algebra.dim,
        q0,
        q1,
        xi0,
        xi1,
        sigma,
        **options,
    )
    cost, middle = direct.minimum()
    assert curve.action == pytest.approx(cost, rel=1e-5)
    assert_allclose(curve(0.5)["q"], middle, atol=1e-4)
    assert_allclose(curve(SPAN)["q"], [q0, q1], atol=1e-8)
    assert direct.violation(curve) < 1e-5


@pytest.mark.parametrize(
    "case",
    [
        (on_line, [-1, -0.6, -0.3, 0], 2, "left", 1, (1, 0)),
        pytest.param((stereographic, [0.3, -0.5], 3, "right", 0, (2, 1)), marks=SLOW),
        pytest.param((on_line, [0.5], 1, "left", 0.7, (0, 0)), marks=SLOW),
        pytest.param((on_half_plane, [0.2, 1], 2, "right", 0, (1, 1)), marks=SLOW),
        pytest.param((on_half_plane, [0, 1, 1, 0.5], 3, "left", 1, (1, 2)), marks=SLOW),
        pytest.param((stereographic, [0, 1, 0.5, 0], 1, "left", 0, (0, 0)), marks=SLOW),
        pytest.param((projective, [0, 1, 0.5, 0], 2, "right", 0, (0, 1)), marks=SLOW),
    ],
    ids=lambda case: f"{case[0].__name__}-{case[2]}",
)
def test_a_nonlinear_action_agrees_with_direct_minimisation(case):
    compare(*case)


FACTOR = np.array([[2, 0.5, 0], [0, 1, -1], [0, 0, 0.7]])


def leaning(q, slip):
    """A factor of the metric 1 + q qᵀ."""
    return np.concatenate([slip, np.sum(q * slip, axis=-1, keepdims=True)], axis=-1)


@pytest.mark.parametrize(
    ("metric", "factor"),
    [
        (lambda q: np.eye(3) + np.outer(q, q), leaning),
        pytest.param(FACTOR.T @ FACTOR, lambda q, slip: slip @ FACTOR.T, marks=SLOW),
        pytest.param([1, 4, 9], lambda q, slip: slip * [1, 2, 3], marks=SLOW),
    ],
)
def test_a_linear_action_slips_in_any_metric(metric, factor):
    options = {"sigma": 0.5, "metric": metric, "factor": factor, "own": Action.linear(so(3))}
    compare(turning, [1, 0, 0.5], 2, "right", 0, (1, 1), **options)


@SLOW
def test_mobius_maps_slip_in_the_hyperbolic_metric():
    options = {"metric": lambda q: 1 / q[1] ** 2, "factor": lambda q, slip: slip / q[..., 1:]}
    compare(on_half_plane, [0.2, 1], 2, "left", 1, (1, 0), sigma=0.4, **options)


def test_slip_alone_follows_the_metrics_geodesic_and_a_changed_metric_is_read_again():
    """The group moves only a third entry, so the cost is the hyperbolic distance²/(2σ²)."""
    lift = Action(abelian(1), 3, lambda xi, q: xi * np.array([0, 0, 1]))
    scale, ends = [1], ([-1, 0.5, 0], [1, 0.5, 0])

    def metric(q):
        return scale[0] * np.ones(3) / q[1] ** 2

    for scale[0] in (1, 3):
        curve = systems.optimal_control(
            geodesic(abelian(1)), SPAN, *ends, action=lift, sigma=2, metric=metric, starts=1
        )
        assert curve.action == pytest.approx(scale[0] * np.arccosh(9) ** 2 / 8, rel=1e-8)


def test_a_great_circle_is_found_near_the_charts_edge():
    """The straight line in the chart is the long way round."""
    ends = np.array([[3, 0.5], [-3, 0.5]])
    a, b = np.c_[2 * ends, 1 - np.sum(ends**2, axis=1)] / (1 + np.sum(ends**2, axis=1))[:, None]
    curve = systems.optimal_control(geodesic(so(3)), SPAN, *ends, action=action(stereographic, 2))
    assert curve.action == pytest.approx(np.arccos(a @ b) ** 2 / 2, rel=1e-8)


@pytest.mark.parametrize(
    ("q1", "angle", "starts"),
    [([-1, 0, 0], np.pi, 1), ([1, 0, 0], 0, 1), ([np.cos(2), 0, np.sin(2)], 2, 8)],
)
def test_turns_written_as_a_function_take_the_great_circle(q1, angle, starts):
    curve = systems.optimal_control(
        geodesic(so(3)), (2, 4), [1, 0, 0], q1, action=action(turning, 3), starts=starts
    )
    assert curve.action == pytest.approx(angle**2 / 4, rel=1e-8)


@SLOW
@pytest.mark.parametrize("seed", range(3))
def test_an_affine_action_written_as_a_function_agrees_with_the_linear_route(seed):
    random, k, side = np.random.default_rng(seed), 1 + (seed + 1) % 3, ["right", "left"][seed % 2]
    points, g = random.normal(size=(2, 2)), expm(se(2).hat(random.normal(size=3)))
    ends = np.array([points, points @ g[:2, :2].T + g[:2, 2]])
    ell = systems.spline(se(2), order=k, side=side).lagrangian
    rates = {name: random.normal(size=(k - 1, 3)) / 2 for name in ["xi0", "xi1"][: 2 * (k > 1)]}
    linear = systems.optimal_control(ell, SPAN, *ends, action=Action.affine(se(2)), **rates)
    own = systems.optimal_control(ell, SPAN, *ends.reshape(2, 4), action=action(rigid, 4), **rates)
    assert own.action == pytest.approx(linear.action, rel=1e-7)
    assert_allclose(own(0.4)["q"], linear(0.4)["q"].ravel(), atol=1e-6)


def test_a_small_shape_far_from_the_origin_is_on_its_orbit():
    """On SE(2), a turn by θ and a shift by b cost (θ² + |b|²)/2 on the left side."""
    points = np.array([[0, 0], [1, 0], [0, 1]])
    ends = points + 10, points @ [[0, 1], [-1, 0]] + 10
    ell = Lagrangian(se(2), lambda xi: xi @ xi / 2, side="left")
    curve = systems.optimal_control(ell, SPAN, *ends, action=Action.affine(se(2)))
    assert curve.action == pytest.approx((np.pi**2 / 4 + 400) / 2, rel=1e-8)


@pytest.mark.parametrize(
    ("generator", "q0", "q1", "message"),
    [
        (turning, [1, 0, 0], [0, 1.5, 0], "is 0.5 away"),
        pytest.param(on_line, [0, 1, 2, 3], [0, 1, 2, 4], "away", marks=SLOW),  # Cross-ratios.
        (on_line, [0, 1], [1, 1], "q0 can move in 2 directions, and q1 in 1"),
        pytest.param(on_half_plane, [0, 1], [0, -1], "is 1 away", marks=SLOW),
    ],
)
def test_an_end_off_the_orbit_is_named(generator, q0, q1, message):
    with pytest.raises(ValueError, match=f"not on the orbit of q0.*{message}"):
        systems.optimal_control(
            geodesic(ALGEBRAS[generator]), SPAN, q0, q1, action=action(generator, len(q0))
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metric": 2}, "needs sigma > 0"),
        ({"sigma": 1, "metric": [1, 2]}, r"metric must have shape \(3, 3\)"),
        ({"sigma": 1, "metric": lambda q: q[0]}, r"metric at q = \[-1.0"),
        ({"sigma": 1, "metric": lambda q: q[0] ** 2 - 0.5}, "every path.*the metric at q"),
        ({"q1": [0, 1]}, r"q1 must have shape \(3,\)"),
        ({"xi1": REST}, "at order 1, xi1 must be left out"),
        ({"action": action(on_line, 3)}, r"must be one of so\(3\)"),
        ({"starts": 0}, "starts"),
    ],
)
def test_bad_input_is_named(change, message):
    usual = {"q0": [1, 0, 0], "q1": [-1, 0, 0], "action": action(turning, 3)}
    with pytest.raises(ValueError, match=message):
        systems.optimal_control(geodesic(so(3)), SPAN, **(usual | change))

"""Optimal control of a curve's points by vector fields."""

import numpy as np
import pytest
from direct_control import Problem
from numpy.testing import assert_allclose

import systems
from poisson import Action, FieldLagrangian, VectorFields, so

SLOW, SPAN = pytest.mark.slow, (0, 1)
CENTRES = np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]])
PLANE, CIRCLE = VectorFields.gaussian(CENTRES, 1.5), VectorFields.fourier(1, alpha=0.5)
GEODESIC = systems.epdiff(PLANE).lagrangian
TRIANGLE = np.array([[1, 0], [-0.5, 0.8], [-0.5, -0.8]])
BENT = TRIANGLE * [1.2, 0.7] + [0.1, 0.3]


def kernel(a, b):
    return np.exp(-np.sum((a[..., None, :] - b) ** 2, axis=-1) / (2 * 1.5**2))


def in_plane(xi, q):
    """u(q), in the basis that is orthonormal in the kernel's metric."""
    values, vectors = np.linalg.eigh(kernel(CENTRES, CENTRES))
    table = kernel(q.reshape(*q.shape[:-1], -1, 2), CENTRES) @ (vectors / values**0.5) @ vectors.T
    u = table @ xi.reshape(*xi.shape[:-1], 4, 2)
    return u.reshape(*u.shape[:-2], -1)


def waves(x):
    return np.stack([np.sqrt(0.5) + 0 * x, np.cos(x), np.sin(x)], axis=-1) / np.sqrt(np.pi)


def on_circle(xi, q):
    return np.sum(waves(q) * xi[..., None, :], axis=-1)


def h1_spline(xi, xi_1, q):
    """A root of |u̇ + ad†_u u|² in H¹, where ad*_u m = u m′ + 2u′m and m = u − α²u″."""
    x, weights = 2 * np.pi * np.arange(8) / 8, np.array([1, 1.25, 1.25])
    values, slopes = waves(x).T, (waves(x + np.pi / 2) * [0, 1, 1]).T
    m = weights * xi
    force = (xi @ values) * (m @ slopes) + 2 * (xi @ slopes) * (m @ values)
    return (weights * xi_1 + force @ values.T * (2 * np.pi / 8)) / weights**0.5 + 0 * q[..., :1]


def check(curve, direct):
    cost, middle = direct.minimum(degree=7, steps=24)
    assert curve.action == pytest.approx(cost, rel=1e-5)
    assert_allclose(curve(0.5)["q"].ravel(), middle, atol=1e-4)
    assert_allclose(curve(SPAN)["q"].reshape(2, -1), [direct.q0, direct.q1], atol=1e-12)
    assert direct.violation(curve) < 1e-5


@pytest.mark.parametrize(
    ("given", "sigma"),
    [((1, 1), 0), pytest.param((0, 1), 0, marks=SLOW), pytest.param((1, 0), 0.3, marks=SLOW)],
)
def test_the_h1_spline_agrees_with_direct_minimisation(given, sigma):
    q0, q1 = np.array([0.5, 3]), np.array([1.2, 3.1])
    rates = np.array([[[0.2, -0.3, 0.1]], [[0, 0.4, 0.3]]])
    xi0, xi1 = (rate if is_given else None for rate, is_given in zip(rates, given, strict=True))
    curve = systems.optimal_control(
        systems.epdiff(CIRCLE, order=2).lagrangian,
        SPAN,
        q0[:, None],
        q1[:, None],
        xi0=None if xi0 is None else xi0.T,
        xi1=None if xi1 is None else lambda x: on_circle(xi1[0], x),
        sigma=sigma,
    )
    check(curve, Problem(on_circle, h1_spline, 2, 3, q0, q1, xi0, xi1, sigma))


@pytest.mark.parametrize(
    ("sigma", "metric", "factor"),
    [
        (0.5, lambda q: 1 + q.ravel() ** 2, lambda q, slip: slip * np.sqrt(1 + q**2)),
        pytest.param(0, None, None, marks=SLOW),
        pytest.param(0.5, np.arange(1, 7), lambda q, v: v * np.arange(1, 7) ** 0.5, marks=SLOW),
        pytest.param(
            0.5,
            lambda q: np.eye(6) + np.outer(q, q),
            lambda q, v: np.concatenate([v, np.sum(q * v, axis=-1, keepdims=True)], axis=-1),
            marks=SLOW,
        ),
    ],
)
def test_a_geodesic_in_the_plane_agrees_with_direct_minimisation(sigma, metric, factor):
    curve = systems.optimal_control(GEODESIC, SPAN, TRIANGLE, BENT, sigma=sigma, metric=metric)
    ends = TRIANGLE.ravel(), BENT.ravel()
    direct = Problem(
        in_plane, lambda xi, q: xi + 0 * q[..., :1], 1, 8, *ends, sigma=sigma, factor=factor
    )
    check(curve, direct)


def test_a_lagrangian_that_reads_q_and_t_has_its_closed_form():
    """One point on the circle has the same mobility m everywhere, so q̈ = m t here."""
    ell = FieldLagrangian(CIRCLE, lambda xi, q, t: CIRCLE.inner(xi, xi) / 2 + t * np.sum(q))
    mobility, t = (0.5 + 1 / 1.25) / np.pi, np.linspace(1, 2, 5)
    curve = systems.optimal_control(ell, (1, 2), [[0]], [[1]])
    expected = mobility * (t**3 - 1) / 6 + (1 - 7 * mobility / 6) * (t - 1)
    assert_allclose(curve(t)["q"].ravel(), expected, atol=1e-8)


def test_free_ends_are_joined_by_a_steady_field():
    ell = FieldLagrangian(PLANE, lambda xi_1: PLANE.inner(xi_1, xi_1) / 2, order=2)
    curve = systems.optimal_control(ell, SPAN, TRIANGLE, BENT)
    assert_allclose(curve(1)["xi"], curve(0)["xi"], atol=1e-8)
    assert_allclose(curve(1 - 1e-12)["q"], BENT, atol=1e-8)


def test_a_closed_curve_may_repeat_its_first_point():
    rows = [0, 1, 2, 0]
    closed = systems.optimal_control(GEODESIC, SPAN, TRIANGLE[rows], BENT[rows])
    plain = systems.optimal_control(GEODESIC, SPAN, TRIANGLE, BENT)
    assert closed.action == pytest.approx(plain.action, rel=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"q0": np.r_[TRIANGLE, BENT], "q1": np.r_[BENT, TRIANGLE]},
            "only 4 of the 6 points of q0",
        ),
        ({"q1": BENT + 30}, "only 0 of the 3 points of q1"),
        ({"q1": BENT[[0, 1, 1]]}, "not on the orbit of q0.*No flow joins"),
        ({"q1": BENT[:2]}, r"q1 must have shape \(3, 2\)"),
        ({"q0": [1, 0]}, r"q0 must have shape \(points, 2\)"),
        ({"xi0": np.zeros((4, 2))}, "at order 1, xi0 must be left out"),
        ({"action": Action.linear(so(2))}, "the Lagrangian's own fields"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        systems.optimal_control(GEODESIC, SPAN, **({"q0": TRIANGLE, "q1": BENT} | change))

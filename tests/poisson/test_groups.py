import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from poisson import Canonical, LieAlgebra, System, se, sl, so, su
from poisson.testing import algebras, elements

ANGLES = [0, 1e-200, 1e-9, 1e-3, 0.799, 0.801, 2, 3, np.pi - 1e-9]
AXIS = np.array([2, -3, 6]) / 7


@given(algebras(max_dim=10), st.data())
def test_group_axioms(algebra, data):
    group = algebra.group
    a, b, c = (data.draw(elements(algebra, scale=0.7)) for _ in range(3))
    g, h = group.exp(a), group.exp(b)
    assert_allclose(g, expm(algebra.hat(a)), atol=1e-14)
    assert_allclose(group.log(g), a, atol=1e-13)
    assert_allclose(g @ group.inverse(g), group.identity, atol=1e-14)
    assert_allclose(group.exp(-a), group.inverse(g), atol=1e-14)
    assert_allclose(group.exp(0.3 * a) @ group.exp(0.7 * a), g, atol=1e-14)
    assert_allclose(group.Ad(g @ h), group.Ad(g) @ group.Ad(h), atol=1e-12)
    assert_allclose(group.Ad(g), expm(algebra.ad(a)), atol=1e-13)
    assert_allclose(group.exp(group.Ad(g) @ c), g @ group.exp(c) @ group.inverse(g), atol=1e-12)
    product = group.exp(a / 2) @ group.exp(b / 2)
    assert_allclose(group.exp(group.log(product)), product, atol=1e-13)


@given(algebras(max_dim=10), st.data())
def test_cayley_stays_in_the_group_and_is_exp_to_second_order(algebra, data):
    group, a = algebra.group, data.draw(elements(algebra, scale=0.5))
    g = group.cayley(a)
    assert_allclose(group.exp(group.log(g)), g, atol=1e-13)
    assert_allclose(g @ group.cayley(-a), group.identity, atol=1e-14)
    assert_allclose(group.cayley(1e-3 * a), group.exp(1e-3 * a), atol=1e-9)


def test_cayley_is_refused_where_it_leaves_the_group():
    with pytest.raises(ValueError, match="use exp"):
        LieAlgebra.from_matrices([np.diag([1, 2])]).group.cayley([0.1])


@pytest.mark.parametrize("algebra", [so(3), se(3)], ids=str)
@pytest.mark.parametrize("angle", ANGLES)
def test_exp_and_log_are_accurate_at_every_angle(algebra, angle):
    xi = np.r_[angle * AXIS, 1, -2, 0.5][: algebra.dim]
    g = algebra.group.exp(xi)
    assert_allclose(g, expm(algebra.hat(xi)), rtol=0, atol=4e-15)
    assert_allclose(algebra.group.log(g), xi, rtol=1e-14, atol=0)


@pytest.mark.parametrize("algebra", [so(3), se(3)], ids=str)
def test_exp_and_log_have_the_right_derivatives_at_every_angle(algebra):
    group, weights = algebra.group, np.arange(1.0, algebra.dim + 1)
    system = System(Canonical("q", "p", algebra.dim), lambda q: weights @ group.log(group.exp(q)))
    for angle in ANGLES:
        q = np.r_[angle * AXIS, 1, -2, 0.5][: algebra.dim]
        assert_allclose(-system.rhs(0, {"q": q, "p": q})[algebra.dim :], weights, rtol=1e-12)


@pytest.mark.parametrize("angle", [10, 1e3, 1e8])
def test_large_rotations_stay_exact(angle):
    c, s = np.cos(angle), np.sin(angle)
    assert_allclose(so(3).group.exp([0, 0, angle]), [[c, -s, 0], [s, c, 0], [0, 0, 1]], atol=1e-15)


@pytest.mark.parametrize(
    ("algebra", "g"),
    [
        (so(2), -np.eye(2)),
        (so(3), np.diag([-1.0, 1, -1])),
        (so(4), -np.eye(4)),
        (su(2), -np.eye(2)),
        (su(3), np.exp(2j * np.pi / 3) * np.eye(3)),
        (se(2), [[-1, 0, 3], [0, -1, 4], [0, 0, 1]]),
    ],
    ids=str,
)
def test_half_turns_have_a_logarithm(algebra, g):
    assert_allclose(algebra.group.exp(algebra.group.log(g)), g, atol=1e-14)


@pytest.mark.parametrize(
    ("algebra", "g"),
    [
        (so(3), np.diag([1.0, 1, -1])),
        (so(3), 2 * np.eye(3)),
        (so(4), np.zeros((4, 4))),
        (sl(2), np.diag([-2, -0.5])),
        (se(3), np.diag([1.1, 1, 1, 1]) + 1e9 * np.eye(4, k=3)),
    ],
    ids=str,
)
def test_log_refuses_what_no_exp_gives(algebra, g):
    with pytest.raises(ValueError, match="no logarithm"):
        algebra.group.log(g)


@pytest.mark.parametrize("algebra", [so(3), se(3), su(2), so(3) + su(2)], ids=str)
def test_leading_axes(algebra):
    xi = np.random.default_rng(0).uniform(-1, 1, (2, 3, algebra.dim))
    g = algebra.group.exp(xi)
    assert_allclose(g[1, 2], algebra.group.exp(xi[1, 2]), atol=1e-15)
    assert_allclose(algebra.group.log(g), xi, atol=1e-14)
    assert_allclose(algebra.group.Ad(g)[1, 2], algebra.group.Ad(g[1, 2]), atol=1e-15)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from poisson import LieAlgebra, Metric, abelian, se, sl, so, su
from poisson.testing import algebras, elements, metrics


def test_so3_is_the_cross_product():
    a, b = np.array([[1.0, 2, 3], [-0.5, 0.25, 4]])
    assert_allclose(so(3).hat(a) @ b, np.cross(a, b))
    assert_allclose(so(3).bracket(a, b), np.cross(a, b))
    assert_allclose(so(3).ad_star(a, b), np.cross(b, a))
    assert_allclose(su(2).bracket(a, b), np.cross(a, b))


def test_se3_has_rotation_before_translation():
    (w, v), (a, b) = np.random.default_rng(0).normal(size=(2, 2, 3))
    expected = np.r_[np.cross(w, a), np.cross(w, b) - np.cross(a, v)]
    assert_allclose(se(3).bracket(np.r_[w, v], np.r_[a, b]), expected)


@pytest.mark.parametrize(
    ("algebra", "dim"),
    [(so(5), 10), (se(2), 3), (su(4), 15), (sl(3), 8), (abelian(4), 4), (so(3) + se(3), 9)],
)
def test_dimensions(algebra, dim):
    assert algebra.dim == dim == np.linalg.matrix_rank(algebra.basis.reshape(dim, -1))


@given(algebras(max_dim=10), st.data())
def test_bracket_is_the_commutator_and_ad_star_its_transpose(algebra, data):
    a, b, mu = (data.draw(elements(algebra)) for _ in range(3))
    x, y = algebra.hat(a), algebra.hat(b)
    assert_allclose(algebra.hat(algebra.bracket(a, b)), x @ y - y @ x, atol=1e-14)
    assert_allclose(algebra.vee(x), a, atol=1e-14)
    assert_allclose(algebra.ad(a) @ b, algebra.bracket(a, b), atol=1e-14)
    assert_allclose(algebra.ad_star(a, mu) @ b, mu @ algebra.bracket(a, b), atol=1e-14)


@given(algebras(), st.data())
def test_ad_dagger_is_the_adjoint_in_the_metric(algebra, data):
    metric = data.draw(metrics(algebra))
    a, b, c = (data.draw(elements(algebra)) for _ in range(3))
    assert_allclose(metric.sharp(metric.flat(a)), a, atol=1e-14)
    assert_allclose(
        metric.inner(metric.ad_dagger(a, b), c),
        b @ metric.matrix @ algebra.bracket(a, c),
        atol=1e-13,
    )


def test_methods_take_leading_axes():
    a, b = np.random.default_rng(0).normal(size=(2, 4, 5, 3))
    assert_allclose(so(3).bracket(a, b), np.cross(a, b))
    assert so(3).vee(so(3).hat(a)).shape == (4, 5, 3)


def test_own_algebra_from_constants_and_from_matrices_agree():
    own = LieAlgebra.from_structure_constants(sl(2).structure_constants)
    assert own == sl(2) == LieAlgebra.from_matrices(sl(2).basis)
    assert own != so(3)
    assert_allclose(
        own.group.exp([0.1, 0.2, 0.3]), sl(2).group.Ad(sl(2).group.exp([0.1, 0.2, 0.3]))
    )


def test_matrices_of_very_different_sizes_are_a_basis():
    scaled = LieAlgebra.from_matrices(so(3).basis * np.array([1e-9, 1, 1e9])[:, None, None])
    assert_allclose(scaled.bracket([1, 0, 0], [0, 1, 0]), [0, 0, 1e-18])


def test_constants_with_a_centre_give_a_bracket_but_no_group():
    constants = np.zeros((3, 3, 3))
    constants[0, 1, 2], constants[1, 0, 2] = 1, -1
    heisenberg = LieAlgebra.from_structure_constants(constants)
    assert_allclose((heisenberg + so(3)).bracket(np.eye(6)[0], np.eye(6)[1]), np.eye(6)[2])
    with pytest.raises(ValueError, match="from_matrices"):
        heisenberg.group.exp([1, 2, 3])


def broken_jacobi():
    constants = np.array(so(3).structure_constants)
    constants[0, 1, 0], constants[1, 0, 0] = 1e-6, -1e-6
    return constants


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LieAlgebra.from_structure_constants(np.ones((2, 2, 2))), "antisymmetric"),
        (lambda: LieAlgebra.from_structure_constants(broken_jacobi()), "Jacobi"),
        (lambda: LieAlgebra.from_structure_constants(1e-20 * broken_jacobi()), "Jacobi"),
        (lambda: LieAlgebra.from_structure_constants(np.zeros((2, 2))), "shape"),
        (lambda: LieAlgebra.from_matrices(so(3).basis[:2]), "closed under the commutator"),
        (lambda: LieAlgebra.from_matrices([np.eye(2), 2 * np.eye(2)]), "independent"),
        (lambda: LieAlgebra.from_matrices([np.eye(2), np.eye(3)]), "same square shape"),
        (lambda: so(1), "at least 2"),
        (lambda: so(3.0), "integer"),
        (lambda: sl(10**6), "limit"),
        (lambda: so(3).bracket([1, 2], [1, 2, 3]), r"xi must have shape \(3,\)"),
        (lambda: Metric(so(3), [[1, 2, 0], [0, 1, 0], [0, 0, 1]]), "metric must be symmetric"),
        (lambda: Metric(so(3), [[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "positive definite"),
        (lambda: Metric(so(3), [1, 0, 1]), "positive definite"),
        (lambda: Metric(so(3), [1, np.nan, 1]), "metric must be finite"),
        (lambda: Metric(so(3), np.eye(2)), r"shape \(3, 3\)"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_metric_may_mix_units():
    assert_allclose(Metric(so(3), [1e-20, 1, 1e20]).sharp([1, 1, 1]), [1e20, 1, 1e-20])

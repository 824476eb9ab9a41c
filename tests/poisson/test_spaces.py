import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from poisson import Canonical, LieAlgebra, LiePoisson, abelian, se, sl, so, su
from poisson.testing import (
    assert_casimir,
    assert_poisson_bracket,
    observables,
    spaces,
    states,
)


def draw_all(data, space):
    return data.draw(states(space)), *(data.draw(observables(space)) for _ in range(3))


@given(spaces(), st.data())
def test_antisymmetry_and_leibniz(space, data):
    x, f, g, h = draw_all(data, space)
    bracket = space.bracket
    assert_allclose(bracket(f, g)(x), -bracket(g, f)(x), atol=1e-13)
    product = bracket(lambda **blocks: f(**blocks) * g(**blocks), h)
    assert_allclose(product(x), f(x) * bracket(g, h)(x) + g(x) * bracket(f, h)(x), atol=1e-12)


@given(spaces(), st.data())
def test_jacobi(space, data):
    x, f, g, h = draw_all(data, space)
    terms = [
        space.bracket(space.bracket(a, b), c)(x) for a, b, c in [(f, g, h), (g, h, f), (h, f, g)]
    ]
    assert abs(sum(terms)) <= 1e-13 * (1 + np.abs(terms).sum())
    assert_poisson_bracket(space, x)


def test_jacobi_fails_for_constants_that_are_no_lie_algebra():
    constants = np.array(so(3).structure_constants)
    constants[0, 1, 0], constants[1, 0, 0] = 1, -1
    with pytest.raises(AssertionError, match="Jacobi"):
        assert_poisson_bracket(LiePoisson(LieAlgebra("unchecked", None, constants)), [1, 2, 3])


@given(spaces(), st.data())
def test_casimirs_commute_with_everything(space, data):
    x = data.draw(states(space))
    for casimir in space.casimirs.values():
        assert_casimir(casimir, space, x, tol=1e-11)


def test_a_function_that_is_no_casimir_fails():
    with pytest.raises(AssertionError, match="not a Casimir"):
        assert_casimir(lambda mu: mu[:3] @ mu[:3], LiePoisson(se(3)), np.arange(6))


@pytest.mark.parametrize(
    "algebra",
    [
        *map(so, range(2, 8)), *map(se, range(2, 6)), *map(su, (2, 3, 4)), *map(sl, (2, 3, 4)),
        abelian(3), so(3) + se(2) + abelian(1),
        LieAlgebra.from_structure_constants(sl(3).structure_constants, name="own sl(3)"),
        LieAlgebra.from_matrices(se(3).basis, name="own se(3)"),
    ],
    ids=str,
)  # fmt: skip
def test_casimirs_are_complete(algebra):
    space = LiePoisson(algebra)
    x = np.random.default_rng(0).normal(size=algebra.dim)
    shifts = 1e-6 * np.eye(algebra.dim)
    gradients = [c(x + shifts) - c(x - shifts) for c in space.casimirs.values()]
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    corank = algebra.dim - np.linalg.matrix_rank(space.tensor(x))
    assert np.linalg.matrix_rank(gradients, tol=1e-6) == len(gradients) == corank
    for casimir in space.casimirs.values():
        assert_casimir(casimir, space, x)


@pytest.mark.parametrize(("side", "s"), [("right", 1), ("left", -1)])
def test_tensor_has_the_sign_of_the_side(side, s):
    space = LiePoisson(so(3), "mu", side=side) + Canonical("q", "p", 1)
    x = {"mu": [1, 2, 3], "q": 4, "p": 5}
    expected = np.zeros((5, 5))
    expected[:3, :3] = s * np.array([[0, 3, -2], [-3, 0, 1], [2, -1, 0]])
    expected[3, 4], expected[4, 3] = 1, -1
    assert_allclose(space.tensor(x), expected)
    assert space.bracket(lambda mu: mu[0], lambda mu: mu[1])(x) == 3 * s
    assert space.bracket(lambda q: q, lambda p: p)(**x) == 1


def test_sums_nest_and_carried_blocks_come_last():
    a, b = LiePoisson(so(3), group="g"), LiePoisson(sl(2), "nu")
    c = Canonical(["x", "y"], ["u", "v"], (2, 3))
    assert " ".join((a + (c + b)).blocks) == " ".join((a + c + b).blocks) == "mu x y u v nu g"
    assert (a + c + b).dim == 3 + 24 + 3 + 9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Canonical("q", "p", 1) + Canonical("q", "r", 1), "two blocks are named 'q'"),
        (lambda: Canonical("t", "p", 1), "'t' is the time"),
        (lambda: Canonical("q 1", "p", 1), "valid Python name"),
        (lambda: Canonical("q", "p", 0), "shape"),
        (lambda: Canonical("q", "p", (10**6, 10**6)), "limit"),
        (lambda: LiePoisson(so(3), side="up"), "'right' or 'left'"),
        (lambda: LiePoisson("so3"), "LieAlgebra"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()

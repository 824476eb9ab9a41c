import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from integrators import solve
from poisson import (
    Action,
    Canonical,
    LiePoisson,
    PoissonMap,
    StructureMatrix,
    System,
    abelian,
    se,
    semidirect,
    sl,
    so,
)
from poisson.testing import (
    algebras,
    assert_casimir,
    assert_poisson_bracket,
    assert_poisson_map,
    elements,
    sides,
)

BUILDERS = [
    Action.linear,
    Action.adjoint,
    Action.coadjoint,
    Action.on_group,
    lambda algebra: Action.on_group(algebra, side="left"),
    lambda algebra: Action.linear(algebra, points=2),
]


def mobius(xi, x):
    return xi[1] + 2 * xi[0] * x - xi[2] * x**2


@given(algebras(max_dim=6), st.sampled_from(BUILDERS), sides(), st.data())
def test_actions_give_momentum_maps_and_poisson_brackets(algebra, build, side, data):
    action, xi = build(algebra), data.draw(elements(algebra))
    q, p = np.random.default_rng(0).normal(size=(2, *action.shape))
    assert_allclose(action.momentum(q, p) @ xi, np.sum(p * action.generator(xi, q)), atol=1e-13)
    own = Action(algebra, action.shape, action.generator)  # This checks that it is a left action.
    assert_allclose(own.momentum(q, p), action.momentum(q, p), atol=1e-13)
    space = LiePoisson(algebra, side=side, advected={"q": action})
    assert_poisson_bracket(space, {"mu": xi, "q": q})


def test_the_usual_actions():
    a, b, q, p = np.random.default_rng(0).normal(size=(4, 3))
    assert_allclose(Action.linear(so(3)).momentum(q, p), np.cross(q, p))
    assert_allclose(Action.affine(se(3)).generator(np.r_[a, b], q), np.cross(a, q) + b)
    points = Action.affine(se(3), points=2).momentum([q, a], [p, b])
    assert_allclose(points, np.r_[np.cross(q, p) + np.cross(a, b), p + b])
    assert_allclose(Action.adjoint(sl(2)).generator(a, b), sl(2).bracket(a, b))
    assert_allclose(Action.coadjoint(sl(2)).generator(a, b), -sl(2).ad_star(a, b))


def test_a_nonlinear_action_moves_points_as_the_group_does():
    space = LiePoisson(sl(2), advected={"x": Action(sl(2), 2, mobius)}, group="g")
    xi, x = np.array([0.3, -0.2, 0.4]), np.array([0.1, 0.7])
    end = solve(
        System(space, lambda mu: mu @ xi), (0, 1), {"mu": xi, "x": x, "g": np.eye(2)}, method="rk4"
    ).final
    (a, b), (c, d) = end["g"]
    assert_allclose(end["x"], (a * x + b) / (c * x + d), rtol=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Action(sl(2), 1, lambda xi, x: -mobius(xi, x)), "right action: flip its sign"),
        (lambda: Action(sl(2), 1, lambda xi, x: mobius(xi, x) * x), "left action of sl"),
        (lambda: Action(abelian(1), 1, lambda xi, x: xi**2), "linear in xi"),
        (lambda: Action(so(3), 3, lambda xi, q: xi @ q), r"must return shape \(3,\)"),
        (lambda: Action.linear(so(3), matrices=2 * so(3).basis), "must represent so"),
        (lambda: Action.affine(so(3)), "homogeneous"),
        (lambda: LiePoisson(so(3), advected={"q": Action.linear(sl(2))}), "one of so"),
        (lambda: semidirect(se(2), Action.affine(se(2))), "linear action"),
    ],
)
def test_what_is_no_action_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_advected_bracket_is_that_of_the_semidirect_product():
    assert semidirect(so(3), Action.linear(so(3))) == se(3)
    x = np.random.default_rng(0).normal(size=5)
    dual = Action.linear(sl(2), matrices=-sl(2).basis.swapaxes(1, 2))
    advected = LiePoisson(sl(2), side="left", advected={"q": dual})
    product = LiePoisson(semidirect(sl(2), Action.linear(sl(2))), side="left")
    assert_allclose(advected.tensor(x), product.tensor(x))
    (casimir,) = advected.casimirs.values()
    assert_casimir(lambda mu: casimir(mu=mu[:3], q=mu[3:]), product, x)


def test_a_semidirect_product_with_an_unfaithful_action_has_a_group():
    algebra = semidirect(se(2), Action.linear(se(2), matrices=se(2).basis[:, :2, :2]))
    xi = np.linspace(0.1, 0.5, 5)
    assert_allclose(algebra.group.log(algebra.group.exp(xi)), xi)
    x, y = algebra.hat(xi), algebra.hat(xi**2)
    assert_allclose(algebra.hat(algebra.bracket(xi, xi**2)), x @ y - y @ x, atol=1e-15)


def test_the_heavy_top_bracket_names_its_casimirs():
    casimirs = LiePoisson(so(3), side="left", advected={"q": Action.linear(so(3))}).casimirs
    assert {name: round(float(c([1, 2, 3, 4, 5, 6])), 9) for name, c in casimirs.items()} == {
        "mu.q": 32,
        "|q|^2": 77,
    }


def lotka_volterra(x):
    return np.outer(x, x) * np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])


def test_a_structure_matrix_composes_finds_casimirs_and_splits():
    space = StructureMatrix({"x": 3}, lotka_volterra) + Canonical("q", "p", 1)
    system = System(space, lambda x, q, p: x.sum() + p**2 / 2 + np.cos(q) * x[0])
    start = [0.5, 1, 1.5, 0.2, 0.1]
    run = solve(system, (0, 10), start, step=0.1)
    assert_allclose(run["x"].prod(axis=1), 0.75, rtol=1e-13)
    assert run.report()["C(x)"].relative < 1e-13
    assert_poisson_map(
        lambda x: solve(system, (0, 0.5), x, step=0.5).final, space, start, tol=1e-12
    )


def test_a_constant_structure_matrix_takes_gauss_steps():
    space = StructureMatrix(
        {"x": 3}, so(3).hat([1, 2, 3]), casimirs={"axis": lambda x: x @ [1, 2, 3]}
    )
    run = solve(System(space, lambda x: np.cos(x @ x) + x[0] * x[1] ** 2), (0, 1), [0.1, 0.2, 0.3])
    assert run.method.name == "gauss16"
    assert run.report()["axis"].relative < 1e-15


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (lambda x: np.outer(x, x), {}, "antisymmetric"),
        (lambda x: so(3).hat(np.roll(x, 1)), {}, "Jacobi"),
        (lambda x: 1e-30 * so(3).hat(x + 1e-6 * np.roll(x, 1)), {}, "Jacobi"),
        (np.zeros((2, 2)), {}, r"shape \(3, 3\)"),
        (lambda x: so(3).hat(x) * np.log(x[0] - 100), {}, "near="),
        (lotka_volterra, {"casimirs": {"sum": lambda x: x.sum()}}, "not a Casimir"),
    ],
)
def test_what_is_no_poisson_structure_is_refused(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        StructureMatrix({"x": 3}, matrix, **options)


def test_a_structure_matrix_is_checked_near_a_given_state():
    space = StructureMatrix({"x": 3}, lambda x: so(3).hat(x) * np.log(x[0] - 100), near=[200, 1, 1])
    assert_poisson_bracket(space, [300, 2, 1])


def test_poisson_maps_compose():
    phase = Canonical("q", "p", 3)
    right = LiePoisson(so(3))
    left = LiePoisson(so(3), "nu", side="left")
    momentum = PoissonMap(phase, right, lambda q, p: {"mu": np.cross(q, p)})
    flip = PoissonMap(right, left, lambda mu: {"nu": -mu})
    assert_allclose((flip @ momentum)(np.eye(3)[:2].ravel())["nu"], [0, 0, -1])
    with pytest.raises(ValueError, match="cannot compose"):
        momentum @ flip

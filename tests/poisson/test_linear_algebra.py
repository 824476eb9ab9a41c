"""Traced `solve`, `inv` and `det`, against NumPy and against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coadjoint_compiler.analysis.features import features_of
from coadjoint_compiler.tracing import trace
from integrators import solve
from integrators._splitting.split import split_of
from poisson import Canonical, CoordinateLagrangian, LiePoisson, System, so
from poisson.extend import inner

EPSILON = np.finfo(float).eps


def matrix_of(kind, n):
    random = np.random.default_rng(n)
    u, v = (np.linalg.qr(random.normal(size=(n, n)))[0] for _ in range(2))
    spread = np.logspace(0, -9, n)
    return {
        "definite": u * spread @ u.T,
        "indefinite": u * (spread * (-1) ** np.arange(n)) @ u.T,
        "unsymmetric": u * spread @ v.T,
        "zero diagonal": u * (1 - np.eye(n)),
        "scaled rows": np.logspace(-12, 12, n)[:, None] * u,
    }[kind]


def exactly(matrix, right):
    rows = [list(map(Fraction, row)) for row in np.c_[matrix, right]]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: row[k] == 0)
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return np.array([float(row[-1]) for row in rows])


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("n", [2, 3, 6])
@pytest.mark.parametrize(
    "kind", ["definite", "indefinite", "unsymmetric", "zero diagonal", "scaled rows"]
)
def test_solve_is_as_accurate_as_the_condition_allows(kind, n, constant):
    matrix, (p, w) = matrix_of(kind, n), np.random.default_rng(1).normal(size=(2, n))
    allowed = EPSILON * (1e9 if kind.endswith(("definite", "symmetric")) else 1e3)
    system = System(
        Canonical("q", "p", n),
        lambda q, p: w @ np.linalg.solve(matrix if constant else matrix + np.diag(q), p),
    )
    x, y = exactly(matrix, p), exactly(matrix.T, w)
    state = np.r_[np.zeros(n), p]
    velocity, force = system.rhs(0, state).reshape(2, n)
    assert abs(system.energy(state) - w @ x) <= allowed * abs(w) @ abs(x)
    assert abs(velocity - y).max() <= allowed * abs(y).max()
    assert abs(force - x * y * (not constant)).max() <= allowed * abs(x).max() * abs(y).max()


def test_a_constant_matrix_leaves_a_residual_of_round_off():
    matrix = matrix_of("definite", 6)
    p = matrix @ np.ones(6)
    system = System(Canonical("q", "p", 6), lambda p: p @ np.linalg.solve(matrix, p))
    assert_allclose(system.energy(np.r_[p, p]), p.sum(), rtol=1e-13)


def test_native_code_exchanges_rows_for_each_member():
    matrix = matrix_of("zero diagonal", 4)
    system = System(
        Canonical("q", "p", 4), lambda q, p: p @ np.linalg.solve(matrix + np.diag(q), p) / 2
    )
    starts = np.random.default_rng(0).normal(size=(9, 8))
    starts[0, :4] = 0
    native, numpy = (
        solve(system, (0, 1e-4), starts, step=1e-4, method="rk4", driver=driver).y
        for driver in ("native", "numpy")
    )
    assert_allclose(native, numpy, rtol=1e-11)
    assert features_of(inner(system).field) is None


@pytest.mark.parametrize(
    "function", [lambda m: np.linalg.solve(m, m[0] + 1)[0], lambda m: np.log(np.linalg.det(m))]
)
def test_step_control_sees_no_jump_where_rows_are_exchanged(function):
    def hamiltonian(q):
        v = np.stack([np.cos(q[0]), 3 * np.sin(q[0]), 2 * np.cos(2 * q[0]), np.sin(3 * q[0])])
        return function(np.eye(4) + np.outer(v, v))

    system = System(Canonical("q", "p", 1), hamiltonian)
    watched = features_of(inner(system).energy.graph, inner(system).field).values
    q = np.linspace(0, 2 * np.pi, 5000)
    assert abs(np.diff(watched(np.c_[q, q], 0.0, []), axis=0)).max() < 0.1


def test_sparse_matrices_and_stacks():
    random = np.random.default_rng(0)
    for _ in range(10):
        pattern = (random.random((2, 6, 6)) < 0.2) | np.eye(6, dtype=bool)[random.permutation(6)]
        x = random.normal(size=72)
        for function in (np.linalg.det, np.linalg.inv, lambda m: np.linalg.solve(m, m[0, 0])):
            graph = trace(lambda x, f=function, on=pattern: f(x.reshape(2, 6, 6) * (1.0 * on)), 72)
            assert_allclose(graph(x), function(x.reshape(2, 6, 6) * pattern), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("kind", ["unsymmetric", "zero diagonal", "zero column", "zero"])
def test_det_and_its_cofactors(kind):
    n = 9
    matrix = matrix_of(kind if kind == "unsymmetric" else "zero diagonal", n)
    matrix[:, : {"zero column": 1, "zero": n}.get(kind, 0)] = 0
    system = System(Canonical("q", "p", (n, n)), lambda q: np.linalg.det(q), arrays=False)
    state = np.r_[matrix.ravel(), np.zeros(n * n)]
    cofactors = [
        (-1) ** (i + j) * np.linalg.det(np.delete(np.delete(matrix, i, 0), j, 1))
        for i, j in np.ndindex(n, n)
    ]
    assert_allclose(system.energy(state), np.linalg.det(matrix), rtol=1e-6)
    assert_allclose(
        -system.rhs(0, state)[n * n :], cofactors, atol=1e-6 * np.max(np.abs(cofactors))
    )


@pytest.mark.parametrize("function", [np.linalg.det, lambda m: np.linalg.solve(m, m[0])])
def test_the_formula_grows_as_the_cube(function):
    small, large = (
        trace(lambda x, n=n: function(x.reshape(n, n)), n * n).function.n_instructions()
        for n in (8, 16)
    )
    assert large < 9 * small


def test_a_lagrangian_with_an_ill_conditioned_mass():
    matrix = matrix_of("definite", 4)
    system = CoordinateLagrangian(
        4, lambda q, q_1: q_1 @ (matrix + np.diag(q**2)) @ q_1 / 2
    ).ostrogradsky()
    expected = exactly(matrix, np.ones(4))
    velocity = system.rhs(0, np.r_[np.zeros(4), np.ones(4)])[:4]
    assert abs(velocity - expected).max() <= 1e9 * EPSILON * abs(expected).max()


@pytest.mark.parametrize("matrix", [matrix_of("definite", 3), np.eye(3) + 0.1, None])
def test_a_matrix_that_does_not_move_still_splits(matrix):
    def inertia(given):
        return given if matrix is None else matrix

    parameters = {"given": np.eye(3) + 0.1}
    particle = System(
        Canonical("q", "p", 3),
        lambda q, p, given: p @ np.linalg.solve(inertia(given), p) + np.cos(q).sum(),
        parameters=parameters,
    )
    body = System(
        LiePoisson(so(3), "mu"),
        lambda mu, given: mu @ np.linalg.solve(inertia(given), mu),
        parameters=parameters,
    )
    assert split_of(inner(particle)).nystrom
    assert matrix is None or split_of(inner(body)).is_explicit

"""Hamiltonians on whole arrays, against the same ones traced in scalars."""

import math
import pickle

import numpy as np
import pytest
from helpers import dop853, relative_error
from numpy.testing import assert_allclose

import systems
from integrators import solve, solve_bvp
from poisson import Canonical, LiePoisson, Metric, System, TraceError, so, su
from poisson.extend import inner

SPACE = Canonical("q", "p", (4, 3))
RANDOM = np.random.default_rng(0)
X, A, I, J = RANDOM.uniform(0.2, 0.9, 24), RANDOM.normal(size=(4, 4)), *np.triu_indices(4, 1)  # noqa: E741


def filled(q, p):
    x = np.zeros_like(q)
    x[1:] = q[:-1] * p[1:]
    x[0, 0] += p[0, 1]
    x *= q
    return np.sum(x * x)


def gravity(q, p):
    distance = np.sqrt(np.sum((q[:, None] - q) ** 2, axis=-1))
    np.fill_diagonal(distance, np.inf)
    return np.sum(p * p) - np.sum(1 / distance)


def ufuncs(q, p):
    names = (
        "abs sqrt cbrt square reciprocal exp expm1 exp2 log log1p log2 log10 sin cos tan arcsin "
        "arccos arctan arctanh sinh cosh tanh arcsinh negative"
    )
    return sum(np.sum(getattr(np, name)(q) * p) for name in names.split()) + np.arccosh(1 + q).sum()


FORMULAS = [
    filled,
    gravity,
    ufuncs,
    lambda q, p: np.sum(q**p + 2**q + p**2.5 + q**3 * p**4 + q**-1 / p - np.hypot(q, p)),
    lambda q, p: np.sum(np.arctan2(q, p) + (3 * q) % p + np.floor(5 * q) * p),
    lambda q, p: (
        np.where(q > 0.5, np.sqrt(abs(q - 0.5)), p * q).sum() + np.clip(q, 0.4, 0.7).mean()
    ),
    lambda q, p: np.sum(np.maximum(q, p) ** 2 * np.minimum(q, 0.5)),
    lambda q, p: np.sum(1 / np.linalg.norm(q[I] - q[J], axis=1)) + np.linalg.norm(p),
    lambda q, p: np.trace(q.T @ A @ p) + q[0] @ p.T @ A[0] + np.dot(q, p[1]).dot(A[1]),
    lambda q, p: np.sum((q.reshape(2, 2, 3) @ p.reshape(2, 3, 2)) ** 2),
    lambda q, p: (
        np.einsum("ij,ik,jk", A, q, p) + np.einsum("ik,ik->i", q, p) @ np.einsum("ij->i", q)
    ),
    lambda q, p: np.tensordot(q, p) * np.outer(q[0], p[1])[0, 2] + np.inner(q, p)[1, 2],
    lambda q, p: np.sum(np.cross(q, p) * np.roll(q, 1, axis=0) * np.flip(p)),
    lambda q, p: np.sum(np.diff(q, axis=0) ** 2) + np.sum(np.cumsum(p, axis=0) * q) + p.cumsum()[7],
    lambda q, p: np.sum(
        np.stack([q[0], p[1] ** 2, np.ones(3)], 1) @ np.concatenate([q[:1], p[2:]])
    ),
    lambda q, p: np.sum(np.triu(q @ p.T, 1) ** 2) + np.sum(np.diag(q[:, 0]) @ np.tile(p, 2)),
    lambda q, p: np.sum(
        (q - q.mean(axis=0, keepdims=True)) ** 2 * np.moveaxis(p[None], 0, 2)[..., 0]
    ),
    lambda q, p: (
        np.sum(np.subtract.outer(q[:, 0], p[:, 1]) ** 2)
        + sum(a @ b for a, b in zip(q, p, strict=True))
    ),
    lambda q, p: Metric(so(3), [1, 2, 3]).inner(so(3).bracket(q, p), q).sum(),
    lambda q, t, k: np.sin(t) * np.sum(k * q**2),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_derivatives_are_those_of_differences(formula):
    system = System(SPACE, formula, parameters={"k": [1, 2, 3]}, arrays=True)
    k, direction, h = np.array([3.0, -1, 2]), np.cos(np.arange(24) ** 2), 1e-6
    direct = inner(system).scope.bind(formula, "H")
    assert system.energy(X, t=0.7, parameters={"k": k}) == pytest.approx(direct(X, 0.7, k), 1e-13)
    slopes = np.array([direct(X + e, 0.7, k) - direct(X - e, 0.7, k) for e in h * np.eye(24)]) / (
        2 * h
    )
    assert relative_error(system.rhs(0.7, X, {"k": k}), np.r_[slopes[12:], -slopes[:12]]) < 1e-7

    # Second derivatives, for two points and three directions at once.
    points, recorded = np.stack([X, X[::-1]], axis=1), inner(system).recorded
    directions = np.multiply.outer(direction, [[1, 2, -1]])
    (found,) = recorded.curvature.batch(2, points[..., None], [[0.7]], k[:, None, None], directions)
    for i, x in enumerate(points.T):
        ahead, behind = (recorded.gradient(x + s * direction, 0.7, k) for s in (h, -h))
        expected = np.outer(ahead - behind, [1, 2, -1]) / (2 * h)
        assert relative_error(np.broadcast_to(found, (24, 2, 3))[:, i], expected) < 1e-6


def chain(n):
    return System(
        Canonical("q", "p", n),
        lambda q, p, t: p @ p / 2 + np.sum(np.diff(q) ** 4) + q[0] * np.sin(t),
    )


def test_a_large_system_switches_by_itself_and_is_still_split():
    assert inner(chain(40)).compiles
    system, start = chain(41), np.sin(np.arange(82))
    run = solve(pickle.loads(pickle.dumps(system)), (1, 2), start, step=0.02, t_eval=[2])
    assert (run.report().driver, run.method.name) == ("native", "nystrom8-fine")

    def rates(t, y):
        force = np.diff(np.r_[0, 4 * np.diff(y[:41]) ** 3, 0]) - np.sin(t) * np.eye(41)[0]
        return np.r_[y[41:], force]

    assert relative_error(run.y[0], dop853(rates, (1, 2), start)) < 1e-10


def test_many_operations_switch_too_and_a_coupled_hamiltonian_is_not_split():
    system = System(Canonical("q", "p", 40), lambda q, p: p @ np.exp(-((q[:, None] - q) ** 2)) @ p)
    report = solve(system, (0, 0.1), np.sin(np.arange(80)), step=0.01).report()
    assert (report.driver, report.method.name) == ("native", "gauss8")
    assert report["energy"].relative < 1e-10


def test_an_invariant_that_cancels_to_zero_is_judged_by_its_terms():
    system = systems.n_body([1] + [1e-6] * 29)
    report = solve(system, (0, 0.5), system.example, step=0.025).report()
    assert (report.driver, report["momentum"].trend) == ("native", "round-off")


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: systems.spin_chain(25),
        lambda: systems.spin_chain(26),
        lambda: systems.point_vortices(np.arange(1, 9)),
        lambda: systems.toda_lattice(41),
    ],
)
def test_large_ready_made_systems_run_on_arrays(make):
    system = make()
    start = system.space.pack(system.example)
    run = solve(system, (0, 0.1), start, step=0.02, t_eval=[0.1])
    assert run.report().driver == "native" and run.method.poisson
    assert relative_error(run.y[0], dop853(system.rhs, (0, 0.1), start)) < 1e-9


def test_a_boundary_value_problem_on_arrays_meets_its_closed_form():
    system = System(Canonical("q", "p", 2), lambda q, p: (p @ p - q @ q) / 2, arrays=True)
    options = {"fixed": {"q": np.array([True, False])}, "data": {"w": [0, 3]}}
    curve = solve_bvp(
        system, [0, 2], {"q": [[1, 2]] * 2}, cost=lambda q, w: w * q @ q / 2, **options
    )
    shape = np.cosh([2, 1]) + 3 * np.sinh([2, 1])
    assert_allclose(curve(1.0)["q"], np.array([1, 2]) * shape[1] / shape[0], rtol=1e-9)
    with pytest.raises(ValueError, match="positions alone"):
        solve_bvp(system, [0, 2], {"q": [[1, 2]] * 2}, cost=lambda p: p @ p)


def through_a_view(q):
    x = q * 1
    view = x[1:]
    view += 1
    return x @ x


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda q: np.sort(q)[0], "sort has no symbolic form.*gradient="),
        (lambda q: math.sin(q[0]), r"np.sin\(x\) for math.sin"),
        (lambda q: q[0] if q[1] > 0 else 0, "np.where"),
        (lambda q: q[q > 0].sum(), "np.where for a mask"),
        (lambda q: np.sum(q[:, None, None] * q[:, None] * q), "past the limit"),
        (lambda q: np.prod(np.array([q, q])), "np.stack for np.array"),
        (through_a_view, "view of an array"),
    ],
)
def test_what_is_too_large_and_cannot_be_recorded_is_refused(formula, message):
    with pytest.raises(TraceError, match=message):
        System(Canonical("q", "p", 500), formula)


def test_a_plain_mistake_in_a_large_system_speaks_for_itself():
    with pytest.raises(ValueError, match="must return one number"):
        System(Canonical("q", "p", 500), lambda q: q)


def test_what_suits_scalars_is_traced_if_that_is_bearable():
    assert inner(
        System(Canonical("q", "p", 50), lambda q: np.interp(q, [0, 1], [2, 3]).sum())
    ).compiles


def test_large_su_is_the_tabulated_one_by_matrix_products():
    small, large = su(11), su(64)
    a, b, c = RANDOM.normal(size=(3, small.dim))
    inside = [np.pad(x, (0, large.dim - small.dim)) for x in (a, b)]
    assert_allclose(large.hat(inside[0])[:11, :11], small.hat(a), atol=1e-15)
    assert_allclose(large.ad_star(*inside)[: small.dim], small.ad_star(a, b), atol=1e-13)
    a, b, c = RANDOM.normal(size=(3, large.dim))
    assert_allclose(large.vee(large.hat(a)), a, atol=1e-14)
    system = System(LiePoisson(large), lambda mu: large.bracket(mu, b) @ large.bracket(c * mu, a))
    xi = large.bracket(b, large.bracket(c * a, a)) + c * large.bracket(a, large.bracket(a, b))
    x, y = large.hat(xi), large.hat(a)
    assert relative_error(large.hat(system.rhs(0, a)), x @ y - y @ x) < 1e-13
    with pytest.raises(ValueError, match="no table"):
        large.structure_constants  # noqa: B018
    with pytest.raises(ValueError, match="limit is 256"):
        su(257)

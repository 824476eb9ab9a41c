"""Splines with constraints, with a penalty, and on manifolds, against their own equations."""

import numpy as np
import pytest
from helpers import chebyshev_times, rate, relative_error
from numpy.testing import assert_allclose

import systems
from integrators import solve
from poisson import Action, Canonical, LiePoisson, System, abelian, se, sl, so

END = 1.0
INNER = slice(10, -10)  # Differentiating a fit is least accurate at its ends.
SIDES = pytest.mark.parametrize(("side", "s"), [("right", 1), ("left", -1)])


def sampled(system, start=None, **options):
    start = system.example if start is None else start
    return solve(system, (0, END), start, tol=1e-13, t_eval=chebyshev_times(END), **options)


def d(values, times=1):
    for _ in range(times):
        values = rate(values, END)
    return values


def size(values):
    return np.abs(values[INNER]).max()


def test_nhp_is_the_typed_hamiltonian():
    typed = System(
        LiePoisson(so(3)) + Canonical("xi", "pi", 3), lambda mu, xi, pi: pi @ pi / 2 + mu @ xi
    )
    x = np.arange(9.0)
    for system in (systems.nhp(), systems.spline(so(3)), systems.elastica(so(3), tension=0)):
        assert np.array_equal(system.rhs(0, x), typed.rhs(0, x))


@pytest.mark.parametrize("order", [2, 3, 4])
def test_splines_on_an_abelian_algebra_are_polynomials(order):
    system = systems.spline(abelian(2), order=order, metric=[[2, 1], [1, 3]])
    jet = np.random.default_rng(0).normal(size=(2 * order - 1, 2))
    run = solve(system, (0, 2), system.lagrangian.to_state(jet))
    taylor = np.cumprod([np.ones(len(run.t))] + [run.t / j for j in range(1, len(jet))], axis=0)
    assert_allclose(run["xi"], taylor.T @ jet, atol=1e-12)


def test_tension_is_a_parameter():
    run = solve(
        systems.elastica(abelian(1), tension=1), (0, 1), [0, 1, 0], parameters={"tension": 3}
    )
    assert_allclose(run["xi"][:, 0], np.cosh(3 * run.t), rtol=1e-10)


@SIDES
@pytest.mark.parametrize("order", [2, 3])
def test_bi_invariant_splines_have_a_second_momentum(order, side, s):
    assert sampled(systems.spline(so(3), order=order, side=side)).report()["K"].relative < 1e-12
    assert "K" not in systems.spline(so(3), order=order, side=side, metric=[1, 2, 3]).invariants


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: systems.spline(so(3), order=7), "order is 7, but the limit is 6"),
        (lambda: systems.spline(so(16)), "size of the state, is 360, but the limit is 200"),
        (
            lambda: systems.spline(so(8), order=4, metric=np.eye(28) + 0.01),
            "products.*limit is 30000",
        ),
        (lambda: systems.manifold_spline(lambda q: 1, 100), "limit is 12"),
        (lambda: systems.spline(so(3), order=0), "at least 1"),
        (lambda: systems.spline(se(3), metric=np.eye(3)), r"metric must have shape \(6, 6\)"),
        (lambda: systems.spline(so(3), constraints={"xi_2": ([1, 0, 0], 0)}), "unknown derivative"),
        (lambda: systems.spline(so(3), constraints={"xi": ([1, 0], 0)}), "rows of 3 numbers"),
        (lambda: systems.spline(so(3), constraints={"xi": ([[1, 0, 0]] * 2, 0)}), "independent"),
        (lambda: systems.spline(so(3), constraints={"xi": (np.eye(3), 0)}), "some freedom"),
        (lambda: systems.manifold_spline(lambda q: np.ones(3), 2), "metric must return shape"),
    ],
)
def test_bad_input_is_refused_with_the_limit(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@SIDES
def test_constrained_cubics_meet_their_multiplier_equation(side, s):
    zeta, chi = np.array([1.0, 2, -1]), np.array([0.0, 1, 1])
    system = systems.spline(so(3), side=side, constraints={"xi": (zeta, 0.4), "xi_1": (chi, -0.3)})
    run = sampled(system)
    xi, z = run["xi"], system.lagrangian.multipliers(run)
    assert_allclose(xi @ zeta, 0.4, atol=1e-14)
    assert_allclose(d(xi) @ chi, -0.3, atol=1e-10)

    def residual(momentum):
        return size(d(momentum) + s * np.cross(momentum, xi))

    assert residual(d(xi, 2) + d(z["xi_1"] * chi) - z["xi"] * zeta) < 1e-7
    assert residual(d(xi, 2)) > 1e-2


def test_constraints_with_inertia_and_higher_order():
    zeta, options = np.array([1.0, 0.5, -1]), {"order": 3, "metric": [1, 2, 3], "tension": 0.5}
    system = systems.spline(so(3), constraints={"xi": (zeta, 0.2)}, **options)
    ell, run = system.lagrangian, sampled(system)
    jet, z = ell.to_jet(run), ell.multipliers(run)["xi"]
    assert size(d(jet.reshape(60, -1)).reshape(jet.shape)[:, :-1] - jet[:, 1:]) < 1e-9
    momentum = systems.spline(so(3), **options).lagrangian.to_state(jet)["mu"] + z * zeta
    assert size(d(momentum) + np.cross(momentum, jet[:, 0])) < 1e-9
    assert_allclose(ell.to_state(jet, multipliers={"xi": z})["mu"], run["mu"], atol=1e-12)
    coarse = solve(system, (0, 2), system.example, step=0.25, method="strang")
    assert_allclose(coarse["xi"] @ zeta, 0.2, atol=1e-14)


def test_a_sub_riemannian_geodesic():
    system = systems.spline(so(3), order=1, constraints={"xi": ([0, 0, 1], 0)})
    run = solve(system, (0, 5), [1, 0, 2])
    assert_allclose(
        system.lagrangian.to_jet(run)[:, 0],
        np.c_[np.cos(2 * run.t), -np.sin(2 * run.t), 0 * run.t],
        atol=1e-9,
    )
    assert_allclose(system.lagrangian.multipliers(run)["xi"], 2)


def test_a_start_off_the_constraint_is_refused():
    system = systems.spline(so(3), constraints={"xi": ([0, 0, 1], 0.5)})
    with pytest.raises(ValueError, match=r"breaks a constraint.*must be 0.5, but is 0.4"):
        solve(system, (0, 1), system.example | {"xi": [1, 0, 0.4]})


@SIDES
def test_collective_nhp_keeps_all_its_invariants(side, s):
    system, nhp = systems.collective_nhp(side=side), systems.nhp(side=side)
    run = solve(system, (0, 6), system.example, step=0.05)
    drifts = run.report().drifts
    assert set(drifts) == {"energy", "|mu|^2", "K", "|q|^2", "|p|^2", "q.p"}
    assert max(drift.relative for name, drift in drifts.items() if name != "energy") < 1e-14
    assert run.method.name == "nystrom8-fine"
    reduced = solve(nhp, (0, 6), nhp.example, step=0.05)
    assert_allclose(s * np.cross(run["q"], run["p"]), reduced["mu"], atol=1e-13)


@SIDES
def test_a_penalty_with_an_isometric_action_gives_nhp(side, s):
    system = systems.metamorphosis(systems.nhp(side=side), Action.linear(so(3)), sigma=0.8)
    run = sampled(system)
    xi, q = run["xi"], run["q"]
    assert size(d(q) - s * np.cross(xi, q)) > 0.1
    assert size(d(xi, 3) - s * np.cross(xi, d(xi, 2))) < 1e-7
    assert {"|mu|^2", "K", "|p|^2"} == set(system.invariants)


@SIDES
@pytest.mark.parametrize(
    ("algebra", "slope"), [(sl(2), np.zeros(2)), (so(3), np.array([0.3, -0.4, 0.5]))], ids=str
)
def test_a_penalty_with_any_other_action_adds_the_f_nabla_term(algebra, slope, side, s):
    """The metric is exp(2 slope·q), which has Γ(u, v) = (slope·u) v + (slope·v) u − (u·v) slope."""
    sigma, n, ell = 0.8, len(slope), systems.spline(algebra, side=side).lagrangian
    system = systems.metamorphosis(
        ell, Action.linear(algebra), sigma=sigma, metric=lambda q: np.exp(2 * slope @ q)
    )
    run = sampled(system, np.cos(np.arange(6 + 2 * n) ** 2) / 2)
    xi, q = run["xi"], run["q"]
    nu = d(q) - s * np.einsum("tij,tj->ti", algebra.hat(xi), q)
    nu_flat = np.exp(2 * q @ slope)[:, None] * nu
    fields = np.einsum("aij,tj->tai", algebra.basis, q)
    covariant = (
        np.einsum("aij,tj->tai", algebra.basis, nu)
        + (nu @ slope)[:, None, None] * fields
        + (fields @ slope)[..., None] * nu[:, None]
        - np.einsum("tai,ti->ta", fields, nu)[..., None] * slope
    )
    f_nabla = np.einsum("ti,tai->ta", nu_flat, covariant)
    mu = ell.to_state(np.stack([xi, d(xi), d(xi, 2)], axis=1))["mu"]
    left = d(mu) + s * algebra.ad_star(xi, mu)
    assert size(left - s * f_nabla / sigma**2) < 1e-7 < 1e-3 < size(left)


def on_sphere(q):
    square = np.sum(q * q, axis=1, keepdims=True)
    return np.hstack([2 * q, 1 - square]) / (1 + square)


def on_hyperboloid(q):
    x, y = q.T
    return np.c_[x, (x * x + y * y - 1) / 2, (x * x + y * y + 1) / 2] / y[:, None]


@pytest.mark.parametrize(
    ("build", "embed", "curvature"),
    [(systems.sphere_spline, on_sphere, 1), (systems.hyperbolic_spline, on_hyperboloid, -1)],
)
@pytest.mark.parametrize(
    ("order", "tension", "tol"), [(1, 0, 1e-9), (2, 0, 1e-6), (2, 1.5, 1e-6), (3, 0, 1e-3)]
)
def test_manifold_splines_meet_the_equation_with_curvature(
    build, embed, curvature, order, tension, tol
):
    system = build(order=order, tension=tension)
    jet = np.array([[0.2, 0.9], [0.5, 0.2], [-0.3, 0.4], [0.2, 0.3], [0.4, -0.1], [0.1, 0.2]])
    x = embed(sampled(system, system.lagrangian.to_state(jet[: 2 * order]))["q"])

    def dot(a, b):
        return np.sum(a * b * [1, 1, curvature], axis=1, keepdims=True)

    v = [d(x)]  # The covariant derivatives of the velocity.
    for _ in range(2 * order - 1):
        v.append(d(v[-1]) + curvature * dot(v[-1], v[0]) * x)
    bending = sum(
        (-1) ** j * curvature * (dot(v[j - 2], v[0]) * v[-j - 1] - dot(v[-j - 1], v[0]) * v[j - 2])
        for j in range(2, order + 1)
    )
    flat_part = v[-1] - tension**2 * v[1]
    assert size(flat_part + bending) < tol
    assert order == 1 or size(flat_part) > 50 * tol


@pytest.mark.parametrize("order", [1, 2, 3])
def test_manifold_splines_of_a_flat_metric_are_polynomials(order):
    system = systems.manifold_spline(lambda q: [[2, 0.5], [0.5, 1]], 2, order=order)
    jet = np.random.default_rng(0).normal(size=(2 * order, 2))
    run = solve(system, (0, 2), system.lagrangian.to_state(jet))
    taylor = np.cumprod([np.ones(len(run.t))] + [run.t / j for j in range(1, len(jet))], axis=0)
    assert_allclose(run["q"], taylor.T @ jet, atol=1e-12)


def test_the_flat_plane_in_polar_coordinates_gives_cubics():
    system = systems.manifold_spline(lambda q: [1, q[0] ** 2], 2)
    run = sampled(system, system.lagrangian.to_state([[1, 0], [0.2, 0.5], [0.1, -0.3], [0.3, 0.2]]))
    x = run["q"][:, :1] * np.c_[np.cos(run["q"][:, 1]), np.sin(run["q"][:, 1])]
    assert relative_error(np.vander(run.t, 4) @ np.polyfit(run.t, x, 3), x) < 1e-12


def test_a_start_where_the_metric_is_none_is_refused():
    system = systems.manifold_spline(lambda q: [1, q[0]], 2, order=1)
    with pytest.raises(ValueError, match=r"metric at q = \[-1.0, 0.0\] must be symmetric positive"):
        solve(system, (0, 1), [-1, 0, 1, 1])

"""Variational methods make their discrete actions stationary, which is checked from the actions."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.optimize import root

import systems
from integrators import solve, variational
from poisson import Action, CoordinateLagrangian, Lagrangian, se, so

H = 0.3


def slope(function, x):
    shifts = 1e-3 * np.eye(len(x))
    differences = [[function(x + k * d) - function(x - k * d) for k in (1, 2)] for d in shifts]
    return differences @ np.array([8, -1]) / 12e-3


def first_order(q, q_1):
    return (1 + q @ q / 4) * (q_1 @ q_1) / 2 - np.cos(q @ q)


def second_order(q, q_1, q_2):
    return (1 + q @ q / 4) * (q_2 @ q_2) / 2 - (q_1 @ q_1) ** 2 / 4 + np.cos(q @ q)


RULES = {
    "gauss4": (0.5 + np.array([-1, 1]) / np.sqrt(12), [0.5, 0.5]),
    "gauss6": (0.5 + np.array([-1, 0, 1]) * np.sqrt(0.15), np.array([5, 8, 5]) / 18),
    "lobatto2": ([0, 1], [0.5, 0.5]),
    "lobatto4": ([0, 0.5, 1], np.array([1, 4, 1]) / 6),
}


def galerkin_action(function, k, rule, start, end):
    """The stationary quadrature sum over polynomials of degree s + k − 1 with the given ends."""
    (nodes, weights), degree = RULES[rule], int(rule[-1]) // 2 + k - 1
    powers = [Polynomial.basis(i, domain=[0, H], window=[0, 1]) for i in range(degree + 1)]

    def at(times, j):
        return np.array([power.deriv(j)(np.array(times) * H) for power in powers]).T

    ends = np.vstack([at([end], j) for end in (0, 1) for j in range(k)])
    particular = np.linalg.lstsq(ends, np.vstack([start, end]))[0]
    bubbles = np.linalg.svd(ends)[2][2 * k :].T

    def action(free):
        coefficients = particular + bubbles @ free.reshape(-1, 2)
        jets = zip(*(at(nodes, j) @ coefficients for j in range(k + 1)), strict=True)
        return H * np.dot(weights, [function(*jet) for jet in jets])

    free = np.zeros(2 * bubbles.shape[1])
    return action(root(lambda y: slope(action, y), free).x if free.size else free)


@pytest.mark.parametrize(
    ("function", "k", "rule"),
    [(first_order, 1, "gauss4"), (first_order, 1, "lobatto2"), (first_order, 1, "lobatto4"),
     (second_order, 2, "lobatto4"), (second_order, 2, "gauss6")],
)  # fmt: skip
@pytest.mark.slow
def test_galerkin_methods_meet_their_discrete_euler_lagrange_equations(function, k, rule):
    lagrangian = CoordinateLagrangian(2, function, order=k)
    jet = np.array([[0.7, 0.1], [-0.2, 0.6], [0.3, -0.4], [0.2, 0.5]])[: 2 * k]
    run = solve(lagrangian, (0, 4 * H), lagrangian.to_state(jet), step=H, method=f"galerkin-{rule}")
    q, p = run.y.reshape(5, 2, k, 2).swapaxes(0, 1)

    def action(middle, q=q):
        middle = middle.reshape(k, 2)
        return galerkin_action(function, k, rule, q[0], middle) + galerkin_action(
            function, k, rule, middle, q[2]
        )

    assert abs(slope(action, q[1].ravel())).max() < 1e-8
    other = solve(lagrangian, (0, 2 * H), run.initial, step=H, method="midpoint").y.reshape(
        3, 2, k, 2
    )[:, 0]
    assert abs(slope(lambda middle: action(middle, other), other[1].ravel())).max() > 1e-4
    angular = np.sum(q[..., 0] * p[..., 1] - q[..., 1] * p[..., 0], axis=1)
    assert np.ptp(angular) < 1e-14


@pytest.mark.parametrize("retraction", ["exp", "cayley"])
@pytest.mark.parametrize(
    ("algebra", "side", "k"),
    [(so(3), "left", 1), (se(2), "right", 1), (so(3), "right", 2)],
    ids=str,
)
def test_lie_group_methods_meet_their_discrete_euler_poincare_equations(
    algebra, side, k, retraction
):
    group, action = algebra.group, Action.linear(algebra)
    tau = getattr(group, retraction)

    def function(q, xi, xi_1=(0, 0, 0)):
        return (
            xi @ (np.array([1, 2, 1.5]) * xi) / 2 * (3 - 2 * k)
            + np.sin(q[0]) * (1 + xi[1] / 3)
            + np.dot(xi_1, xi_1)
        )

    lagrangian = Lagrangian(algebra, function, order=k, side=side, action=action)
    q0 = np.array([0.3, -0.5, 1.0])
    start = lagrangian.to_state(
        np.cos(np.arange(6 * k - 3) ** 2).reshape(-1, 3) / 2, q=q0, g=np.eye(3)
    )
    system = lagrangian.ostrogradsky(reconstruct=True)
    run = solve(system, (0, 3 * H), start, step=H, method=f"variational-{retraction}")

    def discrete_action(variation):
        """The two inner group elements vary. At order 2, the ξ's follow, and the last is held."""
        g = run["g"].copy()
        g[1:3] = g[1:3] @ group.exp(variation.reshape(2, 3))
        q = (g if side == "right" else np.linalg.inv(g)) @ q0
        steps = g[1:] @ np.linalg.inv(g[:-1]) if side == "right" else np.linalg.inv(g[:-1]) @ g[1:]
        xi = (
            np.array(
                [
                    root(lambda a, m=m: algebra.vee(tau(a) - m), group.log(m), tol=1e-15).x
                    for m in steps
                ]
            )
            / H
        )
        total, edge = 0, run["xi"][0] if k == 2 else 0
        for i in range(3):
            rate, edge = 2 * (xi[i] - edge) / H * (k - 1), 2 * xi[i] - edge
            total += (
                H
                / 2
                * (
                    function(q[i], xi[i], rate * np.ones(3))
                    + function(q[i + 1], xi[i], rate * np.ones(3))
                )
            )
        return total - (run["pi"][3] @ edge if k == 2 else 0)

    assert abs(slope(discrete_action, np.zeros(6))).max() < 1e-8
    assert abs(slope(discrete_action, np.full(6, 1e-3))).max() > 1e-4


@pytest.mark.parametrize("method", ["variational-exp", "variational-cayley6"])
def test_the_discrete_noether_momentum_is_kept(method):
    system = systems.spline(se(3), metric=[1, 2, 3, 1, 2, 1], side="left", reconstruct=True)
    report = solve(system, (0, 2), system.example, step=0.1, method=method).report()
    assert report["Ad(g^-1)^T mu"].relative < 1e-14


def trapezoid(q0, q1, dt, k):
    return (q1 - q0) @ (q1 - q0) / (2 * dt) + dt * k * (
        1 / np.linalg.norm(q0) + 1 / np.linalg.norm(q1)
    ) / 2


def test_a_discrete_lagrangian_of_ones_own():
    system, method = systems.kepler(), variational(trapezoid, order=2, symmetric=True)
    run = solve(system, (0, 5), system.example, step=0.01, method=method)
    q = run["q"][:3]
    assert (
        abs(slope(lambda x: trapezoid(q[0], x, 0.01, 1) + trapezoid(x, q[2], 0.01, 1), q[1])).max()
        < 1e-9
    )
    assert run.report()["angular momentum"].relative < 1e-13
    q, p = system.example.values()
    for _ in range(500):
        p = p - 0.005 * q / np.linalg.norm(q) ** 3
        q = q + 0.01 * p
        p = p - 0.005 * q / np.linalg.norm(q) ** 3
    assert_allclose(run.y[-1], np.r_[q, p], atol=1e-11)


def test_a_discrete_lagrangian_of_another_system_is_refused():
    system = systems.kepler()
    with pytest.raises(ValueError, match="does not approximate"):
        solve(
            system,
            (0, 1),
            system.example,
            method=variational(lambda q0, q1, dt: trapezoid(q0, q1, dt, -1), order=2),
        )

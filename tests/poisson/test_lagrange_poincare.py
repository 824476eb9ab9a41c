"""The Lagrange-Poincaré equations, and their Hamiltonian forms on the composed bracket."""

import pickle

import casadi as ca
import numpy as np
import pytest
from direct import Curves
from helpers import dop853, relative_error
from hypothesis import example, given
from hypothesis import strategies as st
from mission import mission
from numpy.testing import assert_allclose

import systems
from integrators import solve, solve_bvp
from poisson import Action, Lagrangian, Metric, ShapeLagrangian, se, sl, so
from poisson.testing import algebras, assert_conserved, assert_poisson_map, metrics, sides

pytestmark = pytest.mark.filterwarnings("ignore:the energy changed")


def names(stem, count):
    return [f"{stem}_{j}" if j else stem for j in range(count)]


class Problem:
    """Both top derivatives are coupled, by a matrix that depends on n. So are all the others."""

    def __init__(self, metric, side, k, m, seed):
        self.metric, self.side, self.order, dim = metric, side, (k, m), metric.algebra.dim
        random = np.random.default_rng(seed)
        self.coupling = random.uniform(-0.3, 0.3, (2, dim))
        self.weights = random.uniform(-0.4, 0.4, k * dim + 2 * m)
        self.weights[(k - 1) * dim : k * dim] = 0
        self.jets = [random.uniform(-0.4, 0.4, size) for size in ((2 * k - 1, dim), (2 * m, 2))]
        self.ell = self.lagrangian(side)
        self.state = self.ell.to_state(*self.jets)

    def lagrangian(self, side):
        k, m = self.order

        def function(t, **given):
            xi, n = ([given[a] for a in names(*each)] for each in (("xi", k), ("n", m + 1)))
            slip = n[-1] - np.cos(n[0]) * (self.coupling @ xi[-1])
            mixed = np.sin(self.weights @ np.concatenate(xi + n[:-1]) + t)
            return xi[-1] @ self.metric.flat(xi[-1]) / 2 + slip @ slip / 2 + mixed * (1 + n[-1][0])

        return ShapeLagrangian(self.metric.algebra, 2, function, order=self.order, side=side)

    def clebsch(self):
        action = Action.on_group(self.metric.algebra, side=self.side)
        system = self.ell.clebsch(action)
        return system, system.lift(self.state, q=np.eye(action.shape[0]))

    def __repr__(self):
        return f"Problem({self.metric}, {self.side}, order={self.order})"


ORDERS = st.integers(1, 3)
PROBLEMS = st.builds(
    Problem, algebras(max_dim=4).flatmap(metrics), sides(), ORDERS, ORDERS, st.integers(0, 999)
)
CONTROL = Problem(Metric(so(3), [1, 2, 3]), "right", 2, 1, 0)


def with_unequal_orders(test):
    for k, m in ((3, 1), (1, 3)):
        test = example(Problem(Metric(sl(2), [2, 1, 1.5]), "left", k, m, 1))(test)
    return mission(given(PROBLEMS)(test))


def assert_one_trajectory(problem, lagrangian_side):
    times, ell = [0, 0.2, 0.4], problem.ell
    options = {"t_eval": times, "step": 0.05, "driver": "numpy"}
    expected = lagrangian_side.lagrange_poincare().solve((0, 0.4), *problem.jets, t_eval=times)
    system, start = problem.clebsch()
    reduced = solve(system.reduced, (0, 0.4), problem.state, **options)
    for states in (reduced.states, system.poisson_map(solve(system, (0, 0.4), start, **options))):
        jet, shape_jet = ell.to_jet(states, t=times)
        assert relative_error(jet, expected.jet) < 1e-9
        assert relative_error(shape_jet, expected.shape_jet) < 1e-9


@with_unequal_orders
def test_the_three_forms_give_one_trajectory(problem):
    assert_one_trajectory(problem, problem.ell)


def test_the_other_side_gives_another():
    with pytest.raises(AssertionError):
        assert_one_trajectory(CONTROL, CONTROL.lagrangian("left"))


def assert_keeps_casimirs_and_momenta(problem, method):
    system = problem.ell.ostrogradsky(reconstruct=True)
    start = problem.state | {"g": np.eye(system.space.blocks["g"][0])}
    run = solve(system, (0, 0.75), start, step=0.25, method=method, driver="numpy")
    assert any(name.startswith("Ad(") for name in system.invariants)
    for invariant in system.invariants.values():
        assert_conserved(invariant, run, tol=1e-11)
    for casimir in problem.ell.ostrogradsky().space.casimirs.values():
        values = casimir({name: run[name] for name in problem.state})
        assert_allclose(values, values[[0] * 4], atol=1e-11)


@with_unequal_orders
def test_the_discrete_flow_keeps_casimirs_and_noether_momenta(problem):
    assert_keeps_casimirs_and_momenta(problem, "auto")


def test_rk4_keeps_neither():
    with pytest.raises(AssertionError, match="drifts"):
        assert_keeps_casimirs_and_momenta(CONTROL, "rk4")


def test_the_clebsch_map_and_the_step_are_poisson():
    system, start = CONTROL.clebsch()
    assert system.poisson_map.defect(start) < 1e-13

    def step(x):
        return solve(system.reduced, (0, 0.3), x, step=0.3, t_eval=[]).final

    assert_poisson_map(step, system.reduced.space, CONTROL.state, tol=1e-12)


def test_a_satellite_with_a_sprung_rotor_obeys_newton_and_euler():
    inertia, rotor, axis = np.array([1.0, 2.0, 3.0]), 0.4, np.array([0, 0.6, 0.8])

    def ell(xi, n, n_1, spring):
        return xi @ (inertia * xi) / 2 + rotor * (axis @ xi + n_1) ** 2 / 2 - spring * n**2 / 2

    def by_hand(t, y):
        omega, angle, spin = y[:3], y[3], y[4]
        torque = np.cross(inertia * omega + rotor * spin * axis, omega) + 2 * angle * axis
        return [*torque / inertia, spin - axis @ omega, -2 * angle / rotor]

    satellite = ShapeLagrangian(so(3), (), ell, side="left", parameters={"spring": 1})
    omega, options = np.array([0.5, -0.3, 0.2]), {"parameters": {"spring": 2}}
    end = dop853(by_hand, (0, 5), [*omega, 0.1, 0.7 + axis @ omega])
    start = satellite.to_state(omega, [0.1, 0.7], g=np.eye(3), **options)
    run = solve(pickle.loads(pickle.dumps(satellite)), (0, 5), start, tol=1e-12, **options)
    direct = satellite.lagrange_poincare().solve((0, 5), omega, [0.1, 0.7], g=np.eye(3), **options)
    for jet, shape_jet in (satellite.to_jet(run), (direct.jet, direct.shape_jet)):
        assert_allclose([*jet[-1, 0], shape_jet[-1, 0]], end[:4], atol=1e-10)
    assert_allclose(run["g"][-1], direct.g[-1], atol=1e-10)


def test_with_no_momentum_it_is_the_metamorphosis():
    """For ℓ + |ṅ − ξ_Q(n)|²/(2σ²), μ is that of ℓ less J(n, ∂ℓ/∂ṅ), and zero at a free end."""
    action, weights = Action.affine(se(2)), np.array([1.0, 3.0])

    def slipping(xi, xi_1, n, n_1):
        slip = n_1 - action.generator(xi, n)
        return xi_1 @ xi_1 / 2 + slip @ (weights * slip) / (2 * 0.5**2)

    ell = Lagrangian(se(2), lambda xi_1: xi_1 @ xi_1 / 2, order=2)
    penalised = systems.metamorphosis(ell, action, sigma=0.5, metric=weights)
    shared = {"xi": [0.3, -0.2, 0.5], "pi": [0.1, 0.4, -0.3]}
    first = solve(penalised, (0, 2), shared | {"q": [1, 0.5], "p": [0.2, -0.6]}, tol=1e-12).final
    reduced = ShapeLagrangian(se(2), 2, slipping, order=(2, 1))
    start = shared | {"mu": [0, 0, 0], "n": [1, 0.5], "pn": [0.2, -0.6]}
    second = solve(reduced, (0, 2), start, tol=1e-12).final
    for ours, theirs in {"n": "q", "pn": "p", "xi": "xi", "pi": "pi"}.items():
        assert_allclose(second[ours], first[theirs], atol=1e-10)


def test_an_extremal_has_the_action_that_direct_minimisation_finds():
    def ell(xi, xi_1, n, n_1, cos=np.cos):
        bending = xi_1[0] ** 2 + 2 * xi_1[1] ** 2 + xi_1[2] ** 2
        return bending / 2 + (n_1 - xi[1] * cos(n) - 0.3 * xi_1[0]) ** 2 + n * xi[2]

    curves = Curves(16)
    chart, n = curves.unknown(3), curves.unknown(1)  # The heading and the place, and n.
    for curve, ends in ((chart, [[0, 0.8], [0, 1], [0, 0.5]]), (n, [0.2, -0.4])):
        curves.require(curve(0, [0, 1]), ends)
    curves.require(chart(1, [0, 1]))
    c, s, v, a = ca.cos(chart()[:, 0]), ca.sin(chart()[:, 0]), chart(1), chart(2)
    xi = [v[:, 0], c * v[:, 1] + s * v[:, 2], c * v[:, 2] - s * v[:, 1]]
    xi_1 = [
        a[:, 0],
        c * a[:, 1] + s * a[:, 2] + xi[0] * xi[2],
        c * a[:, 2] - s * a[:, 1] - xi[0] * xi[1],
    ]
    least = curves.least(curves.integral(ell(xi, xi_1, n(), n(1), ca.cos)))

    lagrangian = ShapeLagrangian(
        se(2), (), lambda xi, xi_1, n, n_1: ell(xi, xi_1, n, n_1), order=(2, 1), side="left"
    )
    end = [[np.cos(0.8), -np.sin(0.8), 1], [np.sin(0.8), np.cos(0.8), 0.5], [0, 0, 1]]
    guess = {"g": [np.eye(3), end], "xi": np.zeros((2, 3)), "n": [0.2, -0.4]}
    system = lagrangian.ostrogradsky(reconstruct=True)
    curve = solve_bvp(system, [0, 1], guess, fixed=dict.fromkeys(guess, True))
    assert curve.action == pytest.approx(least, rel=1e-8)
    direct = lagrangian.lagrange_poincare().solve((0, 1), *lagrangian.to_jet(curve(0)), g=np.eye(3))
    assert_allclose(direct.g[-1], end, atol=1e-7)


def test_jets_may_be_an_ensemble():
    jet, shape_jet = CONTROL.jets
    states = CONTROL.ell.to_state([jet, 2 * jet], shape_jet, t=[0, 1])
    found = CONTROL.ell.to_jet(states, t=[0, 1])
    assert_allclose(found[0], [jet, 2 * jet], atol=1e-13)
    assert_allclose(found[1], [shape_jet] * 2, atol=1e-13)


def plain(xi_1, n_1):
    return xi_1 @ xi_1 + n_1 @ n_1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ShapeLagrangian(so(3), 2, plain, order=2), r"not depend on n_2.*order=\(k, m\)"),
        (lambda: ShapeLagrangian(so(3), 2, plain), r"xi_1.*order=\(k, m\)"),
        (lambda: ShapeLagrangian(so(3), 2, plain, order=(2, 1, 1)), "a pair"),
        (
            lambda: ShapeLagrangian(so(3), 3, lambda xi, n_1: sum((n_1 - xi) ** 2)).ostrogradsky(),
            "degenerate.*xi and n_1",
        ),
        (lambda: CONTROL.ell.to_state(CONTROL.jets[0], [0, 0]), r"shape_jet must have shape \(2"),
        (lambda: CONTROL.ell.to_state([0, 0, 1], CONTROL.jets[1]), r"jet must have shape \(3, 3\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()

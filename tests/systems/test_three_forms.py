"""The Euler-Poincaré, Ostrogradsky-Lie-Poisson and Clebsch forms are one dynamics."""

import numpy as np
import pytest
from helpers import CASES, relative_error
from hypothesis import example, given
from hypothesis import strategies as st
from mission import mission
from numpy.testing import assert_allclose

import systems
from integrators import solve
from poisson import Action, Lagrangian, Metric, PoissonMap, se, sl, so
from poisson.testing import algebras, assert_conserved, assert_poisson_map, metrics, sides

ALGEBRAS = {"so(3)": so(3), "se(3)": se(3)}

pytestmark = pytest.mark.filterwarnings("ignore:the energy changed")


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.slow
def test_reference_trajectories_in_all_three_forms(case):
    algebra, span = ALGEBRAS[case["algebra"]], (0, case["t_end"])
    options = {key: case[key] for key in ("order", "metric", "tension", "side")}
    system = systems.spline(algebra, reconstruct=True, **options)
    ell, start, end = system.lagrangian, case["start"], case["end"]
    g = start["state"]["g"]

    def assert_is_the_end(state):
        assert state.keys() == end["state"].keys()
        for block, expected in end["state"].items():
            assert relative_error(state[block], expected) < 1e-9

    assert system.energy(start["state"]) == pytest.approx(case["energy"], rel=1e-12)
    assert_is_the_end(ell.to_state(end["jet"], g=end["state"]["g"]))
    assert relative_error(ell.to_jet(end["state"]), end["jet"]) < 1e-12

    assert_is_the_end(solve(system, span, start["state"], tol=1e-12).final)

    solution = ell.euler_poincare().solve(span, start["jet"], g=g, tol=1e-13)
    assert relative_error(solution.jet[-1], end["jet"]) < 1e-9
    assert relative_error(solution.g[-1], end["state"]["g"]) < 1e-9

    clebsch = systems.collective(system, Action.on_group(algebra, side=case["side"]))
    final = solve(clebsch, span, clebsch.lift(start["state"], q=g), tol=1e-12).final
    assert_is_the_end(clebsch.poisson_map(final) | {"g": final["q"]})


class Problem:
    """A k-spline with tension, and if `advected` a potential and a term that couples q to ξ."""

    def __init__(self, metric, side, order, advected, seed):
        self.algebra, self.metric, self.side, self.order = metric.algebra, metric, side, order
        random = np.random.default_rng(seed)
        self.action = Action.on_group(self.algebra, side=side)
        self.identity = np.eye(self.action.shape[0])
        self.q = self.identity + random.uniform(-0.2, 0.2, self.action.shape)
        self.weights = random.uniform(-0.4, 0.4, self.action.shape) if advected else None
        self.jet = random.uniform(-0.4, 0.4, (2 * order - 1, self.algebra.dim))
        self.advected = {"q": self.q} if advected else {}
        self.ell = self.lagrangian(side)
        self.state = self.ell.to_state(self.jet, **self.advected)

    def lagrangian(self, side):
        options = {"order": self.order, "metric": self.metric, "tension": 0.5, "side": side}
        spline = systems.spline(self.algebra, **options).lagrangian
        if self.weights is None:
            return spline

        def function(q, t, **derivatives):
            height = np.sum(self.weights * q)
            return spline(**derivatives) + np.sin(height) * (
                1 + (self.order > 1) * derivatives["xi"][0]
            )

        return Lagrangian(self.algebra, function, order=self.order, side=side, action=self.action)

    def clebsch(self):
        system = self.ell.clebsch(self.action)
        return system, system.lift(self.state, q=None if self.advected else self.q)

    def __repr__(self):
        return (
            f"Problem({self.metric}, {self.side}, k={self.order}, advected={bool(self.advected)})"
        )


PROBLEMS = st.builds(
    Problem,
    algebras(max_dim=6).flatmap(metrics),
    sides(),
    st.integers(1, 4),
    st.booleans(),
    st.integers(0, 999),
)
CONTROL = Problem(Metric(so(3), [1, 2, 3]), "right", 2, False, 0)
FULL = [[2, 0.3, -0.2], [0.3, 1, 0.1], [-0.2, 0.1, 1.5]]


def with_every_order(test):
    for order in (1, 2, 3, 4):
        test = example(Problem(Metric(sl(2), FULL), "left", order, order % 2 == 1, order))(test)
    return mission(given(PROBLEMS)(test))


@with_every_order
def test_the_clebsch_map_is_poisson(problem):
    system, start = problem.clebsch()
    phi = system.poisson_map
    assert phi.defect(start) < 1e-13
    assert_poisson_map(phi, system.space, start, target=phi.target, tol=1e-12)
    assert_allclose(phi.target.pack(phi(start)), phi.target.pack(problem.state), atol=1e-13)
    assert system.energy(start) == pytest.approx(system.reduced.energy(problem.state), abs=1e-13)


def test_the_clebsch_map_with_the_other_sign_is_not_poisson():
    system, start = CONTROL.clebsch()
    target = system.poisson_map.target

    def flipped(xi, pi, q, p):
        return {"mu": -CONTROL.action.momentum(q, p), "xi": xi, "pi": pi}

    with pytest.raises(AssertionError, match="not Poisson"):
        assert_poisson_map(
            lambda x: flipped(**system.space.unpack(x)), system.space, start, target=target
        )
    with pytest.raises(ValueError, match="not a Poisson map"):
        PoissonMap(system.space, target, flipped)


def coarse_run(system, start, method="auto"):
    return solve(system, (0, 0.75), start, step=0.25, method=method, driver="numpy")


def assert_keeps_casimirs_and_momenta(problem, method):
    system = problem.ell.ostrogradsky(reconstruct=True)
    run = coarse_run(system, problem.state | {"g": problem.identity}, method)
    for invariant in system.invariants.values():
        assert_conserved(invariant, run, tol=1e-11)
    if not problem.advected:  # Noether's momentum, here from the group and not from the system.
        group = problem.algebra.group
        n = len(group.identity)
        g = (
            run["g"][:, :n, :n] + 1j * run["g"][:, n:, :n]
            if np.iscomplexobj(group.identity)
            else run["g"]
        )
        ad = group.Ad(g if problem.side == "right" else group.inverse(g))
        assert_allclose(np.einsum("tij,ti->tj", ad, run["mu"]), run["mu"][[0] * 4], atol=1e-12)


@with_every_order
def test_the_discrete_flow_keeps_casimirs_and_noether_momenta(problem):
    assert_keeps_casimirs_and_momenta(problem, "auto")
    system, start = problem.clebsch()
    run = coarse_run(system, start)
    for casimir in system.poisson_map.target.casimirs.values():
        values = casimir(system.poisson_map(run))
        assert_allclose(values, values[[0] * 4], atol=1e-10)


def test_rk4_keeps_neither():
    with pytest.raises(AssertionError, match="drifts"):
        assert_keeps_casimirs_and_momenta(CONTROL, "rk4")


def assert_one_trajectory(problem, lagrangian_side):
    times, ell = [0, 0.3, 0.6], problem.ell
    options = {"t_eval": times, "step": 0.05, "driver": "numpy"}
    expected = lagrangian_side.euler_poincare().solve(
        (0, 0.6), problem.jet, t_eval=times, **problem.advected
    )
    run = solve(ell.ostrogradsky(), (0, 0.6), problem.state, **options)
    system, start = problem.clebsch()
    for states in (run, system.poisson_map(solve(system, (0, 0.6), start, **options))):
        assert relative_error(ell.to_jet(states), expected.jet) < 1e-9
        if problem.advected:
            assert relative_error(states["q"], expected.q) < 1e-9


@with_every_order
def test_the_three_forms_give_one_trajectory(problem):
    assert_one_trajectory(problem, problem.ell)


def test_the_other_side_gives_another():
    with pytest.raises(AssertionError):
        assert_one_trajectory(CONTROL, CONTROL.lagrangian("left"))


def assert_step_is_poisson(system, start, method="auto"):
    def step(x):
        return solve(system, (0, 0.3), x, step=0.3, method=method, t_eval=[]).final

    assert_poisson_map(step, system.space, start, tol=1e-12)


@with_every_order
def test_the_discrete_step_is_poisson(problem):
    assert_step_is_poisson(problem.ell.ostrogradsky(), problem.state)
    if problem.algebra.dim <= 3:
        assert_step_is_poisson(*problem.clebsch())


def test_a_block_that_starts_near_zero_does_not_pass_for_a_defect():
    problem = Problem(Metric(so(3)), "right", 4, True, 4)
    assert abs(problem.state["xi_2"]).max() < 0.01
    assert_step_is_poisson(*problem.clebsch())


def test_the_step_of_rk4_is_not():
    with pytest.raises(AssertionError, match="not Poisson"):
        assert_step_is_poisson(CONTROL.ell.ostrogradsky(), CONTROL.state, "rk4")

import pickle

import numpy as np
import pytest
from helpers import relative_error
from numpy.testing import assert_allclose

from integrators import IntegrationError, solve
from poisson import Action, CoordinateLagrangian, Lagrangian, se, sl, so
from poisson.testing import assert_poisson_map

JET = np.array([[0.3, -0.2, 0.4], [0.5, 0.1, -0.6], [-0.2, 0.3, 0.1]])
NHP = Lagrangian(so(3), lambda xi, xi_1: xi_1 @ xi_1 / 2, order=2)


@pytest.mark.parametrize(
    "function",
    [
        lambda xi, xi_1: (1 + xi @ xi) * (xi_1 @ xi_1) / 2 + xi_1[0] * xi[1] * xi[2],
        lambda xi, xi_1, t: (2 + np.sin(t)) * (xi_1 @ xi_1) / 2 - xi[0] * t,
        lambda xi_1: xi_1[0] * xi_1[1] + xi_1[2] ** 2,
        lambda xi, xi_1: -np.sqrt(1 - xi_1 @ xi_1) - xi @ xi,
        lambda xi, xi_1: np.sum(np.cosh(xi_1 - xi)) + (xi_1 @ xi_1) ** 2,
        lambda xi_1: (xi_1 @ xi_1) ** 2,
    ],
)
def test_the_hamiltonian_forms_agree_with_euler_poincare(function):
    ell, times = Lagrangian(so(3), function, order=2, side="left"), [1, 1.5, 2]
    expected = ell.euler_poincare().solve((1, 2), JET, t_eval=times).jet
    start, system = ell.to_state(JET, t=1), ell.ostrogradsky()
    run = solve(system, (1, 2), start, t_eval=times)
    assert (run.driver, run.method.poisson) == ("native", True)
    assert run.steps < 300
    assert relative_error(ell.to_jet(run), expected) < 1e-9
    clebsch = ell.clebsch(Action.linear(so(3)))
    end = solve(clebsch, (1, 2), clebsch.lift(start), step=0.05, driver="numpy", t_eval=[]).final
    assert relative_error(ell.to_jet(clebsch.poisson_map(end), t=2), expected[-1]) < 1e-9
    assert_poisson_map(lambda x: solve(system, (1, 1.2), x, step=0.2).final, system.space, start)


@pytest.mark.parametrize("momentum", [0, 1e-20, 0.5, 30, 1e4])
def test_newtons_legendre_transform_is_exact_at_any_scale(momentum):
    system = CoordinateLagrangian(1, lambda q_1: -np.sqrt(1 - q_1**2)).ostrogradsky()
    assert system.energy([0, momentum]) == pytest.approx(np.hypot(1, momentum), rel=1e-14)
    assert system.rhs(0, [0, momentum])[0] == pytest.approx(
        momentum / np.hypot(1, momentum), rel=1e-13
    )


def test_momenta_that_no_velocity_has_stop_the_run():
    system = CoordinateLagrangian(1, lambda q, q_1: np.sqrt(1 + q_1**2) + q).ostrogradsky()
    with pytest.raises(IntegrationError) as caught:
        solve(system, (0, 2), [0, 0])
    assert caught.value.time == pytest.approx(1, abs=1e-3)


def test_a_jet_on_another_branch_is_refused():
    with pytest.raises(ValueError, match="not one to one"):
        CoordinateLagrangian(1, lambda q_1: -np.cos(q_1)).to_state([[0], [2.5]])


@pytest.mark.parametrize(
    "function",
    [
        lambda xi: xi @ xi,
        lambda xi, xi_1: xi @ xi_1,
        lambda xi_1: xi_1[0] ** 2 + xi_1[1] ** 2,
        lambda xi_1: (xi_1 @ [0.1, 0.7, 0.3]) ** 2 + (xi_1[0] - xi_1[1]) ** 2,
        lambda xi_1: np.linalg.norm(xi_1),
    ],
)
@pytest.mark.parametrize("form", ["ostrogradsky", "euler_poincare"])
def test_a_degenerate_lagrangian_says_so(function, form):
    with pytest.raises(ValueError, match=r"degenerate.*xi_1"):
        getattr(Lagrangian(so(3), function, order=2), form)()


def test_units_do_not_make_a_lagrangian_degenerate():
    ell = Lagrangian(so(3), lambda xi: xi @ (np.array([1e-20, 1, 1e20]) * xi) / 2)
    assert_allclose(ell.to_jet(ell.to_state([1, 2, 3])), [[1, 2, 3]])


def test_blocks_have_the_documented_names_and_order():
    action = Action.linear(so(3))
    ell = Lagrangian(so(3), lambda xi_2, q: xi_2 @ xi_2 + q[0], order=3, action=action)
    assert " ".join(ell.ostrogradsky(reconstruct=True).space.blocks) == "mu xi xi_1 pi pi_1 q g"
    assert " ".join(ell.clebsch(action).space.blocks) == "xi xi_1 pi pi_1 q p"


def test_jets_convert_with_leading_axes_and_parameters():
    ell = Lagrangian(so(3), lambda xi_1, m: m * (xi_1 @ xi_1) / 2, order=2, parameters={"m": 1})
    jets = np.random.default_rng(0).normal(size=(4, 5, 3, 3))
    state = ell.to_state(jets, parameters={"m": 3})
    assert_allclose(state["mu"], -3 * jets[..., 2, :])
    assert_allclose(ell.to_jet(state, parameters={"m": 3}), jets)
    run = solve(ell.ostrogradsky(), (0, 1), ell.to_state(JET), parameters={"m": [1, 2]})
    assert_allclose(ell.to_jet(run)[0, :, 1], [JET[1], JET[1] / 2])


def test_mu_lifts_to_clebsch_variables_or_is_refused():
    system, state = NHP.clebsch(Action.linear(so(3))), NHP.to_state([JET, 1e9 * JET, 0 * JET])
    assert_allclose(system.poisson_map(system.lift(state))["mu"], state["mu"], rtol=1e-13)
    with pytest.raises(ValueError, match="does not reach this mu at this q"):
        system.lift(state, q=[1, 0, 0])
    # A point under SE(3) has no spin about its own momentum.
    body = Lagrangian(se(3), lambda xi: xi @ xi).clebsch(Action.affine(se(3)))
    assert_allclose(
        body.poisson_map(body.lift([1, 0, 0, 0, 2, 0]))["mu"], [1, 0, 0, 0, 2, 0], atol=1e-14
    )
    with pytest.raises(ValueError, match="does not reach this mu"):
        body.lift([1, 0, 0, 1, 0, 0])


def test_the_clebsch_form_of_a_nonlinear_action():
    ell = Lagrangian(sl(2), lambda xi, xi_1: xi_1 @ xi_1 / 2 - xi @ xi, order=2)
    system = ell.clebsch(Action(sl(2), 3, lambda xi, x: xi[1] + 2 * xi[0] * x - xi[2] * x**2))
    run = solve(system, (0, 1), system.lift(ell.to_state(JET), q=[-0.5, 0, 0.5]), t_eval=[1])
    expected = ell.euler_poincare().solve((0, 1), JET).jet[-1:]
    assert relative_error(ell.to_jet(system.poisson_map(run)), expected) < 1e-9


def test_an_advected_quantity_fixes_the_action():
    ell = Lagrangian(so(3), lambda xi, q: xi @ xi + q[2], action=Action.linear(so(3)))
    assert ell.clebsch().action is ell.action
    with pytest.raises(ValueError, match="must be its own"):
        ell.clebsch(Action.on_group(so(3)))
    with pytest.raises(ValueError, match="give an action"):
        NHP.clebsch()
    with pytest.raises(ValueError, match="q must be given"):
        ell.to_state([1, 2, 3])


def test_the_pais_uhlenbeck_oscillator():
    ell = CoordinateLagrangian(
        (), lambda q, q_1, q_2: (q_2**2 - 5 * q_1**2 + 4 * q**2) / 2, order=2
    )
    jet, system = [2, 0, -5, 0], ell.ostrogradsky()
    assert list(system.space.blocks) == ["q", "q_1", "p", "p_1"]
    run = solve(system, (0, 10), ell.to_state(jet))
    assert_allclose(run["q"], np.cos(run.t) + np.cos(2 * run.t), atol=1e-10)
    assert_allclose(
        ell.to_jet(run), ell.euler_lagrange().solve((0, 10), jet, t_eval=run.t).jet, atol=1e-9
    )


def test_a_lagrangian_in_coordinates_with_a_mass_matrix():
    ell = CoordinateLagrangian(
        2, lambda q, q_1: (q_1[0] ** 2 + (q[0] * q_1[1]) ** 2) / 2 + 1 / q[0]
    )
    state = ell.to_state([[0.4, 0], [0, 5]])
    assert_allclose(state["p"], [0, 0.8])
    end = solve(ell.ostrogradsky(), (0, 2 * np.pi), state).final
    assert_allclose(end["q"], [0.4, 2 * np.pi], rtol=1e-9)


def test_every_form_can_be_pickled():
    ell = Lagrangian(so(3), lambda xi_1: np.sum(np.cosh(xi_1)), order=2)
    system = pickle.loads(pickle.dumps(ell.clebsch(Action.linear(so(3)))))
    start = system.lift(system.reduced.lagrangian.to_state(JET))
    assert solve(system, (0, 1), start).report()["energy"].relative < 1e-10
    assert pickle.loads(pickle.dumps(ell.euler_poincare())).rhs(0, JET.ravel()).shape == (9,)


def test_solve_carries_the_g_that_a_start_has():
    ell = Lagrangian(so(3), lambda xi: xi @ xi / 2)
    run = solve(ell, (0, 1), ell.to_state([0, 0, np.pi / 2], g=np.eye(3)))
    assert np.allclose(run["g"][-1], [[0, -1, 0], [1, 0, 0], [0, 0, 1]])

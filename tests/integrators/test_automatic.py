"""What `tol=` chooses by itself: the method, when to check, and whether the step varies."""

import models
import numpy as np
import pytest
from helpers import dop853, relative_error, shared

import systems
from integrators import open_store, solve
from integrators._drivers.interpreted import NumpyDriver
from poisson import Canonical, Piece, System

SPACE = Canonical("q", "p", 3)
PLANE = Canonical("q", "p", 2)


def springs(strength, example=(1, 0, 0, 1)):
    def hamiltonian(q, p):
        return p @ p / 2 + q @ q + q[0] * q[1] + strength * (q @ q) ** 2

    return System(PLANE, hamiltonian, example=example)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (systems.henon_heiles, "nystrom8-fine"),
        (models.inseparable, "gauss16"),
        (systems.heavy_top, "collective16"),
        (models.free_body, "exact"),
        (lambda: springs(1.0), "nystrom8-fine"),
        (lambda: springs(1e-12), "aba1064"),
        (lambda: springs(1e-12, None), "nystrom8-fine"),
        (lambda: springs(1e-12, [1e6] * 4), "nystrom8-fine"),
    ],
)
def test_the_choice_depends_on_the_formula_and_not_on_the_start(make, name):
    system = make()
    x = np.cos(np.arange(system.space.dim))
    alone, together = solve(system, (0, 3), x), solve(system, (0, 3), [x, 2 * x, 0.01 * x])
    assert alone.method.name == together.method.name == name
    assert alone.method.poisson
    want = dop853(system.rhs, (0, 3), x)
    assert max(relative_error(y, want) for y in (alone.y[-1], together.y[-1, 0])) < 1e-9


def test_a_users_own_pieces_are_kept():
    pieces = [
        Piece(lambda p: p @ p / 2, lambda q, p, dt: {"q": q + dt * p}),
        Piece(lambda q: q @ q),
    ]
    system = System(PLANE, lambda q, p: p @ p / 2 + q @ q, pieces=pieces)
    assert "supplied flow" in solve(system, (0, 1), [1, 0, 0, 1]).report().pieces[0]


@pytest.mark.parametrize(("model", "most"), [(models.toda_pair, 1.15), (models.forced_pendulum, 0)])
def test_few_pairs_need_the_double_step_where_the_energy_vouches(model, most, monkeypatch):
    calls, step = [], NumpyDriver._step
    monkeypatch.setattr(NumpyDriver, "_step", lambda *a: calls.append(1) or step(*a))
    system = shared(model)
    options = {"method": "strang", "tol": 1e-4, "driver": "numpy", "t_eval": []}
    run = solve(system, (0, 25), system.example, **options)
    assert len(calls) / run.steps < most if most else len(calls) / run.steps >= 1.5


def oblate():
    def hamiltonian(q, p):
        return p @ p / 2 - (q @ q) ** -0.5 - 1e-6 * (q @ q - 3 * q[2] ** 2) * (q @ q) ** -2.5

    return System(SPACE, hamiltonian)


def at_apse(r):
    """Of an orbit whose semi-major axis is 1."""
    return np.array([r, 0, 0, 0, 0.8, 0.6]) * [1, 1, 1, 1, *[np.sqrt(2 / r - 1)] * 2]


@pytest.mark.parametrize("r", [0.05, 1.95])
@pytest.mark.parametrize("orbits", [3000, pytest.param(10**5, marks=pytest.mark.slow)])
def test_an_eccentric_orbit_gets_variable_steps_and_no_drift(r, orbits):
    system = shared(oblate)
    run = solve(system, (0, 2 * np.pi * orbits), at_apse(r))
    assert run.steps < 150 * orbits  # A step that is held at the pericentre needs 3,000.
    assert run.step_changes < 20
    assert run.report().step_varies
    assert "step varies reversibly" in str(run.report())
    # Each step rounds terms that are up to 40 times the energy.
    energies = system.energy(run)[1:] / system.energy(run.initial)
    first, *_, last = map(np.median, np.array_split(energies, 8))
    assert abs(last - first) < 40 * np.finfo(float).eps * np.sqrt(run.steps) / 2


def test_a_round_orbit_keeps_its_step_beside_an_eccentric_one():
    system, starts = shared(oblate), [at_apse(1.3), at_apse(1.9)]
    run = solve(system, (0, 60), starts)
    for member, x in enumerate(starts):
        alone = solve(system, (0, 60), x)
        assert alone.report().step_varies == bool(member)
        assert np.array_equal(run.y[:, member], solve(system, (0, 60), [x]).y[:, 0])
        assert relative_error(alone.y[-1], dop853(system.rhs, (0, 60), x)) < 1e-6


@pytest.mark.parametrize("end", [20, -20])
def test_variable_steps_agree_in_both_drivers_and_keep_their_limit(end):
    system, x = shared(oblate), at_apse(1.9)
    runs = [
        solve(system, (0, end), x, tol=1e-7, driver=d, t_eval=[end]) for d in ("native", "numpy")
    ]
    assert relative_error(runs[0].y, runs[1].y) < 1e-9
    assert all(run.report().step_varies for run in runs)
    assert solve(system, (0, end), x, max_step=0.02).steps >= 1000


def test_a_store_carries_on_with_its_variable_step(tmp_path):
    system, x, store = shared(oblate), at_apse(1.9), tmp_path / "run.zarr"
    options = {"store": store, "max_step": 1.0}
    solve(system, (0, 50), x, t_eval=[50], **options)
    solve(system, (0, 100), x, t_eval=[50, 100], **options)
    whole = solve(system, (0, 100), x, t_eval=[50, 100], max_step=1.0)
    assert np.array_equal(open_store(store).y[-1], whole.y[-1])
    assert open_store(store).report().step_varies


def test_newtons_method_solves_a_stiff_step():
    system = System(PLANE, lambda q, p: p @ p / 2 + 1e4 * (q[0] - q[1]) ** 2 + q[0] ** 4)
    x = [1, 1, 0.3, 0.3]
    run = solve(system, (0, 2), x, step=0.1, method="gauss8")
    assert relative_error(run["q"][-1], dop853(system.rhs, (0, 2), x)[:2]) < 1e-4

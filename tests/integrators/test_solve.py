"""Times, outputs, units and input."""

import copy
import json
import pickle

import models
import numpy as np
import pytest
from helpers import dop853, relative_error, shared
from numpy.testing import assert_allclose, assert_array_equal

import systems
from integrators import methods, solve
from poisson import Canonical, System

LINE = Canonical("q", "p", 1)
DRIVERS = ["native", "numpy"]


@pytest.fixture
def spring():
    return shared(models.oscillator)


@pytest.mark.parametrize("method", methods(shared(models.oscillator)))
def test_velocity_comes_from_the_hamiltonian(spring, method):
    run = solve(spring, (0, 2), [0, 1], step=1e-3, method=method, parameters={"m": 10})
    assert_allclose(run["q"][:, 0], np.sin(run.t / np.sqrt(10)) / np.sqrt(10), atol=1e-4)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    ("span", "step", "times"),
    [
        ((0, 1), 0.1, np.arange(11) / 10),
        ((0, 0.3), 0.1, [0, 0.1, 0.2, 0.3]),
        ((1000.1, 1000.4), 0.1, [1000.1, 1000.2, 1000.3, 1000.4]),
        ((0, 1), 0.3, [0, 0.3, 0.6, 0.9, 1]),
        ((1, 0), 0.3, [1, 0.7, 0.4, 0.1, 0]),
        ((0, 0.5), 7, [0, 0.5]),
        ((2, 2), 0.1, [2]),
    ],
)
def test_whole_steps_and_then_a_side_step(spring, span, step, times, driver):
    run = solve(spring, span, [1, 0], step=step, driver=driver)
    assert_allclose(run.t, times, atol=1e-12)
    assert (run.t[0], run.t[-1]) == span
    assert run.steps == int(abs(span[1] - span[0]) / step + 1e-9)
    assert_allclose(run["q"][:, 0], np.cos(run.t - span[0]), atol=1e-11)


def test_the_step_is_exactly_the_one_asked_for(spring):
    q, p = 1.0, 0.0
    for h in (0.3, 0.3, 0.3, 0.1):
        q += h / 2 * p
        p -= h * q
        q += h / 2 * p
    assert_allclose(
        solve(spring, (0, 1), [1, 0], step=0.3, method="strang").y[-1], [q, p], rtol=1e-15
    )


@pytest.mark.parametrize("driver", DRIVERS)
def test_an_empty_span_with_a_tolerance(spring, driver):
    assert_array_equal(solve(spring, (3, 3), [1, 2], driver=driver).y, [[1, 2]])


def test_the_clock_is_not_a_running_sum():
    system = System(LINE, lambda q, t: -q * np.cos(t))
    run = solve(system, (0, 1e6), [0, 0], step=0.1, method="blanes-moan6")
    assert run.steps == 10**7
    # A running sum would be off by 1e-4 in time.
    assert_allclose(run["p"][:, 0], np.sin(run.t), atol=1e-7)


def test_summation_is_compensated():
    run = solve(System(LINE, lambda p: p), (0, 1e-3), [1e3, 0], step=1e-10, method="strang")
    assert abs(run.final["q"][0] - 1000.001) <= np.spacing(1000.0)


@pytest.mark.parametrize("options", [{"step": 0.05}, {"tol": 1e-11}], ids=str)
@pytest.mark.parametrize("span", [(3, 9), (9, 3)])
def test_outputs_are_accurate_and_leave_the_run_alone(span, options):
    system = shared(models.forced_pendulum)
    times = np.linspace(*span, 48)
    run, bare = (solve(system, span, [1, 0.3], t_eval=t, **options) for t in (times, []))
    assert_array_equal(run.t, times)
    assert_allclose(run.y, dop853(system.rhs, span, [1, 0.3], t_eval=times), atol=1e-11)
    assert_array_equal(system.space.pack(bare.final), run.y[-1])
    assert_array_equal(solve(system, span, [1, 0.3], **options).y[-1], run.y[-1])


def test_output_times_may_repeat_and_come_in_any_order(spring):
    times = [0.7, 0.1, 0.7, 0.0, 0.1 * 3 + 0.7 + 2e-16]
    run = solve(spring, (0, 1), [1, 0], t_eval=times)
    assert_array_equal(run.t, times)
    assert_allclose(run["q"][:, 0], np.cos(times), atol=1e-11)


def test_default_outputs_are_evenly_spaced(spring):
    for options in ({}, {"step": 0.0007}):
        assert_allclose(solve(spring, (1, 4), [1, 0], **options).t, np.linspace(1, 4, 1001))


def test_a_symmetric_method_retraces_its_path():
    system = shared(models.forced_pendulum)
    out = solve(system, (2, 12), [1, 0.3], step=0.25, method="strang")
    back = solve(system, (12, 2), out.final, step=0.25, method="strang")
    assert_array_equal(back.t, out.t[::-1])
    assert_allclose(back.y, out.y[::-1], atol=1e-13)


@pytest.mark.parametrize("method", ["auto", "gauss8"])
@pytest.mark.parametrize(("length", "time", "mass"), [(1.5e11, 5e6, 6e24), (5e-11, 2e-17, 9e-31)])
def test_units_do_not_matter(length, time, mass, method):
    system = shared(kepler_with_mass)
    units = np.repeat([length, mass * length / time], 2)
    start = np.array([0.4, 0, 0, 2])
    parameters = {"m": mass, "k": mass * length**3 / time**2}
    plain = solve(system, (0, 4 * np.pi), start, method=method)
    scaled = solve(
        system, (0, 4 * np.pi * time), start * units, parameters=parameters, method=method
    )
    assert relative_error(scaled.y[-1] / units, start) < 1e-9
    assert abs(scaled.steps - plain.steps) <= 0.2 * plain.steps
    assert scaled.report()["energy"].relative < 1e-12


def kepler_with_mass():
    return System(
        Canonical("q", "p", 2),
        lambda q, p, m, k: p @ p / (2 * m) - k / np.linalg.norm(q),
        parameters={"m": 1, "k": 1},
    )


def test_times_far_from_zero(spring):
    run = solve(spring, (1.7e9, 1.7e9 + 10), [1, 0], t_eval=1.7e9 + np.arange(11))
    assert_allclose(run["q"][:, 0], np.cos(np.arange(11)), atol=1e-10)


def test_a_small_fast_variable_is_resolved_beside_a_large_slow_one():
    system = System(Canonical("q", "p", 2), lambda q, p: (p @ p + q[0] ** 2 + 1e4 * q[1] ** 2) / 2)
    run = solve(system, (0, 10), [1, 1e-8, 0, 0])
    assert_allclose(run["q"][:, 1] / 1e-8, np.cos(100 * run.t), atol=1e-5)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9, 1e-12])
def test_tol_bounds_the_error_and_holds_the_step(tol):
    system = shared(systems.henon_heiles)
    run = solve(system, (0, 50), system.example, tol=tol)
    expected = dop853(system.rhs, (0, 50), system.space.pack(system.example))
    assert relative_error(run.y[-1], expected) < 10 * tol
    assert solve(system, (0, 1e4), system.example, tol=tol).step_changes <= 5


def test_tol_shortens_the_step_as_the_solution_outgrows_it():
    system = shared(systems.nhp)
    run = solve(system, (0, 20), system.example, tol=1e-11)
    assert run.step_changes > 10
    assert f"changed {run.step_changes} times" in str(run.report())
    expected = dop853(system.rhs, (0, 20), system.space.pack(system.example))
    assert relative_error(run.y[-1], expected) < 1e-10


@pytest.mark.parametrize("e", [0.99, 0.99999])
def test_tol_finds_a_close_encounter_from_far_away(e):
    start = [-(1 + e), 0, 0, -np.sqrt((1 - e) / (1 + e))]
    run = solve(shared(systems.kepler), (0, 2 * np.pi), start, tol=1e-12)
    assert_allclose(run.y[-1], start, atol=1e-8)
    assert run.steps < 10**5


def test_max_step_catches_a_brief_pulse():
    system = System(LINE, lambda q, p, t: p**2 / 2 - q * np.exp(-(((t - 61.3) / 1e-4) ** 2)))
    end = solve(system, (0, 100), [1, 1e-4], max_step=1e-3).final
    assert end["p"][0] - 1e-4 == pytest.approx(1e-4 * np.sqrt(np.pi), rel=1e-8)


@pytest.mark.parametrize(("driver", "members"), [("native", 500), ("numpy", 1)])
def test_tol_crosses_a_force_that_switches_on(driver, members):
    on = np.random.default_rng(0).uniform(0, 9, members)
    system = System(
        LINE, lambda q, p, t, on: (p**2 + q**2) / 2 - q * (t > on), parameters={"on": 1}
    )
    run = solve(system, (0, 10), [0, 0], t_eval=np.arange(11), parameters={"on": on}, driver=driver)
    assert_allclose(run["q"][..., 0], 1 - np.cos(np.maximum(run.t[:, None] - on, 0)), atol=1e-9)
    assert run.steps.max() < 2000


def test_tol_crosses_kinks_in_the_potential():
    run = solve(
        System(LINE, lambda q, p: p**2 / 2 + abs(q)), (0, 40), [0.5, 0], t_eval=np.arange(0, 41, 4)
    )
    assert_allclose(run.y, np.tile([0.5, 0], (11, 1)), atol=1e-6)


def test_a_hamiltonian_that_reads_a_time_far_from_zero():
    system, start = shared(models.forced_pendulum), 5e8 * np.pi
    near, far = (solve(system, (t, t + 5), [1, 0.3]) for t in (0, start))
    assert_allclose(far.y[-1], near.y[-1], atol=1e-5)
    assert far.steps <= near.steps


@pytest.mark.parametrize("method", ["auto", "gauss4"])
@pytest.mark.parametrize("offset", [0, 1e-13, 1e-7])
def test_round_off_near_an_equilibrium_does_not_collapse_the_step(offset, method):
    run = solve(shared(pendulum), (0, 20), [2 * np.pi + offset, 0], method=method)
    assert run.steps < 20_000
    assert_allclose(run["q"][:, 0] - 2 * np.pi, offset * np.cos(run.t), atol=1e-12)


def pendulum():
    return System(LINE, lambda q, p: p**2 / 2 - np.cos(q))


def test_any_array_of_numbers_is_a_start():
    system = shared(systems.henon_heiles)
    plain = np.array([0.0, 0.25, 0.125, 0.0])
    read_only = plain.copy()
    read_only.flags.writeable = False
    strided = np.repeat(plain[::-1], 3)[::-3]
    expected = solve(system, (0, 3), plain).y
    for start in (
        plain.astype(np.float32), plain.astype(">f8"), read_only, strided, tuple(plain),
        {"p": strided[2:], "q": plain[:2].astype(np.float16)},
    ):  # fmt: skip
        assert_array_equal(solve(system, [0, 3], start).y, expected)
    assert_array_equal(plain, [0, 0.25, 0.125, 0])
    assert_array_equal(
        solve(system, (0, 1), [0, 0, 1, 0]).y, solve(system, (0.0, 1.0), [0, 0, 1.0, 0]).y
    )
    columns = np.asfortranarray([plain, plain / 2])
    assert_array_equal(solve(system, (0, 3), columns).y, solve(system, (0, 3), columns.tolist()).y)


GOOD = {"q": [0, 0.1], "p": [0.3, 0.1]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": {"q": [0, 0]}}, r"state lacks the block 'p'; expected q \(2,\), p \(2,\)"),
        ({"state": {"q": [0, 0], "pp": [0, 0]}}, r"unknown block 'pp' \(did you mean 'p'"),
        ({"state": GOOD | {"q": [0, 0, 0]}}, r"state\['q'\] must have shape \(2,\)"),
        ({"state": GOOD | {"q": 1}}, r"state\['q'\] must have shape \(2,\)"),
        ({"state": GOOD | {"q": [0, np.nan]}}, r"state\['q'\] must be finite.*index \[1\]"),
        ({"state": GOOD | {"q": [0, 1j]}}, r"state\['q'\] must be real"),
        ({"state": GOOD | {"q": ["1", "2"]}}, r"state\['q'\] must be real"),
        ({"state": GOOD | {"q": [[0], [1, 2]]}}, "regular array"),
        ({"state": GOOD | {"q": np.ma.masked_equal([0, 1], 1)}}, "masked"),
        ({"state": {"q": np.zeros((3, 2)), "p": np.zeros((4, 2))}}, "must agree"),
        ({"state": np.zeros((2, 2, 4))}, "one leading axis"),
        ({"state": np.zeros((0, 4))}, "at least one member"),
        ({"state": [1, 2, 3]}, "flat vector of 4 numbers"),
        ({"state": None}, "state must be real"),
        ({"step": 0}, "step must be positive"),
        ({"step": -0.1}, "step must be positive"),
        ({"step": np.nan}, "step must be finite"),
        ({"step": [0.1, 0.2]}, "step must be one number"),
        ({"step": 1e-300}, "limit of 1e\\+15 steps"),
        ({"step": 0.1, "tol": 1e-6}, "either step or tol"),
        ({"tol": 0}, "tol must be positive"),
        ({"tol": 1e-30}, "tol must be from"),
        ({"t_span": (0, np.inf)}, "t_span must be finite"),
        ({"t_span": (-1e308, 1e308)}, "t_span"),
        ({"t_span": 5}, "t_span must be a pair"),
        ({"t_eval": [0, 2]}, "t_eval must lie within"),
        ({"t_eval": [[0, 1]]}, "t_eval must be a list"),
        ({"method": "strnag"}, "did you mean 'strang'"),
        ({"method": "gauss3"}, "must be even"),
        ({"method": 4}, "method must be a name"),
        ({"parameters": {"k": 1}}, "unknown parameter 'k'; there are none"),
        ({"parameters": [1]}, "parameters must be a mapping"),
        ({"workers": 0}, "workers must be"),
        ({"driver": "gpu"}, "unknown driver"),
        ({"system": systems.henon_heiles}, "system must be a System"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"system": shared(systems.henon_heiles), "t_span": (0, 1), "state": GOOD}
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**(arguments | change))


def test_output_that_cannot_fit_is_refused_at_once(spring):
    with pytest.raises(MemoryError, match="GB"):
        solve(spring, (0, 1), np.ones((10**6, 2)), t_eval=np.linspace(0, 1, 10**6))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda run: pickle.loads(pickle.dumps(run))])
def test_results_can_be_copied(clone):
    system = shared(systems.nhp)
    run = solve(system, (0, 1), system.example)
    twin = clone(run)
    assert str(twin.report()) == str(clone(run.report())) == str(run.report())
    assert_array_equal(solve(twin.system, (0, 1), twin.initial).y, run.y)


def test_the_report_measures_drift():
    system = System(
        LINE, lambda q, p: (q**2 + p**2) / 2, invariants={"not \x1b[1mkept": lambda q: 2 * q}
    )
    run = solve(system, (0, np.pi), [1, 0], step=0.01, method="strang")
    report = run.report()
    assert report["energy"].absolute == pytest.approx(abs(system.energy(run.states) - 0.5).max())
    assert report["not \x1b[1mkept"].absolute == pytest.approx(4)
    assert "\x1b" not in str(report)
    assert json.loads(json.dumps(report.to_dict()))["method"]["order"] == 2


def test_energy_is_no_invariant_when_it_depends_on_time():
    report = solve(shared(models.forced_pendulum), (0, 1), [1, 0]).report()
    assert "energy" not in report.drifts
    assert "depends on time" in str(report)

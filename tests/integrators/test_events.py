"""Events and sections."""

import models
import numpy as np
import pytest
from helpers import shared
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import systems
from coadjoint_compiler.native import jit
from integrators import Event, solve
from integrators._running.locating import Locator
from poisson import Canonical, LiePoisson, System, so

WAYS = pytest.mark.parametrize(
    "way", [{"step": 0.2}, {"tol": 1e-12}, {"step": 0.2, "driver": "numpy"}], ids=str
)


def position(q):
    return q[0]


def swing(end, events, start=(0, 1), **options):
    """q = sin t, which starts on the section."""
    return solve(shared(models.oscillator), (0, end), start, events=events, **options)


@WAYS
@pytest.mark.parametrize("sign", [1, -1])
def test_each_later_crossing_is_found_once_and_the_run_is_undisturbed(way, sign):
    events = {"any": position, "up": Event(position, direction=1)}
    run = swing(sign * 15.75, events, **way)  # The last lies beyond the last whole step.
    assert_allclose(run.events["any"].t, sign * np.pi * np.arange(1, 6), atol=1e-10)
    assert_allclose(run.events["up"].t, sign * np.pi * np.array([2, 4]), atol=1e-10)
    assert_allclose(run.events["up"]["p"], 1, atol=1e-10)
    assert_array_equal(run.y, swing(sign * 15.75, None, **way).y)


def test_nothing_after_the_end_counts():
    assert len(swing(3.1, {"zero": position}, step=0.3).events["zero"]) == 0


def test_more_crossings_than_the_log_holds():
    times = swing(1e5, {"zero": position}, step=0.2).events["zero"].t
    assert_allclose(times, np.pi * np.arange(1, 31831), rtol=1e-11)


@WAYS
def test_a_terminal_event_ends_the_run(way):
    events = {"stop": Event(lambda q: q[0] + 0.5, terminal=True), "zero": position}
    run, end = swing(1e9, events, **way), 7 * np.pi / 6
    assert run.t_span[1] == run.t[-1] == pytest.approx(end, abs=1e-10)
    assert run.final["q"] == pytest.approx(-0.5, abs=1e-14)
    assert len(run.events["stop"]) == len(run.events["zero"]) == 1


def test_members_stop_at_their_own_events():
    speeds, stop = np.array([0.4, 1, 2]), {"stop": Event(lambda q: q[0] - 0.5, terminal=True)}
    run = swing(3, stop, {"q": [0], "p": speeds[:, None]}, step=0.1)
    assert run.events["stop"].member.tolist() == [1, 2]
    assert_allclose(run.events["stop"].t, np.arcsin(0.5 / speeds[1:]), atol=1e-12)
    assert_allclose(run.final["q"][:, 0], [0.4 * np.sin(3), 0.5, 0.5], atol=1e-12)
    assert not run.failures


def test_a_section_agrees_with_scipy():
    system = shared(systems.henon_heiles)
    start, options = system.space.pack(system.example), {"rtol": 1e-13, "atol": 1e-14}
    found = solve(system, (0, 99), start, tol=1e-12, events={"s": lambda q, t: q[0] - t / 999})
    other = solve_ivp(
        system.rhs, (0, 99), start, "DOP853", events=lambda t, y: y[0] - t / 999, **options
    )
    assert_allclose(found.events["s"].y, other.y_events[0][1:], atol=1e-9)


def test_bad_events_are_named():
    with pytest.raises(ValueError, match="the event 'two' must return one number"):
        swing(1, {"two": lambda q, p: np.concatenate([q, p])})
    with pytest.raises(ValueError, match="direction"):
        Event(position, direction=2)


def falling():
    return System(Canonical("q", "p", 1), lambda q, p: p**2 / 2 + 9.8 * q)


def fall(start, event, end=40, t=0, **options):
    return solve(shared(falling), (t, t + end), start, events={"e": event}, **options)


@pytest.mark.parametrize("end", [40, 1e12])
def test_a_ball_thrown_from_the_floor_lands(end):
    run = fall([0, 10], Event(position, direction=-1, terminal=True), end)
    assert run.t[-1] == pytest.approx(20 / 9.8, rel=1e-14)


@pytest.mark.parametrize(
    ("level", "way"), [(0.9, {"tol": 1e-6}), (1 - 1e-7, {"step": 1.0})], ids=str
)
def test_two_zeros_within_a_step_are_both_found(level, way):
    run = swing(1000, {"e": lambda q: q[0] - level}, start=(1, 0), **way)
    turns, lag = 2 * np.pi * np.arange(160), np.arccos(level)
    assert_allclose(run.events["e"].t, np.sort(np.r_[turns + lag, turns[1:] - lag]), atol=1e-4)
    assert_array_equal(run.y, swing(1000, None, start=(1, 0), **way).y)


@pytest.mark.parametrize(
    ("event", "heights"),
    [
        (lambda q: np.expm1(-10 * q), [0]),
        (lambda q: np.exp(-((q / 1e-3) ** 2)) - np.exp(-1), [1e-3, -1e-3]),
        (lambda q: abs(q[0] - 7) < 1e-3, [7.001]),
        (lambda q: np.sin(q[0] / 300), -300 * np.pi * np.arange(9)),
    ],
)
def test_steep_narrow_and_repeating_functions_are_resolved(event, heights):
    assert_allclose(fall([50, 0], event).events["e"]["q"][:, 0], heights, atol=1e-11)


def test_an_exact_flow_may_go_round_many_times_in_a_step():
    system, end = System(LiePoisson(so(3)), lambda mu: mu[2]), 2048 * np.pi
    run = solve(system, (0, end), [0.6, 0, 0.8], events={"e": lambda mu: mu[0]})
    assert run.steps == 16
    assert_allclose(run.events["e"].t, np.pi * (np.arange(2048) + 0.5), atol=1e-9)


def test_zeros_on_grid_points_count_once_across_runs():
    def times(start, end):
        events = {"e": lambda t: np.sin(np.pi * t)}
        return solve(shared(falling), (start, end), [0, 0], step=0.25, events=events).events["e"].t

    assert_allclose(np.r_[times(0, 4), times(4, 7), times(7, 10)], np.arange(1, 11), rtol=1e-15)


@pytest.mark.parametrize("origin", [0, 1.7e9])
@pytest.mark.parametrize("level", [0, 0.9])
def test_a_restart_from_an_event_does_not_find_it_again(origin, level):
    state, t, stop = [50, 0], origin, Event(lambda q: q[0] - level, terminal=True)
    speed = np.sqrt(2 * 9.8 * (50 - level))
    for bounce in range(8):
        run = fall(state, stop, t=t)
        assert run.t[-1] - t == pytest.approx(speed / 9.8 * (1 + (bounce > 0)), abs=1e-6)
        assert not len(fall(run.final, stop, t=run.t[-1]).events["e"])
        state, t = [run.final["q"][0], -run.final["p"][0]], run.t[-1] if bounce % 2 else origin


def test_conditions_and_scipys_attributes_are_understood():
    def floor(q):
        return q[0]

    floor.terminal, floor.direction = True, -1
    for event in (Event(lambda q: q[0] < 0, terminal=True), floor, Event(floor)):
        assert fall([-1, 10], event).t[-1] == pytest.approx((10 + np.sqrt(80.4)) / 9.8, rel=1e-13)
    floor.terminal = 3
    with pytest.raises(ValueError, match="only its first zero"):
        fall([1, 0], floor)


@pytest.mark.parametrize("end", [10, -10])
def test_a_function_for_scipy_finds_what_scipy_does(end):
    def rising(t, y):
        return y[0] - 0.5

    rising.direction, system = 1, shared(models.oscillator)
    other = solve_ivp(system.rhs, (0, end), [0, 1], events=rising, rtol=1e-10, atol=1e-12)
    assert_allclose(swing(end, {"e": rising}).events["e"].t, other.t_events[0], atol=1e-8)


def test_a_function_is_read_at_each_call(monkeypatch):
    def event(q):
        return q[0] - level

    def time_scale(q):
        return level + 0 * q[0]

    for level in (1, 2):
        assert fall([50, 0], event).events["e"]["q"][0, 0] == pytest.approx(level)
        run = solve(shared(falling), (0, 1.01), [0, 0], step=0.1, time_scale=time_scale)
        assert run.steps == 10 // level
    monkeypatch.setattr(jit, "_recent", None)  # The same formula compiles nothing.
    fall([50, 0], lambda q: q[0] - 2)


@pytest.mark.parametrize("driver", ["native", "numpy"])
def test_a_step_over_a_blow_up_is_not_searched_beyond_it(driver, monkeypatch):
    counts, moved = [], Locator._moved

    def counted(self, parts, lags):
        counts.append(len(parts))
        assert sum(counts) < 2000  # To search all that follows takes over 100,000 side steps.
        return moved(self, parts, lags)

    monkeypatch.setattr(Locator, "_moved", counted)
    system = System(
        Canonical("q", "p", 1), lambda q, p, k: (p**2 + k * q**4) / 2, parameters={"k": 1.0}
    )
    options = {"step": 0.125, "method": "rk4", "events": {"zero": position}, "driver": driver}
    with pytest.warns(RuntimeWarning, match="1 of 2 members failed"):
        run = solve(system, (0, 2), [1, 0], parameters={"k": [1, -9]}, **options)
    assert list(run.failures) == [1]
    assert_allclose(run.events["zero"].t, [1.31103], atol=1e-4)  # Half the lemniscate constant.

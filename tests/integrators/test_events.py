"""Events and sections."""

import models
import numpy as np
import pytest
from helpers import shared
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import systems
from integrators import Event, solve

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

"""The slalom, against closed forms and against other choices of the gate times."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import RigidTransform, Rotation

import systems
from integrators import ConvergenceError

TURN = Rotation.from_rotvec(np.outer([0, 1.2], [0.6, 0, 0.8]))
RANDOM = np.random.default_rng(0)
POINTS, ROTATIONS = RANDOM.normal(size=(6, 3)), Rotation.random(6, rng=RANDOM)


@pytest.mark.parametrize(
    ("gates", "theta"),
    [
        ([[1, 1, 0], [1, 2.2, 0]], 1.2),
        (TURN, 1.2),
        (RigidTransform.from_components([[0, 0, 0], [0, 3.5, 0]], TURN), 3.7),
    ],
)
def test_rest_to_rest_takes_the_time_of_the_closed_form(gates, theta):
    path = systems.slalom(gates, time_weight=3)
    duration = (18 * theta**2 / 3) ** 0.25
    assert_allclose([path.times[-1], path.energy], [duration, 4 * duration], rtol=1e-8)
    assert np.linalg.norm(path(duration / 2, 1)) == pytest.approx(1.5 * theta / duration)
    assert np.linalg.norm(path(0, 2)) == pytest.approx(6 * theta / duration**2)


def test_a_gate_on_the_way_costs_nothing():
    """The search starts far from here: its first guess stops at every gate."""
    path = systems.slalom(Rotation.from_rotvec(np.outer([0, 0.3125, 2], [0, 1, 0])), time_weight=3)
    assert_allclose(path.times, np.array([0, 0.25, 1]) * 24**0.25, rtol=1e-7)


def test_other_orders_a_mass_and_tension():
    jerk = systems.slalom([[0], [1], [2]], time_weight=5, order=3, metric=7)
    assert jerk.times[-1] == pytest.approx((1800 * 7 * 4 / 5) ** (1 / 6), 1e-8)
    steady = systems.slalom([[0], [1], [-2]], time_weight=2, order=1, tension=3**0.5)
    assert_allclose(steady.times, [0, 1, 4], rtol=1e-8)
    assert_allclose([steady(2, order) for order in range(3)], [[0], [-1], [0]], atol=1e-7)


@pytest.mark.parametrize("gates", [[[0, 0, 0], [0, 1.2, 0]], TURN])
def test_under_tension_two_free_ends_are_joined_at_a_steady_rate(gates):
    """One block of momenta is zero here, which the solver must not try to resolve."""
    path = systems.slalom(gates, time_weight=0.02, tension=1, ends="natural")
    assert path.times[-1] == pytest.approx(1.2 / 0.2, 1e-8)


def cubic_cost(times, points, ends):
    a, b = CubicSpline(times, points, bc_type=ends)([times[:-1], times[1:]], 2)
    return np.diff(times) @ np.sum(a * a + a * b + b * b, axis=1) / 6


def on_group(gates, **options):
    return gates, options, lambda times: systems.RiemannianSpline(times, gates, **options).cost


@pytest.mark.parametrize(
    ("gates", "options", "cost"),
    [
        (POINTS, {}, lambda times: cubic_cost(times, POINTS, "clamped")),
        (
            MANY := RANDOM.normal(size=(20, 3)),
            {"ends": "natural"},
            lambda t: cubic_cost(t, MANY, "natural"),
        ),
        on_group(ROTATIONS, ends=([1, 0, 0], None)),
        on_group(RigidTransform.from_components(3 * POINTS, ROTATIONS)[:4], ends=np.zeros((2, 6))),
    ],
    ids=["R3", "R3, many", "SO(3)", "SE(3)"],
)
def test_no_nearby_times_cost_less(gates, options, cost):
    path = systems.slalom(gates, time_weight=2, **options)
    assert path.energy == pytest.approx(2 * path.times[-1] + cost(path.times), 1e-8)
    ends = path(path.times), gates
    assert_allclose(*(x if isinstance(x, np.ndarray) else x.as_matrix() for x in ends), atol=1e-8)
    durations, random = np.diff(path.times), np.random.default_rng(1)
    for size in (1e-3, -1e-3, 0.03, -0.03):
        for change in [*np.eye(len(durations)), random.normal(size=len(durations))]:
            times = np.r_[0, np.cumsum(durations * (1 + size * change))]
            assert 2 * times[-1] + cost(times) > path.energy


def test_gates_in_a_line_with_free_ends_have_no_best_time():
    with pytest.raises(ConvergenceError, match="no minimum"):
        systems.slalom([[0, 0, 0], [1, 1, 0], [3, 3, 0]], time_weight=1, ends="natural")


@pytest.mark.parametrize(
    ("gates", "options", "message"),
    [
        (POINTS, {"time_weight": 0}, "time_weight must be positive"),
        (POINTS[[0, 1, 1]], {}, "rows 1 and 2 of gates"),
        (POINTS[:1], {}, "number of gates"),
        (POINTS[0], {}, "one row for each gate"),
        (POINTS[:2], {"ends": "natural"}, "must number over 2"),
        (POINTS, {"ends": "stop"}, "ends must be 'rest'"),
        (POINTS, {"metric": [1, 2]}, "metric must have shape"),
        (np.ones((3, 3, 3)), {}, "row 0 of gates is no rigid motion"),
        (np.zeros((501, 2)), {}, "limit is 500"),
    ],
)
def test_bad_input_is_named(gates, options, message):
    with pytest.raises(ValueError, match=message):
        systems.slalom(gates, **{"time_weight": 1} | options)

"""The least time under a bound on the acceleration, against closed forms and against IPOPT."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import RigidTransform, Rotation

import systems
from integrators import ConvergenceError
from systems._fitting.quickest import descent, starts

AXIS = np.array([0.6, 0, 0.8])
RANDOM = np.random.default_rng(0)
POINTS, ROTATIONS = RANDOM.normal(size=(4, 3)), Rotation.random(4, rng=RANDOM)
POSES = RigidTransform.from_components(POINTS, ROTATIONS)
INERTIA = np.array([[1, 0.3, 0], [0.3, 2, 0], [0, 0, 3]])
ROUND, UNEQUAL = np.diag([1.0, 2, 3, 2, 2, 2]), np.diag([1.0, 2, 3, 1, 1.5, 2])
SLOW = pytest.mark.slow
TWIST = np.array([0.3, -0.2, 0.1, 0.5, 0, -0.4])


def about(angles, axis=AXIS):
    return Rotation.from_rotvec(np.outer(angles, axis))


def least_time(gates, bound=1, **options):
    return systems.slalom(gates, max_acceleration=bound, **options).times[-1]


def assert_just_above(time, least):
    """A run that keeps the bound cannot beat the least time."""
    assert -1e-7 < time / least - 1 < 1e-5


def as_array(gates):
    return gates if isinstance(gates, np.ndarray) else gates.as_matrix()


@pytest.mark.parametrize(
    ("gates", "metric", "length"),
    [
        ([[1, 1], [4, 5]], None, 5),
        ([[1, 1], [4, 5]], [4, 1], 52**0.5),
        (about([0.5, 1.7]), None, 1.2),
        (about([0, np.pi]), None, np.pi),
        (about([0, 1.2], [0, 1, 0]), INERTIA.diagonal(), 1.2 * 2**0.5),
        (RigidTransform.from_components([[0, 0, 0], [0, 3.5, 0]], about([0, 1.2])), None, 3.7),
    ],
)
def test_rest_to_rest_is_bang_bang(gates, metric, length):
    path = systems.slalom(gates, max_acceleration=3, metric=metric)
    assert_just_above(path.times[-1], 2 * np.sqrt(length / 3))
    assert (path.energy, path.action) == (path.times[-1], 0)


def test_gates_on_one_axis_are_passed_at_speed_or_turned_at():
    path = systems.slalom(about([0, 0.5, 4 - 1.125, 4, 3]), max_acceleration=1)
    assert_just_above(path.times[-1], 6)
    assert_allclose(path.times, [0, 1, 2.5, 4, 6], atol=1e-3)
    assert_allclose(path([1, 3, 4.5, 5.5], 2), np.outer([1, -1, -1, 1], AXIS), atol=1e-4)
    assert_allclose(path(path.times).as_quat()[:, 3], np.cos([0, 0.25, 1.4375, 2, 1.5]), atol=1e-9)


@pytest.mark.parametrize(
    ("gates", "ends", "time"),
    [
        ([[0, 0], [3, 4]], ([0, 0], None), 10**0.5),
        ([[0], [1]], ([10], [10]), 2 * (101**0.5 - 10)),  # Stopping first would take 40.
        ([[0], [1]], ([2**0.5], [0]), 2**0.5),  # It can only just stop.
        ([[0], [1]], ([2], [0]), 4),  # It overshoots.
        pytest.param([[0], [1.99]], ([2], [0]), 2.2, marks=SLOW),  # Soft springs would hide this.
        ([[0, 0], [1, 0.01], [2, 0]], "natural", 0.08**0.5),  # A parabola.
        # It overshoots by a whole turn and more, and goes back by the rest alone.
        pytest.param(
            about([0, 0.5]), (4 * AXIS, 0 * AXIS), 4 + 2 * (7.5 - 2 * np.pi) ** 0.5, marks=SLOW
        ),
    ],
)
def test_given_and_free_rates(gates, ends, time):
    assert_just_above(least_time(gates, ends=ends), time)


def test_a_way_too_short_for_the_last_rate_gets_one_detour():
    """It passes three gates while braking to 0.605, and goes back to −1.7 for the run-up.
    Turning back for each gate is a slower minimum, and going straight on is impossible."""
    time = least_time([[0], [0.15], [0.4], [0.5], [2.8]], ends=([1.1], [3]))
    assert_just_above(time, 1.1 + 2 * (0.605 + 1.7) ** 0.5 + 3)


@pytest.mark.parametrize(
    ("gates", "metric", "ends"),
    [
        (POINTS, INERTIA, (TWIST[:3], None)),
        pytest.param(ROTATIONS[:3], INERTIA, (None, TWIST[:3]), marks=SLOW),
        (POSES[:2], ROUND, (TWIST, -TWIST)),
        pytest.param(POSES[:2], UNEQUAL, (TWIST, -TWIST), marks=SLOW),
    ],
    ids=["points", "rotations", "poses", "unequal masses"],
)
def test_the_path_is_a_motion_through_the_gates_that_keeps_the_bound(gates, metric, ends):
    path = systems.slalom(gates, max_acceleration=2, metric=metric, ends=ends)
    assert_allclose(as_array(path(path.times)), as_array(gates), atol=1e-12)
    for time, rate in zip(path.times[[0, -1]], ends, strict=True):
        assert rate is None or np.allclose(path(time, 1), rate, rtol=0, atol=1e-12)

    t, h = np.linspace(0, path.times[-1], 20_001, retstep=True)
    pushes = path(t, 2, covariant=True)
    sizes = np.sqrt(np.einsum("ti,ij,tj->t", pushes, metric, pushes))
    assert sizes.max() <= 2 * (1 + 1e-12) and np.median(sizes) > 2 * (1 - 1e-5)
    # The rate is that of the places, and the acceleration that of the rate.
    places, rates = as_array(path(t)), path(t, 1)
    if places.ndim == 2:
        moves = np.diff(places, axis=0)
    else:
        steps = path(t[:-1]).inv() * path(t[1:])
        moves = steps.as_rotvec() if len(metric) == 3 else steps.as_exp_coords()
    assert_allclose(moves / h, (rates[1:] + rates[:-1]) / 2, atol=1e-5)
    assert_allclose(rates[0] + h * np.cumsum(path(t[1:] - h / 2, 2), axis=0), rates[1:], atol=1e-3)


def test_the_covariant_acceleration_is_the_torque_of_eulers_equations():
    path = systems.slalom(ROTATIONS[:3], time_weight=1, metric=INERTIA)

    def euler(t, spin):
        torque = INERTIA @ path(t, 2, covariant=True)
        return np.linalg.solve(INERTIA, np.cross(INERTIA @ spin, spin) + torque)

    end = path.times[1]
    assert_allclose(solve_ivp(euler, (0, end), [0, 0, 0], rtol=1e-6).y[:, -1], path(end, 1), 1e-3)


@pytest.mark.parametrize(("metre", "second"), [(1e3, 1e-3), pytest.param(1e-6, 1e4, marks=SLOW)])
def test_units_do_not_matter(metre, second):
    """The norm of a pose's acceleration is a length over a time squared."""
    inertia, twist = ROUND * np.repeat([metre**2, 1], 3), TWIST * np.repeat([1, metre], 3)
    gates = RigidTransform.from_components(metre * (POINTS + 100), ROTATIONS)[:2]
    other = least_time(gates, metre / second**2, metric=inertia, ends=(twist / second, None))
    assert other / second == pytest.approx(
        least_time(POSES[:2], metric=ROUND, ends=(TWIST, None)), 1e-7
    )


@pytest.mark.parametrize(
    ("angle", "way"), [pytest.param(1, starts._by_screw, marks=SLOW), (3, starts._by_geodesic)]
)
def test_a_long_turn_about_the_heavy_axis_leaves_that_axis(angle, way, monkeypatch):
    """Staying on it is a saddle at 1 rad, and a local minimum at 3. The top's shortest geodesic
    precesses once, so its momentum has the size 2π, and a part p of that along the axis."""
    monkeypatch.setattr(starts, "_by_geodesic", way)  # A saddle must be left without that start.
    p = (2 * np.pi - angle) / (1 - 1 / 9)
    length = np.sqrt(4 * np.pi**2 - p**2 + p**2 / 9)
    assert_just_above(least_time(about([0, angle], [0, 0, 1]), metric=[1, 1, 9]), 2 * length**0.5)


def direct_time(gates, metric, ends, steps):
    """IPOPT's least time for the bound 1, with Kirchhoff's equations in quaternions and momenta.
    A body with no mass has no position, and one with no inertia does not turn."""
    n = len(metric)
    if isinstance(gates, np.ndarray):
        turns, places, embedding = Rotation.identity(len(gates)), gates, np.eye(6)[:, 3:]
    elif isinstance(gates, Rotation):
        turns, places, embedding = gates, np.zeros((len(gates), 3)), np.eye(6)[:, :3]
    else:
        turns, places, embedding = gates.rotation, gates.translation, np.eye(6)
    mobility, x, force = np.linalg.inv(metric), ca.SX.sym("x", 7 + n), ca.SX.sym("force", n)
    q, w, (spin, v) = x[:3], x[3], ca.vertsplit(embedding @ mobility @ x[7:], 3)
    angular, linear = ca.vertsplit(embedding @ x[7:], 3)
    coupling = ca.vertcat(ca.cross(angular, spin) + ca.cross(linear, v), ca.cross(linear, spin))
    velocity = v + 2 * ca.cross(q, ca.cross(q, v) + w * v)
    turning = (w * spin + ca.cross(q, spin)) / 2, -ca.dot(q, spin) / 2
    f = ca.Function(
        "f", [x, force], [ca.vertcat(*turning, velocity, embedding.T @ coupling + force)]
    )
    step = ca.simpleRK(f, 1, 4).expand().map(steps)

    problem, legs = ca.Opti(), len(places) - 1
    states, durations = problem.variable(7 + n, legs * steps + 1), problem.variable(legs)
    problem.minimize(ca.sum1(durations))
    problem.subject_to(durations >= 0.1)
    problem.set_initial(durations, 4)
    problem.subject_to(states[:7, 0] == np.r_[turns[0].as_quat(), places[0]])
    reached = turns[0]
    for leg in range(legs):
        nodes, forces = states[:, leg * steps : (leg + 1) * steps + 1], problem.variable(n, steps)
        problem.subject_to(nodes[:, 1:] == step(nodes[:, :-1], forces, durations[leg] / steps))
        problem.subject_to(ca.sum1(forces * (mobility @ forces)) <= 1)
        s = np.linspace(0, 1, steps + 1)[:, None]
        guess = reached * Rotation.from_rotvec(s * (reached.inv() * turns[leg + 1]).as_rotvec())
        line, reached = places[leg] + s * (places[leg + 1] - places[leg]), guess[-1]
        problem.set_initial(nodes[:7, :], np.hstack([guess.as_quat(), line]).T)
        (*axis, scalar), end = reached.as_quat(), nodes[:, -1]
        miss = scalar * end[:3] - end[3] * ca.DM(axis) - ca.cross(ca.DM(axis), end[:3])
        problem.subject_to(embedding.T @ ca.vertcat(miss, end[4:7] - places[leg + 1]) == 0)
    for node, rate in zip((0, -1), ends, strict=True):
        if rate is not None:
            problem.subject_to(states[7:, node] == metric @ rate)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-9})
    return problem.solve().value(ca.sum1(durations))


@pytest.mark.parametrize(
    ("gates", "metric", "ends"),
    [
        (ROTATIONS[:3], INERTIA, (TWIST[:3], np.zeros(3))),
        pytest.param(POINTS, INERTIA, (TWIST[:3], None), marks=SLOW),
        pytest.param(ROTATIONS, np.eye(3), (None, None), marks=SLOW),
        pytest.param(POSES[:3], ROUND, (TWIST, None), marks=SLOW),
        pytest.param(POSES[:3], UNEQUAL, (0 * TWIST, TWIST), marks=SLOW),
    ],
    ids=["inertia", "points", "free ends", "poses", "unequal masses"],
)
def test_a_direct_minimisation_tends_to_the_same_time(gates, metric, ends):
    """Its error is of order 2, so two meshes give the limit."""
    coarse, fine = (direct_time(gates, metric, ends, steps) for steps in (20, 40))
    time = least_time(gates, metric=metric, ends=ends)
    assert time < fine
    assert time == pytest.approx(fine + (fine - coarse) / 3, 3e-5)


@pytest.mark.parametrize("gates", [[[0, 0], [1, 1], [3, 3]], about([0, 1, 1.5, 3])])
def test_free_ends_on_one_geodesic_have_no_least_time(gates):
    with pytest.raises(ConvergenceError, match=r"no minimum.*Give the rate at one end"):
        least_time(gates, ends="natural")


def test_a_search_that_does_not_arrive_returns_nothing(monkeypatch):
    monkeypatch.setattr(descent, "_STEPS", 0)
    with pytest.raises(ConvergenceError, match="no least time was found"):
        least_time(POINTS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_acceleration": None}, TypeError, "exactly one of time_weight and max_acceleration"),
        ({"time_weight": 1}, TypeError, "exactly one"),
        ({"max_acceleration": 0}, ValueError, "max_acceleration must be positive"),
        ({"max_acceleration": np.inf}, ValueError, "max_acceleration"),
        ({"order": 3}, ValueError, "order must be 2"),
        ({"tension": 1}, ValueError, "tension 0"),
        ({"ends": "natural"}, ValueError, "must number over 2"),
        ({"ends": (100 * AXIS, AXIS)}, ConvergenceError, "rad to stop"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        systems.slalom(ROTATIONS[:2], **{"max_acceleration": 1} | options)

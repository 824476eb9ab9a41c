import json
import pickle

import numpy as np
import pytest
from helpers import ROOT, chebyshev_times, rate
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_interp_spline, make_smoothing_spline
from scipy.spatial.transform import RigidTransform, Rotation, RotationSpline

import systems
from poisson import se, so
from poisson.extend import inner
from systems import RiemannianSpline

CASES = {
    c["name"]: c
    for c in json.loads((ROOT / "tests/data/keyframes.json").read_text(encoding="utf-8"))
}
TIMES = np.array(CASES["tumble"]["times"])
KEYS = Rotation.from_quat(CASES["tumble"]["quaternions_xyzw"])
FINE = np.linspace(TIMES[0], TIMES[-1], 60)
AXIS = np.array([2, -3, 6]) / 7


def angle(a, b):
    return np.max((a.inv() * b).magnitude())


def about_axis(angles):
    return Rotation.from_rotvec(np.outer(angles, AXIS))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_costs(case):
    times, keys = TIMES, KEYS
    if "file" in case:
        if not (path := ROOT.parent / "shared/data" / case["file"]).exists():
            pytest.skip(f"the TUM data set's {case['file']} is not here")
        rows = np.loadtxt(path)[:: case["every"]]
        times, keys = rows[:, 0], Rotation.from_quat(rows[:, 4:])
    natural = RiemannianSpline(times, keys)
    clamped = RiemannianSpline(times, keys, ends=RotationSpline(times, keys)(times[[0, -1]], 1))
    assert natural.cost == pytest.approx(case["cost_natural"], rel=1e-7)
    assert clamped.cost == pytest.approx(case["cost_clamped_to_scipy_end_rates"], rel=1e-7)
    assert angle(natural(times), keys) < 1e-14


def test_code_for_scipys_spline_works():
    ours, theirs = (
        kind(times=list(TIMES), rotations=KEYS) for kind in (RiemannianSpline, RotationSpline)
    )
    assert ours(2.5).single
    assert ours(times=2.5, order=1).shape == theirs(2.5, 1).shape == (3,)
    assert ours(FINE, 2).shape == (60, 3)
    assert len(ours([2.5])) == 1
    assert_allclose(ours.times, theirs.times)
    assert angle(ours.rotations, KEYS) < 1e-15
    assert angle(ours(FINE[15:45]), theirs(FINE[15:45])) < 0.1
    assert_allclose(ours(FINE[15:45], 1), theirs(FINE[15:45], 1), atol=0.3)
    assert angle(pickle.loads(pickle.dumps(ours))(FINE), ours(FINE)) == 0


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("poses", [False, True])
def test_inertia_and_tension_meet_the_euler_poincare_equation(order, poses):
    algebra, metric = (se(3), [1, 2, 3, 1, 1.5, 2]) if poses else (so(3), [1, 2, 3])
    keys = (
        RigidTransform.from_components(np.sin(np.arange(15).reshape(5, 3)), KEYS[:5])
        if poses
        else KEYS[:5]
    )
    spline = RiemannianSpline(TIMES[:5], keys, order=order, metric=metric, tension=0.7)
    assert_allclose(spline(TIMES[:5]).as_matrix(), keys.as_matrix(), atol=1e-14)
    ell = systems.spline(algebra, order=order, metric=metric, tension=0.7, side="left").lagrangian
    span = TIMES[2] - TIMES[1]
    t = TIMES[1] + chebyshev_times(span)
    g, jet = spline(t).as_matrix(), [spline(t, 1), spline(t, 2)]
    assert_allclose(
        rate(g.reshape(60, -1), span).reshape(g.shape), g @ algebra.hat(jet[0]), atol=1e-6
    )
    assert_allclose(rate(jet[0], span), jet[1], atol=1e-6)
    # Only the highest derivatives of the start come from inside the spline.
    full = inner(spline).curve.system.lagrangian.to_jet(
        inner(spline).curve(t[0] - TIMES[0]), parameters={"tension": 0.7} if order > 1 else None
    )
    expected = ell.euler_poincare().solve(t[[0, -1]], full, g=g[0], t_eval=t)
    assert_allclose(g, expected.g, atol=1e-7)
    assert_allclose(jet[0], expected.jet[:, 0], atol=1e-7)


@pytest.mark.parametrize("order", [2, 3])
def test_keys_about_one_axis_give_the_classical_spline(order):
    angles = np.cumsum(np.sin(np.arange(12.0) ** 2) * 2)
    conditions = [(j, 0.0) for j in range(order, 2 * order - 1)]
    expected = make_interp_spline(TIMES, angles, 2 * order - 1, bc_type=(conditions, conditions))
    spline = RiemannianSpline(TIMES, about_axis(angles), order=order)
    assert angle(spline(FINE), about_axis(expected(FINE))) < 1e-8
    assert_allclose(spline(FINE, 2), np.outer(expected(FINE, 2), AXIS), atol=1e-7)


def test_clamped_ends():
    angles = [0, 1, 0.5]
    spline = RiemannianSpline([0, 1, 3], about_axis(angles), ends=(2 * AXIS, None))
    expected = CubicSpline([0, 1, 3], angles, bc_type=((1, 2), "natural"))
    assert angle(spline([0.5, 2]), about_axis(expected([0.5, 2]))) < 1e-8
    rest = RiemannianSpline([0, 1], about_axis([0, 1]), order=3, ends=(np.zeros((2, 3)),) * 2)
    assert rest.cost == pytest.approx(360)


def test_smoothing_about_one_axis_is_the_classical_smoothing_spline():
    angles, sigma = np.sin(TIMES) + 0.1 * np.cos(7 * TIMES), np.linspace(0.3, 1, 12)
    spline = RiemannianSpline(TIMES, about_axis(angles), sigma=sigma)
    expected = make_smoothing_spline(TIMES, angles, w=sigma**-2, lam=1)
    assert angle(spline(FINE), about_axis(expected(FINE))) < 1e-8


@pytest.mark.parametrize("size", [1e-3, 30, 1e5])
def test_poses_far_from_the_origin_are_a_rotation_spline_and_a_cubic(size):
    positions = np.array([5e5, 4e6, 100]) + np.sin(np.arange(36).reshape(12, 3)) * size
    spline = RiemannianSpline(TIMES, RigidTransform.from_components(positions, KEYS))
    poses, cubic = spline(FINE), CubicSpline(TIMES, positions, bc_type="natural")
    a, b = cubic(TIMES[:-1], 2), cubic(TIMES[1:], 2)
    bending = np.diff(TIMES) @ np.sum(a * a + a * b + b * b, axis=1) / 6
    assert spline.cost == pytest.approx(CASES["tumble"]["cost_natural"] + bending, rel=1e-7)
    assert_allclose(poses.translation, cubic(FINE), atol=1e-8 * (1 + size), rtol=0)
    assert angle(poses.rotation, RiemannianSpline(TIMES, KEYS)(FINE)) < 1e-8


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize(
    ("times", "speed"), [([0, 2], 1.2), ([0, 1, 2], 0), ([0, 0.3, 1, 1.1, 2], 2.5)]
)
def test_two_keys_equal_keys_and_steady_spin_give_the_geodesic(times, speed, order):
    start = KEYS[3]
    spline = RiemannianSpline(times, start * about_axis(speed * np.array(times)), order=order)
    assert abs(spline.cost) < 1e-12
    t = np.linspace(0, 2, 9)
    assert angle(spline(t), start * about_axis(speed * t)) < 1e-8


def test_the_sign_of_a_quaternion_does_not_matter():
    flipped = Rotation.from_quat(KEYS.as_quat() * np.resize([1, -1, -1], 12)[:, None])
    assert (
        angle(RiemannianSpline(TIMES, flipped)(FINE), RiemannianSpline(TIMES, KEYS)(FINE)) < 1e-12
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_keys_half_a_turn_apart_turn_about_the_positive_axis(sign):
    spline = RiemannianSpline([0, 1], about_axis([0, sign * np.pi]))
    assert_allclose(spline(0.5, 1), np.pi * AXIS, atol=1e-8)


def test_large_times_are_times_from_zero():
    plain = RiemannianSpline(TIMES, KEYS)
    nanoseconds = np.rint(TIMES * 1e9).astype(np.int64) + 1403715524907143168
    middle = (TIMES[1:] + TIMES[:-1]) / 2
    between = nanoseconds[:-1] + np.diff(nanoseconds) // 2
    assert angle(RiemannianSpline(nanoseconds, KEYS)(between), plain(middle)) < 1e-8
    dated = RiemannianSpline(nanoseconds.astype("datetime64[ns]"), KEYS)
    assert_allclose(dated(between.astype("datetime64[ns]"), 1), plain(middle, 1), atol=1e-8)
    assert (
        angle(RiemannianSpline(TIMES + 1305031098, KEYS)(middle + 1305031098), plain(middle)) < 1e-5
    )


def test_repeated_times_are_smoothed_or_named():
    times, keys = [0, 1, 1, 2, 3], about_axis([0, 0.8, 1.2, 0.5, 0])
    merged = RiemannianSpline(
        [0, 1, 2, 3], about_axis([0, 1, 0.5, 0]), sigma=[0.5, 0.5**1.5, 0.5, 0.5]
    )
    assert (
        angle(RiemannianSpline(times, keys, sigma=0.5)([0.5, 1, 2.5]), merged([0.5, 1, 2.5])) < 1e-8
    )
    with pytest.raises(ValueError, match="rows 1 and 2 have the same time"):
        RiemannianSpline(times, keys)


def test_rounded_matrices_are_projected():
    spline = RiemannianSpline(TIMES, KEYS.as_matrix().round(5))
    assert angle(spline(FINE), RiemannianSpline(TIMES, KEYS)(FINE)) < 1e-4


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_gaps_that_differ_a_thousandfold(order, sigma):
    times = np.cumsum([0, 1, 1e-3, 1, 1e-3, 1e-3, 1, 1])
    keys = Rotation.from_rotvec(np.c_[np.sin(times), np.cos(2 * times), times / 2])
    spline = RiemannianSpline(times, keys, order=order, sigma=sigma)
    assert angle(spline(times), keys) < (0.1 if sigma else 1e-14)
    assert np.linalg.norm(spline(np.linspace(0, times[-1], 50), 1), axis=1).max() < 4


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "options", [{}, {"metric": [1, 2, 3]}, {"order": 3}, {"sigma": 0.3}], ids=str
)
def test_keys_up_to_three_radians_apart(seed, options):
    keys = Rotation.random(10, rng=seed)
    times = np.cumsum(np.random.default_rng(seed).uniform(0.5, 1.5, 10))
    spline = RiemannianSpline(times, keys, **options)
    if "sigma" not in options:
        assert angle(spline(times), keys) < 1e-14
    if not options:
        t = np.linspace(times[0], times[-1], 5000)
        assert (
            spline.cost
            < np.trapezoid(np.sum(RotationSpline(times, keys)(t, 2) ** 2, axis=1), t) / 2
        )


def test_high_tension_approaches_the_geodesics():
    tense = RiemannianSpline(TIMES, KEYS, tension=300)
    straight = RiemannianSpline(TIMES, KEYS, order=1)
    assert 1e-5 < angle(tense(FINE), straight(FINE)) < 0.01


def test_outside_the_data():
    with pytest.raises(ValueError, match=r"from 1\.06 to 12\.83, but holds 13.*extrapolate=True"):
        RiemannianSpline(TIMES, KEYS)([5, 13])
    spline = RiemannianSpline([0, 1], about_axis([0, 1]), extrapolate=True)
    assert angle(spline([-2, 0.5, 3]), about_axis([-2, 0.5, 3])) < 1e-8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0, 2, 1]}, r"row 2 \(1\) comes before row 1"),
        ({"times": [0, np.nan, 1]}, r"index \[1\]"),
        ({"times": [0, 1]}, "2 times and 3 keys"),
        ({"keys": [np.eye(3), np.diag([1, 1, -1]), np.eye(3)]}, "row 1 of keys is a reflection"),
        ({"keys": [np.eye(3), np.eye(3), 1.1 * np.eye(3)]}, "row 2 of keys is no rigid motion"),
        ({"keys": KEYS[:3].as_quat()}, "Rotation.from_quat"),
        ({"keys": KEYS[0]}, "must be a sequence"),
        ({"order": 4}, "limit is 3"),
        ({"sigma": -1}, "sigma must be zero or positive"),
        ({"ends": "clamped"}, "ends must be"),
        ({"ends": ([1, 2], None)}, r"ends\[0\] must be"),
        ({"metric": [1, 2, 0]}, "positive definite"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        RiemannianSpline(**({"times": [0, 1, 2], "keys": KEYS[:3]} | change))

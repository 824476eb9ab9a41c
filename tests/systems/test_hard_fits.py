"""Fits that are hard for a solver: snaps, close times, extreme units and many minima."""

import runpy

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.spatial.transform import Rotation

from integrators import ConvergenceError
from systems import RiemannianSpline, match_template

STRESS = runpy.run_path(str(ROOT / "tests/stress_fitting.py"))
ON_SPHERE = runpy.run_path(str(ROOT / "benchmarks/minima.py"))["problem"]


def about_z(angles, degrees=False):
    return Rotation.from_rotvec(np.outer(angles, [0, 0, 1]), degrees=degrees)


def equator(angles):
    return np.c_[np.cos(angles), np.sin(angles), 0 * angles]


def turned(spline, t):
    """The angle about z, with its whole turns, from the continuous quaternions."""
    z, w = spline(t).as_quat()[:, 2:].T
    return 2 * np.unwrap(np.arctan2(z, w))


@pytest.mark.parametrize(
    ("times", "degrees", "cost"),
    [
        (np.array([0, 24, 26, 32]) / 24, [0, 0, 60, 120], 573.7),
        ([0, 1, 1.03, 2], [0, 10, 20, 30], 95.47),
        ([0, 1, 1.01, 2], [0, 10, 20, 30], None),
        ([0, 1, 1.0001, 2], [0, 10, 20, 30], None),
    ],
)
def test_a_snap_about_one_axis_gives_the_natural_cubic(times, degrees, cost):
    spline, t = RiemannianSpline(times, about_z(degrees, True)), np.linspace(0, times[-1], 5000)
    expected = CubicSpline(times, np.radians(degrees), bc_type="natural")
    assert_allclose(turned(spline, t), expected(t), atol=1e-6)
    assert cost is None or spline.cost == pytest.approx(cost, rel=1e-4)


def test_holds_and_snaps_at_order_three():
    frames, angles = [0, 24, 25, 73, 74, 75, 76], [0, 0, 0.1, -0.1, -1.4, -1.4, -2.5]
    t, ends = np.linspace(0, 76, 5000), [(3, 0.0), (4, 0.0)]
    expected = make_interp_spline(frames, angles, 5, bc_type=(ends, ends))
    spline = RiemannianSpline(frames, about_z(angles), order=3)
    assert_allclose(turned(spline, t), expected(t), atol=1e-6)


def test_a_swing_beyond_the_mesh_names_its_keys():
    with pytest.raises(ConvergenceError, match=r"rows 1 and 2 .*whole turns.*sigma"):
        RiemannianSpline([0, 1, 1 + 1e-8, 2], about_z([0, 0.2, 0.7, 0.5]))


def test_stamps_ten_microseconds_apart_are_fitted():
    times = np.insert(np.arange(50) / 25, 21, 0.8 + 1e-5)
    path = np.c_[np.sin(times), np.cos(2 * times), times / 2]
    keys = Rotation.from_rotvec(path + 2e-3 * np.random.default_rng(0).normal(size=path.shape))
    assert (RiemannianSpline(times, keys)(times).inv() * keys).magnitude().max() < 1e-14


@pytest.mark.parametrize("sign", [1, -1])
def test_quaternions_are_continuous_and_start_with_the_first_key(sign):
    keys = Rotation.from_quat(sign * about_z([150, 170, 190, 210], True).as_quat())
    spline, t = RiemannianSpline(range(4), keys, extrapolate=True), np.linspace(-20, 25, 91)
    half = np.radians(150 + 20 * t) / 2
    expected = sign * np.c_[0 * t, 0 * t, np.sin(half), np.cos(half)]
    assert_allclose(spline(t).as_quat(), expected, atol=1e-8)
    assert_allclose(spline(t[45]).as_quat(), expected[45], atol=1e-8)


@pytest.mark.parametrize("unit", [1e3, 86400, 1e12])
def test_a_storm_track_converges_in_any_unit_of_time(unit):
    lat, lon = np.radians([[15, 17, 21, 27, 34], [-45, -53, -62, -68, -63]])
    points = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    days = np.array([2, 4, 7, 9])
    curve = match_template(points[0], days * unit, points[1:], sigma=0.05)
    limit = match_template(points[0], days, points[1:], sigma=1e-5)
    t = np.linspace(0, 9, 30)
    assert_allclose(curve(t * unit), limit(t), atol=1e-8)
    assert curve.energy * unit**3 == pytest.approx(limit.energy, rel=1e-7)
    assert max(curve.stationarity().values()) < 1e-6


@pytest.mark.parametrize(
    ("options", "miss"),
    [({"metric": [1e6] * 3}, 0.01), ({"sigma": 50, "start_weight": "auto"}, 1e-4)],
)
def test_the_penalty_on_the_start_leaves_a_steady_motion_alone(options, miss):
    t = np.linspace(0.1, 1, 10)
    curve = match_template([1, 0, 0], t, equator(t), **{"sigma": 0.05} | options)
    assert abs(curve(t) - equator(t)).max() < miss


@pytest.mark.parametrize("seed", range(4))
def test_more_starts_are_never_worse(seed):
    energies = [match_template(**ON_SPHERE(seed), starts=n).energy for n in (1, 2, 3, 8, 30)]
    assert np.all(np.diff(energies) <= 1e-8 * energies[0])
    assert energies[3] == pytest.approx(energies[4], rel=1e-8)


def test_the_search_finds_a_minimum_that_goes_the_long_way_round():
    """The targets lie on a steady turn by 4 rad in each gap, whose energy is its penalty alone."""
    t = np.cumsum([1, 1.1, 0.9, 1.05, 0.95, 1])
    problem = {"template": [1, 0, 0], "times": t, "targets": equator(4 * t), "sigma": 0.01}
    assert match_template(**problem).energy <= 16 / 6 / 2
    assert match_template(**problem, starts=1).energy > 3


def test_dense_targets_get_one_guess():
    t = np.linspace(0.02, 4, 200)
    targets = Rotation.from_rotvec(np.c_[0 * t, np.sin(t), t]).apply([1, 0, 0])
    default, single = (match_template([1, 0, 0], t, targets, sigma=0.1, starts=n) for n in (8, 1))
    assert default.energy == single.energy


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_random_problems_converge(seed):
    assert STRESS["outcome"](seed)[0] == ""


@pytest.mark.parametrize("decimals", [4, 7])
def test_rounded_directions_converge_with_a_tiny_sigma(decimals):
    t = np.arange(11.0)
    points = Rotation.from_rotvec(np.c_[0 * t, np.sin(t / 3), t / 5]).apply([1, 0, 0])
    exact, rounded = (
        match_template(points[0], 21600 * t[1:], each[1:], sigma=0.002)
        for each in (points, points.round(decimals))
    )
    assert_allclose(rounded(21600 * t), exact(21600 * t), atol=10.0**-decimals)


def test_the_energy_counts_targets_of_any_length():
    t, targets = np.array([1, 2, 3]), np.array([[0, 2, 0], [0, 0, 0.5], [1, 1, 1]])
    curve = match_template([1, 0, 0], t, targets, sigma=0.3, xi0=[0, 0, 1])
    assert curve.energy == pytest.approx(curve.action + np.sum((curve(t) - targets) ** 2) / 0.18)
    assert max(curve.stationarity().values()) < 1e-7


def test_the_start_time_is_named():
    with pytest.raises(ValueError, match="start_time"):
        match_template([1, 0, 0], np.array(["2021-03-01"], "M8[D]"), [[0, 1, 0]], sigma=1)
    with pytest.warns(RuntimeWarning, match="start_time"):
        match_template([1, 0, 0], [1.6e9, 1.601e9], [[0, 1, 0]] * 2, sigma=1, order=1)

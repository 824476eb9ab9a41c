import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, dop853
from hypothesis import given
from hypothesis import strategies as st
from mission import mission
from numpy.polynomial import Polynomial, legendre
from numpy.testing import assert_allclose

import systems
from integrators import ConvergenceError
from poisson import Action, Lagrangian, abelian, se, sl, so, su

CASES = {
    c["name"]: c
    for c in json.loads((ROOT / "tests/data/matching.json").read_text(encoding="utf-8"))
}
PAPER = {key: CASES["first-order-0.18"][key] for key in ("template", "times", "targets")}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_papers_example(case):
    options = {"order": case["order"], "metric": case["metric"]}
    if case.get("ad_dagger_sign") == -1:
        inertia = np.diag(case["metric"])

        def as_printed(xi, xi_1):
            return inertia @ (xi_1 + np.cross(xi, inertia * xi) / inertia) ** 2 / 2

        options = {"lagrangian": Lagrangian(so(3), as_printed, order=2)}
    curve = systems.match_template(**PAPER, sigma=case["sigma"], xi0=case.get("xi0"), **options)
    assert curve.energy == pytest.approx(case["energy"], rel=1e-7)
    assert curve.action == pytest.approx(case["action"], rel=1e-7)
    assert_allclose(curve(case["times"]), case["points"], atol=1e-7)
    assert max(curve.stationarity().values()) < 1e-6


@st.composite
def problems(draw, most=4):
    random, order = np.random.default_rng(draw(st.integers(0, 9999))), draw(st.integers(1, 3))
    count = draw(st.integers(1, most))
    points = np.cumsum(random.normal(size=(count + 1, 3)), axis=0) + 2 * random.normal(size=3)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return {
        "template": points[0],
        "times": np.cumsum(random.uniform(0.3, 1, count)),
        "targets": points[1:],
        "sigma": random.uniform(0.05, 0.3, count),
        "order": order,
        "metric": draw(st.sampled_from([(1, 1, 1), (1, 2, 1.5)])),
        "xi0": random.normal(size=(order - 1, 3)) / 2 if draw(st.booleans()) else None,
    }


def independent_energy(problem, curve, variation, size):
    """E for ξ + size·variation, by Gauss quadrature of ℓ and by SciPy's solution of q̇ = ξ × q."""
    k, metric = problem["order"], np.array(problem["metric"], float)
    ell = systems.spline(so(3), order=k, metric=metric).lagrangian
    nodes, weights = legendre.leggauss(40)
    edges, q, energy = np.r_[0, problem["times"]], problem["template"], 0

    def derivatives(t):
        extra = np.array([[entry.deriv(j)(t) for entry in variation] for j in range(k)])
        return np.moveaxis(curve.jet(t)[..., :k, :], (-2, -1), (0, 1)) + size * extra

    for a, b, target, sigma in zip(
        edges, edges[1:], problem["targets"], problem["sigma"], strict=False
    ):
        samples = derivatives(a + (b - a) * (nodes + 1) / 2)
        energy += (b - a) / 2 * weights @ ell(*samples.swapaxes(1, 2))
        xi = legendre.legfit(nodes, samples[0].T, 30)
        q = dop853(
            lambda s, q, xi=xi, h=(b - a) / 2: h * so(3).hat(legendre.legval(s, xi)) @ q, (-1, 1), q
        )
        energy += np.sum((q - target) ** 2) / (2 * sigma**2)
    if problem["xi0"] is None:
        start = derivatives(0.0)
        energy += (
            sum(edges[-1] ** (2 * j + 3 - 2 * k) * metric @ start[j] ** 2 for j in range(k - 1)) / 2
        )
    return energy


@mission
@given(problems(most=10))
def test_the_energy_is_stationary_and_least_among_nearby_curves(problem):
    curve = systems.match_template(**problem)
    assert max(curve.stationarity().values()) < 1e-7
    end, flat = problem["times"][-1], 0 if problem["xi0"] is None else problem["order"] - 1
    rows = np.pad(np.random.default_rng(0).normal(size=(3, 4)), ((0, 0), (flat, 0)))
    variation = [Polynomial(row, domain=[0, end], window=[0, 1]) for row in rows]
    low, here, high = (independent_energy(problem, curve, variation, s) for s in (-1e-4, 0, 1e-4))
    assert here == pytest.approx(curve.energy, rel=1e-7)
    assert min(low, high) > here
    # Any slope is under 1% of what the curvature gives over this short distance.
    assert abs(high - low) < 0.01 * (high + low - 2 * here)
    off = [independent_energy(problem, curve, variation, s) for s in (9e-4, 1e-3, 11e-4)]
    assert abs(off[2] - off[0]) > 5 * (off[2] + off[0] - 2 * off[1])


@given(problems())
def test_the_curve_has_the_stated_smoothness(problem):
    curve, k = systems.match_template(**problem), problem["order"]
    for t in problem["times"][:-1]:
        before, after = curve.jet([t - 1e-10, t + 1e-10])
        jumps = abs(after - before).max(axis=1) / abs(after).max()
        assert jumps[: 2 * k - 2].max(initial=0) < 1e-7
        assert jumps[-1] > 1e-5
        assert_allclose(*curve([t - 1e-10, t + 1e-10]), atol=1e-8)


@pytest.mark.slow
@given(problems())
def test_rotating_the_data_rotates_the_curve(problem):
    turn = so(3).group.exp([0.4, -1.1, 0.7])
    rotated = problem | {
        key: problem[key] @ turn.T
        for key in ("template", "targets", "xi0")
        if problem[key] is not None
    }
    rotated["metric"] = (turn * problem["metric"]) @ turn.T
    first, second = (systems.match_template(**p) for p in (problem, rotated))
    t = np.linspace(0, problem["times"][-1], 9)
    assert_allclose(second(t), first(t) @ turn.T, atol=1e-7)


def test_perturbed_curves_fail_the_conditions():
    curve = systems.match_template(**PAPER, sigma=0.1, xi0=[0, 0, 7])
    nudged = curve._extremal._x.copy()
    nudged[6, 1] += 1e-3
    assert replace(curve, _extremal=replace(curve._extremal, _x=nudged)).stationarity()["I"] > 1e-5
    for row, broken, kept in ((1, "II", "III"), (-1, "III", "II")):
        targets = np.array(curve.targets)
        targets[row] += 1e-3
        residuals = replace(curve, targets=targets).stationarity()
        assert residuals[broken] > 1e-5 > 1e-8 > residuals[kept]


def test_velocity_is_the_derivative():
    curve = systems.match_template(**PAPER, sigma=0.1)
    assert_allclose(curve.velocity(0.3), (curve(0.3 + 1e-6) - curve(0.3 - 1e-6)) / 2e-6, atol=1e-7)
    assert pickle.loads(pickle.dumps(curve))(0.3) == pytest.approx(curve(0.3))


def test_translations_give_the_classical_smoothing_spline():
    t = np.array([1, 2, 2, 3.5, 4])
    y = np.array([1, 0, 0.5, 2, 1.5])
    sigma = np.array([0.1, 0.5, 0.2, 1, 0.3])
    curve = systems.match_template(
        [0], t, y[:, None], sigma=sigma, xi0=[0], action=Action.affine(abelian(1))
    )

    def kernel(a, b):  # The covariance of integrated Brownian motion.
        return np.minimum(a, b) ** 2 * (3 * np.maximum(a, b) - np.minimum(a, b)) / 6

    weights = np.linalg.solve(kernel(t[:, None], t) + np.diag(sigma**2), y)
    times = np.linspace(0, 4, 9)
    assert_allclose(curve(times)[:, 0], kernel(times[:, None], t) @ weights, atol=1e-10)
    assert curve.energy == pytest.approx(y @ weights / 2)


@pytest.mark.parametrize(
    "action",
    [
        Action.affine(se(3), points=500),
        Action.affine(se(2), points=2),
        Action.linear(sl(2), points=3),
        Action.linear(su(2)),
        Action.coadjoint(se(2)),
        Action.on_group(so(3)),
    ],
    ids=str,
)
def test_any_linear_or_affine_action_and_many_points(action):
    random = np.random.default_rng(0)
    template, xi = random.normal(size=action.shape), random.normal(size=action.algebra.dim) / 2
    path = dop853(
        lambda t, q: action.generator(xi * np.cos(t), q.reshape(action.shape)).ravel(),
        (0, 2),
        template.ravel(),
        t_eval=[0.5, 1, 2],
    ).reshape(3, *action.shape)
    targets = path + 0.01 * random.normal(size=path.shape)
    curve = systems.match_template(
        template, [0.5, 1, 2], targets, sigma=0.02, action=action, xi0=xi
    )
    misfit = np.sum((curve([0.5, 1, 2]) - targets) ** 2) / (2 * 0.02**2)
    assert curve.energy == pytest.approx(curve.action + misfit, rel=1e-8)
    assert max(curve.stationarity().values()) < 1e-7
    assert abs(curve([0.5, 1, 2]) - path).max() < 0.05


def test_a_lagrangian_may_depend_on_the_moved_template():
    ell = Lagrangian(
        so(3),
        lambda xi_1, q: xi_1 @ xi_1 / 2 + 30 * q[2] ** 2,
        order=2,
        action=Action.linear(so(3)),
    )
    curve = systems.match_template(**PAPER, sigma=0.1, lagrangian=ell)
    assert max(curve.stationarity().values()) < 1e-7
    assert curve.energy > systems.match_template(**PAPER, sigma=0.1).energy + 1


@pytest.mark.parametrize("order", [1, 2])
def test_antipodal_targets_are_met(order):
    curve = systems.match_template([1, 0, 0], [1], [[-1, 0, 0]], sigma=1e-3, order=order)
    assert_allclose(curve(1), [-1, 0, 0], atol=1e-4)
    assert order > 1 or curve.action == pytest.approx(np.pi**2 / 2, rel=1e-5)


def test_targets_that_are_already_met_cost_nothing():
    curve = systems.match_template([0, 0, 1], [0, 1, 2], [[0, 0, 1]] * 3, sigma=0.1)
    assert curve.energy < 1e-20
    assert max(curve.stationarity().values()) < 1e-6


def test_large_times_and_other_units_give_the_same_curve():
    plain = systems.match_template(**PAPER, sigma=0.05)
    origin = 1403715524907143168
    times = origin + np.arange(1, 6) * 200_000_001
    far = systems.match_template(
        **PAPER | {"times": times}, sigma=0.05 * 1_000_000_005**1.5, start_time=origin
    )
    assert_allclose(far(times), plain(PAPER["times"]), atol=1e-8)


def test_a_long_record_that_winds_round_the_sphere():
    t = np.linspace(0.05, 40, 800)
    path = np.c_[
        np.cos(t) * np.cos(np.sin(t / 3)), np.sin(t) * np.cos(np.sin(t / 3)), np.sin(np.sin(t / 3))
    ]
    noisy = path + 0.02 * np.random.default_rng(0).normal(size=path.shape)
    curve = systems.match_template([1, 0, 0], t, noisy, sigma=0.3, starts=1)
    assert np.sqrt(np.mean((curve(t) - path) ** 2)) < 0.01


def test_a_cost_without_a_minimum_is_an_error():
    falling = Lagrangian(
        abelian(1),
        lambda xi, q: xi @ xi / 2 - np.exp(q[0] ** 2) * 50,
        action=Action.affine(abelian(1)),
    )
    with pytest.raises(ConvergenceError):
        systems.match_template([1], [1], [[2]], sigma=1, lagrangian=falling, starts=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0.2, 0.6, 0.4, 0.8, 1]}, r"row 2 \(0.4\) comes before row 1"),
        ({"times": [0.2, np.nan, 0.6, 0.8, 1]}, r"times must be finite.*index \[1\]"),
        (
            {"targets": np.where(np.eye(5, 3, -3), np.nan, 1)},
            r"targets must be finite.*index \[3, 0\]",
        ),
        ({"targets": np.ones((4, 3))}, r"targets must have shape \(5, 3\)"),
        ({"template": [1, 0]}, "template must have shape"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": [1, 2]}, "one for each of 5 rows"),
        ({"start_time": 0.3}, "must not precede start_time"),
        ({"order": 1, "xi0": [1, 2, 3]}, "xi0 must be left out"),
        ({"action": Action(so(3), 3, np.cross)}, "linear or affine"),
        ({"lagrangian": Lagrangian(so(3), lambda xi: xi @ xi, side="left")}, "right-invariant"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        systems.match_template(**(PAPER | {"sigma": 0.1} | change))

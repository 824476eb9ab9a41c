"""Template matching by vector fields, and the plot of its grid."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import systems
from coadjoint import plots
from poisson import Action, FieldLagrangian, VectorFields, se

FIELDS = VectorFields.gaussian([[-1, -1], [-1, 1], [1, -1], [1, 1]], 1.5)
TEMPLATE = np.array([[-0.5, 0], [0.6, 0.2]])
TIMES = np.array([0.6, 1.5])
SIGMA = np.array([0.2, 0.1])
TARGETS = np.array([[[-0.6, 0.4], [0.8, 0]], [[0, 0.7], [0.7, -0.6]]])
XI0 = np.cos(np.arange(8)).reshape(4, 2) / 5


def steady(fields):
    return FieldLagrangian(fields, lambda xi_1: fields.inner(xi_1, xi_1) / 2, order=2)


MODELS = {
    "first order": ({"order": 1}, lambda xi, rate: xi),
    "l1": ({"lagrangian": steady(FIELDS), "xi0": XI0}, lambda xi, rate: rate),
    "l2": ({"start_weight": 3}, lambda xi, rate: rate + FIELDS.ad_dagger(xi, xi)),
}


@cache
def matched(name):
    options = MODELS[name][0]
    return systems.match_template(TEMPLATE, TIMES, TARGETS, sigma=SIGMA, action=FIELDS, **options)


def energy(name, change):
    """E from its definition, by SciPy, for the matched ξ(t) plus `change` times 1, t and t²."""
    curve, y, total = matched(name), np.r_[TEMPLATE.ravel(), 0], 0
    for start, end, target, sigma in zip([0, TIMES[0]], TIMES, TARGETS, SIGMA, strict=True):
        t = start + (end - start) * (np.polynomial.chebyshev.chebpts1(12) + 1) / 2
        xi = curve.jet(t)[:, 0].reshape(12, 8) + np.vander(t, 3, increasing=True) @ change
        series = [np.polynomial.Chebyshev.fit(t, column, 11) for column in xi.T]
        slopes = [entry.deriv() for entry in series]

        def rates(t, y, jet=(series, slopes)):
            xi, rate = np.reshape([[entry(t) for entry in row] for row in jet], (2, 4, 2))
            top = MODELS[name][1](xi, rate)
            return np.r_[
                FIELDS.generator(xi, y[:4].reshape(2, 2)).ravel(), FIELDS.inner(top, top) / 2
            ]

        y = solve_ivp(rates, (start, end), y, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        total += np.sum((y[:4] - target.ravel()) ** 2) / (2 * sigma**2)
    first = curve.jet(0)[0] + change[0].reshape(4, 2)
    return total + y[4] + (name == "l2") * 3 / TIMES[-1] * FIELDS.inner(first, first) / 2


@pytest.mark.parametrize("name", MODELS)
def test_the_curve_is_a_minimum_of_the_energy(name):
    curve, change = matched(name), 1e-3 * np.random.default_rng(0).normal(size=(3, 8))
    if name == "l1":
        change[0] = 0
        assert_allclose(curve.jet(0)[0], XI0, atol=1e-14)
    less, here, more = (energy(name, s * change) for s in (-1, 0, 1))
    assert here == pytest.approx(curve.energy, 1e-8)
    assert abs(more - less) < 0.01 * (more + less - 2 * here)
    assert max(curve.stationarity().values()) < 1e-7
    t = np.array([0, 0.3, 1.2])
    assert_allclose(curve(t, points=TEMPLATE), curve(t), atol=1e-8)
    assert_allclose(curve.velocity(0.3), (curve(0.3001) - curve(0.2999)) / 2e-4, atol=1e-7)


def test_each_stationarity_condition_can_fail():
    curve = matched("l2")
    assert replace(curve, _system=steady(FIELDS).clebsch(TEMPLATE)).stationarity()["I"] > 1e-3
    assert replace(curve, _stiffness=1.0).stationarity()["II"] > 1e-3
    for row, key in enumerate(("II", "III")):
        moved = replace(curve, targets=TARGETS + 0.01 * np.eye(2)[row, :, None, None])
        assert [k for k, value in moved.stationarity().items() if value > 1e-3] == [key]


def test_a_target_at_the_start_and_no_motion_at_all():
    curve = systems.match_template(
        TEMPLATE, [0, 1], [TEMPLATE + 1, TEMPLATE], sigma=1, action=FIELDS
    )
    assert curve.energy == pytest.approx(2)
    assert max(curve.stationarity().values()) < 1e-7


def test_modified_epdiff_with_boundary_values_outlasts_its_initial_value_problem():
    """Over this time the shortest wave grows by exp(40)."""
    lagrangian = systems.modified_epdiff(VectorFields.fourier(4, alpha=1)).lagrangian
    x = np.linspace(0, 2 * np.pi, 6, endpoint=False)[:, None]
    target = x + 0.4 * np.sin(x)
    curve = systems.match_template(x, [10], [target], sigma=0.01, lagrangian=lagrangian)
    assert abs(curve(10) - target).max() < 1e-3
    assert max(curve.stationarity().values()) < 1e-7


def test_a_rat_grows(measured):
    skulls = np.load(measured("rat_skulls.npy")).reshape(18, 8, 8, 2)[0]
    skulls -= skulls.mean(axis=1, keepdims=True)
    t = np.log(np.array([7, 14, 21, 30, 40, 60, 90, 150]) / 7)
    fields = VectorFields.gaussian(
        [[x, y] for x in range(-800, 801, 400) for y in (-400, 0, 400)], 500
    )
    curve = systems.match_template(skulls[0], t[1:], skulls[1:], sigma=0.3, action=fields)
    assert max(curve.stationarity().values()) < 1e-7
    assert abs(curve(t) - skulls).max() < 0.1 * abs(skulls[-1] - skulls[0]).max()


def test_the_plot_shows_the_grid_where_the_flow_takes_it():
    curve = matched("l2")
    flat, bent = (plots.deformation(curve, t, ax=Figure().subplots()) for t in (0, None))
    before, after = (np.array(ax.collections[0].get_segments()) for ax in (flat, bent))
    assert np.all(np.ptp(before, axis=1).min(axis=1) == 0)
    assert_allclose(after[3], curve(1.5, points=before[3]), atol=1e-8)
    assert_allclose(bent.collections[-1].get_offsets(), curve(1.5))
    with pytest.raises(ValueError, match="t must lie within"):
        plots.deformation(curve, 2, ax=flat)


def test_a_rigid_match_moves_other_points_too():
    action = Action.affine(se(2))
    curve = systems.match_template(
        TEMPLATE, TIMES, TARGETS, sigma=1, order=1, action=action, starts=1
    )
    assert_allclose(curve(TIMES, points=TEMPLATE.mean(axis=0)), curve(TIMES).mean(axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": 2}, "own metric"),
        ({"order": 3}, "order is 3"),
        ({"order": 1, "xi0": XI0}, "xi0 must be left out"),
        ({"xi0": [1, 2]}, r"xi0 must be a function or have shape \(4, 2\)"),
        ({"lagrangian": len}, "must be a FieldLagrangian"),
        ({"lagrangian": steady(VectorFields.fourier(1))}, "own fields"),
        ({"action": VectorFields.fourier(1)}, r"template must have shape \(points, 1\)"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        systems.match_template(TEMPLATE, TIMES, TARGETS, sigma=1, **{"action": FIELDS} | options)

"""Bases of vector fields, against integrals on a fine grid."""

import pickle

import numpy as np
import pdes
import pytest
from helpers import relative_error
from numpy.testing import assert_allclose

import systems
from poisson import FieldLagrangian, LiePoisson, VectorFields
from poisson.extend import inner

CENTRES = np.array([[0, 0.2, 0], [1, 0, 0.4], [-0.6, 0.9, -0.5]])
CIRCLE = VectorFields.fourier(2)


@pytest.mark.parametrize(
    ("fields", "grid"),
    [
        (VectorFields.fourier(3, alpha=0.7), pdes.Grid(1, 32, 1, alpha=0.7)),
        (VectorFields.fourier(2, dim=2, alpha=0.7), pdes.Grid(2, 16, 1, alpha=0.7)),
        (VectorFields.gaussian(CENTRES[:, :2], 1, alpha=0), pdes.Grid(2, 48, 1, span=(-9, 9))),
        (
            VectorFields.gaussian(CENTRES, 1, alpha=0.7),
            pdes.Grid(3, 40, 1, alpha=0.7, span=(-8, 8)),
        ),
    ],
    ids=["circle", "torus", "plane-l2", "plane-h1"],
)
def test_the_metric_and_ad_star_are_the_integrals(fields, grid):
    a, b, c = xi = np.random.default_rng(0).normal(size=(3, *fields.shape))
    points = grid.points.reshape(-1, fields.dim)
    values = fields.generator(xi, points).reshape(3, 1, *grid.points.shape)
    u, v, w = np.moveaxis(values, -1, 2)
    cell, m = (points[1, -1] - points[0, -1]) ** fields.dim, grid.helmholtz(v)
    assert fields.inner(a, b) == pytest.approx(cell * np.sum(u * m), 1e-9)
    assert inner(fields).l2_square(a) == pytest.approx(cell * np.sum(u * u), 1e-9)
    expected = cell * np.sum(grid.dagger(u, m) * w)
    assert fields.inner(fields.ad_dagger(a, b), c) == pytest.approx(expected, 1e-8)
    assert_allclose(fields.project(lambda x: fields.generator(a, x)), a, atol=1e-6)
    p = np.cos(points)
    assert np.sum(fields.momentum(points, p) * a) == pytest.approx(
        np.sum(p * values[0].reshape(p.shape))
    )


def test_the_kernels_own_metric_reproduces():
    fields = VectorFields.gaussian(CENTRES, 0.8)
    p, u, w = np.random.default_rng(0).normal(size=(3, 3, 3))
    x, mu = CENTRES + 0.3, fields.momentum(CENTRES, p)
    kernel = np.exp(-np.sum((x[:, None] - CENTRES) ** 2, axis=2) / (2 * 0.8**2))
    assert_allclose(fields.generator(fields.sharp(mu), x), kernel @ p)

    def along(a, b):
        shift = 1e-5 * fields.generator(a, CENTRES)
        return (fields.generator(b, CENTRES + shift) - fields.generator(b, CENTRES - shift)) / 2e-5

    assert np.sum(fields.ad_star(u, mu) * w) == pytest.approx(
        np.sum(p * (along(w, u) - along(u, w)))
    )


def test_a_state_has_the_jet_that_it_came_from():
    fields = VectorFields.fourier(2, alpha=1)

    def function(xi, xi_1, q, t):
        coupling = np.sum(xi_1 * fields.ad_star(xi, xi)) + np.sin(t) * xi_1[1, 0] * np.cos(q).sum()
        return fields.inner(xi_1, xi_1) + xi_1.sum() ** 2 + coupling + np.sum(xi**4)

    system = pickle.loads(pickle.dumps(FieldLagrangian(fields, function, order=2).clebsch()))
    jet = np.random.default_rng(0).normal(size=(3, 5, 1))
    x = system.space.pack(system.to_state(jet, t=0.4))
    rate = system.rhs(0.4, x)
    second = (
        system.rhs(0.4 + 1e-6, x + 1e-6 * rate) - system.rhs(0.4 - 1e-6, x - 1e-6 * rate)
    ) / 2e-6
    assert relative_error([x[:5], rate[:5], second[:5]], jet[..., 0]) < 1e-7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LiePoisson(CIRCLE), "Vector fields are none"),
        (lambda: VectorFields.fourier(0), "modes must be"),
        (lambda: VectorFields.fourier(25, dim=2), "limit is 24"),
        (lambda: VectorFields.fourier(3, alpha=np.nan), "alpha must be finite"),
        (lambda: VectorFields.gaussian([0, 1], 1), "centres must be rows"),
        (lambda: VectorFields.gaussian([[0], [0]], 1), "too close together"),
        (lambda: VectorFields.gaussian([[0], [1]], 0), "width must be positive"),
        (lambda: VectorFields.gaussian([[0, 0], [1e4, 1e4]], 1, alpha=1), "fewer centres"),
        (lambda: CIRCLE.generator(np.zeros(5), [[0]]), r"xi must have shape \(5, 1\)"),
        (lambda: CIRCLE.project(lambda x: x[:2]), "function must return shape"),
        (lambda: systems.epdiff(3), "fields must come from"),
        (lambda: systems.epdiff(CIRCLE, order=3), "order is 3"),
        (lambda: systems.epdiff(CIRCLE, points=[0, 1]), "points must have shape"),
        (lambda: systems.epdiff(CIRCLE).to_state(np.sin), "jet must be a list"),
        (lambda: systems.epdiff(CIRCLE).to_state([np.sin, np.cos]), "jet must be a list"),
        (lambda: systems.epdiff(CIRCLE, points=[[0], [1]]).to_state([np.sin]), "cannot carry"),
        (lambda: FieldLagrangian(CIRCLE, lambda xi: np.sum(xi**4)).clebsch(), "quadratic in xi"),
        (
            lambda: FieldLagrangian(CIRCLE, lambda xi: np.sum(xi**2), order=2).clebsch(),
            "degenerate",
        ),
        (lambda: FieldLagrangian(CIRCLE, lambda xi_1: 0), "unknown argument 'xi_1'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()

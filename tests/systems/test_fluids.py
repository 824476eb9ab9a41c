"""Systems on vector fields, against their partial differential equations and closed forms."""

from functools import partial
from itertools import pairwise, product

import numpy as np
import pdes
import pytest
from helpers import dop853, relative_error
from numpy.testing import assert_allclose

import systems
from integrators import IntegrationError, solve
from poisson import VectorFields
from poisson.extend import inner

STEP, SPLINE = 0.05, partial(systems.epdiff, order=2)
FLUID = {"beta": 0.5, "sound_speed": 0.8}


def uneven(x):
    return 1 + 0.1 * np.cos(x.sum(axis=1))


# Each with its α, and with an equation that it must fail.
EQUATIONS = {
    "EPDiff": (systems.epdiff, 0.5, pdes.epdiff, pdes.modified_epdiff),
    "L2 spline": (SPLINE, 0, pdes.l2_spline, pdes.modified_epdiff),
    "H1 spline": (SPLINE, 0.5, pdes.h1_spline, pdes.l2_spline),
    "modified EPDiff": (systems.modified_epdiff, 0.5, pdes.modified_epdiff, pdes.h1_spline),
    "fluid": (
        partial(systems.rate_dependent_fluid, density=uneven, **FLUID),
        0.3,
        partial(pdes.rate_dependent_fluid, **FLUID),
        pdes.rate_dependent_fluid,
    ),
}


def window(system, start, step=STEP, method="gauss4"):
    jet = pdes.jet_of(start, 1 + ("xi" in system.space.blocks))
    span = (0, step * (pdes.WINDOW - 1))
    return solve(system, span, system.to_state(jet), step=step, method=method)


@pytest.mark.parametrize(("dim", "sizes", "last"), [(1, (2, 4, 8, 12), 1e-4), (2, (2, 4), 0.1)])
@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.slow
def test_the_residual_falls_as_modes_are_added(name, dim, sizes, last):
    (make, alpha, equation, other), residuals = EQUATIONS[name], []
    grid = pdes.Grid(dim, 6 * sizes[-1], STEP, alpha=alpha)
    for modes in sizes:
        system = make(VectorFields.fourier(modes, dim=dim, alpha=alpha))
        fields = pdes.sampled(grid, system, window(system, pdes.wave, method=f"gauss{8 - 2 * dim}"))
        residuals.append(pdes.residual(equation(grid, *fields)))
    # Below 1e-6 lie the errors of the differences in time.
    assert all(b < max(a / 2, 1e-6) for a, b in pairwise(residuals))
    assert residuals[-1] < last
    assert pdes.residual(other(grid, *fields)) > max(0.1, 3 * residuals[-1])
    if name == "fluid":
        assert pdes.residual(pdes.continuity(grid, *fields)) < last


@pytest.mark.parametrize("name", list(EQUATIONS)[:4])
@pytest.mark.slow
def test_the_residual_falls_as_gaussians_are_added(name):
    (make, alpha, equation, _), residuals = EQUATIONS[name], []
    grid = pdes.Grid(1, 256, STEP, alpha=alpha, span=(-14, 14))
    for spacing in (1, 0.5, 0.25):
        centres = np.arange(-7, 7.1, spacing)[:, None]
        system = make(VectorFields.gaussian(centres, 1.3 * spacing, alpha=alpha))
        residuals.append(
            pdes.residual(equation(grid, *pdes.sampled(grid, system, window(system, pdes.bump))))
        )
    assert residuals[2] < residuals[1] / 4 < residuals[0] / 16
    assert residuals[2] < 1e-2


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_geodesics_in_a_gaussian_basis_tend_to_those_of_landmarks(dim):
    q, p = np.array([[[-0.4, 0.1, 0], [0.3, -0.2, 0.2]], [[0.5, 0.2, 0.1], [-0.3, 0.4, 0]]])[
        ..., :dim
    ]
    exact = dop853(systems.landmarks(2, dim=dim).rhs, (0, 1), np.r_[q, p].ravel())
    errors = []
    for count in (3, 5, 7):
        centres = list(product(np.linspace(-1, 1, count) * np.sqrt(count), repeat=dim))
        system = systems.epdiff(VectorFields.gaussian(centres, 1), points=q)
        run = solve(system, (0, 1), {"q": q, "p": p}, step=0.5, t_eval=[1])
        errors.append(relative_error(run.y[0], exact))
    assert errors[2] < errors[1] / 4 < errors[0] / 16
    assert errors[2] < 1e-2


def test_two_peakons_meet_their_closed_form():
    """The inverse spectral solution, with the speeds 1/λ₁ and 1/λ₂ long before and after."""
    speeds, alpha, t = np.array([1, 0.4]), 0.7, np.linspace(-8, 8, 17)
    lam, b = 1 / speeds, np.exp(np.outer(speeds, t) / alpha)
    q = alpha * np.log([np.ptp(lam) ** 2 * b.prod(axis=0) / (lam**2 @ b), b.sum(axis=0)])
    p = np.array([lam**2 @ b / lam.prod(), b.sum(axis=0)]) / (lam @ b)
    system = systems.peakons(2, alpha=alpha)
    run = solve(system, (-8, 8), {"q": q[:, 0], "p": p[:, 0]}, tol=1e-12, t_eval=t)
    assert relative_error(run.y, np.vstack([q, p]).T) < 1e-11
    with pytest.raises(IntegrationError):
        solve(system, (0, 9), {"q": [-1, 1], "p": [1, -1]})


@pytest.mark.parametrize(
    ("make", "n"),
    [(partial(systems.peakons, alpha=0.7), 45), (partial(systems.landmarks, width=0.7), 21),
     (partial(systems.landmarks, dim=3), 200)],
)  # fmt: skip
def test_many_points_with_few_momenta_move_as_the_few_do(make, n):
    many, few = make(n), make(3)
    state, rows = many.example, [n - 2, n - 1, n // 2]
    state["q"][rows], state["p"][np.delete(np.arange(n), rows)] = few.example["q"] / 3 + 0.1, 0
    small = {name: block[rows] for name, block in state.items()}
    assert inner(few).compiles and not inner(many).compiles
    assert many.energy(state) == pytest.approx(few.energy(small), 1e-13)
    rates = many.space.unpack(many.rhs(0, state))
    assert_allclose(
        few.space.pack({k: v[rows] for k, v in rates.items()}), few.rhs(0, small), atol=1e-14
    )


def incompressible(order, n):
    system = systems.zeitlin(n, order=order)
    return system, window(system, pdes.vortices, 0.01, "collective4")


@pytest.mark.parametrize(("order", "equation"), [(1, pdes.euler), (2, pdes.incompressible_spline)])
def test_the_residual_of_zeitlins_model_falls_like_the_square_of_n(order, equation):
    grid = pdes.Grid(2, 48, 0.01)
    fields = [pdes.sampled(grid, *incompressible(order, n)) for n in (8, 15, 30)]
    coarse, middle, fine = (pdes.residual(equation(grid, *u)) for u in fields)
    assert fine < middle / 3.5 < coarse / 10 and fine < 0.02
    wrong = (lambda g, u: equation(g, -u), pdes.incompressible_spline_without_projection)[order - 1]
    assert pdes.residual(wrong(grid, *fields[-1])) > 0.1


@pytest.mark.parametrize("order", [1, 2])
def test_every_casimir_of_su_64_holds_to_round_off(order):
    system, noise = systems.zeitlin(64, order=order), np.random.default_rng(0).normal(size=(9, 9))
    start, algebra = system.to_state([noise - noise.mean()]), inner(system.space).parts[0].algebra

    def drift(method):
        run = solve(system, (0, 0.1), start, step=0.02, method=method)
        assert relative_error(run["mu"][-1], run["mu"][0]) > 1e-2
        spectra = np.linalg.eigvalsh(1j * algebra.hat(run["mu"]))
        return abs(spectra - spectra[0]).max() / abs(spectra).max(), run.report()["spectrum(mu)"]

    found, reported = drift("isospectral")
    assert found < 2e-14 and reported.trend == "round-off"
    assert drift("rk4")[0] > 1e-11


def test_zeitlins_state_has_the_vorticity_and_the_energy_that_it_was_given():
    system, x = systems.zeitlin(8), np.random.default_rng(0).uniform(0, 9, (5, 2))
    state = system.to_state([pdes.vortices])
    assert_allclose(system.vorticity(state, x), pdes.vortices(x), atol=1e-14)
    assert system.energy(state) == pytest.approx(np.pi**2 * (1 + 0.8**2 + 0.6**2 / 2))


def test_circulation_holds_to_the_accuracy_of_its_quadrature():
    system = EQUATIONS["fluid"][0](VectorFields.fourier(5, dim=2))
    run, grid = window(system, pdes.wave, method="gauss6"), pdes.Grid(2, 32, STEP)

    def loop(count):
        s = np.linspace(0, 2 * np.pi, count, endpoint=False)
        return np.stack([1 + 1.5 * np.cos(s), 6 + np.sin(s) + 0.3 * np.cos(2 * s)], axis=1)

    values = [system.circulation(run, loop(count)) for count in (8, 16, 64)]
    coarse, middle, fine = (np.ptp(v) / abs(v[0]) for v in values)
    assert fine < middle / 100 < coarse / 1000 and fine < 1e-9
    assert run.report()["circulation"].relative < 1e-9

    # The same integral from the Eulerian fields, around a loop that SciPy carries along.
    from scipy.interpolate import BarycentricInterpolator

    xi, fields = BarycentricInterpolator(run.t, run["xi"]), system.lagrangian.fields
    moved = dop853(
        lambda t, x: fields.generator(xi(t), x.reshape(-1, 2)).ravel(),
        (0, run.t[4]),
        loop(64).ravel(),
    ).reshape(-1, 2)
    k = np.fft.fftfreq(64)[:, None]
    tangent = np.fft.ifft(2j * np.pi * k * np.fft.fft(moved, axis=0), axis=0).real
    u, density = system.velocity(run, moved), system.density(run, moved)[..., None]
    momentum = u - FLUID["beta"] * grid.dt(grid.dt(u)) / density
    assert np.sum(momentum[4] * tangent) == pytest.approx(values[-1][0], 1e-4)
    assert np.sum(u[4] * tangent) != pytest.approx(values[-1][0], 0.1)


def test_circulation_round_the_whole_circle():
    system = systems.rate_dependent_fluid(VectorFields.fourier(4), density=lambda x: 2 + 0 * x)
    run = solve(system, (0, 0.5), system.to_state([lambda x: 0.3 + 0.1 * np.sin(x)]), step=0.1)
    loop = np.linspace(0, 2 * np.pi, 40, endpoint=False)[:, None]
    assert_allclose(system.circulation(run, loop), 0.6 * np.pi, rtol=1e-10)
    with pytest.raises(ValueError, match="closed curve"):
        system.circulation(run, loop / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: systems.zeitlin(10**6), "limit is 256"),
        (lambda: systems.zeitlin(8).to_state([lambda x: 1 + x[:, 0]]), "mean zero"),
        (lambda: systems.zeitlin(8).to_state([np.zeros((3, 4))]), "square array"),
        (lambda: systems.landmarks(10**6), "limit is 2000"),
        (lambda: systems.peakons(alpha=0), "alpha must be positive"),
        (lambda: systems.rate_dependent_fluid(VectorFields.gaussian([[0]], 1)), "fourier"),
        (lambda: systems.rate_dependent_fluid(VectorFields.fourier(2), density=np.sin), "positive"),
        (lambda: systems.rate_dependent_fluid(VectorFields.fourier(2), beta=0), "beta must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()

import pickle
from decimal import Decimal

import models
import numpy as np
import pytest
from helpers import dop853, relative_error, shared
from numpy.testing import assert_allclose

import systems
from integrators import IntegrationError, solve
from poisson import Canonical, LieAlgebra, LiePoisson, Piece, System, TraceError, se, sl, so, su

PLANE = Canonical("q", "p", 2)
START = [0.3, -0.2, 0.5, 0.4]


def test_a_typed_nhp_gets_the_method_and_the_bits_of_the_named_one():
    space = LiePoisson(so(3), "mu", side="right") + Canonical("xi", "pi", 3)
    typed = System(space, lambda mu, xi, pi: np.sum(xi * mu) + 0.5 * np.linalg.norm(pi) ** 2)
    named = shared(systems.nhp)
    ours, theirs = (solve(system, (0, 5), named.example) for system in (typed, named))
    assert ours.method.name == theirs.method.name == "nystrom8-fine"
    assert ours.report().pieces == ("H(mu, xi): group flow", "H(pi): shear")
    assert_allclose(ours.y, theirs.y, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("hamiltonian", "pieces", "method"),
    [
        (
            lambda q, p: p[0] ** 2 + q[1] ** 4 + p[1] ** 2 + q[0] ** 2 + q[0] * q[1],
            2,
            "nystrom8-fine",
        ),
        (lambda q, p: np.sqrt(1 + p @ p) + np.cos(q[0] * q[1]), 2, "blanes-moan6"),
        (lambda q, p: np.sqrt(1 + p @ p) + q @ q, 2, "nystrom8-fine"),
        (lambda q, p: p[0] ** 2 + (1 + q[0] ** 2) * p[1] ** 2 + q[0] ** 2, 2, "nystrom8-fine"),
        (lambda q, p: (p[0] - np.sin(q[1])) ** 2 + p[1] ** 2 + q[0] ** 2, 2, "nystrom8-fine"),
        (lambda q, p: (p[0] + q[1]) ** 2 + (p[1] - q[0]) ** 2, 2, "nystrom8-fine"),
        (
            lambda q, p: (1 + q[0] ** 2) * (p[1] + q[0]) * (p[1] + 1) / 9 + p[0] ** 4,
            2,
            "blanes-moan6",
        ),
        (lambda q, p: p @ p + np.maximum(q[0] - 50, 0) * p[0] ** 2 + q @ q, 0, "gauss8"),
        (lambda q: q @ q, 1, "blanes-moan6"),
        (lambda q: 3.0, 1, "blanes-moan6"),
    ],
)
def test_the_split_is_found_and_is_right(hamiltonian, pieces, method):
    system = System(PLANE, hamiltonian)
    run, want = solve(system, (0, 2), START, step=0.01), dop853(system.rhs, (0, 2), START)
    assert (len(run.report().pieces), run.method.name) == (pieces, method)
    assert relative_error(run.y[-1], want) < 1e-10
    assert relative_error(solve(system, (0, 2), START).y[-1], want) < 1e-10


def test_a_splitting_that_would_not_be_poisson_is_refused():
    system = System(LiePoisson(so(3)), lambda mu: mu[0] * mu[1] * np.exp(mu[2]))
    with pytest.raises(ValueError, match=r"no known exact flow.*collective4.*rk4 \(not Poisson\)"):
        solve(system, (0, 1), [1, 2, 3], method="strang")


HEISENBERG = LieAlgebra.from_matrices(
    [np.eye(3, k=1) * [0, 1, 0], np.eye(3, k=1) * [0, 0, 1], np.eye(3, k=2)]
)


def exponential(t, a):
    """exp(ta) as a real matrix, in 28 digits. SciPy's loses up to eleven at these angles."""
    a = np.block([[a.real, -a.imag], [a.imag, a.real]]) if np.iscomplexobj(a) else a
    squarings, decimal = max(0, int(np.log2(t * abs(a).sum())) + 5), np.frompyfunc(Decimal, 1, 1)
    small, result = decimal(a) * Decimal(t) / 2**squarings, decimal(np.eye(len(a)))
    for k in range(12, 0, -1):
        result = decimal(np.eye(len(a))) + small @ result / k
    return np.linalg.matrix_power(result, 2**squarings).astype(float)


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize(
    ("algebra", "longest"),
    [(so(3), 1e7), (su(2), 1e7), (se(2), 1e4), (se(3), 1e4), (sl(2), 5), (so(4), 300), (sl(3), 5),
     (so(3) + so(2), 1e4), (HEISENBERG, 1e4)],
    ids=str,
)  # fmt: skip
def test_the_flow_of_mu_dot_xi_is_exact_at_any_angle(algebra, longest, side):
    n, s = algebra.dim, 1 if side == "right" else -1
    space = LiePoisson(algebra, side=side, group="g") + Canonical("xi", "pi", n)
    system = System(space, lambda mu, xi: mu @ xi)
    state = space.unpack(models.random_example(space))
    mu, xi, pi, g = state.values()
    generator = np.block(
        [[-s * algebra.ad(xi).T, np.zeros((n, n))], [-np.eye(n), np.zeros((n, n))]]
    )
    for t in (1e-9, 0.3, 1.0, 4.0, longest):
        end = solve(system, (0, t), state, step=t).final
        tol = 2e-14 * (1 + t) * (1 + t * (algebra.name[:2] == "se"))
        moved, turn = exponential(t, generator) @ np.r_[mu, pi], exponential(t, algebra.hat(xi))
        assert relative_error(np.r_[end["mu"], end["pi"]], moved) < tol
        assert relative_error(end["g"], turn @ g if s > 0 else g @ turn) < tol


def test_the_series_has_a_stated_limit():
    system = System(LiePoisson(so(4)) + Canonical("xi", "pi", 6), lambda mu, xi: mu @ xi)
    with pytest.raises(IntegrationError, match="over 1000 radians"):
        solve(system, (0, 1e12), np.arange(18), step=1e12)


def spring(q, p, k):
    return (p @ p + k * q @ q) / 2


def spring_flow(q, p, k, dt):
    w = np.sqrt(k)
    c, s = np.cos(w * dt), np.sin(w * dt)
    return {"q": c * q + s / w * p, "p": c * p - s * w * q}


def perturbed(*pieces):
    return System(
        PLANE,
        lambda q, p, k: spring(q, p, k) + 1e-6 * q[0] ** 4,
        parameters={"k": 1},
        pieces=pieces,
    )


QUARTIC = Piece(lambda q: 1e-6 * q[0] ** 4)


def test_supplied_flows_are_used_natively():
    system = perturbed(Piece(spring, spring_flow), QUARTIC)
    run = solve(system, (0, 10), START, step=0.5, method="strang", parameters={"k": 2})
    assert run.driver == "native"
    expected = dop853(lambda t, y: system.rhs(t, y, {"k": 2}), (0, 10), START)
    assert relative_error(run.y[-1], expected) < 1e-6


def euler(q, p, k, dt):
    return {"q": q + dt * p, "p": p - dt * k * q}


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ([Piece(spring, spring_flow)], "add up"),
        ([Piece(spring, spring_flow), QUARTIC, QUARTIC], "add up"),
        ([Piece(spring, euler), QUARTIC], "two short moves"),
        ([Piece(spring, lambda q, p, k, dt: spring_flow(q, p, k, -dt)), QUARTIC], "direction"),
        ([Piece(spring, lambda q, p, dt: spring_flow(q, p, 1, dt)), QUARTIC], "direction"),
        ([Piece(spring, lambda q, p, dt: (q, p)), QUARTIC], "must return a mapping"),
    ],
)
def test_wrong_pieces_are_refused(pieces, message):
    with pytest.raises(ValueError, match=message):
        solve(perturbed(*pieces), (0, 1), START, parameters={"k": 2})


def test_an_untraceable_flow_runs_on_the_numpy_driver():
    def flow(q, p, k, dt):
        return spring_flow(q, p, float(k), float(dt))

    system = perturbed(Piece(spring, flow), QUARTIC)
    with pytest.warns(RuntimeWarning, match=r"flow of pieces\[0\] cannot be traced"):
        assert solve(system, (0, 1), START, step=0.5).driver == "numpy"
    with pytest.raises(TraceError):
        solve(system, (0, 1), START, step=0.5, driver="native")


def test_a_wave_equation_with_ffts():
    n = 32
    x, k = np.arange(n) * 2 * np.pi / n, np.fft.rfftfreq(n, 1 / n)

    def force(u):
        return np.fft.irfft(-(k**2) * np.fft.rfft(u))

    system = System(
        Canonical("u", "v", n),
        lambda u, v: (v @ v - u @ force(u)) / 2,
        gradient=lambda u, v: {"u": -force(u), "v": v},
        pieces=[
            Piece(lambda v: v @ v / 2, lambda u, v, dt: {"u": u + dt * v}),
            Piece(lambda u: -u @ force(u) / 2, lambda u, v, dt: {"v": v + dt * force(u)}),
        ],
    )
    system = pickle.loads(pickle.dumps(system))
    start = {"u": np.sin(2 * x), "v": np.zeros(n)}
    for options in ({"step": 0.05}, {"step": 0.05, "method": "gauss8"}, {"tol": 1e-9}):
        run = solve(system, (0, 1), start, t_eval=[1], **options)
        assert run.driver == "numpy"
        assert_allclose(run.final["u"], np.sin(2 * x) * np.cos(2), atol=1e-9)
        assert run.report()["energy"].relative < 1e-9

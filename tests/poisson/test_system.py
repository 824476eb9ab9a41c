import copy
import math
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from poisson import Canonical, LiePoisson, Metric, System, TraceError, so

SPACE = Canonical("q", "p", 3)
X = np.array([0.3, -0.7, 0.9, 0.5, 0.2, -0.4])
M = np.array([[2, 0.3, 0], [0.1, 1, 0.2], [0, 0.5, 3]])


def filled(q, p):
    force = np.zeros_like(q)
    force[0], force[1:] = q[1] ** 2, np.sin(p[:2])
    force += p
    return force @ force


def in_place(q, p):
    q -= 1
    q *= p
    return q.sum()


PLAIN_NUMPY = [
    lambda q, p: p @ M @ p + np.dot(q, M.dot(q)) + np.inner(q, p) + np.vdot(q, q),
    lambda q, p: np.linalg.norm(np.cross(q, p)) + np.linalg.norm(q - [1, 2, 3]) ** -3,
    lambda q, p: np.linalg.norm(np.outer(q, p)) + np.linalg.norm(q, 1) + np.linalg.norm(p, np.inf),
    lambda q, p: np.linalg.norm(np.array([q, p]), axis=1).sum() + np.cross([0, 0, 1], q) @ p,
    lambda q, p: np.einsum("i,ij,j", q, M, p) + np.trace(np.diag(q) @ M) + np.tensordot(q, p, 1),
    lambda q, p: p @ np.linalg.solve(M + np.diag(q), p) + p @ np.linalg.solve(M, q),
    lambda q, p: np.linalg.inv(M + np.outer(q, p))[0, 1] + np.linalg.det(M + np.outer(q, p)),
    lambda q, p: p[:2] @ np.linalg.solve(np.array([[2, np.cos(q[0])], [q[1], 1]]), p[:2]),
    lambda q, p: np.sum(np.where(q > 0, q**3, np.exp(p))) + np.where(p[0] < 0, 1, np.sqrt(p[0])),
    lambda q, p: np.where((q[0] > 0) & ~(q[1] > 0) | (p[0] == 7), q[2] ** 2, 0) + (q > 0) @ p,
    lambda q, p: np.maximum(q, p).sum() + np.minimum(q[0], 0) + q.max() + np.min(p),
    lambda q, p: np.clip(q, -0.5, 0.5) @ p + abs(q[1]) + np.sign(p) @ q + q.clip(0, 1).sum(),
    lambda q, p: np.arctan2(q[0], q[1]) + np.hypot(p[0], 2) + np.arcsin(q).sum() + np.arccos(p[0]),
    lambda q, p: np.sum(np.tanh(q) + np.cosh(p) + np.sinh(q) + np.tan(p) + np.arctan(q)),
    lambda q, p: np.sum(np.log1p(q) + np.expm1(p) + np.log10(2 + q) + np.cbrt(q) + np.sinc(p)),
    lambda q, p: np.sum(np.arcsinh(q) + np.arccosh(2 + p) + np.arctanh(q) + np.log(1 + p)),
    lambda q, p: 2 ** q[0] + q[0] ** p[0] + q[2] ** 2.5 + q[0] ** -1.5 + np.logaddexp(q[0], p[0]),
    lambda q, p: (q % 0.4) @ p + (q // 0.4) @ p + np.round(3 * q) @ p + np.ceil(q) @ p,
    lambda q, p: np.sum(np.diff(q) ** 4) + np.sum((q - np.roll(q, 1)) ** 2) + np.cumsum(p) @ q,
    lambda q, p: np.prod(q) + np.mean(p**2) + np.var(q) + np.polyval([1, 2, 3], q[0]),
    lambda q, p: np.concatenate([q, [1.0]]) @ np.r_[2, p] + np.stack([q, p]).T.ravel()[1],
    lambda q, p: np.interp(q[0], [0, 0.2, 1], [1, 3, 2]) + np.heaviside(q[0], 0.5) * p[0],
    lambda q, p: (
        np.float32(2) * q[0] + np.int64(3) * p[0] + sum(a * b for a, b in zip(q, p, strict=True))
    ),
    lambda q, p: Metric(so(3), [1, 2, 3]).ad_dagger(q, p) @ so(3).group.exp(q) @ p,
    lambda q, p, stiffness=3.0: stiffness * q[:1] ** 2,
    lambda **blocks: blocks["q"] @ blocks["p"],
    lambda q, p: np.sum(q[0] * p[1]) + np.sum(1 / np.cosh(3000 * q) ** 2 + p / (1 + np.exp(p))),
    filled,
    in_place,
]


@pytest.mark.parametrize("hamiltonian", PLAIN_NUMPY)
@pytest.mark.filterwarnings("ignore:overflow")
def test_plain_numpy_is_traced_and_differentiated(hamiltonian):
    def value(x):
        return np.squeeze(hamiltonian(q=x[:3].copy(), p=x[3:].copy()))

    system = System(SPACE, hamiltonian)
    assert_allclose(system.energy(X), value(X), rtol=1e-13)
    slopes = np.array([value(X + d) - value(X - d) for d in 1e-6 * np.eye(6)]) / 2e-6
    assert_allclose(system.rhs(0, X), np.r_[slopes[3:], -slopes[:3]], rtol=1e-7, atol=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:H jumps")  # Some of these are staircases.
@pytest.mark.parametrize("hamiltonian", PLAIN_NUMPY[8:18])
def test_every_operation_compiles(hamiltonian):
    from integrators import solve

    system = System(SPACE, hamiltonian)
    native, numpy = (
        solve(system, (0, 0.01), [X, 0.9 * X], step=0.01, method="rk4", driver=driver).y
        for driver in ("native", "numpy")
    )
    assert_allclose(native, numpy, rtol=1e-13)


def stored_in(q, force):
    force[0] = q[0]
    return force.sum()


def added_to(q, force):
    force += q
    return force.sum()


@pytest.mark.parametrize(
    ("hamiltonian", "advice"),
    [
        (lambda q: math.sin(q[0]), r"np\.sin\(x\) for math\.sin"),
        (lambda q: float(q[0]), r"leave out float\(x\)"),
        (lambda q: np.asarray(q, dtype=float).sum(), "dtype=float"),
        (lambda q: q[0] if q[0] > 0 else 0, r"np\.where"),
        (lambda q: max(q[0], 0), r"np\.maximum"),
        (partial(stored_in, force=np.zeros(3)), "zeros_like"),
        (partial(added_to, force=np.zeros(3)), "zeros_like"),
        (lambda q: np.linalg.eigvalsh(np.diag(q))[0], "gradient="),
        (lambda q: q[0] * (2 if isinstance(q[0], float) else 1), "not on their type"),
        (lambda q: q[0] * np.random.default_rng().normal(), "chance"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(hamiltonian, advice):
    with pytest.raises(TraceError, match=advice):
        System(SPACE, hamiltonian)


def test_an_ordinary_mistake_keeps_its_own_error():
    with pytest.raises(IndexError):
        System(SPACE, lambda q: q[5])


@pytest.mark.parametrize(
    ("hamiltonian", "options", "message"),
    [
        (lambda q, pp: q @ pp, {}, r"unknown argument 'pp' \(did you mean 'p'"),
        (lambda q: q, {}, r"one number, not an array of shape \(3,\)"),
        (lambda q: None, {}, "one number, not None"),
        (3, {}, "must be a function"),
        (lambda *x: 0, {}, "must name its arguments"),
        (np.sum, {}, "unknown argument 'a'"),
        (lambda q: q @ q, {"parameters": {"q": 1}}, "both a block and a parameter"),
        (lambda q: q @ q, {"parameters": {"k": "stiff"}}, r"parameters\['k'\] must be real"),
        (lambda q: q @ q, {"invariants": {"L": lambda r: r}}, "the invariant 'L' takes"),
        (lambda q: q @ q, {"pieces": [lambda q: q @ q]}, "list of Piece"),
    ],
)
def test_bad_input_is_named(hamiltonian, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        System(SPACE, hamiltonian, **options)


def test_a_space_past_the_tracing_limit_is_refused():
    with pytest.raises(ValueError, match="limit for tracing is 2000"):
        System(Canonical("q", "p", 10**6), lambda q: q @ q, arrays=False)


def test_time_parameters_and_leading_axes():
    system = System(SPACE, lambda q, t, k, a: k * t * (a @ q), parameters={"k": 2, "a": [1, 0, 0]})
    assert system.energy(X, t=3) == pytest.approx(1.8)
    assert system.energy(X, t=3, parameters={"a": [0, 0, 1]}) == pytest.approx(5.4)
    many = np.random.default_rng(0).normal(size=(7, 41, 6))
    assert_allclose(system.energy(many, t=3), 6 * many[..., 0])
    assert_allclose(system.rhs(3, X, {"k": 1}), [0, 0, 0, -3, 0, 0])


def test_group_element_brings_its_noether_momentum():
    space = LiePoisson(so(3), side="left", group="g")
    g = so(3).group.exp([0.1, 0.5, -1])
    free = System(space, lambda mu: mu @ mu)
    assert_allclose(free.invariants["Ad(g^-1)^T mu"](mu=[1, 2, 3], g=g), g @ [1, 2, 3])
    assert list(System(space, lambda mu, g: mu @ mu + g[2, 2]).invariants) == ["g g^T"]


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_systems_can_be_copied(clone):
    system = System(
        SPACE, lambda q, p: np.sin(q @ p), invariants={"L": lambda q, p: np.cross(q, p)}
    )
    twin = clone(system)
    assert np.array_equal(twin.rhs(0, X), system.rhs(0, X))
    assert_allclose(twin.invariants["L"](X), np.cross(X[:3], X[3:]))

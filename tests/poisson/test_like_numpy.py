"""Traced and recorded formulas against NumPy itself, in value and gradient."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coadjoint_compiler.analysis.features import Kind, features_of
from integrators import solve
from integrators._splitting.split import split_of
from poisson import Canonical, System
from poisson.extend import inner

SPACE = Canonical("q", "p", 3)
PATHS = pytest.mark.parametrize("arrays", [False, True], ids=["traced", "recorded"])

# Each {x} is an array of three numbers, and each {b} one of three booleans.
NUMBERS = [
    "({x} + {x})", "({x} - {x})", "({x} * {x})", "({x} / {x})", "(0 * {x})", "(-{x})", "abs({x})",
    "{x} ** 2", "{x} ** 3", "{x} ** 1.5", "{x} ** -2", "{x} ** 0",
    "abs({x}) ** np.exp(np.sin({x}))",
    "np.sqrt({x})", "np.sqrt({x}) ** 2", "np.sqrt({x}) ** 3", "np.square({x})", "np.log({x})",
    "np.log1p({x})", "np.exp(np.sin({x}))", "np.cos({x})", "np.tanh({x})", "np.arcsin({x})",
    "np.arccosh({x})", "np.arctanh({x})", "np.arctan({x})", "np.hypot({x}, {x})", "np.sign({x})",
    "np.maximum({x}, {x})", "np.maximum(0, {x})", "np.minimum({x}, {x})", "np.fmax({x}, {x})",
    "np.fmin(0.3, {x})", "np.clip({x}, -0.4, {x})", "np.heaviside({x}, 0.5)", "np.floor({x})",
    "np.round({x}, 1)", "np.trunc({x})", "({x} % 0.7)", "({x} // -0.7)",
    "np.nan_to_num({x}, posinf=2, neginf=-2)", "np.where({b}, {x}, {x})", "np.where({b}, {x}, 0)",
    "({b} * {x})", "({x} + {b})", "{b}.astype(float)", "(q * np.sum({b}))", "(np.cumsum({b}) * p)",
    "(p * ({b} @ {b}))", "(q * ({x} @ {x}))", "(p * np.linalg.norm({x}))", "(q * np.nansum({x}))",
    "np.roll({x}, 1)", "(np.diag([1, 0, 2]) @ {x})", "np.concatenate([{b}, {x}])[:3]",
    "(p * ({b}[0] + {b}[1]))", "(p * np.diff({b})[0])",
]  # fmt: skip
BOOLEANS = [
    "({x} > 0.1)", "({x} >= 0)", "({x} < {x})", "({x} == {x})", "({x} != {x})", "np.isnan({x})",
    "np.isfinite({x})", "np.isinf({x})", "(~{b})", "({b} & {b})", "({b} | {b})", "({b} ^ {b})",
    "({b} + {b})", "({b} * {b})", "np.maximum({b}, {b})", "np.where({b}, {b}, {b})",
]  # fmt: skip


def random_source(seed):
    """A function whose later lines reuse earlier ones, so that values are shared and cancel."""
    draw = random.Random(seed)
    names = {"x": ["q", "p"], "b": ["(q > 0)", "(p < 0.5)"]}
    lines = ["def hamiltonian(q, p):"]
    for i in range(7):
        kind, forms = ("b", BOOLEANS) if draw.random() < 0.25 else ("x", NUMBERS)
        text, *slots = draw.choice(forms).split("{")
        for slot in slots:
            text += draw.choice(names[slot[0]][-3:]) + slot[2:]
        lines.append(f"    v{i} = {text}")
        names[kind].append(f"v{i}")
    x, b = names["x"], names["b"]
    return "\n".join([*lines, f"    return {x[-1]}[0] + {x[-2]}[1] + {b[-1]}[2] * q[2]"])


def function_of(source):
    exec(source, scope := {"np": np})
    return scope["hamiltonian"]


def on_numbers(hamiltonian, x):
    with np.errstate(all="ignore"):
        return float(hamiltonian(x[:3].copy(), x[3:].copy()))


def field_by_differences(hamiltonian, x):
    """The vector field, or None unless two step sizes agree on it."""
    fine, coarse = (
        np.array([on_numbers(hamiltonian, x + d) - on_numbers(hamiltonian, x - d) for d in shifts])
        / (2 * shifts[0, 0])
        for shifts in (1e-6 * np.eye(6), 1e-5 * np.eye(6))
    )
    if np.isfinite(fine).all() and np.allclose(fine, coarse, rtol=1e-6, atol=1e-7):
        return np.r_[fine[3:], -fine[:3]]
    return None


def compare(seed, arrays):
    """Check one random formula, and give its values at the states that were tried."""
    source = random_source(seed)
    hamiltonian = function_of(source)
    system, values = System(SPACE, hamiltonian, arrays=arrays), []
    for x in np.random.default_rng(seed).uniform(-1.5, 2, (4, 6)):
        values.append(value := on_numbers(hamiltonian, x))
        nearby = [on_numbers(hamiltonian, x * (1 + 1e-14 * k)) for k in range(1, 12)]
        if not np.allclose(nearby, value, rtol=1e-10, atol=1e-13, equal_nan=True):
            continue  # Rounding decides, as in sqrt(q)**2 == q.
        note = f"{source}\nat {x.tolist()}"
        assert_allclose(system.energy(x), value, rtol=1e-9, atol=1e-12, err_msg=note)
        if np.isfinite(value) and (field := field_by_differences(hamiltonian, x)) is not None:
            assert_allclose(system.rhs(0, x), field, rtol=1e-5, atol=1e-6, err_msg=note)
    return values


@PATHS
def test_random_formulas_agree_with_numpy(arrays):
    values = np.array([compare(seed, arrays) for seed in range(150)])
    assert 0.1 < np.isnan(values).mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 40, 10))
def test_native_code_agrees_with_numpy(first):
    """With H = p·f(q), a step of length 1 adds f(q) to a position that f does not read."""
    functions = [function_of(random_source(seed)) for seed in range(first, first + 10)]

    def seen(x):
        values = np.stack([function(x[:3], x[3:]) for function in functions])
        return np.nan_to_num(values, nan=7, posinf=8, neginf=9)

    system = System(
        Canonical("q", "p", 10) + Canonical("x", "y", 6), lambda p, x: p @ seen(x), arrays=False
    )
    x = np.random.default_rng(first).uniform(-1.5, 2, (9, 6))
    with np.errstate(all="ignore"):
        expected = np.array([seen(row) for row in x])
    for some in (0, slice(None)):  # One member and an ensemble are compiled differently.
        start = {"q": np.zeros(10), "p": np.zeros(10), "x": x[some], "y": np.zeros(6)}
        run = solve(system, (0, 1), start, step=1, method="rk4", driver="native")
        assert_allclose(run.final["q"], expected[some], rtol=1e-9, atol=1e-12)


def shared_root(q):
    root = np.sqrt(q[0])
    return np.where(q[0] > 0, root, 0) + np.where(q[0] > 1, 2 * root, q[0])


def filled(q):
    mask, numbers = np.zeros_like(q > 0), np.zeros_like(q)
    mask[1:], numbers[1:] = q[1:] > 0, q[1:] > 0
    return (~mask + mask) @ q + (numbers + numbers) @ q


@PATHS
@pytest.mark.parametrize(
    "function",
    [
        lambda q: np.maximum(0, np.sqrt(q[0])),
        lambda q: np.sqrt(q[0]) ** 2,
        lambda q: np.sqrt(q[0]) * np.sqrt(q[0]),
        lambda q: np.where(q[0] > 0, 1, 0) * np.log(q[0]),
        lambda q: np.nan_to_num(np.sqrt(q)).sum(),
        lambda q: np.fmax(np.log(q), q).sum(),
        lambda q: np.where(q[0] > 0, q @ np.sqrt(q), q[1]),
        lambda q: np.sum(np.maximum(0, q) ** 2.5 + ((q > 0) * q) ** 0.5),
        lambda q: np.diff(q[::-1] > 0) @ q[1:],
        lambda q: ((q > 0) + (q > 1)) @ q,
        lambda q: sum(q > 0) * q[0] + np.count_nonzero(q > 0) * q[1],
        lambda q: (1.4 * q).astype(int) @ q,
        lambda q: np.round(123 * q, -1) @ q,
        shared_root,
        filled,
    ],
)
def test_where_a_formula_is_undefined_or_boolean(function, arrays):
    def hamiltonian(q, p):
        return function(q)

    system, x = System(SPACE, hamiltonian, arrays=arrays), np.array([-0.6, 0.5, 2, 0, 0, 0])
    assert_allclose(system.energy(x), value := on_numbers(hamiltonian, x), rtol=1e-14)
    if np.isfinite(value):
        assert_allclose(system.rhs(0, x), field_by_differences(hamiltonian, x), atol=1e-6)


@PATHS
@pytest.mark.parametrize(
    "function",
    [
        lambda q: np.linalg.norm(q) ** 2,
        lambda q: np.linalg.norm(q) ** 3,
        lambda q: np.cos(np.linalg.norm(q)),
        lambda q: np.exp(-np.sqrt(q @ q)),
        lambda q: np.hypot(q[0], q[1]) ** 3,
        lambda q: np.nan_to_num(q[0] / q[0], nan=5),
        lambda q: (q[0] + 1) % 0.1 - q[0] + (q[1] + 1) // 0.1,
    ],
)
def test_no_force_at_the_origin(function, arrays):
    system = System(SPACE, lambda q: function(q), arrays=arrays)
    assert_allclose(system.energy(np.zeros(6)), on_numbers(lambda q, p: function(q), np.zeros(6)))
    assert_allclose(system.rhs(0, np.zeros(6)), 0, atol=0)


def test_conditions_in_a_list_are_counted():
    system = System(SPACE, lambda q: np.sum([q[0] > 0, q[1] > 0]) + np.array(list(q > 0)).sum())
    assert system.energy(np.ones(6)) == 5


def test_a_nan_that_is_kept_spoils_no_split():
    system = System(
        SPACE, lambda q, p: p @ (np.eye(3) * np.sqrt(q[0]))[1] ** 2 + np.sqrt(q[1]) ** 2
    )
    assert np.isnan(system.energy(-np.ones(6)))
    assert split_of(inner(system)).is_explicit
    system = System(SPACE, lambda q, p: np.linalg.norm(p) ** 2 + np.cos(q[0]))
    assert split_of(inner(system)).nystrom


def test_tests_for_nan_are_no_kinks():
    system = System(SPACE, lambda q, p: p @ p + np.nan_to_num(np.sin(q) / q, nan=1).sum())
    assert Kind.SWITCH not in features_of(inner(system).field).kinds

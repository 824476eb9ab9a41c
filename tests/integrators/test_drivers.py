import gc
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from ctypes import c_int64, c_void_p
from itertools import pairwise

import models
import numpy as np
import pytest
from helpers import ROOT, relative_error, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import systems
from coadjoint_compiler.native import jit
from coadjoint_compiler.native.banded import Banded
from coadjoint_compiler.native.formula import Formula
from coadjoint_compiler.native.ir import INT, POINTER, Function, Memory, Module
from coadjoint_compiler.tracing import trace
from integrators import methods, solve
from poisson import Canonical, System
from poisson.testing import states

MODELS = [systems.nhp, models.forced_pendulum, models.inseparable, models.coupled_top]


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (models.coupled_product, "collective4"),
        (models.coupled_sl3, "isospectral4"),
        (models.coupled_sl3, "poisson-midpoint4"),
        (models.coupled_structure, "discrete-gradient4"),
        (models.second_order_lagrangian, "galerkin-lobatto4"),
        (models.advected_lagrangian, "variational-exp4"),
        (models.advected_lagrangian, "variational-cayley"),
        (models.bead, "rattle4"),
    ],
)
def test_each_implicit_family_runs_in_both_drivers_and_in_ensembles(model, method):
    system = shared(model)
    starts = system.project(np.outer([1, 0.9, 1.1], system.space.pack(system.example)))
    native, numpy = (
        solve(system, (0, 0.5), starts, step=0.2, method=method, driver=driver).y
        for driver in ("native", "numpy")
    )
    assert relative_error(native, numpy) < 1e-13


@settings(max_examples=40)
@given(st.sampled_from(MODELS), st.sampled_from([1, -1]), st.booleans(), st.data())
def test_native_and_numpy_agree(model, direction, fixed, data):
    system = shared(model)
    names = ["strang", "yoshida4", "nystrom6", "gauss4", "rk4"]
    method = data.draw(st.sampled_from([m for m in names if methods()[m].fits(system)]))
    state = data.draw(states(system.space))
    options = {"step": 0.07} if fixed else {"tol": 1e-4}
    times = 0.5 + direction * np.array([0, 0.123, 0.14, 0.4])
    native, numpy = (
        solve(system, times[[0, -1]], state, method=method, t_eval=times, driver=driver, **options)
        for driver in ("native", "numpy")
    )
    assert (native.driver, numpy.driver) == ("native", "numpy")
    assert (native.steps, native.step_changes) == (numpy.steps, numpy.step_changes)
    assert relative_error(native.y, numpy.y) < 1e-13


@pytest.mark.parametrize("model", [systems.nhp, models.inseparable, models.forced_pendulum])
@pytest.mark.parametrize("options", [{"step": 0.05}, {"tol": 1e-9}], ids=str)
def test_a_member_does_not_depend_on_the_others(model, options):
    system = shared(model)
    starts = np.random.default_rng(0).uniform(-1, 1, (67, system.space.dim))
    options = options | {"t_eval": [0, 1.234, 5]}
    one, three = (solve(system, (0, 5), starts, workers=n, **options) for n in (1, 3))
    assert one.y.shape == (3, 67, system.space.dim)
    assert_array_equal(one.y, three.y)
    for member in (0, 33, 66):
        alone, solo = (solve(system, (0, 5), starts[i], **options) for i in ([member], member))
        assert_array_equal(one.y[:, member], alone.y[:, 0])
        assert relative_error(one.y[:, member], solo.y) < 1e-13
        assert one.steps[member] == solo.steps


@pytest.mark.parametrize("driver", ["native", "numpy"])
@pytest.mark.parametrize("members", [1, 5])
def test_ensembles_over_parameters(driver, members):
    k = np.linspace(1, 4, members)
    run = solve(
        shared(models.oscillator), (0, 1), {"q": 1, "p": 0}, step=0.1, t_eval=[0.25, 1],
        parameters={"k": k}, driver=driver,
    )  # fmt: skip
    assert_allclose(run["q"][..., 0], np.cos(np.outer(run.t, np.sqrt(k))), atol=1e-12)
    assert run.final["p"].shape == (members, 1)
    assert run.report().members == members


def test_changing_parameters_step_tolerance_or_start_compiles_nothing(monkeypatch):
    system = models.oscillator()
    solve(system, (0, 1), [1, 0], step=0.5)
    solve(system, (0, 1), [1, 0], tol=1e-9)
    monkeypatch.setattr(jit, "_recent", None)
    solve(system, (0, 2), [0, 3], step=0.3, parameters={"k": 2}, method="strang")
    solve(system, (2, 0), [0, 3], tol=1e-3)
    with pytest.raises(TypeError):
        solve(models.oscillator(), (0, 1), [1, 0])


def test_native_sine_and_cosine_are_accurate_at_any_angle():
    system = System(
        Canonical("q", "p", 4), lambda q: np.cos(q[0]) - np.sin(q[1]) + q[3] * np.sin(q[2])
    )
    random = np.random.default_rng(0)
    angles = np.r_[0, np.arange(1, 2000) * np.pi / 2, 10 ** random.uniform(-20, 20, 4000)]
    angles = np.r_[angles, -angles, random.uniform(-10, 10, 4000)]
    end = solve(
        system, (0, 1), {"q": np.c_[angles, angles, angles, 0 * angles + 1], "p": [0] * 4}, step=1
    ).final
    sine, cosine = np.sin(angles), np.cos(angles)  # Alone, and then as a pair.
    assert_allclose(end["p"], np.c_[sine, cosine, -cosine, -sine], rtol=4e-16, atol=0)


def formulas():
    """Random arithmetic in q, with the repeats and small constants that collecting looks for."""
    numbers = st.sampled_from([2.0, 3.0, -1.0, 0.5, 6.0, 0.1, 4096.0]).map(lambda c: lambda q: c)
    leaves = st.integers(0, 2).map(lambda i: lambda q: q[i]) | numbers
    operations = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: a * b,
        lambda a, b: a * b * a / 3,
        lambda a, b: a / (3 * np.sqrt(b * b + 1)),
        lambda a, b: -a / (b * b + 2) ** 1.5,
        lambda a, b: np.sin(a / 4096) * b,
    ]

    def combined(operation, a, b):
        return lambda q: operation(a(q), b(q))

    return st.recursive(
        leaves, lambda f: st.builds(combined, st.sampled_from(operations), f, f), max_leaves=12
    )


@settings(max_examples=25)
@given(st.lists(formulas(), min_size=6, max_size=6), st.booleans())
def test_rewriting_a_formula_changes_only_round_off(terms, estimates):
    graph = trace(lambda q: np.array([f(q) + g(q) * q[0] for f, g in pairwise(terms)]), 3)
    points, module = np.random.default_rng(0).uniform(0.5, 2, (3, 8)), Module()
    f = Function(module, "f", 8 if estimates else 1, INT, [POINTER, POINTER])
    given_, results = (Memory(pointer, f.real) for pointer in f.arguments)
    formula = Formula(graph, estimates=estimates and jit.register_lanes() == 8)
    for i, value in enumerate(formula.emit(f, [given_.__getitem__])):
        results[i] = value
    f.finish(f.constant(0, INT))
    points, found = points[:, : f.lanes].copy(), np.empty((5, f.lanes))
    jit.compiled(module).function("f", c_int64, c_void_p, c_void_p)(points.ctypes, found.ctypes)
    assert_allclose(found.T, graph(points.T), rtol=1e-10, atol=1e-12)


def test_threads_may_build_and_solve_at_once():
    def work(k):
        run = solve(models.oscillator(), (0, 1), [1, 0], parameters={"k": k})
        gc.collect()
        return run.final["q"][0]

    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(work, range(1, 7))), np.cos(np.sqrt(range(1, 7))), atol=1e-10)


@pytest.mark.parametrize("features", ["avx512f", "avx512f,fma,avx2,avx"])
def test_older_processors_give_the_same_answers(features, monkeypatch):
    if "x86" not in platform.machine().replace("AMD64", "x86"):
        pytest.skip("these are features of x86 processors")
    monkeypatch.setenv("COADJOINT_DISABLE_FEATURES", features)
    code = (
        "import systems, integrators; s = systems.nhp(); x = s.space.pack(s.example);"
        "print(*integrators.solve(s, (0, 20), [x, x], step=0.02).y[-1, 1])"
    )
    output = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    system = shared(systems.nhp)
    expected = solve(system, (0, 20), system.example, step=0.02).y[-1]
    assert relative_error(np.array(output.stdout.split(), dtype=float), expected) < 1e-13


@pytest.mark.parametrize(
    ("n", "lower", "upper"), [(5, 11, 6), (200, 2, 1), (200, 17, 6), (200, 50, 20)]
)
def test_banded_factors_solve_what_numpy_does(n, lower, upper):
    random = np.random.default_rng(0)
    dense = np.triu(np.tril(random.normal(size=(n, n)), upper), -lower)
    matrix = Banded(n, lower, upper)
    dense += 2 * np.eye(n)[np.arange(n) ^ (np.arange(n) < n - n % 2)]
    rows, columns = np.nonzero(dense)
    matrix.columns[columns, lower + upper + rows - columns] = dense[rows, columns]
    matrix.factor()
    right = random.normal(size=n)
    x = matrix.solve(right)
    assert abs(dense @ x - right).max() < 1e-13 * abs(x).max()


def test_a_system_that_is_built_again_compiles_nothing(monkeypatch):
    def final():
        return solve(systems.kepler(), (0, 1), [1, 0, 0, 1], step=0.1).y[-1]

    first = final()
    monkeypatch.setattr(jit.Compiled, "__init__", None)
    assert_array_equal(final(), first)

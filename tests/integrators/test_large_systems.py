"""Large systems in native loops, against the NumPy driver, small systems and closed forms."""

import tracemalloc

import numpy as np
import pytest
from helpers import dop853, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st

import systems
from coadjoint_compiler import gradient, record
from coadjoint_compiler.loops import Compiled
from integrators import Event, IntegrationError, lyapunov_spectrum, open_store, sensitivity, solve
from poisson import Canonical, System

FUNCTIONS = [
    np.sin,
    lambda a: np.square(a) / (2 + a * a),
    lambda a: np.exp(-a * a),
    lambda a: (1 + a * a) ** -0.75,
    lambda a: np.where(a > 0.2, np.sqrt(abs(a)), np.tanh(a) ** 3),
    lambda a: (a - 0.7 * np.round(a / 0.7)) ** 2,
    lambda a: ((a + 0.4) % 0.8 - 0.4) ** 2,
]


def moved(random, a):
    """The array with its entries moved, repeated, dropped or summed, in one of many ways."""
    axis = int(random.integers(a.ndim))
    n, before = a.shape[axis], (slice(None),) * axis
    i, j = np.triu_indices(n, 1)
    ways = [
        lambda: np.roll(a, random.integers(-9, 9), axis) - a,
        lambda: np.flip(a, axis) * a,
        lambda: a[(*before, random.integers(-n, n, size=random.integers(1, 40)))],
        lambda: a[(*before, slice(random.integers(n), None, random.choice([1, 2, -1, 3])))],
        lambda: np.concatenate([a, 2 * a[(*before, slice(1))]], axis),
        lambda: a * random.normal(size=a.shape) + np.mean(a, axis, keepdims=True),
        lambda: np.moveaxis(a, axis, -1) @ random.normal(size=(n, random.integers(1, 8))) / n,
        lambda: np.ravel(a.T),
        lambda: a * np.max(a) + np.stack([a, np.cos(a)], -1).sum(-1),
    ]
    if n > 1:
        ways += [lambda: np.diff(a, axis=axis), lambda: a[(*before, i)] - a[(*before, j)]]
    if a.ndim < 3:
        ways.append(lambda: np.expand_dims(a, axis) - np.expand_dims(a, axis + 1))
    if a.ndim == 2:
        ways += [lambda: np.triu(a, 1), lambda: a @ a.T / a.shape[1]]
    return ways[random.integers(len(ways))]()


def random_sum(seed):
    def total(a):
        random = np.random.default_rng(seed)
        for _ in range(random.integers(1, 5)):
            a = moved(random, a) if a.size < 600 else a
            a = FUNCTIONS[random.integers(len(FUNCTIONS))](a) if random.random() < 0.6 else a
        return np.mean(np.cos(a))

    return total


SHAPES = st.lists(st.sampled_from([1, 2, 3, 5, 8, 17]), min_size=1, max_size=3).map(tuple)


@settings(max_examples=15)
@given(SHAPES, st.integers(0, 10**6), st.booleans())
def test_native_loops_agree_with_the_numpy_driver(shape, seed, is_coupled):
    def hamiltonian(q, p):
        return np.sum(p * p) / 2 + random_sum(seed)(q + p / 3 if is_coupled else q)

    system = System(Canonical("q", "p", shape), hamiltonian, arrays=True)
    x = np.random.default_rng(seed).normal(size=system.space.dim)
    options = {"step": 1e-4, "method": "midpoint" if is_coupled else "strang", "t_eval": [2e-4]}
    runs = [solve(system, (0, 2e-4), x, driver=d, **options) for d in ("native", "numpy")]
    assert relative_error(runs[0].y, runs[1].y) < 1e-14
    assert relative_error((runs[0].y[0] - x) / 2e-4, system.rhs(0, x)) < 0.1


@pytest.mark.slow
@settings(max_examples=25)
@given(SHAPES, st.integers(0, 10**6))
def test_compiled_values_and_slopes_are_numpys(shape, seed):
    program = record(lambda a: [(value := random_sum(seed)(a)), *gradient(value, a)], shape)
    a = np.random.default_rng(seed).normal(size=shape)
    (value, slopes), (_, want) = Compiled(program, shape)(a), program(a)
    assert value == pytest.approx(random_sum(seed)(a), abs=1e-12)
    assert slopes == pytest.approx(want, abs=1e-11 * abs(want).max() + 1e-15)


def chain(n=48, **options):
    def hamiltonian(q, p):
        stretch = np.roll(q, 1) - q
        return p @ p / 2 + np.sum(stretch**2 / 2 + stretch**4 / 4)

    return System(Canonical("q", "p", n), hamiltonian, **options)


START = 0.4 * np.random.default_rng(0).normal(size=96)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", pytest.param("gauss8", marks=pytest.mark.slow)])
def test_a_tolerance_events_and_a_store_work_together(method, tmp_path):
    system = chain(invariants={"median": lambda q: np.median(q)})
    options = {"method": method, "events": {"zero": Event(lambda q: q[3])}}
    run = solve(system, (0, 5), START, store=tmp_path / "run.zarr", **options)
    small = solve(chain(arrays=False), (0, 5), START, events=options["events"])
    assert run.driver == "native"
    assert relative_error(run.y[-1], dop853(system.rhs, (0, 5), START)) < 1e-9
    assert run.events["zero"].t == pytest.approx(small.events["zero"].t, abs=1e-8)
    assert len(small.events["zero"]) > 1
    assert open_store(tmp_path / "run.zarr").report()["median"].absolute > 0.01


def test_a_member_is_its_run_alone_and_a_failure_keeps_the_last_sound_state():
    system = System(Canonical("q", "p", 48), lambda q, p: p @ p / 2 - np.sum(q**4))
    options = {"step": 0.01, "method": "strang", "t_eval": [0.5, 3]}
    with pytest.warns(RuntimeWarning, match="1 of 3 members failed"):
        run = solve(system, (0, 3), [START / 50, 3 * START, START / 99], **options)
    assert np.array_equal(run.y[:, 2], solve(system, (0, 3), START / 99, **options).y)
    errors = []
    for driver in ("native", "numpy"):
        with pytest.raises(IntegrationError) as error:
            solve(system, (0, 3), 3 * START, driver=driver, **options)
        errors.append(error.value)
    assert errors[0].time == errors[1].time == run.failures[1].time
    assert np.isfinite(errors[0].trajectory.y).all()


def test_tangent_dynamics_are_those_of_the_traced_system():
    large, small = chain(8, arrays=True), chain(8)
    for options in ({"step": 0.1}, {"step": 0.1, "method": "gauss4"}):
        found, want = (sensitivity(s, (0, 2), START[:16], **options) for s in (large, small))
        assert relative_error(found.matrix, want.matrix) < 1e-12
    found, want = (lyapunov_spectrum(s, (0, 9), START[:16], step=0.1) for s in (large, small))
    assert found == pytest.approx(want, abs=1e-9)


def gravity(n, typing):
    masses, (i, j) = np.linspace(1, 2, n) / n, np.triu_indices(n, 1)

    def by_pairs(q):
        return np.sum(masses[i] * masses[j] / np.linalg.norm(q[i] - q[j], axis=1))

    def by_table(q):
        distance = np.sqrt(np.sum((q[:, None] - q) ** 2, axis=-1) + np.eye(n))
        return np.sum(np.triu(np.outer(masses, masses) / distance, 1))

    def by_diagonal(q):
        apart = q[:, None] - q[None]
        square = np.einsum("ijk,ijk->ij", apart, apart)
        np.fill_diagonal(square, np.inf)
        return masses @ square**-0.5 @ masses / 2

    potential = {"pairs": by_pairs, "table": by_table, "diagonal": by_diagonal}[typing]
    space = Canonical("q", "p", (n, 3))
    return System(space, lambda q, p: np.sum(p * p) / 2 - potential(q)), masses


@pytest.mark.slow
@pytest.mark.parametrize("typing", ["pairs", "table", "diagonal"])
def test_all_pairs_need_linear_memory_and_give_one_result_on_any_threads(typing):
    n = 1500
    tracemalloc.start()
    try:
        system, masses = gravity(n, typing)
        held = tracemalloc.get_traced_memory()[0] - 8 * n * n * (typing == "pairs")
        q = np.random.default_rng(0).normal(size=(n, 3))
        tracemalloc.reset_peak()
        ends = [
            solve(system, (0, 1e-6), {"q": q, "p": 0 * q}, step=1e-6, method="strang", workers=k)
            for k in (1, 3)
        ]
        peak = tracemalloc.get_traced_memory()[1] - 8 * n * n * (typing == "pairs")
    finally:
        tracemalloc.stop()
    assert max(held, peak) < 8 * n * n / 2
    assert np.array_equal(ends[0].y, ends[1].y)
    apart = q[1:] - q[0]
    force = masses[0] * masses[1:] @ (apart / np.linalg.norm(apart, axis=1)[:, None] ** 3)
    assert ends[0].final["p"][0] == pytest.approx(1e-6 * force, rel=1e-9)


def test_an_error_within_python_reaches_the_caller():
    def touchy(q):
        if np.median(q) > 5:
            raise KeyError("too far")
        return q[0]

    system = System(Canonical("q", "p", 48), lambda p: p @ p / 2, invariants={"touchy": touchy})
    with pytest.raises(KeyError, match="too far"):
        solve(system, (0, 9), np.ones(96), step=0.5)


def test_bad_indices_and_sizes_are_refused():
    space = Canonical("q", "p", 5000)
    with pytest.raises(IndexError):
        System(space, lambda q: np.sum(q[np.arange(5001)]))
    with pytest.raises(TypeError, match="past the limit"):
        System(space, lambda q: np.sum(np.sin(q[:, None, None] * q[:, None] * q)))


@pytest.mark.slow
def test_a_million_sites_run():
    system = systems.toda_lattice(10**6)
    run = solve(system, (0, 0.2), system.example, step=0.1, method="strang", t_eval=[0.2])
    assert (run.driver, run.report()["momentum"].trend) == ("native", "round-off")


def test_a_long_chain_of_operations_compiles():
    def deep(a):
        for _ in range(400):
            a = 0.9 * a + 0.1
        return [a]

    a = np.linspace(0, 1, 20)
    assert Compiled(record(deep, a.shape), a.shape)(a)[0] == pytest.approx(deep(a)[0], rel=1e-13)


def test_a_diagonal_may_be_filled_through_flat_and_a_write_to_a_view_is_caught():
    def hamiltonian(q, p, through_a_view=False):
        square = (q[:, None] - q) ** 2
        (square.reshape(-1) if through_a_view else square.flat)[:: len(q) + 1] = 7
        return p @ p / 2 + np.sum(1 / (1 + square))

    space, x = Canonical("q", "p", 400), np.sin(np.arange(800))
    assert System(space, hamiltonian).energy(x) == pytest.approx(hamiltonian(*np.split(x, 2)))
    with pytest.raises(TypeError, match="view"):
        System(space, lambda q, p: hamiltonian(q, p, True))


def test_a_python_loop_over_rows_is_not_compiled_unasked():
    def hamiltonian(q, p):
        return p @ p / 2 + sum(np.sum(np.cos(q[i + 1 :] - q[i])) for i in range(len(q) - 1))

    system = System(Canonical("q", "p", 150), hamiltonian, arrays=True)
    assert solve(system, (0, 0.1), np.ones(300), step=0.1, method="strang").driver == "numpy"

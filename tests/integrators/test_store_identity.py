"""A store knows its system by the meaning of the whole formula."""

import json
from unittest import mock

import casadi as ca
import numpy as np
import pytest
from numpy import cos, cosh, exp, log, maximum, sin, sqrt, tanh, where

from integrators import solve
from integrators._stores.fingerprints import changed_functions, fingerprints
from poisson import Canonical, LiePoisson, Piece, StructureMatrix, System, so

WEIGHTS = np.array([[2.0, 0.3], [0.3, 1.0]])


def well(potential, n=2, **options):
    def hamiltonian(q, p):
        return np.sum(p**2 / 2 + cos(q) + potential(q))

    return System(Canonical("q", "p", n), hamiltonian, **options)


def call(system, events=None, time_scale=None):
    """The problem that `solve` makes of these."""
    start = np.arange(system.space.dim) % 2
    options = {"step": 0.1, "method": "rk4", "driver": "numpy", "time_scale": time_scale}
    with mock.patch("integrators._solve.run_in_memory", lambda problem, *_: problem):
        return (solve(system, (0, 1), start, events=events, **options),)


def changed(old, new):
    return changed_functions(json.loads(json.dumps(fingerprints(*old), allow_nan=False)), *new)


def bump(q):
    return exp(-((q - 30) ** 2))


def hat(u):
    return abs(u - 1) - 2 * abs(u) + abs(u + 1)


def narrow(q, centre=30):
    return 1 / (1 + 1e4 * (q - centre) ** 2) ** 6


DIFFERENT = {
    "sign": (bump, lambda q: -bump(q)),
    "centre": (bump, lambda q: bump(q - 1e-5)),
    "added": (lambda q: 0 * q, lambda q: 1e-6 * bump(q)),
    "variable": (lambda q: bump(q[0]), lambda q: bump(q[1])),
    "far and narrow": (lambda q: bump(1e6 * (q - 1e9)), lambda q: bump(1e6 * (q - 1.001e9))),
    "cosh": (lambda q: bump(q) * exp(q), lambda q: bump(q) * cosh(q)),
    "nested": (lambda q: exp(-exp(40 - q)), lambda q: exp(-exp(41 - q))),
    "saturated": (lambda q: tanh(q - 500), lambda q: tanh(q - 501)),
    "branch": (
        lambda q: where((q > 500) & (q < 501), q, 0),
        lambda q: where((q > 500) & (q < 501), -q, 0),
    ),
    "threshold": (lambda q: where(q > 500, 1.0, 0), lambda q: where(q > 500.001, 1.0, 0)),
    "side": (lambda q: where(abs(q - 500) < 1, q, 0), lambda q: where(abs(q - 500) > 1, q, 0)),
    "root": (lambda q: maximum(0, q - 500) ** 2.5, lambda q: maximum(0, q - 500) ** 1.5),
    "hat": (lambda q: 0 * q, lambda q: hat(q - 500)),
    "cell": (lambda q: where(np.floor(q) == 77, q, 0), lambda q: where(np.floor(q) == 78, q, 0)),
    "rational": (narrow, lambda q: -narrow(q)),
    "power": (lambda q: 2.0 ** -((q - 90) ** 2), lambda q: 3.0 ** -((q - 90) ** 2)),
}
SAME = {
    "order": (lambda q: q**2 / 2 + bump(q) / 3, lambda x: (1 / 3) * bump(x) + 0.5 * x * x),
    "expanded": (bump, lambda q: exp(60 * q - q * q - 900)),
    "exponents": (lambda q: (1 - exp(-q)) ** 2, lambda q: 1 - 2 / exp(q) + exp(-2 * q)),
    "hyperbolic": (lambda q: tanh(q - 9), lambda q: 1 - 2 / (exp(2 * (q - 9)) + 1)),
    "angles": (lambda q: 1 - cos(q), lambda q: 2 * sin(-q / 2) ** 2),
    "inverse": (
        lambda q: np.arctan(9 * tanh(q - 30)),
        lambda q: -np.arctan(9 * np.sinh(30 - q) / cosh(q - 30)),
    ),
    "roots": (lambda q: -1 / np.linalg.norm(q) ** 3, lambda q: -((q @ q) ** -1.5)),
    "hypot": (lambda q: log(np.hypot(q[0], q[1])), lambda q: log(np.sum(q**2)) / 2),
    "absolute": (lambda q: abs(q) ** 2 + sqrt((q - 1) ** 2), lambda q: q * q + abs(1 - q)),
    "wall": (lambda q: maximum(0, q - 500) ** 3, lambda q: where(q / 500 <= 1, 0, (q - 500)) ** 3),
    "shared": (
        lambda q: where((r := sqrt(q @ q)) < 2, r**3, 1 / r),
        lambda q: where(sqrt(q @ q) >= 2, (q @ q) ** -0.5, (q @ q) ** 1.5),
    ),
    "matrix": (lambda q: q @ WEIGHTS @ q, lambda q: 2 * q[0] ** 2 + 0.6 * q[0] * q[1] + q[1] ** 2),
}


@pytest.mark.parametrize("arrays", [False, True])
@pytest.mark.parametrize("kind", DIFFERENT)
def test_a_change_far_from_the_start_is_seen(kind, arrays):
    old, new = (call(well(potential, arrays=arrays)) for potential in DIFFERENT[kind])
    assert changed(old, new) == ["the Hamiltonian in the system's equations"]


@pytest.mark.parametrize("kind", SAME)
def test_a_rewritten_formula_is_known_again_by_either_tracer(kind):
    old, new = SAME[kind]
    assert not changed(call(well(old)), call(well(new, arrays=True)))


def test_a_formula_is_known_whatever_casadi_simplifies():
    def everything(q):
        plain = sqrt(q * q) + cos(-q) * (q / q) + maximum(exp(q), 0) + abs(sqrt(q))
        return plain + sum(new(q) for _, new in SAME.values())

    simplified = call(well(everything))
    ca.GlobalOptions.setSimplificationOnTheFly(False)
    try:
        plain = call(well(everything))
    finally:
        ca.GlobalOptions.setSimplificationOnTheFly(True)
    sizes = [c[0].system.energy.graph.function.n_instructions() for c in (simplified, plain)]
    assert sizes[0] != sizes[1]
    assert not changed(simplified, plain)


def lattice(heights):
    return well(lambda q: heights * bump(q), len(heights))


def tabulated(heights):
    return well(lambda q: np.interp(q, 100 + np.arange(len(heights)), heights), 1)


@pytest.mark.parametrize(("model", "size"), [(lattice, 1000), (tabulated, 100)])
def test_one_entry_of_a_large_array_is_seen(model, size):
    table = 2 + sin(np.arange(size))
    other = table + 1e-3 * (np.arange(size) == 3)
    assert changed(call(model(table)), call(model(other)))


def oscillator(**options):
    return System(Canonical("q", "p", 2), lambda q, p: (p @ p + q @ q) / 2, **options)


def with_pieces(share):
    kinetic = Piece(lambda q, p: p @ p / 2 + share * bump(q[0]))
    return oscillator(pieces=[kinetic, Piece(lambda q: q @ q / 2 - share * bump(q[0]))])


def with_matrix(a):
    def matrix(x):
        return (1 + a * bump(x[0])) * np.array([[0, 1], [-1, 0]])

    return System(StructureMatrix({"x": 2}, matrix), lambda x: x @ x)


PARTS = {
    "bracket": lambda a: call(
        System(LiePoisson(so(3), side="left" if a > 0 else "right"), lambda mu: mu[0] ** 2)
    ),
    "structure matrix": lambda a: call(with_matrix(a)),
    "constraints": lambda a: call(oscillator(constraints=lambda q: q[0] + a * bump(q[1]))),
    "pieces": lambda a: call(with_pieces(a)),
    "mine": lambda a: call(oscillator(invariants={"mine": lambda q: a * bump(q)})),
    "'mine'": lambda a: call(oscillator(invariants={"mine": lambda q: a * bump(q)}, arrays=True)),
    "event": lambda a: call(oscillator(), {"hit": lambda q, t: q[0] + a * bump(t / 100 - 50)}),
    "time scale": lambda a: call(oscillator(), time_scale=lambda q: 2 + a * bump(q[0])),
}


@pytest.mark.parametrize("part", PARTS)
def test_every_function_of_a_run_counts(part):
    stored = PARTS[part](1)
    assert not changed(stored, PARTS[part](1))
    assert part in "".join(changed(stored, PARTS[part](-1)))


def barrier(a, store):
    system = System(Canonical("q", "p", 1), lambda q, p: p**2 / 2 + a * bump(q))
    return solve(system, (0, 100), [0, 1], step=0.1, store=store)


def test_a_distant_barrier_is_not_taken_for_a_well(tmp_path):
    assert barrier(1, tmp_path).final["q"] == pytest.approx(-40.3, abs=0.1)
    with pytest.raises(ValueError, match=r"another run.*Hamiltonian"):
        barrier(-1, tmp_path)


def test_what_cannot_be_read_must_give_the_stored_invariants(tmp_path):
    def run(a):
        def hamiltonian(q, p):  # No sample falls in so short a stretch.
            return float(p[0] ** 2 / 2 + a * (abs(q[0] - 0.5) < 1e-6))

        space = Canonical("q", "p", 1)
        system = System(space, hamiltonian, gradient=lambda q, p: {"q": 0 * q, "p": p})
        return solve(system, (0, 1), [0, 1], step=0.25, method="rk4", store=tmp_path)

    assert run(0).complete and run(0).complete
    with pytest.raises(ValueError, match=r"'energy'.*stored states"):
        run(1e-3)

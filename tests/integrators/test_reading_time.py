"""A function is read when its object is built, or at the call that it is given to."""

import math
import pickle
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from coadjoint_compiler.native import jit
from integrators import solve, solve_bvp, variational
from poisson import (
    Action,
    Canonical,
    ClebschSystem,
    CoordinateLagrangian,
    FieldLagrangian,
    Lagrangian,
    Piece,
    StructureMatrix,
    System,
    VectorFields,
    so,
)

LINE = Canonical("q", "p", 1)
K = 2.0


class Settings:
    k = 2.0


@pytest.fixture
def change(monkeypatch):
    """Call it to change the global, the class attribute, and its own array `k`."""

    def change():
        monkeypatch.setitem(globals(), "K", 3.0)
        monkeypatch.setattr(Settings, "k", 3.0)
        change.k[:] = 3.0

    change.k = np.array([2.0])
    return change


def stiffness():
    return K


def untraceable(q):
    return stiffness() * math.cos(q[0])


@pytest.mark.parametrize("options", [{}, {"arrays": True}], ids=str)
def test_invariants(options, change):
    k, holder = change.k, SimpleNamespace(values={"k": [change.k]})

    class Callable:
        def __init__(self):
            self.k = k

        def __call__(self, q):
            return self.k[0] * math.cos(q[0])

    invariants = {
        "global": lambda q: K * np.cos(q[0]),
        "closure": lambda q: k @ np.cos(q),
        "helper": untraceable,
        "default": lambda q, k=k: k[0] * math.cos(q[0]),
        "partial": partial(lambda k, q: k[0] * math.cos(q[0]), k),
        "nested": lambda q: sum(holder.values["k"][0][0] * math.cos(x) for x in q),
        "object": Callable(),
        "method": Callable().__call__,
        "large": lambda q: sum(K * np.cos(q[0]) / 512 for _ in range(512)),
    } | ({} if options else {"class": lambda q: Settings.k * np.cos(q[0])})
    system = System(LINE, lambda q, p: p @ p + q @ q, invariants=invariants, **options)
    change()
    for each in (system, pickle.loads(pickle.dumps(system))):
        assert {name: f([0, 0]) for name, f in each.invariants.items()} == dict.fromkeys(
            invariants, 2
        )


@pytest.mark.parametrize(
    ("driver", "cos", "options"),
    [
        ("native", np.cos, {}),
        ("numpy", np.cos, {}),
        ("numpy", math.cos, {}),
        ("numpy", np.cos, {"arrays": True}),
    ],
)
def test_pieces_and_flows(driver, cos, options, change):
    k = change.k

    def rotation(q, p, dt):
        c, s = cos(K * dt), np.sin(k[0] * dt)
        return {"q": c * q + s * p, "p": c * p - s * q}

    pieces = [
        Piece(lambda q, p: K * (p @ p + q @ q) / 2, rotation),
        Piece(lambda q: k @ q, (lambda p, dt: {"p": p - k * dt}) if options else None),
    ]
    system = System(LINE, lambda q, p: K * (p @ p + q @ q) / 2 + k @ q, pieces=pieces, **options)
    change()
    run = solve(system, (0, 1), [0, 0], step=0.05, method="kahan-li8", driver=driver)
    assert_allclose(run.y[-1], [np.cos(2) - 1, -np.sin(2)], atol=1e-11)


def test_the_arrays_of_a_recorded_hamiltonian():
    index, matrix, mask = np.array([0, 1]), np.eye(3), np.array([True, False, True])

    def hamiltonian(q, p):
        return p @ matrix @ p + np.sum(q[index] ** 2) + np.sum(np.where(mask, q, 0) ** 3)

    system, x = System(Canonical("q", "p", 3), hamiltonian, arrays=True), np.arange(1.0, 7)
    index[:], matrix[:], mask[:] = 2, 0, False
    assert system.energy(x) == 77 + 5 + 28
    assert_array_equal(system.rhs(0, x), [8, 10, 12, -5, -4, -27])


def test_with_a_gradient_nothing_is_read_early(change):
    system = System(
        LINE, lambda q: K * q[0], gradient=lambda q: {"q": K}, invariants={"f": untraceable}
    )
    change()
    assert system.energy([1, 0]) == -system.rhs(0, [1, 0])[1] == system.invariants["f"]([0, 0]) == 3


def test_a_structure_matrix_and_its_casimirs(change):
    space = StructureMatrix(
        {"x": 3}, lambda x: K * so(3).hat(x), casimirs={"C": lambda x: Settings.k * x @ x}
    )
    change()
    system = System(space, lambda x: x[2])
    assert_array_equal(system.rhs(0, [1, 0, 0]), [0, -2, 0])
    assert system.invariants["C"]([1, 0, 0]) == space.casimirs["C"]([1, 0, 0]) == 2


def test_lagrangians_actions_and_penalties(change):
    k, e = change.k, np.eye(3)
    body = Lagrangian(so(3), lambda xi: Settings.k * xi @ xi / 2)
    particle = CoordinateLagrangian(1, lambda q_1: k @ q_1**2 / 2)
    action = Action(so(3), 3, lambda xi, q: K / 2 * np.cross(xi, q))
    clebsch = ClebschSystem(body.ostrogradsky(), action, penalty=lambda q: K * q @ q)
    fields = VectorFields.fourier(2)
    fluids = [
        FieldLagrangian(fields, lambda xi: K * k[0] * fields.inner(xi, xi)),
        FieldLagrangian(fields, lambda xi: 4 * fields.inner(xi, xi)),
    ]
    change()
    assert body(e[0]) == 1
    assert Lagrangian(so(3), lambda xi: body(xi))(e[0]) == 1
    assert particle.to_state([[0], [1]])["p"] == 2
    assert_array_equal(action.generator(e[0], e[1]), e[2])
    end = solve(clebsch, (0, 1e-3), {"q": e[0], "p": 0 * e[0]}, step=1, driver="numpy").final
    assert_allclose(end["p"], -4e-3 * e[0], atol=1e-15)
    assert_allclose(*(fluid.clebsch().example["p"] for fluid in fluids), rtol=1e-14)


def test_a_discrete_lagrangian_is_read_at_each_solve(change, monkeypatch):
    def action(q0, q1, dt):
        """With K = 2 it is the kick and then the drift, and with K = 3 the other way round."""
        return (q1 - q0) ** 2 / (2 * dt) - dt * ((3 - K) * q0**2 + (K - 2) * q1**2) / 2

    system, method = System(LINE, lambda q, p: (p @ p + q @ q) / 2), variational(action, order=1)
    run = solve(system, (0, 0.01), [1, 0], step=0.01, method=method)
    assert_allclose(run.y[-1], [0.9999, -0.01])
    change()
    for again in (method, run.method, variational(action, order=1)):
        assert_allclose(solve(system, (0, 0.01), [1, 0], step=0.01, method=again).y[-1], [1, -0.01])
        monkeypatch.setattr(jit, "_recent", None)  # An unchanged formula compiles nothing.


def test_a_cost_is_read_at_each_call(change, monkeypatch):
    def cost(q):
        return (q[0] - K) ** 2

    def reached():
        return solve_bvp(system, [0, 1], {"q": [[0], [0]]}, cost=cost)(0.5)["q"]

    system = System(LINE, lambda p: p @ p / 2)
    assert_allclose(reached(), 2)
    change()
    assert_allclose(reached(), 3)
    monkeypatch.setattr(jit.Compiled, "__init__", None)
    assert_allclose(reached(), 3)

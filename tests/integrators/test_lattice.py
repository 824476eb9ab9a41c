"""The split of spin lattices, held against SciPy and against small traced systems."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import systems
from coadjoint_compiler import record
from integrators import solve
from integrators._splitting import lattice
from integrators._splitting.colouring import colours_of
from integrators._splitting.split import split_of
from poisson import Canonical, LiePoisson, System, so, su
from poisson.extend import inner
from poisson.testing import poisson_defect

N = 36
RANDOM = np.random.default_rng(0)
PER_BOND, FIELDS = RANDOM.uniform(0.5, 1.5, N), RANDOM.normal(size=(N, 3))
MATRIX, AXIS = RANDOM.normal(size=(3, 3)) / 2, np.array([0.6, 0.48, 0.64])
EDGES = RANDOM.integers(0, N, (2, 70))
BANDED = np.diag(PER_BOND[1:], 1) + np.diag(PER_BOND[2:], -2)
PARAMETERS = {"J": 0.8, "D": 0.0, "B": np.array([0.1, -0.2, 0.4]), "bonds": PER_BOND}


def ahead(s):
    return np.roll(s, -1, axis=0)


def heisenberg(s):
    return -np.sum(s * ahead(s))


def square(s):
    grid = s.reshape(6, 6, 3)
    return -np.sum(grid * (np.roll(grid, 1, 0) + np.roll(grid, 1, 1)))


def everything(s, t, J, D, B):
    twist = np.cross(s, ahead(s)) @ AXIS
    drive = np.cos(2 * t) * s @ B
    return J * heisenberg(s) + np.sum((D + 0.3) * twist + (s @ AXIS) ** 2 + drive)


# Each Hamiltonian, with the number of its pieces where that is the least possible.
LATTICES = {
    "ring": (heisenberg, 2),
    "open chain": (lambda s: np.sum(s[1:] * s[:-1]), 2),
    "odd ring": (lambda s: heisenberg(s[1:]), 3),
    "differences": (lambda s: np.sum(np.diff(s, axis=0) ** 2) / 2, 2),
    "einsum": (lambda s: np.einsum("i,ij,ij->", PER_BOND, s, ahead(s)), 2),
    "vdot": (lambda s, J: np.vdot(s, ahead(s)) / J, 2),
    "components": (lambda s: sum(s[:, k] @ np.roll(s[:, k], 1) for k in range(3)), 2),
    "masked": (lambda s: np.sum(np.where(PER_BOND > 0.7, np.sum(s * ahead(s), axis=1), 0)), 2),
    "bonds as parameters": (lambda s, J, bonds: J * bonds @ np.sum(s * ahead(s), axis=1), 2),
    "functions of parameters": (lambda s, J, D: (np.exp(J) + D) * heisenberg(s) / (3 + J), 2),
    "largest parameter": (lambda s, B: np.max(B[1:]) * heisenberg(s), 2),
    "square": (square, 4),
    "graph": (lambda s: np.sum(s[EDGES[0]] * s[EDGES[1]]) / 2, None),
    "matrix of bonds": (lambda s: np.sum(s * (BANDED @ s)), None),
    "Ising": (lambda s: s[:, 2] @ ahead(s)[:, 2] + np.sum(s[:, 2]), 1),
    "XXZ": (lambda s: np.sum(s * ahead(s) * [1, 1, 0.4]), 3),
    "XXZ by parameters": (lambda s, J, D: np.sum(s * ahead(s) * np.stack([J, J, D])), 3),
    "XYZ": (lambda s: np.sum(s * ahead(s) * [1, 0.7, 0.4]), 3),
    "XYZ by parameters": (lambda s, B: np.sum(s * ahead(s) @ B), 3),
    "Dzyaloshinskii-Moriya": (
        lambda s, D: heisenberg(s) + D * np.cross(s, ahead(s))[:, 2].sum(),
        4,
    ),
    "full bond matrix": (lambda s: np.sum(s @ MATRIX * ahead(s)), None),
    "field": (lambda s, B: heisenberg(s) - np.sum(s @ B), 3),
    "field alone": (lambda s: np.sum(FIELDS * s), 1),
    "easy axis": (lambda s, D: heisenberg(s) + np.sum(D * s[:, 2] ** 2 - s[:, 2]), 3),
    "cubic anisotropy": (lambda s, D: heisenberg(s) + D * np.sum(s**4) + np.sum(s[:, 2] ** 3), 5),
    "random axes": (lambda s: heisenberg(s) + np.sum(np.sum(FIELDS * s, axis=1) ** 2) / 4, None),
    "driven": (lambda s, t: heisenberg(s) + np.sum(np.sin(3 * t + PER_BOND) * s[:, 0]), 3),
    "all driven": (lambda s, t: (1 + t) * (heisenberg(s) + s[0, 0]), 3),
    "everything": (everything, None),
}
OTHERS = {
    "biquadratic": lambda s: np.sum(np.sum(s * ahead(s), axis=1) ** 2),
    "chiral": lambda s: np.sum(s * np.cross(ahead(s), ahead(ahead(s)))),
    "determinant": lambda s: heisenberg(s) + np.linalg.det(s.ravel()[:16].reshape(4, 4)),
    "maximum": lambda s: heisenberg(s) + np.max(s[0, :2]),
    "mixed on a site": lambda s: heisenberg(s) + np.sum(s[:, 0] ** 2 * s[:, 1] ** 2),
    "mean field": lambda s: np.sum(s.sum(axis=0) ** 2) / N,
    "no polynomial": lambda s: heisenberg(s) + np.sum(np.cos(s[:, 0])),
    "quotient": lambda s: np.sum(s[:, 0] / (3 + ahead(s)[:, 1])),
}


def spins(hamiltonian, n=N, side="right", algebra=None, **options):
    space = LiePoisson(algebra or so(3), "s", side=side, copies=n)
    return System(space, hamiltonian, parameters=PARAMETERS, **options)


def start_of(system):
    s = np.random.default_rng(1).normal(size=(system.space.dim // 3, 3))
    return (s / np.linalg.norm(s, axis=1, keepdims=True)).ravel()


def reference(system, span, parameters=None):
    rates = lambda t, y: system.rhs(t, y, parameters)  # noqa: E731
    return solve_ivp(rates, span, start_of(system), "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("name", LATTICES)
@pytest.mark.slow
def test_a_lattice_is_split_and_follows_its_equations_at_other_parameters(name):
    hamiltonian, count = LATTICES[name]
    system, span = spins(hamiltonian, arrays=True), (0.2, 0.4)
    other = {"J": -1.1, "D": 0.5, "B": [0.3, 0.5, -0.2], "bonds": PER_BOND[::-1]}
    run = solve(system, span, start_of(system), step=0.04, parameters=other)
    report = run.report()
    assert run.method.name == "blanes-moan6" and count in (None, len(report.pieces))
    assert_allclose(run.y[-1], reference(system, span, other), rtol=0, atol=1e-9)
    assert report["|s|^2"].relative < 1e-14


@pytest.mark.parametrize(
    "name", ["odd ring", "graph", "cubic anisotropy", "random axes", "everything"]
)
def test_each_flow_is_exact_over_a_long_time_and_can_be_recorded(name):
    system = spins(LATTICES[name][0])
    x, p = start_of(system), inner(system).scope.values(None)
    for part in split_of(inner(system)).parts:
        flow = part.flow.increment
        first = flow(x, 0.3, p, 0.2)
        assert_allclose(first + flow(x + first, 0.3, p, 2.8), flow(x, 0.3, p, 3.0), atol=1e-13)
        program = record(lambda *point, flow=flow: [flow(*point)], x.shape, (), p.shape, ())
        assert_allclose(program(x, 0.3, p, 0.2)[0], first, atol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_anything_else_takes_collective_steps(name):
    system = spins(OTHERS[name], arrays=True)
    run = solve(system, (0, 0.1), start_of(system), step=0.05)
    assert run.method.name == "collective8"
    assert_allclose(run.y[-1], reference(system, (0, 0.1)), rtol=0, atol=1e-9)
    assert "needs pieces=" in split_of(inner(system)).obstacle


def test_pieces_that_do_not_add_up_are_not_used(monkeypatch):
    honest = lattice._isotropic_part

    def mistaken(terms):
        isotropic, rest = honest(terms)
        return isotropic.rows(np.arange(1, len(isotropic))), rest

    monkeypatch.setattr(lattice, "_isotropic_part", mistaken)
    assert split_of(inner(spins(heisenberg))).obstacle


@pytest.mark.parametrize(("side", "algebra"), [("left", so(3)), ("right", su(2))])
def test_a_split_agrees_with_the_traced_system(side, algebra):
    traced, recorded = (spins(everything, 3, side, algebra, arrays=a) for a in (False, True))
    ends = [
        solve(system, (0, 0.5), start_of(system), step=0.025, method=method).y[-1]
        for system, method in ((traced, "collective8"), (recorded, "blanes-moan6"))
    ]
    assert_allclose(*ends, rtol=0, atol=1e-10)


def test_two_blocks_of_spins_are_one_lattice_unless_they_turn_opposite_ways():
    def method(other):
        space = LiePoisson(so(3), "a", copies=20) + other
        system = System(space, lambda a, b: np.sum(a * (b + ahead(b))))
        run = solve(system, (0, 0.2), start_of(system), step=0.04)
        assert_allclose(run.y[-1], reference(system, (0, 0.2)), rtol=0, atol=1e-9)
        return run.method.name

    assert method(LiePoisson(so(3), "b", copies=20)) == "blanes-moan6"
    assert method(LiePoisson(so(3), "b", side="left", copies=20)) == "collective8"
    assert method(Canonical("b", "p", (20, 3))) == "collective8"


@pytest.mark.parametrize("hamiltonian", [heisenberg, everything])
def test_a_strang_step_is_a_poisson_map_and_runge_kuttas_is_not(hamiltonian):
    system = spins(hamiltonian, 3, arrays=True)

    def defect(method):
        step = lambda x: solve(system, (0, 0.3), x, step=0.3, method=method).y[-1]  # noqa: E731
        return poisson_defect(step, system.space, start_of(system))

    assert defect("strang") < 1e-11 < 1e-6 < defect("rk4")


@pytest.mark.parametrize(("name", "kept"), [("square", [0, 1, 2]), ("XXZ", [2]), ("XYZ", [])])
def test_the_total_spin_is_kept_where_the_hamiltonian_keeps_it(name, kept):
    system = spins(LATTICES[name][0])
    run = solve(system, (0, 10), start_of(system), step=0.25, method="strang")
    assert np.flatnonzero(np.ptp(run["s"].sum(axis=1), axis=0) < 1e-13).tolist() == kept


def test_a_tolerance_an_ensemble_a_pickle_and_a_store(tmp_path):
    system = spins(LATTICES["field"][0])
    start, fields = start_of(system), {"B": [[0, 0, 1.0], [0.5, 0, 0]]}
    run = solve(system, (0, 0.5), start, tol=1e-10, parameters=fields, t_eval=[0.5])
    assert_allclose(run.y[0, 1], reference(system, (0, 0.5), {"B": [0.5, 0, 0]}), atol=1e-8)
    options = {"step": 0.1, "method": "strang"}
    solve(system, (0, 0.2), start, store=tmp_path / "run", **options)
    again = pickle.loads(pickle.dumps(system))
    stored = solve(again, (0, 0.4), start, store=tmp_path / "run", **options)
    assert_array_equal(stored["s"][-1], solve(system, (0, 0.4), start, **options)["s"][-1])


def test_ten_thousand_spins_keep_their_lengths_in_one_row_of_the_report():
    system = spins(heisenberg, 10**4)
    report = solve(system, (0, 2), start_of(system), step=0.1, method="strang").report()
    assert list(report.drifts) == ["energy", "|s|^2"] and report["|s|^2"].trend == "round-off"


def test_ready_made_systems_of_the_released_sizes_keep_a_block_for_each_sphere():
    assert list(systems.spin_chain(100).space.blocks) == [f"s{i}" for i in range(100)]
    assert list(systems.point_vortices(np.ones(30)).space.blocks) == [f"mu{i}" for i in range(30)]


@pytest.mark.parametrize(
    ("make", "blocks", "method"),
    [
        (lambda: systems.spin_chain(101, coupling=0.7), {"s": (101, 3)}, "blanes-moan6"),
        (
            lambda: systems.point_vortices(np.linspace(0.01, 0.02, 31)),
            {"mu": (31, 3)},
            "collective8",
        ),
    ],
)
def test_larger_ready_made_systems_have_one_block(make, blocks, method):
    system = make()
    start = system.space.pack(system.example)
    run = solve(system, (0, 0.1), start, step=0.02)
    wanted = solve_ivp(system.rhs, (0, 0.1), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    assert (system.space.blocks, run.method.name) == (blocks, method)
    assert_allclose(run.y[-1], wanted, rtol=0, atol=1e-10)
    assert run.report()["total momentum"].relative < 1e-13


def periodic(*sides):
    sites = np.arange(np.prod(sides)).reshape(sides)
    return np.hstack([[sites.ravel(), np.roll(sites, 1, k).ravel()] for k in range(len(sides))])


@pytest.mark.parametrize(
    ("edges", "most"),
    [
        (periodic(10), 2),
        (periodic(11), 3),
        (periodic(6, 8), 4),
        (periodic(5, 7), 6),
        (periodic(4, 6, 4), 6),
        (RANDOM.permutation(900)[periodic(30, 30)], 7),
    ],
)
def test_no_two_bonds_of_a_colour_share_a_site(edges, most):
    first, second = np.sort(edges, axis=0)
    colours = colours_of(first, second, edges.max() + 1)
    assert colours.max() < most
    for colour in range(most):
        assert np.bincount(edges[:, colours == colour].ravel(), minlength=1).max() <= 1

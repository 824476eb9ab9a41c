"""Copies of an algebra's dual, held against one factor for each copy and against SciPy."""

import pickle
from functools import reduce
from operator import add

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from coadjoint_compiler import record
from integrators import methods, solve
from integrators._methods.lifts import lift_of
from poisson import Canonical, LieAlgebra, LiePoisson, System, abelian, se, sl, so, su
from poisson.extend import inner
from poisson.testing import (
    assert_casimir,
    assert_conserved,
    assert_poisson_bracket,
    poisson_defect,
)

SCALED = LieAlgebra.from_structure_constants(2 * so(3).structure_constants, name="scaled")
ALGEBRAS = [so(3), su(2), se(3), so(3) + so(3), so(4), sl(2), su(3), se(2), SCALED]


def start_of(space, *members):
    return np.random.default_rng(0).uniform(-0.6, 0.6, (*members, space.dim))


def ring(s):
    """It is no polynomial, so that no split applies."""
    bonds = np.sum(s * np.roll(s, 1, axis=0), axis=1)
    return np.sum(np.sin(bonds)) + np.sum(s[:, 0] ** 2)


def end_of(system, start, span=0.5, **options):
    return solve(system, (0, span), start, t_eval=[span], **options).y[0]


def reference(system, start, span=0.5):
    return solve_ivp(system.rhs, (0, span), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("algebra", [*ALGEBRAS, abelian(2)], ids=str)
def test_copies_are_a_product_of_factors(algebra, side):
    space = LiePoisson(algebra, "s", side=side, copies=3)
    product = reduce(add, (LiePoisson(algebra, f"s{i}", side=side) for i in range(3)))
    x = start_of(space)
    assert space.blocks == {"s": (3, algebra.dim)}
    assert_allclose(space.tensor(x), product.tensor(x), atol=1e-15)
    assert_poisson_bracket(space, x)
    for casimir in space.casimirs.values():
        assert_casimir(casimir, space, x)


@pytest.mark.parametrize("copies", [2, 300])
@pytest.mark.parametrize("algebra", [*ALGEBRAS, abelian(2)], ids=str)
def test_each_casimir_is_one_array(algebra, copies):
    space, one = LiePoisson(algebra, "s", copies=copies), LiePoisson(algebra, "s")
    x = start_of(space)
    assert list(space.casimirs) == list(one.casimirs)
    for name, casimir in space.casimirs.items():
        assert_allclose(casimir(x), one.casimirs[name](x.reshape(copies, -1)), atol=1e-14)


@pytest.mark.parametrize(
    ("algebra", "options", "message"),
    [
        (so(3), {"copies": 0}, "copies must be an integer of at least 1"),
        (so(3), {"copies": 2.0}, "copies must be an integer"),
        (so(3), {"copies": True}, "copies must be an integer"),
        (so(3), {"copies": 10**6 + 1}, "the limit is 1000000"),
        (so(6), {"copies": 10**6}, r"dimension of so\(6\) is 15000000"),
        (su(12), {"copies": 2}, "dimension up to 128"),
        (so(3), {"copies": 2, "group": "g"}, "cannot be combined with group"),
        (so(3), {"copies": 2, "advected": {"a": None}}, "cannot be combined with advected"),
        (so(3), {"copies": 2, "side": "up"}, "side must be"),
    ],
)
def test_what_is_not_supported_is_refused_at_once(algebra, options, message):
    with pytest.raises(ValueError, match=message):
        LiePoisson(algebra, "s", **options)


def test_few_copies_are_traced_and_many_are_recorded():
    few, many = (System(LiePoisson(so(3), "s", copies=n), ring) for n in (4, 27))
    assert inner(few).recorded is None and inner(many).recorded is not None


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("algebra", ALGEBRAS, ids=str)
@pytest.mark.slow
def test_collective_steps_on_many_copies_follow_the_equations(algebra, side):
    system = System(LiePoisson(algebra, "s", side=side, copies=30), ring)
    start = start_of(system.space)
    run = solve(system, (0, 0.2), start, step=0.02)
    report = run.report()
    assert run.method.name == "collective8"
    assert_allclose(run.y[-1], reference(system, start, 0.2), atol=1e-10)
    assert list(report.drifts) == ["energy", *system.space.casimirs]
    assert all(report[name].relative < 1e-14 for name in system.space.casimirs)


@pytest.mark.parametrize("algebra", [so(3), se(3), sl(2)], ids=str)
def test_collective_steps_on_few_copies_are_native(algebra):
    system = System(LiePoisson(algebra, "s", copies=2), ring)
    start = start_of(system.space)
    run = solve(system, (0, 0.5), start, step=0.05, method="collective8")
    assert run.driver == "native"
    assert_allclose(run.y[-1], reference(system, start), atol=1e-10)


@pytest.mark.parametrize("algebra", [so(3), se(3), se(2), su(3)], ids=str)
def test_a_collective_step_is_a_poisson_map_and_runge_kuttas_is_not(algebra):
    system = System(LiePoisson(algebra, "s", copies=2), ring, arrays=True)

    def defect(method):
        step = lambda x: end_of(system, x, 0.25, step=0.25, method=method)  # noqa: E731
        return poisson_defect(step, system.space, start_of(system.space))

    assert defect("collective2") < 1e-11 < 1e-7 < defect("rk4")


def test_an_algebra_with_no_lift_says_so_and_has_another_poisson_method():
    system = System(LiePoisson(su(3) + so(3), "s", copies=2), ring)
    with pytest.raises(ValueError, match=r"does not descend.*poisson-midpoint"):
        solve(system, (0, 1), start_of(system.space), step=0.1, method="collective4")


@pytest.mark.parametrize("copies", [2, 30])
def test_copies_stand_beside_other_factors(copies):
    space = Canonical("q", "p", copies) + LiePoisson(so(3), "s", copies=copies) + LiePoisson(so(3))
    system = System(
        space, lambda q, p, s, mu: (p @ p + q @ q) / 2 + q @ (s @ mu) / copies + ring(s)
    )
    start = start_of(space)
    found = end_of(system, start, step=0.05, method="collective8")
    assert_allclose(found, reference(system, start), atol=1e-10)


@pytest.mark.parametrize("algebra", [so(3), se(3), sl(2)], ids=str)
def test_a_lift_can_be_recorded(algebra):
    system = inner(System(LiePoisson(algebra, "s", copies=30), ring))
    lift, x = lift_of(system), start_of(system.space)
    change = np.cos(np.arange(lift.size)) / 10

    def everything(x, change):
        rates = lift.field(x, lift.start(x) + change, 0.0, np.empty(0))
        return [rates, lift.lowered(x, change), lift.onward(x, change, rates), *lift.sizes(change)]

    program = record(everything, x.shape, change.shape)
    for found, wanted in zip(program(x, change), everything(x, change), strict=True):
        assert_allclose(found, wanted, atol=1e-14)


def test_only_methods_that_know_of_copies_claim_to_fit():
    system = System(LiePoisson(so(3), "s", copies=30), ring)
    start = start_of(system.space)
    for name, method in methods(system).items():
        if method.order == 4:
            found = end_of(system, start, 0.02, step=0.01, method=name)
            assert_allclose(found, reference(system, start, 0.02), atol=1e-8)


@pytest.mark.parametrize("copies", [3, 30])
def test_ensembles_pickles_and_stores(copies, tmp_path):
    system = System(LiePoisson(so(3), "s", copies=copies), ring)
    starts, options = start_of(system.space, 2), {"step": 0.1, "method": "collective4"}
    run = solve(system, (0, 0.4), starts, **options)
    assert run["s"].shape == (5, 2, copies, 3)
    assert run.report()["|s|^2"].trend == "round-off"
    assert_conserved(lambda s: np.sum(s * s, axis=1), run)
    again = pickle.loads(pickle.dumps(system))
    assert_allclose(solve(again, (0, 0.4), starts[1], **options).y, run.y[:, 1], atol=1e-14)
    solve(system, (0, 0.2), starts, store=tmp_path / "run", **options)
    stored = solve(again, (0, 0.4), starts, store=tmp_path / "run", **options)
    assert_array_equal(stored["s"][-1], run["s"][-1])
    assert stored.report()["|s|^2"].trend == "round-off"

"""Hypothesis strategies. Their numbers are of order 1, and generic rather than extreme."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, reduce
from operator import add
from typing import Any

import numpy as np
from hypothesis import strategies as st

from coadjoint_compiler import Array

from .. import Action, Canonical, LieAlgebra, LiePoisson, Metric, Observable, Space
from .._lie.classical import abelian, se, sl, so, su
from ..extend import Quantity, inner, whole_number

_RANDOM = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@cache
def _catalogue() -> list[LieAlgebra]:
    heisenberg = np.zeros((3, 3, 3))
    heisenberg[0, 0, 1] = heisenberg[1, 1, 2] = heisenberg[2, 0, 2] = 1
    affine = [[[1, 0], [0, 0]], [[0, 1], [0, 0]]]
    skewed = np.tensordot([[1, 0.5, 0], [0, 1, -0.3], [0.2, 0, 1]], so(3).basis, 1)
    return [
        so(3), se(2), sl(2), su(2), se(3), so(4), abelian(2), abelian(1), so(2), su(3), sl(3),
        so(3) + abelian(1), se(2) + sl(2), so(5), se(4),
        LieAlgebra.from_matrices(heisenberg, name="heisenberg"),
        LieAlgebra.from_matrices(affine, name="aff(1)"),
        LieAlgebra.from_matrices(skewed, name="so(3) in a skewed basis"),
    ]  # fmt: skip


def algebras(*, max_dim: int = 8) -> st.SearchStrategy[LieAlgebra]:
    """Compact, non-compact, nilpotent and solvable algebras, and direct sums."""
    whole_number(max_dim, "max_dim", 1)
    return st.sampled_from([algebra for algebra in _catalogue() if algebra.dim <= max_dim])


def sides() -> st.SearchStrategy[str]:
    """The two sides of invariance."""
    return st.sampled_from(["right", "left"])


def elements(algebra: LieAlgebra, *, scale: float = 1.0) -> st.SearchStrategy[Array]:
    """Coordinate vectors of an algebra or its dual, with entries up to `scale`."""
    return _RANDOM.map(lambda random: random.uniform(-scale, scale, algebra.dim))


def metrics(algebra: LieAlgebra) -> st.SearchStrategy[Metric]:
    """The identity, and diagonal and full metrics with eigenvalues from 0.5 to 2."""

    def build(kind: int, random: np.random.Generator) -> Metric:
        values = random.uniform(0.5, 2, algebra.dim)
        axes, _ = np.linalg.qr(random.normal(size=(algebra.dim, algebra.dim)))
        return Metric(algebra, [None, values, (axes * values) @ axes.T][kind])

    return st.builds(build, st.integers(0, 2), _RANDOM)


def spaces(*, max_factors: int = 3, max_dim: int = 6) -> st.SearchStrategy[Space]:
    """Sums of canonical and Lie-Poisson brackets, some with an advected block."""

    def lie_poisson(i: int, algebra: LieAlgebra, side: str, advects: bool) -> Space:
        advected = {f"a{i}": Action.linear(algebra)} if advects else None
        return LiePoisson(algebra, f"mu{i}", side=side, advected=advected)

    def factor(i: int) -> st.SearchStrategy[Space]:
        rarely = st.sampled_from([False, False, True])
        return st.one_of(
            st.builds(lie_poisson, st.just(i), algebras(max_dim=max_dim), sides(), rarely),
            st.sampled_from([(1,), (2,), (), (2, 2)]).map(
                lambda shape: Canonical(f"q{i}", f"p{i}", shape)
            ),
        )

    counts = st.integers(1, whole_number(max_factors, "max_factors", 1))
    factors = counts.flatmap(lambda count: st.tuples(*map(factor, range(count))))
    return factors.map(lambda parts: reduce(add, parts))


def states(space: Space, *, scale: float = 1.0) -> st.SearchStrategy[dict[str, Array]]:
    """States with entries up to `scale`."""
    return _RANDOM.map(lambda random: space.unpack(random.uniform(-scale, scale, space.dim)))


def observables(space: Space) -> st.SearchStrategy[Callable[..., Any]]:
    """Smooth functions that couple all the blocks, and are not polynomials."""

    def build(random: np.random.Generator) -> Observable:
        a, b, c, d = random.normal(size=(4, space.dim)) / np.sqrt(space.dim)

        def flat(x: Array, t: Any, p: Array) -> Any:
            return np.sin(a @ x) + (b @ x) * (c @ x) / 2 + d @ (x * x) / 2

        return Observable(Quantity(inner(space).scope, flat, "a random function"))

    return _RANDOM.map(build)

"""The classical Lie algebras, with their bases and Casimirs."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations, permutations
from operator import itemgetter
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._checks import whole_number
from . import classical_groups as groups
from .algebra import MAX_DIMENSION, Casimirs, LieAlgebra, combine, real_form
from .unitary import MatrixUnitary


def so(n: int) -> LieAlgebra:
    """Skew n × n matrices.

    so(3) is ℝ³ with hat(a) b = a × b. Otherwise the basis turns axis i towards axis j, for
    i < j in lexicographic order.
    """
    _check_size("so", n, 2, lambda n: n * (n - 1) // 2)
    basis = _rotation_basis(n)
    casimirs: Casimirs = {"|{}|^2": _square} if n > 2 else {"{}[0]": itemgetter(0)}
    for k in range(4, n, 2):
        casimirs[f"tr({{}}^{k})"] = partial(_trace_of_power, basis, k)
    if n > 2 and n % 2 == 0:
        casimirs["Pf({})"] = lambda mu: _pfaffian(combine(mu, basis))
    group = groups.Rotations if n == 3 else groups.Orthogonal
    return LieAlgebra(f"so({n})", basis, casimirs=casimirs, group=group)


def se(n: int) -> LieAlgebra:
    """Rigid motions of ℝⁿ: the coordinates of so(n), then n of translation."""
    _check_size("se", n, 2, lambda n: n * (n + 1) // 2)
    turns = _rotation_basis(n)
    basis = np.concatenate([np.pad(turns, ((0, 0), (0, 1), (0, 1))), _translation_basis(n)])
    m = len(turns)
    casimirs: Casimirs = {f"|{{}}[{m}:]|^2": lambda mu: _square(mu[m:])}
    if n == 3:
        casimirs["{}[:3].{}[3:]"] = lambda mu: mu[:3] @ mu[3:]
    else:
        for k in range(2, n, 2):
            casimirs[f"tr(spin({{}})^{k})"] = partial(_trace_of_spin, turns, k)
    group = groups.RigidMotions if n == 3 else groups.Euclidean
    return LieAlgebra(f"se({n})", basis, casimirs=casimirs, group=group)


def su(n: int) -> LieAlgebra:
    """Traceless skew-Hermitian matrices, in the basis −iλ/2 of Gell-Mann's matrices λ.

    su(2) has the structure constants of so(3). From n = 12 to the limit 256 it works by matrix
    products, and has no `basis`, `structure_constants` or `group`.
    """
    if whole_number(n, "n", 2) ** 2 - 1 > MAX_DIMENSION:
        return MatrixUnitary(n)
    hermitian = []
    for j in range(1, n):
        for i in range(j):
            unit = _unit(n, i, j)
            hermitian += [unit + unit.T, 1j * (unit.T - unit)]
        hermitian.append(np.diag([1] * j + [-j] + [0] * (n - j - 1)) * np.sqrt(2 / (j * j + j)))
    gell_mann = np.array(hermitian)
    casimirs: Casimirs = {"|{}|^2": _square}
    for k in range(3, n + 1):
        casimirs[f"tr({{}}^{k})"] = partial(_trace_of_power, real_form(gell_mann) / 2, k)
    return LieAlgebra(f"su({n})", -0.5j * gell_mann, casimirs=casimirs, group=groups.SpecialUnitary)


def sl(n: int) -> LieAlgebra:
    """Traceless real matrices: the basis is E_ii − E_(i+1)(i+1), then E_ij for i ≠ j by rows."""
    _check_size("sl", n, 2, lambda n: n * n - 1)
    diagonal = [_unit(n, i, i) - _unit(n, i + 1, i + 1) for i in range(n - 1)]
    basis = np.array(diagonal + [_unit(n, i, j) for i, j in permutations(range(n), 2)])
    dual = np.tensordot(np.linalg.inv(np.einsum("aij,bji->ab", basis, basis)), basis, 1)
    casimirs: Casimirs = {
        f"tr({{}}^{k})": partial(_trace_of_power, dual, k) for k in range(2, n + 1)
    }
    return LieAlgebra(f"sl({n})", basis, casimirs=casimirs, group=groups.SpecialLinear)


def abelian(n: int) -> LieAlgebra:
    """ℝⁿ with the zero bracket. Its group is the translations, as homogeneous matrices."""
    _check_size("abelian", n, 1, lambda n: n)
    casimirs: Casimirs = {f"{{}}[{i}]": itemgetter(i) for i in range(n)}
    return LieAlgebra(
        f"abelian({n})",
        _translation_basis(n),
        np.zeros((n, n, n)),
        casimirs=casimirs,
        group=groups.Translations,
    )


def _check_size(family: str, n: int, least: int, dimension: Callable[[int], int]) -> None:
    n = whole_number(n, "n", least)
    whole_number(dimension(n), f"the dimension of {family}({n})", 1, MAX_DIMENSION)


def _unit(n: int, i: int, j: int) -> Array:
    matrix = np.zeros((n, n))
    matrix[i, j] = 1
    return matrix


def _rotation_basis(n: int) -> Array:
    planes = [(1, 2), (2, 0), (0, 1)] if n == 3 else list(combinations(range(n), 2))
    return np.array([_unit(n, j, i) - _unit(n, i, j) for i, j in planes])


def _translation_basis(n: int) -> Array:
    return np.array([_unit(n + 1, i, n) for i in range(n)])


def _square(mu: Array) -> Any:
    return mu @ mu


def _trace_of_power(matrices: Array, k: int, mu: Array) -> Any:
    return np.trace(np.linalg.matrix_power(combine(mu, matrices), k))


def _trace_of_spin(turns: Array, k: int, mu: Array) -> Any:
    """The part of the angular momentum across p does not depend on the origin."""
    p = mu[len(turns) :]
    across = (p @ p) * np.eye(len(p)) - np.outer(p, p)
    return np.trace(np.linalg.matrix_power(across @ combine(mu[: len(turns)], turns), k))


def _pfaffian(skew: Array) -> Any:
    @cache
    def minor(rows: tuple[int, ...]) -> Any:
        if not rows:
            return 1
        first, rest = rows[0], rows[1:]
        return sum(
            (-1) ** k * skew[first, row] * minor(rest[:k] + rest[k + 1 :])
            for k, row in enumerate(rest)
        )

    return minor(tuple(range(len(skew))))

"""Polynomials that stay constant along given motions, found by linear algebra."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from ._checks import Array

_MAX_DEGREE = 4
_MAX_MONOMIALS = 500


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ_m weights[m] Π x[monomials[m]]. The index len(x) stands for a factor of 1."""

    monomials: Array
    weights: Array

    def __call__(self, x: Array) -> Any:
        return np.concatenate([x, [1.0]])[self.monomials].prod(axis=1) @ self.weights


def polynomial_casimirs(field: Callable[[Array, Array], Array], n: int) -> list[Polynomial]:
    """Independent Casimirs of low degree, for the bracket with ẋ = field(x, ∇H) on ℝⁿ."""
    if n > _MAX_MONOMIALS:
        return []
    random = np.random.default_rng(0)
    probe = random.normal(size=n)
    most = n - np.linalg.matrix_rank([field(probe, unit) for unit in np.eye(n)])
    found: list[Polynomial] = []
    gradients: list[Array] = []
    for degree in range(1, _MAX_DEGREE + 1):
        if len(found) == most or comb(n + degree, degree) > _MAX_MONOMIALS + 1:
            break
        monomials = monomials_up_to(degree, n)
        points = random.normal(size=(2 * len(monomials) + 8, n))
        velocities = np.array([field(point, random.normal(size=n)) for point in points])
        for weights in conserved_sums(monomials, points, velocities):
            gradient = _rates(monomials, np.tile(probe, (n, 1)), np.eye(n)) @ weights
            gradient /= np.linalg.norm(gradient)
            if np.linalg.matrix_rank([*gradients, gradient], tol=1e-8) > len(gradients):
                gradients.append(gradient)
                found.append(Polynomial(monomials[weights != 0], weights[weights != 0]))
    return found


def monomials_up_to(degree: int, n: int) -> Array:
    """The monomials of degree 1 to `degree` in n variables, as rows of indices."""
    return np.array(list(combinations_with_replacement(range(n + 1), degree))[:-1])


def conserved_sums(monomials: Array, points: Array, velocities: Array) -> Array:
    """Rows of weights, in echelon form, for the sums of monomials whose rate is always zero."""
    rates = _rates(monomials, points, velocities)
    sizes = np.linalg.norm(rates, axis=0)
    sizes[sizes == 0] = 1
    _, singular, right = np.linalg.svd(rates / sizes, full_matrices=False)
    rows = right[singular < 1e-11]
    for i in range(len(rows)):
        strength = abs(rows[i:]).max(axis=0)
        column = int(np.argmax(strength > 0.01 * strength.max()))
        pivot = i + int(abs(rows[i:, column]).argmax())
        rows[[i, pivot]] = rows[[pivot, i]]
        leading = rows[i] / rows[i, column]
        rows -= np.outer(rows[:, column], leading)
        rows[i] = leading
    rows = np.where(abs(rows) < 1e-10, 0, rows) / sizes
    return rows / np.take_along_axis(rows, (rows != 0).argmax(axis=1)[:, None], axis=1)


def _rates(monomials: Array, points: Array, velocities: Array) -> Array:
    """The rate of each monomial at each moving point."""
    factors = np.pad(points, ((0, 0), (0, 1)), constant_values=1)[:, monomials]
    speeds = np.pad(velocities, ((0, 0), (0, 1)))[:, monomials]
    others = [np.delete(factors, i, axis=2).prod(axis=2) for i in range(monomials.shape[1])]
    return np.sum(speeds * np.stack(others, axis=2), axis=2)

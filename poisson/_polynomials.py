"""Polynomials that stay constant along given motions, found by linear algebra."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement, product
from math import comb
from typing import Any

import numpy as np

from coadjoint_compiler import Array

from ._checks import whole_number
from ._layout import Layout

_MAX_MONOMIALS = 500


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Σ_m weights[m] Π x[monomials[m]]. The index len(x) stands for a factor of 1."""

    monomials: Array
    weights: Array

    def __call__(self, x: Array) -> Any:
        return np.concatenate([x, [1.0]])[self.monomials].prod(axis=1) @ self.weights

    def formula(self, labels: list[str]) -> str:
        """The polynomial in words, such as `mu[0] + xi[1]*pi[2] - xi[2]*pi[1]`."""
        terms = sorted(
            zip(self.monomials.tolist(), self.weights.tolist(), strict=True),
            key=lambda term: -term[0].count(len(labels)),
        )
        text = ""
        for row, weight in terms:
            powers = Counter(labels[i] for i in row if i < len(labels)).items()
            factors = [f"{abs(weight):.6g}", *(f"{x}^{k}" if k > 1 else x for x, k in powers)]
            text += (" - " if weight < 0 else " + ") + "*".join(factors[factors[0] == "1" :])
        return text[3:] if text.startswith(" +") else "-" + text[3:]


def quadratic_integrals(
    field: Callable[..., Array], states: Callable[[int], Array], p: Array
) -> list[Polynomial]:
    """A basis of the polynomials of degree up to 2 that a vector field keeps at all times."""
    n = whole_number(states(1).shape[1], "the number of variables", 1, 40)
    monomials = monomials_up_to(2, n)
    points = states(4 * len(monomials) + 16)
    with np.errstate(all="ignore"):
        velocities = np.array([field(x, i / 7, p) for i, x in enumerate(points)])
    usable = np.isfinite(velocities).all(axis=1)
    if usable.sum() < len(monomials) + 8:
        raise ValueError("the vector field is not finite at most states near the example")
    return _conserved_sums(monomials, points[usable], velocities[usable])


def constant_polynomials(
    motion: Callable[[Array, Array], Array], n: int, controls: int, max_degree: int = 4
) -> list[Polynomial]:
    """Independent polynomials of low degree on ℝⁿ that ẋ = motion(x, u) keeps for every u.

    `motion` is linear in u. For a bracket, u is the gradient of H and the results are Casimirs.
    """
    if n > _MAX_MONOMIALS:
        return []
    random = np.random.default_rng(0)
    probe = random.normal(size=n)
    directions = np.array([motion(probe, unit) for unit in np.eye(controls)])
    most = n - np.linalg.matrix_rank(directions) if np.isfinite(directions).all() else 0
    found: list[Polynomial] = []
    gradients: list[Array] = []
    for degree in range(1, max_degree + 1):
        if len(found) == most or comb(n + degree, degree) > _MAX_MONOMIALS + 1:
            break
        monomials = monomials_up_to(degree, n)
        points = random.normal(size=(2 * len(monomials) + 8, n))
        velocities = np.array([motion(point, random.normal(size=controls)) for point in points])
        if not np.isfinite(velocities).all():
            break
        for each in _conserved_sums(monomials, points, velocities):
            gradient = _rates(each.monomials, np.tile(probe, (n, 1)), np.eye(n)) @ each.weights
            gradient /= np.linalg.norm(gradient)
            if np.linalg.matrix_rank([*gradients, gradient], tol=1e-8) > len(gradients):
                gradients.append(gradient)
                found.append(each)
    return found


def named_polynomials(
    polynomials: list[Polynomial], layout: Layout
) -> dict[str, Callable[[Mapping[str, Any]], Any]]:
    """Polynomials of a flat vector as functions of its blocks, with names for reports.

    A dot product of two blocks is `a.b` or `|a|^2`. The others together are the vector `C(…)`.
    """

    def evaluate(group: list[Polynomial], state: Mapping[str, Any]) -> Any:
        x = layout.join({name: state[name] for name in layout.shapes})
        return group[0](x) if len(group) == 1 else np.stack([polynomial(x) for polynomial in group])

    groups: dict[str, list[Polynomial]] = {}
    for polynomial in polynomials:
        name = _dot_product_name(polynomial, layout) or f"C({', '.join(layout.shapes)})"
        groups.setdefault(name, []).append(polynomial)
    return {name: partial(evaluate, group) for name, group in groups.items()}


def monomials_up_to(degree: int, n: int) -> Array:
    """The monomials of degree 1 to `degree` in n variables, as rows of indices."""
    return np.array(list(combinations_with_replacement(range(n + 1), degree))[:-1])


def _conserved_sums(monomials: Array, points: Array, velocities: Array) -> list[Polynomial]:
    """A basis, in echelon form, of the sums of monomials whose rate is always zero."""
    rates = _rates(monomials, points, velocities)
    sizes = np.linalg.norm(_rates(monomials, abs(points), abs(velocities)), axis=0)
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
    return [Polynomial(monomials[row != 0], row[row != 0] / row[row != 0][0]) for row in rows]


def _rates(monomials: Array, points: Array, velocities: Array) -> Array:
    """The rate of each monomial at each moving point."""
    factors = np.pad(points, ((0, 0), (0, 1)), constant_values=1)[:, monomials]
    speeds = np.pad(velocities, ((0, 0), (0, 1)))[:, monomials]
    others = [np.delete(factors, i, axis=2).prod(axis=2) for i in range(monomials.shape[1])]
    return np.sum(speeds * np.stack(others, axis=2), axis=2)


def _dot_product_name(polynomial: Polynomial, layout: Layout) -> str | None:
    """`a.b` or `|a|^2`, if the polynomial is the dot product of two blocks."""
    pairs = {tuple(row[row < layout.size]) for row in polynomial.monomials}
    if np.allclose(polynomial.weights, 1, rtol=1e-10):
        for a, b in product(layout.shapes, repeat=2):
            left, right = layout.indices([a]), layout.indices([b])
            if len(left) == len(right) and pairs == set(zip(left, right, strict=True)):
                return f"|{a}|^2" if a == b else f"{a}.{b}"
    return None

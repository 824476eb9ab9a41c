"""Quadratic forms as sums of squares ½λ(v·x)², each of which has an exact flow.

The number v·x is constant along the flow of its own square, and on a Lie-Poisson space that
flow is a steady motion by the group. This splits a rigid body with a full inertia tensor.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from coadjoint_compiler import EPSILON, Array, Graph, sparse_jacobian, trace
from poisson.extend import Extension

from .linear import coupled_groups
from .structure import Structure, Terms


def quadratic_terms(terms: Terms, chosen: Sequence[int]) -> list[int]:
    """Those of some terms that are of degree 2, with plain numbers in their Hessian."""
    candidates = [i for i in chosen if terms.degrees(-1)[i] == 2]
    if not candidates:
        return []
    owners, _, _, hessians = _hessians(terms.graph.take(candidates))
    varies = [any(masks) for masks in zip(*map(hessians.reads, range(3)), strict=True)]
    return np.delete(candidates, owners[varies]).tolist()


def squares_in(structure: Structure, form: Graph) -> Iterator[tuple[Graph, Extension]]:
    """The squares whose sum is the part of degree 2 of a quadratic polynomial."""
    (_, rows, columns, entries), n = _hessians(form), form.sizes[0]
    hessian = np.zeros((n, n))
    hessian[rows, columns] = entries(*map(np.zeros, form.sizes))
    for group in coupled_groups(rows, columns, n):
        block = hessian[np.ix_(group, group)]
        # Balanced, so that variables in small units keep their accuracy.
        sizes = np.sqrt(np.where(np.diag(block), abs(np.diag(block)), abs(block).max() or 1))
        values, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
        for value, vector in zip(values, vectors.T, strict=True):
            if abs(value) > 8 * EPSILON * abs(values).max():
                yield _square(structure, value, (sizes * vector) @ np.eye(n)[group])


def _square(structure: Structure, value: float, v: Array) -> tuple[Graph, Extension]:
    """½λ(v·x)², and its field with w = v·x as one more variable."""
    n, *others = structure.sizes
    line = trace(lambda x: [v @ x], n)
    field = trace(
        lambda y, t, p: np.append(value * y[n] * structure.bracket(y[:n], v), 0), n + 1, *others
    )
    return trace(lambda x, t, p: value / 2 * line(x)[0] ** 2, n, *others), Extension(line, field)


def _hessians(graph: Graph) -> tuple[Array, Array, Array, Graph]:
    """The nonzero second derivatives: of which entries, in which two variables, and their graph."""
    owners, variables, slopes = sparse_jacobian(graph)
    rows, columns, entries = sparse_jacobian(slopes)
    return owners[rows], variables[rows], columns, entries

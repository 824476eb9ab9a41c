"""Quadratic forms as sums of squares ½λ(v·x)², each of which has an exact flow.

The number v·x is constant along the flow of its own square, and on a Lie-Poisson space that
flow is a steady motion by the group. This splits a rigid body with a full inertia tensor.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from coadjoint_compiler import EPSILON, Graph, indices_of, symbols
from poisson.extend import Extension

from .linear import coupled_groups
from .structure import Structure, Terms


def quadratic_terms(structure: Structure, terms: Terms, chosen: Sequence[int]) -> list[int]:
    """Those of some terms that are of degree 2, with plain numbers in their Hessian."""
    degrees = terms.degrees(-1)
    candidates = (i for i in chosen if degrees[i] == 2)
    return [i for i in candidates if _hessian(terms.expressions[i], structure.x).is_constant()]


def as_squares(
    structure: Structure, form: ca.SX, mask: int
) -> tuple[list[tuple[ca.SX, Extension]], ca.SX]:
    """The squares in a quadratic polynomial of the masked variables, and its linear part."""
    x, (_, t, p) = structure.x, structure.inputs
    used = indices_of(mask)
    hessian = ca.sparsify(ca.DM(_hessian(form, x)[used, used]))
    squares = []
    for group in coupled_groups(hessian):
        block = hessian[group, group].full()
        # Balanced, so that variables in small units keep their accuracy.
        sizes = np.sqrt(
            np.where(block.diagonal() != 0, abs(block.diagonal()), abs(block).max() or 1)
        )
        values, vectors = np.linalg.eigh(block / np.outer(sizes, sizes))
        for value, vector in zip(values, vectors.T, strict=True):
            if abs(value) > 8 * EPSILON * abs(values).max():
                line = ca.dot(ca.DM(sizes * vector), x[[used[i] for i in group]])
                (w,) = symbols(1)
                field = ca.vertcat(value * w * structure.field(line), 0)
                extension = Extension(Graph([x], line), Graph([ca.vertcat(x, w), t, p], field))
                squares.append((value / 2 * line**2, extension))
    return squares, ca.dot(ca.substitute(ca.gradient(form, x), x, ca.SX.zeros(x.numel())), x)


def _hessian(form: ca.SX, x: ca.SX) -> ca.SX:
    return ca.hessian(form, x)[0]

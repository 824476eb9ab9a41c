"""How far a bracket is from being Poisson."""

from __future__ import annotations

import numpy as np

from coadjoint_compiler import Array, grad, trace

from .._observable import Quantity
from .structure import Structure


def bracket_defects(space: Structure, points: Array) -> tuple[float, float]:
    """The largest relative defects of antisymmetry and of the Jacobi identity at some points.

    Both are multilinear in the gradients of the functions, so random gradients test them.
    Points where the bracket is not finite are passed over. If all are, the result is NaN.
    """
    field, n = space.field, space.dim
    pair = trace(lambda x, a, b: a * field(x, b), n, n, n)
    triple = trace(lambda x, a, b, c: grad(lambda x: a @ field(x, b))(x) * field(x, c), n, n, n, n)
    u, v, w = np.random.default_rng(0).normal(size=(3, 4, 1, space.dim))
    points = points.reshape(-1, space.dim)
    skew = [pair(points, u, v), pair(points, v, u)]
    cyclic = [triple(points, *order) for order in ((u, v, w), (v, w, u), (w, u, v))]
    return _defect(skew), _defect(cyclic)


def casimir_defect(space: Structure, function: Quantity, points: Array) -> float:
    """The largest relative size of B ∇C at some points, over the entries C of a function."""
    points = points.reshape(-1, space.dim)
    gradients = function.gradient()(points, 0.0, np.empty(0)).reshape(len(points), -1, space.dim)
    tensors = space.tensor(points)
    with np.errstate(all="ignore"):
        sizes = abs(gradients).max(axis=(1, 2)) * abs(tensors).max(axis=(1, 2))
        return float(np.fmax.reduce(abs(gradients @ tensors).max(axis=(1, 2)) / (sizes + 1e-300)))


def _defect(terms: list[Array]) -> float:
    with np.errstate(all="ignore"):
        ratios = abs(np.sum(terms, axis=(0, 3))) / (np.sum(np.abs(terms), axis=(0, 3)) + 1e-300)
    return float(np.fmax.reduce(ratios, axis=None))

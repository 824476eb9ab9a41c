"""The flow of a linear field ẋ = Ax + b with several frequencies, by its normal modes.

The increment is dt·c₁(−dt²A²)ẋ + dt²·c₂(−dt²A²)Aẋ, with Stumpff's functions. So only A² has to
be diagonalised, and free motion and instabilities need no case of their own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, Graph, sparse_jacobian, trace
from poisson.extend import combine, stumpff

from .._description import Explicit
from .linear import coupled_groups

# Rounding grows with the condition of the modes, and with the spread of their squared frequencies.
_MOST_CONDITION, _WIDEST_SPREAD = 1e3, 1e8
_SAME = 256 * EPSILON  # Eigenvalues this close, beside the largest, are one.


def modal_flow(rates: Graph) -> Explicit | None:
    """None unless A holds plain numbers, and A² has real and well-separated modes."""
    (rows, columns, entries), n = sparse_jacobian(rates), rates.sizes[0]
    if any(mask for argument in range(3) for mask in entries.reads(argument)):
        return None
    matrix, modes, squares = np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
    matrix[rows, columns] = entries(*map(np.zeros, rates.sizes))
    square = -matrix @ matrix
    rows, columns = np.nonzero(square)
    for group in coupled_groups(rows, columns, n):
        if (found := _modes(square[np.ix_(group, group)])) is None:
            return None
        squares[group], modes[np.ix_(group, group)] = found
    inverse = np.linalg.inv(modes)
    for i in range(n):  # Equal frequencies share their sines.
        squares[abs(squares - squares[i]) <= _SAME * abs(squares[i])] = squares[i]

    def increment(x: Array, t: Any, p: Array, dt: Any) -> Array:
        field = rates(x, t, p)
        first, second = combine(field, inverse.T), combine(combine(field, matrix.T), inverse.T)
        c = {z: stumpff(z * dt * dt, 2, signed=z < 0) for z in set(squares.tolist())}
        c1, c2 = (np.stack([c[z][k] for z in squares.tolist()]) for k in (1, 2))
        return combine(dt * c1 * first + dt * dt * c2 * second, modes.T)

    return Explicit(trace(increment, n, None, rates.sizes[2], None))


def _modes(square: Array) -> tuple[Array, Array] | None:
    values, vectors = np.linalg.eig(square)
    largest = abs(values).max()
    # Rounding may turn a double eigenvalue into a complex pair, whose two parts span its modes.
    vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    kept = np.where(abs(values) > _SAME * largest, values.real, 0)
    balanced = vectors / (abs(vectors).max(axis=1, keepdims=True) + 1e-300)
    balanced /= abs(balanced).max(axis=0) + 1e-300
    is_sound = (
        abs(values.imag).max() <= _SAME * largest
        and np.all((kept == 0) | (abs(kept) * _WIDEST_SPREAD >= largest))
        and np.linalg.cond(balanced) <= _MOST_CONDITION
    )
    return (kept, vectors) if is_sound else None

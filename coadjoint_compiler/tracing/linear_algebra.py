"""Linear systems and determinants as formulas, by elimination with pivoting.

CasADi's own `solve` uses Gram-Schmidt, which squares the condition number, and its `det` expands
in minors, at factorial cost. Here the formula itself exchanges rows, according to their values.
"""

from __future__ import annotations

from itertools import pairwise

import casadi as ca
import numpy as np

from .arithmetic import hidden
from .calls import is_hidden

# A product with the inverse is the shortest formula, and the easiest to split. Its residual is
# larger than elimination's by the condition number, so up to here it costs at most three digits.
_WELL_CONDITIONED = 1e3
# Up to this size a determinant stays a polynomial, which splittings need of a triple product.
_EXPANDED = 3


def solve(matrix: ca.SX, right: ca.SX, *, definite: bool = False) -> ca.SX:
    """matrix⁻¹·right. A matrix that is known to be `definite` needs no exchange of rows."""
    matrix, right = ca.sparsify(ca.SX(matrix)), ca.densify(ca.SX(right))
    if matrix.is_constant() and matrix.numel():
        numbers = ca.DM(matrix).full()
        if np.isfinite(numbers).all() and np.linalg.cond(numbers, 1) <= _WELL_CONDITIONED:
            return ca.densify(ca.sparsify(ca.DM(np.linalg.inv(numbers))) @ right)
    solution = ca.SX.zeros(right.shape)
    for rows, columns in _blocks(matrix):
        rest = right[rows, :] - matrix[rows, :] @ solution
        solution[columns, :] = _solve_block(ca.densify(matrix[rows, columns]), rest, definite)
    return solution


def det(matrix: ca.SX) -> ca.SX:
    """The determinant. Its gradient is right at a singular matrix too."""
    matrix = ca.sparsify(matrix)
    if matrix.shape[0] <= _EXPANDED:
        return ca.det(ca.densify(matrix))
    result, placed = ca.SX(1), np.zeros(matrix.shape)
    for rows, columns in _blocks(matrix):
        placed[rows, columns] = 1  # Its determinant is the sign of the reordering.
        result *= _det_block(ca.densify(matrix[rows, columns]))
    # Unlike the product, its factors jump. A zero that CasADi cannot see keeps them together.
    return result * np.linalg.det(placed) + (result < -np.inf)


def is_pivot(divisor: ca.SX) -> bool:
    """Whether a divisor is a sum with an exchanged entry. It jumps, though the result does not."""
    pending, seen = [divisor], set()
    while pending:
        part = pending.pop()
        if part.op() == ca.OP_IF_ELSE_ZERO:
            condition = part.dep(0).dep(0) if part.dep(0).op() == ca.OP_NOT else part.dep(0)
            if condition.op() == ca.OP_EQ and is_hidden(condition):
                return True
        elif part.op() in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG) and part.element_hash() not in seen:
            seen.add(part.element_hash())
            pending += [part.dep(i) for i in range(part.n_dep())]
    return False


def _blocks(matrix: ca.SX) -> list[tuple[list[int], list[int]]]:
    """The rows and columns of square blocks, each of which reads only those before it."""
    every = list(range(matrix.shape[0]))
    if ca.sprank(matrix) < len(every):
        return [(every, every)]
    _, rows, columns, ends, *_ = matrix.sparsity().btf()
    return [(sorted(rows[i:j]), sorted(columns[i:j])) for i, j in pairwise(ends)]


def _solve_block(matrix: ca.SX, right: ca.SX, definite: bool) -> ca.SX:
    n = matrix.shape[0]
    if n == 2:  # Only at this size is Cramer's rule as accurate as elimination.
        return ca.adj(matrix) / ca.det(matrix) @ right
    rows = ca.vertsplit(ca.horzcat(matrix, right))
    for k in range(n):
        below = [i for i in range(k + 1, n) if not rows[i][k].is_zero()]
        for i in () if definite else below:
            swap = hidden(ca.fabs(rows[k][k]) < ca.fabs(rows[i][k]))
            rows[k], rows[i] = _exchanged(swap, rows[k], rows[i])
        for i in below:
            rows[i] = rows[i] - rows[i][k] / rows[k][k] * rows[k]
    solution = ca.SX.zeros(right.shape)
    for k in reversed(range(n)):
        solution[k, :] = (rows[k][n:] - rows[k][:n] @ solution) / rows[k][k]
    return solution


def _det_block(matrix: ca.SX) -> ca.SX:
    """The largest column goes first, so a pivot is zero only if all that is left is zero."""
    result = ca.SX(1)
    while matrix.shape[0] > 2:
        columns = ca.horzsplit(matrix)
        result *= _largest_first(columns, [ca.norm_1(column) for column in columns])
        rows = ca.vertsplit(ca.hcat(columns))
        result *= _largest_first(rows, [ca.fabs(row[0]) for row in rows])
        pivot, rest = rows[0][0], ca.vcat(rows[1:])
        result *= pivot
        matrix = rest[:, 1:] - rest[:, 0] / (pivot + ca.eq(pivot, 0)) @ rows[0][1:]
    return result * ca.det(matrix)


def _largest_first(lines: list[ca.SX], sizes: list[ca.SX]) -> ca.SX:
    """Move the largest of some rows or columns to the front. The result is the sign of that."""
    sign, largest = ca.SX(1), sizes[0]
    for i in range(1, len(lines)):
        if not sizes[i].is_zero():
            swap = hidden(largest < sizes[i])
            lines[0], lines[i] = _exchanged(swap, lines[0], lines[i])
            sign, largest = sign * (1 - 2 * swap), ca.fmax(largest, sizes[i])
    return sign


def _exchanged(swap: ca.SX, a: ca.SX, b: ca.SX) -> tuple[ca.SX, ca.SX]:
    return ca.if_else(swap, b, a), ca.if_else(swap, a, b)

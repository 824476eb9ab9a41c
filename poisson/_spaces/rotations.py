"""Recognising rotations in a bracket, whatever its algebra is called."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coadjoint_compiler import EPSILON, Array, sparse_jacobian, trace

from .._layout import Layout
from .copies import CROSS
from .lie_poisson import LiePoissonBracket
from .structure import Bracket, Structure

_MOST_VARIABLES = 200  # The table of a bracket has the cube of this many entries.


class Rotations(NamedTuple):
    """The places of a momentum μ and of vectors v in a flat state.

    They move by v̇ = sign·v × ∂H/∂μ and μ̇ = sign·(μ × ∂H/∂μ + Σ v × ∂H/∂v).
    """

    momentum: list[int]
    vectors: list[list[int]]
    sign: float


def rotations_in(part: Bracket, layout: Layout) -> list[Rotations]:
    """A factor of a space as a sum of such systems, or nothing if it is not one.

    That covers so(3), su(2), se(3) and their direct sums, with advected vectors and attitudes.
    """
    n = part.layout.size
    if not (isinstance(part, LiePoissonBracket) and part.takes_symbols and n <= _MOST_VARIABLES):
        return []
    table, places = _table(part), np.array(layout.indices(part.layout.shapes))
    if table is None:
        return []
    found, explained = [], np.zeros_like(table)
    for mu in np.arange(part.algebra.dim // 3 * 3).reshape(-1, 3):
        if not (sign := np.round(table[mu[0], mu[2], mu[1]])):
            continue
        # About the first axis a vector's third entry moves its second, and so on round.
        seconds, thirds = np.nonzero(sign * table[:, mu[0]] > 0.5)
        firsts = np.argmax(sign * table[:, mu[2], seconds], axis=0)
        triples = np.column_stack([firsts, seconds, thirds])
        for v in triples:
            explained[np.ix_(v, mu, v)] = -sign * CROSS
            explained[np.ix_(mu, v, v)] = -sign * CROSS
        vectors = [places[v].tolist() for v in triples if v[0] != mu[0]]
        found.append(Rotations(places[mu].tolist(), vectors, float(np.sign(sign))))
    used = [i for each in found for at in (each.momentum, *each.vectors) for i in at]
    is_whole = abs(table - explained).max() <= 8 * EPSILON and abs(explained).max() == 1
    return found if is_whole and len(used) == len(set(used)) else []


def _table(part: Bracket) -> Array | None:
    """c with B_ij = c_ijk x_k, if the tensor has that form."""
    n = part.layout.size
    rows, columns, entries = sparse_jacobian(trace(Structure([part]).field, n, n), 1)
    if max(entries.degrees(), default=0) != 1 or entries(np.zeros(n), np.zeros(n)).any():
        return None
    table = np.zeros((n, n, n))
    table[rows, columns] = entries(np.eye(n), np.zeros(n)).T
    return table

"""A Hamiltonian as the part that moves the group, plus the rest."""

from __future__ import annotations

from functools import reduce
from operator import or_

import casadi as ca

from coadjoint_compiler import Graph, Tape, mask_of, symbols, terms_of, trace

from .._pieces import Piece
from .._scope import Bound, Scope


def group_and_rest(scope: Scope, hamiltonian: Bound, mu: str, *, split: bool) -> list[Piece]:
    """Two pieces. The first has the terms in μ, and those that read nothing more than they do.

    For a Lagrangian of order 2 or more, that is ⟨μ, ξ⟩ and any potential in ξ. `split` says
    whether the second may be divided further.
    """
    inputs = symbols(*scope.sizes)
    terms = terms_of(trace(hamiltonian.flat, *scope.signature).expression(*inputs), inputs[0])
    masks = Tape(Graph(inputs, ca.vcat([ca.SX(0, 1), *terms])).function).dependencies()
    in_mu = mask_of(scope.layout.indices([mu]))
    beside = reduce(or_, (mask for mask in masks if mask & in_mu), 0)
    sums = [ca.SX(0), ca.SX(0)]
    for term, mask in zip(terms, masks, strict=True):
        sums[bool(mask & ~beside)] += term
    first, second = (Bound(Graph(inputs, total, ())) for total in sums)
    return [Piece(first, split=False), Piece(second, split=split)]

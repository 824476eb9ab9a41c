"""Dividing a formula's terms into two sums."""

from __future__ import annotations

from functools import reduce
from operator import or_

import numpy as np

from coadjoint_compiler import Graph, mask_of, terms


def divided(each: Graph, chosen: list[bool]) -> list[Graph]:
    """The sum of some `terms`, and the sum of the others."""
    first = np.array(chosen, bool)
    return [each.take(np.flatnonzero(k)).sum() for k in (first, ~first)]


def group_and_rest(hamiltonian: Graph, mu: list[int]) -> list[Graph]:
    """The terms in μ with those that read nothing more than they do, and then the rest.

    For a Lagrangian of order 2 or more, the former are ⟨μ, ξ⟩ and any potential in ξ.
    """
    each, in_mu = terms(hamiltonian), mask_of(mu)
    masks = each.reads()
    beside = reduce(or_, (mask for mask in masks if mask & in_mu), 0)
    return divided(each, [not mask & ~beside for mask in masks])

"""Dividing a formula's terms into two sums."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np

from coadjoint_compiler import Graph, mask_of, terms, trace


def divided(graph: Graph, entries: Callable[[list[int]], int]) -> list[Graph]:
    """The sum of the terms that read none of some entries, and that of those that do.

    `entries` picks them, as a bit mask, from the masks of what each term reads.
    """
    each = terms(graph)
    masks = each.reads()
    picked = entries(masks)
    reading = np.array([bool(mask & picked) for mask in masks], bool)
    return [trace(lambda *a, k=k: sum(each(*a)[k]), *graph.sizes) for k in (~reading, reading)]


def group_and_rest(hamiltonian: Graph, mu: list[int]) -> list[Graph]:
    """The terms in μ with those that read nothing more than they do, and then the rest.

    For a Lagrangian of order 2 or more, the former are ⟨μ, ξ⟩ and any potential in ξ.
    """
    in_mu = mask_of(mu)
    return divided(hamiltonian, lambda masks: ~reduce(or_, (m for m in masks if m & in_mu), 0))

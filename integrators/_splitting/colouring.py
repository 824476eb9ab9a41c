"""Colours for the bonds of a graph, such that no two of one colour share a site."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coadjoint_compiler import Array

# A regular lattice has no more kinds of bond, counting those that close its rings.
_MOST_OFFSETS = 64
# The colours at a site are the bits of one integer, and there are under twice this many.
MOST_NEIGHBOURS = 26


def colours_of(first: Array, second: Array, sites: int) -> Array:
    """A colour, from 0 up, for each of the distinct bonds first[i] < second[i].

    Rings and square or cubic lattices of even sides get the fewest, in a pattern that repeats.
    """
    degree = int(np.bincount(np.concatenate([first, second])).max(initial=0))
    colours, used = np.zeros(len(first), int), np.zeros(sites, np.int64)
    for bonds in _separate_sets(first, second, sites):
        taken = used[first[bonds]] | used[second[bonds]]
        # One colour for the whole set keeps the pattern regular, if it is one that must be used.
        anywhere = np.bitwise_or.reduce(taken)
        if _lowest_clear(anywhere) < 1 << degree:
            taken = anywhere
        bits = _lowest_clear(taken)
        used[first[bonds]] |= bits
        used[second[bonds]] |= bits
        colours[bonds] = np.frexp(bits)[1] - 1
    return colours


def _lowest_clear(bits: Array) -> Array:
    return ~bits & (bits + 1)


def _separate_sets(first: Array, second: Array, sites: int) -> Iterator[Array]:
    """Every bond once, in sets within which no two share a site."""
    offsets = second - first
    kinds, counts = np.unique(offsets, return_counts=True)
    if len(kinds) <= _MOST_OFFSETS:
        # The bonds of one offset make paths, along which every other one is taken.
        for offset in kinds[np.argsort(-counts, kind="stable")]:
            bonds = np.flatnonzero(offsets == offset)
            is_odd = first[bonds] // offset % 2 == 1
            yield from (half for half in (bonds[~is_odd], bonds[is_odd]) if len(half))
        return
    # Otherwise each round takes the bonds that come first at both their sites, in a shuffled order.
    # NumPy never changes this generator's stream, so a stored run goes on with the same colours.
    left = np.random.RandomState(0).permutation(len(first))
    while len(left):
        rank, best = np.arange(len(left)), np.full(sites, len(left))
        for ends in (first[left], second[left]):
            np.minimum.at(best, ends, rank)
        wins = (best[first[left]] == rank) & (best[second[left]] == rank)
        yield left[wins]
        left = left[~wins]

"""Arrays of polynomials, as one table with a row for each monomial."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..basics import Array

ABSENT = -1  # It fills up a row that has fewer factors than others.


class TooManyTerms(Exception):
    """A table would have more rows than were allowed."""


@dataclass(frozen=True, eq=False)
class Monomials:
    """Row r adds weights[r] · Π x[variables[r]] · Π a[factors[r]] to the entry `entries[r]`.

    The x are the variables, and the a are numbers that do not depend on them.
    """

    entries: Array
    variables: Array
    factors: Array
    weights: Array

    @classmethod
    def constant(cls, values: Array) -> Monomials:
        entries = np.flatnonzero(values)
        nothing = np.empty((len(entries), 0), int)
        return cls(entries, nothing, nothing, np.ravel(values)[entries].astype(float))

    @classmethod
    def of_variables(cls, count: int) -> Monomials:
        entries = np.arange(count)
        return cls(entries, entries[:, None], np.empty((count, 0), int), np.ones(count))

    @classmethod
    def of_factors(cls, first: int, count: int) -> Monomials:
        entries = np.arange(count)
        return cls(entries, np.empty((count, 0), int), first + entries[:, None], np.ones(count))

    @classmethod
    def sum(cls, tables: Sequence[Monomials]) -> Monomials:
        return cls(
            np.concatenate([table.entries for table in tables]),
            _stacked([table.variables for table in tables]),
            _stacked([table.factors for table in tables]),
            np.concatenate([table.weights for table in tables]),
        )

    def __len__(self) -> int:
        return len(self.entries)

    def rows(self, chosen: Array) -> Monomials:
        return Monomials(
            self.entries[chosen], self.variables[chosen], self.factors[chosen], self.weights[chosen]
        )

    def at(self, entries: Array) -> Monomials:
        """The same rows, added to other entries."""
        return replace(self, entries=entries)

    def scaled(self, by: Array | float) -> Monomials:
        """With each row multiplied by a number. Those that vanish are dropped."""
        result = replace(self, weights=self.weights * by)
        return result if result.weights.all() else result.rows(result.weights != 0)

    def fetched(self, sources: Array, most: int) -> Monomials:
        """The array whose entry i is this one's entry `sources[i]`, or zero if that is `ABSENT`."""
        entries, rows = matches(sources, self.entries, most)
        return self.rows(rows).at(entries)

    def times(self, other: Monomials) -> Monomials:
        """The products of two tables, row by row."""
        variables = _compact(np.hstack([self.variables, other.variables]))
        factors = _compact(np.hstack([self.factors, other.factors]))
        return Monomials(self.entries, variables, factors, self.weights * other.weights)

    def collected(self) -> Monomials:
        """With like terms added up."""
        first, group = groups(self.entries, *self.variables.T, *self.factors.T)
        weights = np.bincount(group, self.weights, len(first))
        return replace(self.rows(first), weights=weights).rows(weights != 0)


def matches(left: Array, right: Array, most: int) -> tuple[Array, Array]:
    """Every i and j with left[i] == right[j]. Only `left` may hold `ABSENT`."""
    # One more bin than is needed stays empty, for `ABSENT` to find at the end.
    counts = np.bincount(right, minlength=max(left.max(initial=0), right.max(initial=0)) + 2)
    each = counts[left]
    if each.sum() > most:
        raise TooManyTerms
    i = np.repeat(np.arange(len(left)), each)
    shifts = (np.cumsum(counts) - counts)[left] - (np.cumsum(each) - each)
    return i, np.argsort(right, kind="stable")[np.arange(len(i)) + shifts[i]]


def groups(*columns: Array) -> tuple[Array, Array]:
    """One row for each distinct row of some columns, in their order, and each row's group."""
    order = np.lexsort(columns[::-1])
    is_new = np.arange(len(order)) == 0
    for column in columns:
        is_new[1:] |= np.diff(column[order]) != 0
    group = np.empty_like(order)
    group[order] = np.cumsum(is_new) - 1
    return order[is_new], group


def _stacked(tables: list[Array]) -> Array:
    width = max(table.shape[1] for table in tables)
    gaps = [((0, 0), (0, width - table.shape[1])) for table in tables]
    return np.vstack(
        [np.pad(t, gap, constant_values=ABSENT) for t, gap in zip(tables, gaps, strict=True)]
    )


def _compact(indices: Array) -> Array:
    """Each row in descending order, without the columns that are then `ABSENT` throughout."""
    ordered = -np.sort(-indices, axis=1) if indices.shape[1] > 1 else indices
    return ordered[:, (ordered != ABSENT).any(axis=0)]

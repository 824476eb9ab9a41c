"""Sums of products over shared axes, as matrix products."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from string import digits
from typing import Any

import numpy as np

from .operations import broadcast, gather, join, matmul, reshape, total, transpose

# An array, with a label for each axis.
Labelled = tuple[Any, str]

_FEW = 4  # Terms in a sum that is not worth a matrix product.


def matrix_product(a: Any, b: Any) -> Any:
    """`a @ b`."""
    rows, columns = "i" * (np.ndim(a) > 1), "k" * (np.ndim(b) > 1)
    if np.shape(a)[-1] != np.shape(b)[-1 - len(columns)]:
        raise ValueError(f"shapes {np.shape(a)} and {np.shape(b)} do not match")
    return einsum(f"...{rows}j,...j{columns}->...{rows}{columns}", a, b)


def einsum(subscripts: str, *arrays: Any) -> Any:
    """`np.einsum`, taken from left to right."""
    given, arrow, result = subscripts.replace(" ", "").partition("->")
    if not arrow:
        result = "..." + "".join(sorted(c for c in given if c.isalpha() and given.count(c) == 1))
    # The axes under an ellipsis get the last of the digits, so that they line up from the right.
    pairs = list(zip(arrays, given.split(","), strict=True))
    spare = [np.ndim(x) - len(term.replace("...", "")) for x, term in pairs]
    named = lambda term, count: term.replace("...", digits[len(digits) - count :])  # noqa: E731
    terms = [_diagonal(x, named(term, n)) for (x, term), n in zip(pairs, spare, strict=True)]
    (current, *others), result = terms, named(result, max(spare))
    for i, other in enumerate(others):
        later = result + "".join(labels for _, labels in others[i + 1 :])
        kept = "".join(c for c in dict.fromkeys(later) if c in current[1] + other[1])
        current = _contracted(current, other, kept), kept
    return _arranged(current, result)


def _diagonal(x: Any, labels: str) -> Labelled:
    """The entries whose indices agree where the labels do."""
    distinct = "".join(dict.fromkeys(labels))
    if distinct == labels:
        return x, labels
    numbers = np.arange(np.size(x)).reshape(np.shape(x))
    index = np.einsum(numbers, [*map(distinct.index, labels)], [*range(len(distinct))])
    return gather(join([x]), index), distinct


def _arranged(labelled: Labelled, wanted: Sequence[str]) -> Any:
    """The array with the wanted axes in order, summed over the others."""
    x, labels = labelled
    kept = [label for label in labels if label in wanted]
    summed = total(x, [i for i, label in enumerate(labels) if label not in wanted])
    return transpose(summed, [kept.index(label) for label in wanted])


def _contracted(first: Labelled, second: Labelled, wanted: Sequence[str]) -> Any:
    lengths: dict[str, int] = {}
    for x, labels in (first, second):
        for label, length in zip(labels, np.shape(x), strict=True):
            (lengths[label],) = np.broadcast_shapes(lengths.get(label, 1), length)
    shared = [label for label in first[1] if label in second[1]]
    stack, inner = ([c for c in shared if (c in wanted) == kept] for kept in (True, False))
    rows, columns = (
        [c for c in labels if c in wanted and c not in shared] for _, labels in (first, second)
    )

    is_short = max(len(rows), len(columns)) > 1 and prod(lengths[c] for c in inner) <= _FEW
    if is_short or (stack and not (rows and columns)):
        # As matrices these would be thin, and merging their axes would hide them from loops.
        every = "".join(dict.fromkeys(first[1] + second[1]))

        def spread(labelled: Labelled) -> Any:
            x = _arranged(labelled, [c for c in every if c in labelled[1]])
            own = iter(np.shape(x))
            return reshape(x, tuple(next(own) if c in labelled[1] else 1 for c in every))

        return _arranged((spread(first) * spread(second), every), wanted)

    def matrices(labelled: Labelled, *groups: list[str]) -> Any:
        every = [stack] * bool(stack) + list(groups)
        x, labels = labelled
        x = broadcast(x, tuple(lengths[label] for label in labels))
        x = _arranged((x, labels), [label for group in every for label in group])
        return reshape(x, tuple(prod(lengths[label] for label in group) for group in every))

    product = matmul(matrices(first, rows, inner), matrices(second, inner, columns))
    found = "".join(stack + rows + columns)
    return _arranged((reshape(product, tuple(lengths[c] for c in found)), found), wanted)

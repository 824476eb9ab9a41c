"""Sums of products over shared axes, as matrix products."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..tracing import TraceError
from .operations import broadcast, matmul, reshape, total, transpose

# An array, with a label for each axis.
Labelled = tuple[Any, Sequence[Hashable]]


def matrix_product(a: Any, b: Any) -> Any:
    """`a @ b`."""
    if np.ndim(b) <= 2:
        return tensordot(a, b, (-1, 0))
    rows = ["row"] * (np.ndim(a) > 1)
    stack = np.broadcast_shapes(np.shape(a)[:-2], np.shape(b)[:-2])
    first, second = (
        (broadcast(x, stack + np.shape(x)[-2:]), [*range(len(stack)), *own])
        for x, own in ((a, [*rows, "inner"]), (b, ["inner", "column"]))
    )
    return _contracted(first, second, [*range(len(stack)), *rows, "column"])


def dot(a: Any, b: Any) -> Any:
    """`np.dot`."""
    return tensordot(a, b, (-1, max(np.ndim(b) - 2, 0))) if np.ndim(a) and np.ndim(b) else a * b


def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    """`np.tensordot`."""
    pair = (tuple(range(-axes, 0)), tuple(range(axes))) if isinstance(axes, int) else axes
    left, right = (
        normalize_axis_tuple(own, np.ndim(x)) for own, x in zip(pair, (a, b), strict=True)
    )
    first, shared = list(range(np.ndim(a))), dict(zip(right, left, strict=True))
    second = [shared.get(i, -1 - i) for i in range(np.ndim(b))]
    return _contracted((a, first), (b, second), [i for i in first + second if i not in left])


def einsum(subscripts: str, *arrays: Any, optimize: Any = None) -> Any:
    """`np.einsum`, taken from left to right."""
    given, arrow, result = subscripts.replace(" ", "").partition("->")
    terms = given.split(",")
    if "." in subscripts or any(len(set(term)) < len(term) for term in terms):
        raise TraceError("np.einsum on whole arrays takes no ellipsis and no diagonal.")
    if not arrow:
        result = "".join(sorted(c for c in given if c != "," and given.count(c) == 1))
    current, *others = zip(arrays, terms, strict=True)
    if not others:
        return _arranged(current, result)
    for i, other in enumerate(others):
        later = result + "".join(terms[i + 2 :])
        kept = "".join(c for c in dict.fromkeys(later) if c in current[1] + other[1])
        current = _contracted(current, other, kept), kept
    return current[0]


def _arranged(labelled: Labelled, wanted: Sequence[Hashable]) -> Any:
    """The array with the wanted axes in order, summed over the others."""
    x, labels = labelled
    kept = [label for label in labels if label in wanted]
    summed = total(x, [i for i, label in enumerate(labels) if label not in wanted])
    return transpose(summed, [kept.index(label) for label in wanted])


def _contracted(first: Labelled, second: Labelled, wanted: Sequence[Hashable]) -> Any:
    lengths: dict[Hashable, int] = {}
    for x, labels in (first, second):
        for label, length in zip(labels, np.shape(x), strict=True):
            if lengths.setdefault(label, length) != length:
                raise ValueError(f"shapes {np.shape(first[0])} and {np.shape(x)} do not match")
    shared = [label for label in first[1] if label in second[1]]
    stack, inner = ([c for c in shared if (c in wanted) == kept] for kept in (True, False))
    rows, columns = (
        [c for c in labels if c in wanted and c not in shared] for _, labels in (first, second)
    )

    def matrices(labelled: Labelled, *groups: list[Hashable]) -> Any:
        every = [stack] * bool(stack) + list(groups)
        x = _arranged(labelled, [label for group in every for label in group])
        return reshape(x, tuple(prod(lengths[label] for label in group) for group in every))

    product = matmul(matrices(first, rows, inner), matrices(second, inner, columns))
    found = stack + rows + columns
    return _arranged((reshape(product, tuple(lengths[c] for c in found)), found), wanted)

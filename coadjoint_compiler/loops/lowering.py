"""Reading a program's operations as nodes."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..arrays import Program
from ..arrays.operations import guarded_product
from ..arrays.recording import Operation
from ..arrays.runs import Runs
from ..basics import Shape
from .nodes import SHORT, Kind, Node, Nodes, whole_axes

# BLAS is reached through Python, which takes as long as so many products do in a loop.
_WORTH_BLAS = 2**15


def lowered(program: Program, nodes: Nodes, inputs: Sequence[Node], roomy: int) -> list[Node]:
    """The nodes of the outputs. Arrays of up to `roomy` entries may be held in memory."""
    values = dict(enumerate(inputs))
    values |= {place: nodes.constant(array) for place, array in program.constants.items()}
    for place, operation, operands, _ in program.steps:
        values[place] = _node(nodes, operation, [values[i] for i in operands], roomy)
    return [values[place] for place in program.outputs]


def _node(nodes: Nodes, operation: Operation, operands: list[Node], roomy: int) -> Node:
    key: Any = operation.key
    shape, x = operation.shape, operands[0]
    if not prod(shape) or not any(each.size for each in operands):
        return nodes.constant(np.zeros(shape))
    if callable(key):
        return nodes.map(key, *operands)
    match key:
        case ("same", _) | ("reshape", _):
            return nodes.reshape(x, shape)
        case ("transpose", order):
            picks = [(order.index(a), Runs.steady(n)) for a, n in enumerate(x.shape)]
            return nodes.take(x, picks, shape)
        case ("broadcast", _):
            return nodes.spread(x, shape)
        case ("total", axes):
            return nodes.total(x, axes)
        case ("extreme", ufunc):
            return nodes.total(x, [0], ufunc)
        case ("join", *_):
            return nodes.join(operands)
        case ("take", axis, indices):
            return nodes.take(x, _picks(shape, axis, indices), shape)
        case ("put", axis, indices, _):
            return _put(nodes, x, axis, indices, shape)
        case ("matmul", chained) if _suits_a_loop(*operands, roomy=roomy):
            return _product(nodes, x, operands[1], guarded_product if chained else np.multiply)
    boolean = operation.boolean([each.boolean for each in operands])
    return nodes.node(Kind.HOST, shape, operands, operation, boolean)


def _picks(shape: Shape, axis: int, indices: Sequence[Runs]) -> list[Any]:
    every = whole_axes(shape)
    return [*every[:axis], *((axis, index) for index in indices), *every[axis + 1 :]]


def _put(nodes: Nodes, x: Node, axis: int, indices: Sequence[Runs], shape: Shape) -> Node:
    """Where no index repeats, each entry fetches its share, which lets the loops be fused."""
    count, length, place = len(indices[0]), shape[axis], indices[0].as_slice()
    if len(indices) == len(shape) == 1 and place and place.step == 1:
        before, after = (nodes.constant(np.zeros(n)) for n in (place.start, length - place.stop))
        return nodes.join([before, x, after])
    if len(indices) == 1 and count <= length <= SHORT * max(count, SHORT):
        inverse = np.full(length, -1)
        inverse[indices[0].array()] = np.arange(count)
        if np.count_nonzero(filled := inverse >= 0) == count:
            fetched = nodes.take(x, _picks(shape, axis, [Runs.of(np.maximum(inverse, 0))]), shape)
            runs = Runs.of(filled.astype(int))
            mask = nodes.take(nodes.constant([False, True]), [(axis, runs)], shape)
            return (
                fetched if filled.all() else nodes.map(np.where, mask, fetched, nodes.constant(0.0))
            )
    return nodes.put(x, _picks(x.shape, axis, indices), shape)


def _suits_a_loop(a: Node, b: Node, *, roomy: int) -> bool:
    """A product does if it is small or thin, or if BLAS would need a large factor to be stored."""
    (*_, rows, inner), columns = a.shape, b.shape[-1]
    stored = (Kind.INPUT, Kind.CONSTANT)
    sources = [x.operands[0] if x.kind is Kind.TAKE else x for x in (a, b)]
    return (
        a.size * columns <= _WORTH_BLAS
        or sorted((rows, inner, columns))[1] <= SHORT
        or inner <= SHORT
        or any(x.size > roomy and x.kind not in stored for x in sources)
    )


def _product(nodes: Nodes, a: Node, b: Node, times: Any) -> Node:
    left = nodes.reshape(a, (*a.shape, 1))
    right = nodes.reshape(b, (*b.shape[:-2], 1, *b.shape[-2:]))
    return nodes.total(nodes.map(times, left, right), [len(a.shape) - 1])

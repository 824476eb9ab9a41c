"""Exact flows of vector fields that are affine in the variables that feed back.

The core variables obey a linear equation with constant coefficients. Every other variable
is frozen, or moves at a rate that is affine in the core, and so by its rate at the core's mean.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from poisson._checks import Array
from poisson._tracing import Graph, symbols, trace
from poisson._tracing.tape import Tape, indices_of, mask_of

from .._description import Explicit, Iteration, Map
from .linear import ClosedForm, Series, as_combination
from .structure import Structure


def exact_flow(structure: Structure, field: ca.SX, core_mask: int) -> Map | None:
    """The flow of `field`, or None if it is not affine in the core after all."""
    inputs, x = structure.inputs, structure.x
    rates = Graph(inputs, field)
    sizes = (*rates.sizes, 1)
    if not core_mask:
        return Explicit(trace(lambda x, t, p, dt: dt[0] * rates(x, t, p), *sizes))
    tape = Tape(rates.function)
    if max(tape.degrees(core_mask)) > 1:
        return None
    core = indices_of(core_mask)
    reads = tape.dependencies()
    # The part of the core that drives other variables, whose mean is therefore needed.
    driving = mask_of(
        j for i, mask in enumerate(reads) if i not in core for j in indices_of(mask & core_mask)
    )
    offset = ca.substitute(field[core], x[core], ca.SX.zeros(len(core)))
    matrix = ca.cse(ca.horzcat(ca.jacobian(field[core], x[core]), ca.sparsify(offset)))

    closed, rest = [], []
    for group in _coupled_groups(matrix):
        # In homogeneous coordinates, so that the offset is one more column.
        block = ca.vertcat(matrix[group, [*group, len(core)]], ca.SX(1, len(group) + 1))
        atoms, constants = as_combination(block)
        if atoms and (form := ClosedForm.find(constants)):
            closed.append(([core[i] for i in group], form, Graph(inputs, ca.vcat(atoms))))
        elif atoms:
            rest += group
    series, in_series = Series(len(rest)), [core[i] for i in rest]

    def finish(x: Array, t: Array, p: Array, dt: Array, z: Array | None = None) -> Array:
        moved, mean = 0 * x, x.copy()
        for place, form, weights in closed:
            y = np.concatenate([x[place], [1.0]])
            step, drift = form.solve(weights(x, t, p), y, dt[0], with_mean=bool(driving))
            moved[place] = step[:-1]
            if driving:
                mean[place] += drift[:-1]
        if z is not None:
            moved[in_series], drift = series.result(z)
            mean[in_series] += drift
        increment = dt[0] * rates(mean, t, p)
        increment[core] = moved[core]
        return increment

    if not rest:
        return Explicit(trace(finish, *sizes))
    block = matrix[rest, rest]
    products = [_product(inputs, block), _product(inputs, ca.fabs(block))]

    def update(x: Array, t: Array, p: Array, dt: Array, z: Array) -> Array:
        multiply = partial(_multiply, products, (x, t, p))
        return series.update(multiply, x[in_series], rates(x, t, p)[in_series], dt[0], z)

    size = series.size
    return Iteration(size, trace(update, *sizes, size), trace(finish, *sizes, size), series.failure)


def _product(inputs: list[ca.SX], matrix: ca.SX) -> Graph:
    (vector,) = symbols(matrix.shape[1])
    return Graph([*inputs, vector], ca.mtimes(matrix, vector))


def _multiply(products: list[Graph], point: tuple[Any, ...], v: Array, absolute: bool) -> Array:
    return products[absolute](*point, v)


def _coupled_groups(matrix: ca.SX) -> list[list[int]]:
    """The sets of variables that the square part of a matrix links."""
    n = matrix.shape[0]
    label = list(range(n))
    for i, j in zip(*matrix.sparsity().get_triplet(), strict=True):
        if j < n and label[i] != label[j]:
            old, new = label[j], label[i]
            label = [new if value == old else value for value in label]
    return [[i for i in range(n) if label[i] == value] for value in dict.fromkeys(label)]

"""Exact flows of vector fields that are affine in the variables that feed back.

The core variables obey a linear equation with constant coefficients. Every other variable
is frozen, or moves at a rate that is affine in the core, and so by its rate at the core's mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import Any

import casadi as ca
import numpy as np

from coadjoint_compiler import (
    Array,
    Graph,
    Tape,
    from_casadi,
    indices_of,
    mask_of,
    repeat,
    symbols,
    to_casadi,
    trace,
)
from poisson.extend import Extension

from .._description import Explicit, Iteration, Map
from .linear import ClosedForm, Series, as_combination, coupled_groups


def extended_flow(extension: Extension) -> Map | None:
    """The flow of a field that is affine once some functions of the state join the variables."""
    flow, n = exact_flow(extension.field), extension.definition.sizes[0]

    def on_state(function: Callable[..., Array], length: int | None) -> Callable[..., Array]:
        return lambda x, *rest: function(np.concatenate([x, extension.definition(x)]), *rest)[
            :length
        ]

    if isinstance(flow, Iteration):
        return replace(flow, update=on_state(flow.update, None), finish=on_state(flow.finish, n))
    return flow and Explicit(on_state(flow.increment, n))


def unit_time(flow: Map, n: int, parameters: int) -> Graph:
    """A flow's increment over unit time, as one graph of (x, p). It is NaN if a series fails."""
    x, p = symbols(n, parameters)
    point = (from_casadi(x), [0.0], from_casadi(p), [1.0])
    if isinstance(flow, Explicit):
        return Graph([x, p], to_casadi(flow.increment(*point)))

    z = to_casadi(repeat(lambda z: flow.update(*point, z), np.zeros(flow.size), "series"))
    return Graph(
        [x, p], to_casadi(flow.finish(*point, from_casadi(z))) * ca.if_else(z[0] == 1, 1, np.nan)
    )


def exact_flow(rates: Graph) -> Map | None:
    """The flow of a vector field in (x, t, p), or None if it is not affine in its core."""
    tape, sizes = Tape(rates.function), (*rates.sizes, 1)
    reads = tape.dependencies()
    moves = mask_of(
        i for i, node in enumerate(tape.outputs) if tape.nodes[node] != (ca.OP_CONST, 0)
    )
    core_mask = moves & reduce(or_, reads)
    if not core_mask:
        return Explicit(trace(lambda x, t, p, dt: dt[0] * rates(x, t, p), *sizes))
    if max(tape.degrees(core_mask)) > 1:
        return None
    inputs, core = symbols(*rates.sizes), indices_of(core_mask)
    x, field = inputs[0], rates.expression(*inputs)
    # The part of the core that drives other variables, whose mean is therefore needed.
    driving = mask_of(
        j for i, mask in enumerate(reads) if i not in core for j in indices_of(mask & core_mask)
    )
    offset = ca.substitute(field[core], x[core], ca.SX.zeros(len(core)))
    matrix = ca.cse(ca.horzcat(ca.jacobian(field[core], x[core]), ca.sparsify(offset)))

    closed, rest = [], []
    for group in coupled_groups(matrix):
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

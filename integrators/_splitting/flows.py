"""Exact flows of vector fields that are affine in the variables that feed back.

The core variables obey a linear equation with constant coefficients. Every other variable
is frozen, or moves at a rate that is affine in the core, and so by its rate at the core's mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import or_

import numpy as np

from coadjoint_compiler import (
    Array,
    Graph,
    as_combination,
    indices_of,
    mask_of,
    repeat,
    sparse_jacobian,
    trace,
)
from poisson.extend import Extension

from .._description import CONVERGED, Explicit, Iteration, Map
from .linear import ClosedForm, Series, coupled_groups


def extended_flow(extension: Extension) -> Map | None:
    """The flow of a field that is affine once some functions of the state join the variables."""
    flow, n = exact_flow(extension.field), extension.definition.sizes[0]

    def on_state(f: Callable[..., Array], length: int | None) -> Callable[..., Array]:
        return lambda x, *rest: f(np.append(x, extension.definition(x)), *rest)[:length]

    if isinstance(flow, Iteration):
        return replace(flow, update=on_state(flow.update, None), finish=on_state(flow.finish, n))
    return flow and Explicit(on_state(flow.increment, n))


def unit_time(flow: Map, n: int, parameters: int) -> Graph:
    """A flow's increment over unit time, as one graph of (x, p). It is NaN if a series fails."""

    def increment(x: Array, p: Array) -> Array:
        point = (x, [0.0], p, [1.0])
        if isinstance(flow, Explicit):
            return flow.increment(*point)
        z = repeat(partial(flow.update, *point), np.zeros(flow.size), "series")
        return flow.finish(*point, z * np.where(z[0] == CONVERGED, 1, np.nan))

    return trace(increment, n, parameters)


def exact_flow(rates: Graph) -> Map | None:
    """The flow of a vector field in (x, t, p), or None if it is not affine in its core."""
    reads, sizes = rates.reads(), (*rates.sizes, 1)
    core_mask = mask_of(rates.nonzero()) & reduce(or_, reads)
    if not core_mask:
        return Explicit(trace(lambda x, t, p, dt: dt[0] * rates(x, t, p), *sizes))
    if max(rates.degrees(core_mask)) > 1:
        return None
    core = indices_of(core_mask)
    # Whether the core drives other variables, so that its mean is needed.
    driving = any(mask & core_mask for i, mask in enumerate(reads) if not core_mask >> i & 1)
    rows, columns, entries = _homogeneous(rates, core)
    closed, rest, square = [], [], columns < len(core)
    for group in coupled_groups(rows[square], columns[square], len(core)):
        own, place = np.flatnonzero(np.isin(rows, group)), np.take(core, group).tolist()
        atoms, factors = as_combination(entries.take(own))
        if not len(factors):
            continue
        constants = np.zeros((len(factors), len(group) + 1, len(group) + 1))
        constants[:, group.searchsorted(rows[own]), group.searchsorted(columns[own])] = factors
        if form := ClosedForm.find(constants):
            closed.append((place, form, atoms))
        else:
            rest += place

    def finish(x: Array, t: Array, p: Array, dt: Array, z: Array | None = None) -> Array:
        moved, mean = 0 * x, x.copy()
        for place, form, weights in closed:
            y = np.concatenate([x[place], [1.0]])
            step, drift = form.solve(weights(x, t, p), y, dt[0], with_mean=driving)
            moved[place] = step[:-1]
            if driving:
                mean[place] += drift[:-1]
        if z is not None:
            moved[rest], drift = Series.result(z)
            mean[rest] += drift
        increment = dt[0] * rates(mean, t, p)
        increment[core] = moved[core]
        return increment

    if not rest:
        return Explicit(trace(finish, *sizes))
    rows, columns, entries = sparse_jacobian(rates.take(rest), 0, rest)
    series = Series(rows, columns, len(rest))

    def update(x: Array, t: Array, p: Array, dt: Array, z: Array) -> Array:
        return series.update(entries(x, t, p), x[rest], rates(x, t, p)[rest], dt[0], z)

    size = series.size
    return Iteration(size, trace(update, *sizes, size), trace(finish, *sizes, size), series.failure)


def _homogeneous(rates: Graph, core: list[int]) -> tuple[Array, Array, Graph]:
    """The sparse matrix of ẏ = A y + b, with b as one more column."""
    (rows, columns, slopes), m = sparse_jacobian(rates.take(core), 0, core), len(core)

    def entries(x: Array, t: Array, p: Array) -> Array:
        origin = x.copy()
        origin[core] = 0
        return np.append(slopes(x, t, p), rates(origin, t, p)[core])

    return np.r_[rows, :m], np.r_[columns, [m] * m], trace(entries, *rates.sizes)

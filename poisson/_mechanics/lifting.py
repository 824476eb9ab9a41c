"""Inverting a momentum map."""

from __future__ import annotations

from math import prod

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, jacobian, trace

from .._checks import real_array, shaped
from .._lie.action import Action

_STARTS, _ITERATIONS = 8, 60

Pair = tuple[Array, Array]


def lift_momentum(action: Action, momentum: Array, q: ArrayLike | None) -> Pair:
    """Arrays (q, p) with J(q, p) = momentum, for any leading axes. A given q is kept."""
    n, shape = prod(action.shape), action.shape
    derivative = trace(jacobian(lambda x: action.momentum(*x.reshape(2, *shape))), 2 * n)
    if q is None:
        unit = np.eye(*shape) if len(shape) == 2 else np.eye(1, n)
        starts = np.vstack([unit.ravel(), np.random.default_rng(0).normal(size=(_STARTS, n))])
    else:
        given = shaped(real_array(q, "q"), shape, "q")
        starts = given.reshape(*given.shape[: given.ndim - len(shape)], 1, n)

    def lifted(momentum: Array, starts: Array) -> Pair:
        for start in starts:
            if found := _solve(derivative, momentum, start, may_move=q is None):
                return found
        where = "" if q is None else " at this q"
        raise ValueError(
            f"the momentum map of {action} does not reach this mu{where}. That of "
            "Action.on_group reaches every mu."
        )

    qs, ps = np.vectorize(lifted, "dd", signature="(d),(k,n)->(n),(n)")(momentum, starts)
    return qs.reshape(qs.shape[:-1] + shape), ps.reshape(ps.shape[:-1] + shape)


def _solve(derivative: Graph, momentum: Array, q: Array, may_move: bool) -> Pair | None:
    """The least p for q. If none will do and q may move, take least-norm Newton steps in both."""
    n, size = len(q), abs(momentum).max() or 1.0
    wanted, p = momentum / size, np.zeros(len(q))
    for iteration in range(_ITERATIONS if may_move else 1):
        matrix = derivative(np.concatenate([q, p]))[:, n:]  # J is linear in p.
        if not np.isfinite(matrix).all():
            return None
        rows = abs(matrix).max(axis=1)
        rows[rows < 1e-13 * rows.max()] = rows.max() or 1
        least = np.linalg.lstsq(matrix / rows[:, None], wanted / rows, rcond=1e-9)[0]
        if abs(matrix @ least - wanted).max() <= (1e-14 if may_move else 1e-10):
            return q, size * least
        p = p if iteration else least + 0.1 * np.cos(np.arange(n))
        slopes = derivative(np.concatenate([q, p]))
        if not np.isfinite(slopes).all():
            return None
        step = np.linalg.lstsq(slopes, wanted - matrix @ p, rcond=1e-9)[0]
        step /= max(1, abs(step).max())
        q, p = q + step[:n], p + step[n:]
    return None

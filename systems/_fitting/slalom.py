"""The slalom: the quickest gentle path through gates, with the gate times free."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import Metric, se, so
from poisson.extend import (
    frozen,
    inner,
    positive_definite,
    positive_number,
    real_array,
    real_number,
    whole_number,
)

from .durations import best_durations
from .ends import Ends, clamps_of
from .flat import FlatSpline
from .group_spline import GroupSpline
from .keys import key_matrices, turns_between
from .quickest.path import QuickestPath
from .riemannian import RiemannianSpline

_MOST_GATES, _MOST_COORDINATES = 500, 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Slalom:
    """What `slalom` returns. Call it at times, with `order` 1 or 2 for the rate or acceleration.

    Attributes:
        times: When it passes each gate. The first is zero, and the last is T.
        action: ∫ℓ dt. With `max_acceleration` it is zero.
        energy: What was minimised: λT plus `action`, or with `max_acceleration` just T.
    """

    times: Array
    action: float
    energy: float
    _path: GroupSpline | QuickestPath | _FlatPath
    _metric: Metric | None  # None for points, whose acceleration is covariant as it is.

    def __call__(self, times: ArrayLike, order: int = 0, *, covariant: bool = False) -> Any:
        """With `covariant`, the acceleration is ξ̇ − ad†_ξ ξ in place of ξ̇. The metric times that
        is the torque and the force, and its norm in the metric is what `max_acceleration` bounds.
        """
        t = real_array(times, "times")
        if np.any(outside := (t < 0) | (t > self.times[-1])):
            raise ValueError(
                f"times must lie from 0 to {self.times[-1]}, but holds {t[outside][0]}"
            )
        value = self._path(t, order := whole_number(order, "order", 0, 2))
        if covariant and order == 2 and self._metric is not None:
            rate = self._path(t, 1)
            return value - self._metric.ad_dagger(rate, rate)
        return value

    def __repr__(self) -> str:
        return f"<Slalom through {len(self.times)} gates, in the time {self.times[-1]:.9g}>"


def slalom(
    gates: Any,
    *,
    time_weight: float | None = None,
    max_acceleration: float | None = None,
    order: int = 2,
    metric: ArrayLike | Metric | None = None,
    tension: float = 0,
    ends: Ends = "rest",
) -> Slalom:
    """The path through the gates, in their order, that is quickest or least costly.

    With `max_acceleration` it has the least time T for which |∇ξ| keeps within that bound. With
    `time_weight` it has the least λT + ∫ℓ dt, where ℓ is that of `RiemannianSpline`:
    ½|∇^(k−1) ξ|² + ½τ²|ξ|². Give one of the two. The gate times are chosen too, and the minimum
    is a local one. It is sought with each turn between gates taken the short way.

    Args:
        gates: Rows of points in ℝⁿ, or a SciPy `Rotation` or `RigidTransform`, or their matrices.
        time_weight: λ, the price of a unit of time.
        max_acceleration: The bound on the norm of the covariant acceleration, in the metric. It
            holds to round-off, and the time is within about 1e-5 of the least. It needs `order` 2
            and no `tension`.
        order: k: 1 for steady speed, 2 to limit the acceleration, 3 the jerk.
        metric: The mass or inertia, as a matrix or a diagonal, in the body's frame.
        tension: τ.
        ends: "rest", "natural", or the pair of rates at the ends, as `RiemannianSpline` takes it.

    Raises:
        ConvergenceError: There is no minimum, as for free ends and gates in a straight line,
            or none was found.
    """
    if (time_weight is None) == (max_acceleration is None):
        raise TypeError("give exactly one of time_weight and max_acceleration")
    order, tension = whole_number(order, "order", 1, 3), real_number(tension, "tension")
    if max_acceleration is not None and (order != 2 or tension):
        raise ValueError(
            "max_acceleration minimises the time alone, so order must be 2 and tension 0. "
            "Use time_weight for the others."
        )
    gates, moves = _gates(gates)
    inertia = positive_definite(metric, moves.shape[1], "metric")
    clamps = clamps_of(ends, order, len(inertia))
    if len(gates) + sum(map(len, clamps)) < order + (not tension):
        raise ValueError(
            f"at order {order}, the gates and the rates given in ends must number over {order}, "
            "or as many under tension. With fewer there is no one best path."
        )
    squares = np.einsum("ij,jk,ik->i", moves, inertia, moves)
    for row in np.flatnonzero(squares <= 1e-24 * squares.max())[:1]:
        raise ValueError(f"rows {row} and {row + 1} of gates are the same")
    curved = Metric(so(3) if len(inertia) == 3 else se(3), inertia) if gates.ndim == 3 else None
    result = partial(Slalom, _metric=curved)

    if max_acceleration is not None:
        bound = positive_number(max_acceleration, "max_acceleration")
        race = QuickestPath(gates, inertia, clamps, bound)
        return result(times=frozen(race.times), action=0.0, energy=race.times.item(-1), _path=race)

    weight = positive_number(time_weight, "time_weight")
    # Each leg starts with the time that it would take from rest to rest, or against the tension.
    stiffness = (factorial(2 * order - 1) / factorial(order - 1)) ** 2 / 2
    from_rest = (stiffness * squares / weight) ** (0.5 / order)
    times = np.r_[0, np.cumsum(from_rest + abs(tension) * np.sqrt(squares / weight / 2))]
    kind = _FlatPath if gates.ndim == 2 else RiemannianSpline
    first = kind(times, gates, order=order, metric=inertia, tension=tension, ends=ends)
    path = best_durations(inner(first) if isinstance(first, RiemannianSpline) else first, weight)
    energy = weight * path.times.item(-1) + path.cost
    return result(times=frozen(path.times), action=path.cost, energy=energy, _path=path)


def _gates(gates: Any) -> tuple[Array, Array]:
    """The gates as points or matrices, and roughly the move from each to the next."""
    first = gates[0] if isinstance(gates, list | tuple) and gates else gates
    if hasattr(first, "as_matrix") or real_array(gates, "gates").ndim == 3:
        array = key_matrices(gates, "gates")
        shifts = array[:-1, :3, :3].swapaxes(1, 2) @ np.diff(array[:, :3, 3:], axis=0)
        moves = np.hstack([turns_between(array), *np.moveaxis(shifts, -1, 0)])
    else:
        array = real_array(gates, "gates")
        if array.ndim != 2 or not array.size:
            raise ValueError(f"gates must have one row for each gate, not the shape {array.shape}")
        whole_number(array.shape[1], "the dimension of gates", 1, _MOST_COORDINATES)
        moves = np.diff(array, axis=0)
    whole_number(len(array), "the number of gates", 2, _MOST_GATES)
    return array, moves


class _FlatPath:
    """As much of `GroupSpline` as the slalom needs, for points of ℝⁿ."""

    def __init__(
        self, times: Array, keys: Array, *, order: int, metric: Array, tension: float, ends: Ends
    ) -> None:
        clamps, exact = clamps_of(ends, order, len(metric)), np.zeros(len(times))
        self._spline = FlatSpline(times, keys - keys[0], exact, order, tension, clamps)
        self._origin, self._metric = keys[0].copy(), metric
        self.times, self.cost = times, float(np.sum(metric * self._spline.action))
        self.retimed = partial(
            _FlatPath, keys=keys.copy(), order=order, metric=metric, tension=tension, ends=ends
        )

    def __call__(self, times: Array, order: int) -> Array:
        return self._spline(times, order) + self._origin * (order == 0)

    def hamiltonian(self, t: Array) -> Array:
        return np.sum(self._metric * self._spline.hamiltonian(t), axis=(-2, -1))

"""Riemannian splines through rotations and poses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from integrators import Extremal, solve_bvp
from poisson import Metric, OstrogradskySystem, se, so
from poisson.extend import (
    Facade,
    derivative_names,
    inner,
    positive_definite,
    rate_and_acceleration,
    real_number,
    whole_number,
)

from .._splines import spline_lagrangian
from .ends import Clamps, Ends, clamped, clamps_of, fixed_at_ends
from .keys import ROTATIONS, as_scipy, key_matrices, turns_between
from .times import Segments, data_times, per_row, refuse_repeats

_ALGEBRAS = {3: so(3), 4: se(3)}


@dataclass(frozen=True, eq=False)
class GroupSpline:
    """The inside of a `RiemannianSpline`. Its times count from the first key.

    The `curve` starts from the `origin` of space, and measures each rate in `units`. `factor`
    scales its integral. `solve(times, guess)` finds a curve through the same keys.
    """

    times: Array
    curve: Extremal
    solve: Callable[..., Extremal]
    system: OstrogradskySystem
    parameters: dict[str, float] | None
    origin: Array
    units: Array
    factor: float

    def __call__(self, t: Array, order: int) -> Any:
        if t.ndim > 1:
            raise ValueError(f"times must be one time or a list, not an array of shape {t.shape}")
        inside, system = np.clip(t, 0, self.times[-1]), self.system
        state, beyond = self.curve(inside), (t - inside)[..., None]
        if order or beyond.any():
            point = system.space.pack(state), 0.0, inner(system).scope.values(self.parameters)
            rate, acceleration = np.moveaxis(rate_and_acceleration(system)(*point), -2, 0)
            if order:
                return self.units * (rate if order == 1 else np.where(beyond == 0, acceleration, 0))
            state["g"] = state["g"] @ system.lagrangian.algebra.group.exp(beyond * rate)
        g = state["g"].copy()
        g[..., :3, 3:] = g[..., :3, 3:] * self.units[-1] + self.origin
        return as_scipy(g)

    @cached_property
    def cost(self) -> float:
        if np.all(self.units == 1):
            return self.factor * self.curve.action
        lagrangian, mesh = self.system.lagrangian, Segments(self.curve.t, 6)
        jet = lagrangian.to_jet(self.curve(mesh.times), parameters=self.parameters) * self.units
        values = lagrangian(
            *np.moveaxis(jet, -2, 0)[: lagrangian.order], parameters=self.parameters
        )
        return float(self.factor * mesh.integrals(values).sum())

    def hamiltonian(self, t: Array) -> Array:
        """h, in the units of the keys."""
        lagrangian, state = self.system.lagrangian, self.curve(t)
        if np.any(self.units != 1):
            jet = lagrangian.to_jet(state, parameters=self.parameters) * self.units
            state = lagrangian.to_state(jet, g=state["g"], parameters=self.parameters)
        return self.factor * self.system.energy(state, parameters=self.parameters)

    def retimed(self, times: Array) -> GroupSpline:
        """The spline at other times. It starts from this one, so it winds the same way."""

        def guess(t: Array) -> dict[str, Array]:
            state = self.curve(np.interp(t, times, self.times))
            return state | {"g": as_scipy(state["g"]).as_matrix()}

        return replace(self, times=times, curve=self.solve(times, guess))


class RiemannianSpline(Facade[GroupSpline]):
    """The curve through rotations or poses that minimises ∫ ½|∇^(k−1) ω|² + ½τ²|ω|² dt.

    It is called as SciPy's `RotationSpline` is. Rates are in the body's frame. For poses they
    have six entries, with the rotation's first. Between two keys the first guess turns the short
    way. Keys exactly 180° apart turn about the axis whose largest entry is positive.

    Args:
        times: They must not decrease. Integers and NumPy dates keep all their digits.
        keys: A SciPy `Rotation` or `RigidTransform`, or matrices that are within 1e-3 of one.
        order: k: 1 for geodesics between the keys, 2 for cubics, 3 for minimum jerk.
        metric: The inertia, as a matrix or a diagonal, in the body's frame.
        tension: τ.
        sigma: Above zero the curve is smoothed, by adding distance²/(2σ²) for each key to what is
            minimised. The distance² is the angle² plus any displacement², whatever the metric.
            Each key may have its own. Times may repeat where it is not zero.
        ends: "natural", or the pair of rates at the ends. None leaves one end natural. At order 3
            an end may be the rate and its derivative, as two rows.
        extrapolate: Allow times outside the data, where the curve keeps its rate at the end.
        rotations: Another name for `keys`, which is SciPy's.
    """

    def __init__(
        self,
        times: ArrayLike,
        keys: Any = None,
        *,
        order: int = 2,
        metric: ArrayLike | Metric | None = None,
        tension: float = 0,
        sigma: ArrayLike = 0,
        ends: Ends = "natural",
        extrapolate: bool = False,
        rotations: Any = None,
    ) -> None:
        if (keys is None) == (rotations is None):
            raise TypeError("give the keyframes once, as keys")
        self.keys = rotations if keys is None else keys
        matrices, (self._clock, t) = key_matrices(self.keys), data_times(times)
        if len(t) != len(matrices) or t[-1] == 0:
            raise ValueError(
                f"there must be one time for each key, and two different times, but there are "
                f"{len(t)} times and {len(matrices)} keys"
            )
        self.times, self._extrapolate = np.array(times), extrapolate
        algebra = _ALGEBRAS[matrices.shape[1]]
        sigma = per_row(sigma, "sigma", len(t), zero=True)
        refuse_repeats(t, sigma == 0, ". Give sigma > 0 to smooth them")
        order = whole_number(order, "order", 1, 3)
        clamps = clamps_of(ends, order, algebra.dim)
        # With too few conditions many curves cost nothing. The one of lower order is the plainest.
        order = min(order, 1 + int(np.count_nonzero(np.diff(t))) + sum(map(len, clamps)))

        origin = matrices[0, :3, 3:].copy()
        matrices[:, :3, 3:] -= origin
        inertia = positive_definite(metric, algebra.dim, "metric")
        tension = real_number(tension, "tension")
        coupled = sigma.any() and any(map(len, clamps))
        length = 1.0 if coupled else _length_unit(matrices, inertia)
        matrices[:, :3, 3:] /= length
        units = np.r_[np.ones(3), np.full(algebra.dim - 3, length)]
        clamps = clamps[0] / units, clamps[1] / units
        system = _system(len(matrices[0]), order, inertia.tobytes(), tension != 0)
        fixed = {"g": sigma == 0} | fixed_at_ends(derivative_names("xi", order - 1), clamps, len(t))
        weights = np.divide(1, sigma**2, out=np.zeros(len(t)), where=sigma > 0)
        # At order 1, tension only scales the integral.
        factor = 1 + tension**2 * (order == 1)
        parameters = {"tension": tension} if system.parameters else None
        solve = partial(solve_bvp, system, fixed=fixed, parameters=parameters)
        if sigma.any():
            solve = partial(
                solve, cost=_distance, data={"key": matrices, "weight": weights / factor}
            )
        curve = solve(t, _guess(t, matrices, sigma == 0, order, clamps))
        self._inner = GroupSpline(t, curve, solve, system, parameters, origin, units, factor)

    @property
    def cost(self) -> float:
        """The integral, without the smoothing terms."""
        return self._inner.cost

    @property
    def rotations(self) -> Any:
        """The keys' rotations."""
        return as_scipy(key_matrices(self.keys)[:, :3, :3])

    def __call__(self, times: ArrayLike, order: int = 0) -> Any:
        """The rotation or pose at some times, or with `order` 1 or 2 its rate or acceleration."""
        order = whole_number(order, "order", 0, 2)
        if self._extrapolate:
            return self._inner(self._clock.elapsed(times, "times"), order)
        advice = ". Pass extrapolate=True to go beyond"
        return self._inner(self._clock.within(times, "times", advice), order)

    def __repr__(self) -> str:
        return f"<RiemannianSpline through {len(self.times)} keys, with cost {self.cost:.9g}>"


@lru_cache(maxsize=16)
def _system(size: int, order: int, metric: bytes, tense: bool) -> OstrogradskySystem:
    algebra = _ALGEBRAS[size]
    matrix = np.frombuffer(metric).reshape(algebra.dim, algebra.dim)
    tension = 1.0 if tense and order > 1 else None
    lagrangian = spline_lagrangian(algebra, order, matrix, tension, "left")
    return lagrangian.ostrogradsky(reconstruct=True, name="Riemannian spline")


def _length_unit(keys: Array, inertia: Array) -> float:
    """A unit of length in which to solve, if the curve does not depend on it.

    With the same mass in every direction, position and attitude are independent. Body
    coordinates still mix them, and the mixing is mild only where steps are short.
    """
    if len(inertia) == 3:
        return 1.0
    independent = np.array_equal(inertia[3:], inertia[3, 3] * np.eye(6)[3:])
    longest = abs(np.diff(keys[:, :3, 3], axis=0)).max()
    step = longest * np.sqrt(inertia[3, 3] / inertia[:3, :3].max())
    return float(2.0 ** np.ceil(np.log2(4 * step))) if independent and step else 1.0


def _distance(g: Array, key: Array, weight: float) -> Any:
    angle = ROTATIONS.log(key[:3, :3].T @ g[:3, :3])
    return weight / 2 * (angle @ angle + np.sum((g[:3, 3:] - key[:3, 3:]) ** 2))


def _guess(t: Array, keys: Array, exact: Array, order: int, clamps: Clamps) -> Callable[..., Any]:
    """The short way from key to key at a steady rate, with the rates averaged at the keys."""
    chosen = np.lexsort((~exact, t))  # Of the keys at one time, an exact one must be met.
    t, first = np.unique(t[chosen], return_index=True)
    keys, gaps = keys[chosen[first]], np.diff(t)[:, None]
    turns = turns_between(keys)
    for i in np.flatnonzero(np.einsum("ij,ij->i", turns, turns) > (np.pi - 1e-9) ** 2):
        turns[i] *= np.sign(turns[i, np.argmax(abs(turns[i]).round(9))])
    shifts = np.diff(keys[:, :3, 3:], axis=0).reshape(len(turns), -1)
    slopes = np.hstack([turns, shifts]) / gaps
    at_keys = (slopes[:-1] * gaps[1:] + slopes[1:] * gaps[:-1]) / (gaps[1:] + gaps[:-1])

    def guess(times: Array) -> dict[str, Array]:
        key = np.searchsorted(t, times, "right") - 1
        g, since = keys[key], (times - t[key])[:, None]
        rates = np.vstack([slopes[:1], at_keys, slopes[-1:]])[key]
        if (between := since[:, 0] > 0).any():
            rates[between] = slopes[key[between]]
            moved = rates[between] * since[between]
            g[between, :3, :3] = g[between, :3, :3] @ ROTATIONS.exp(moved[:, :3])
            g[between, :3, 3:] += moved[:, 3:].reshape(len(moved), 3, -1)
        if rates.shape[1] == 6:
            rates[:, 3:] = np.einsum("tji,tj->ti", g[:, :3, :3], rates[:, 3:])
        return {"g": g} | clamped(derivative_names("xi", order - 1), rates, clamps, times)

    return guess

"""Solving for a spline through rotations or poses, and evaluating it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from integrators import ConvergenceError, Extremal, solve_bvp
from poisson import OstrogradskySystem, se, so
from poisson.extend import derivative_names, inner, rate_and_acceleration

from .._splines import spline_lagrangian
from .ends import fixed_at_ends
from .flat import FlatSpline
from .flat_start import FlatStart
from .keyframes import Keyframes
from .keys import ROTATIONS, as_scipy, quaternions_along, rotations_near, turns_from

_ALGEBRAS = {3: so(3), 6: se(3)}


@dataclass(frozen=True, eq=False)
class GroupSpline:
    """The inside of a `RiemannianSpline`.

    The `curve` is in SO(3) or SE(3). Where a pose's position does not depend on its attitude, the
    curve is the attitude alone, and `positions` is the rest.
    """

    keyframes: Keyframes
    curve: Extremal
    positions: FlatSpline | None

    @classmethod
    def through(cls, keyframes: Keyframes, guess: Any = None) -> GroupSpline:
        """The spline that is reached from a guess, or else from the flat spline."""
        is_apart = keyframes.positions_are_apart
        positions = keyframes.flat_positions() if is_apart else None
        curved = keyframes.rotations() if is_apart else keyframes
        start = FlatStart(curved)
        try:
            return cls(keyframes, _solved(curved, guess or start), positions)
        except ConvergenceError as error:
            raise ConvergenceError(start.explanation() or str(error)) from error

    @property
    def times(self) -> Array:
        return self.keyframes.times

    def __call__(self, t: Array, order: int) -> Any:
        if t.ndim > 1:
            raise ValueError(f"times must be one time or a list, not an array of shape {t.shape}")
        inside = np.clip(t, 0, self.times[-1])
        state, beyond = self.curve(inside), (t - inside)[..., None]
        if order:
            rate, acceleration = self._rates(inside, state)
            return rate if order == 1 else np.where(beyond == 0, acceleration, 0)
        coasting = beyond * self._rates(inside, state)[0] if beyond.any() else None
        if not self.keyframes.has_positions:
            return self._rotations(inside, state["g"], coasting)
        g = self._matrices(inside, state["g"])
        g = g if coasting is None else g @ se(3).group.exp(coasting)
        g[..., :3, 3] += self.keyframes.origin
        return as_scipy(g)

    @cached_property
    def misses(self) -> tuple[Array, Array]:
        """The turn from each key to the curve, and for poses the shift."""
        keys, found = (
            self.keyframes.matrices,
            self._matrices(self.times, self.curve(self.times)["g"]),
        )
        return turns_from(keys, found), found[:, :3, -1] - keys[:, :3, -1]

    def _matrices(self, t: Array, g: Array) -> Array:
        """The whole matrices, from the curve's own at those times."""
        if self.positions is None:
            return g.copy()
        poses = np.zeros((*t.shape, 4, 4))
        poses[..., :3, :3], poses[..., :3, 3], poses[..., 3, 3] = g, self.positions(t), 1
        return poses

    @property
    def cost(self) -> float:
        moving = self.keyframes.mass * np.trace(self.positions.action) if self.positions else 0
        return float(self.keyframes.factor * self.curve.action + moving)

    def hamiltonian(self, t: Array) -> Array:
        energy = self.curve.system.energy(self.curve(t), parameters=self.keyframes.parameters)
        moving = np.einsum("...ii", self.positions.hamiltonian(t)) if self.positions else 0
        return self.keyframes.factor * energy + self.keyframes.mass * moving

    def retimed(self, times: Array) -> GroupSpline:
        """The spline at other times. It starts from this one, so it winds the same way."""

        def guess(t: Array) -> dict[str, Array]:
            state = self.curve(np.interp(t, times, self.times))
            return state | {"g": as_scipy(state["g"]).as_matrix()}

        return self.through(replace(self.keyframes, times=times), guess)

    def _rates(self, t: Array, state: dict[str, Array]) -> tuple[Array, Array]:
        """The rate and the acceleration, in the body's frame."""
        system = self.curve.system
        point = system.space.pack(state), 0.0, inner(system).scope.values(self.keyframes.parameters)
        rate, acceleration = np.moveaxis(rate_and_acceleration(system)(*point), -2, 0)
        if self.positions is None:
            return rate, acceleration
        v, a = (np.einsum("...ji,...j->...i", state["g"], self.positions(t, j)) for j in (1, 2))
        return np.concatenate([rate, v], -1), np.concatenate(
            [acceleration, a - np.cross(rate, v)], -1
        )

    def _rotations(self, t: Array, matrices: Array, coasting: Array | None) -> Any:
        """Rotations whose quaternions are continuous in time."""
        from scipy.spatial.transform import Rotation

        nearby = self._node_quaternions[np.searchsorted(self.curve.t, t, "right") - 1]
        rotations = rotations_near(matrices, nearby)
        return rotations if coasting is None else rotations * Rotation.from_rotvec(coasting)

    @cached_property
    def _node_quaternions(self) -> Array:
        """They go on from the first key's. No segment of the curve comes near a half turn."""
        return quaternions_along(self.curve(self.curve.t)["g"], self.keyframes.first_quaternion)


def _solved(keyframes: Keyframes, guess: Callable[[Array], Any]) -> Extremal:
    t, order, sigma = keyframes.times, keyframes.order, keyframes.sigma
    system = _system(order, len(keyframes.inertia), keyframes.inertia.tobytes(), keyframes.is_tense)
    fixed = fixed_at_ends(derivative_names("xi", order - 1), keyframes.clamps, len(t))
    options: dict[str, Any] = {"fixed": fixed | {"g": np.repeat(sigma == 0, 3, axis=1)}}
    if sigma.any():
        weights = np.divide(1, keyframes.factor * sigma**2, out=0 * sigma, where=sigma > 0)
        options |= {"cost": _distance, "data": {"key": keyframes.matrices, "weight": weights}}
    return solve_bvp(system, t, guess, parameters=keyframes.parameters, **options)


@lru_cache(maxsize=16)
def _system(order: int, dim: int, metric: bytes, is_tense: bool) -> OstrogradskySystem:
    matrix, tension = np.frombuffer(metric).reshape(dim, dim), 1.0 if is_tense else None
    lagrangian = spline_lagrangian(_ALGEBRAS[dim], order, matrix, tension, "left")
    return lagrangian.ostrogradsky(reconstruct=True, name="Riemannian spline")


def _distance(g: Array, key: Array, weight: Array) -> Any:
    angle = ROTATIONS.log(key[:3, :3].T @ g[:3, :3])
    return (weight[0] * (angle @ angle) + weight[-1] * np.sum((g[:3, 3:] - key[:3, 3:]) ** 2)) / 2

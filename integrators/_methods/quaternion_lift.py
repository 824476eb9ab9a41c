"""Clebsch variables for rotations: one quaternion for a spin, and two if it carries vectors.

Each step starts from Q = 1 and P = μ. A carried vector that starts as a is then Q̄aQ, and
μ = Im(Q̄P). If H reads no carried vector, P stays μ(0)·Q and is left out. That is the Hopf map.

Every array may have a last axis of copies.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Dynamics, Rotations, rotations_in

_ONE = np.array([1.0, 0, 0, 0])


def _times(a: Any, b: Any) -> Array:
    """The product of two quaternions. One with three entries has no real part."""
    (r, x, y, z), (s, u, v, w) = ([0.0, *q] if len(q) == 3 else q for q in (a, b))
    return np.stack(
        [
            r * s - x * u - y * v - z * w,
            r * u + x * s + y * w - z * v,
            r * v + y * s + z * u - x * w,
            r * w + z * s + x * v - y * u,
        ]
    )


def _conjugate(q: Array) -> Array:
    return np.concatenate([q[:1], -q[1:]])


def _pure(vector: Array) -> Array:
    return np.concatenate([np.zeros((1, *vector.shape[1:])), vector])


@dataclass(frozen=True, eq=False)
class QuaternionLift:
    """`forcing` are those of the carried vectors that H reads."""

    turning: Rotations
    forcing: list[list[int]]

    @property
    def halves(self) -> int:
        return 2 if self.forcing else 1

    @property
    def size(self) -> int:
        return 4 * self.halves

    def start(self, x: Array) -> Array:
        one = np.multiply.outer(_ONE, np.ones(x.shape[1:]))
        return np.concatenate([one, _pure(x[self.turning.momentum])])[: self.size]

    def place(self, point: Array, x: Array, z: Array) -> None:
        """Write what H reads into `point`."""
        q, at = z[:4], self.turning.momentum
        point[at] = _times(_conjugate(q), z[4:] if self.forcing else _times(x[at], q))[1:]
        for at in self.forcing:
            point[at] = _times(_conjugate(q), _times(x[at], q))[1:]

    def field(self, x: Array, z: Array, gradient: Array) -> Array:
        q, sign = z[:4], self.turning.sign
        half = sign / 2 * gradient[self.turning.momentum]
        if not self.forcing:
            return _times(q, half)
        force = sum(_times(_times(x[at], q), sign * gradient[at]) for at in self.forcing)
        return np.concatenate([_times(q, half), _times(z[4:], half) + force])

    def lower(self, increment: Array, x: Array, change: Array) -> None:
        """Write the state's increment, without subtracting two states."""
        d, at = change[:4], self.turning.momentum
        for each in [at, *self.turning.vectors]:
            moved = _times(x[each], d)
            increment[each] = (_times(_conjugate(d), _pure(x[each]) + moved) + moved)[1:]
        if self.forcing:
            p = _pure(x[at]) + change[4:]
            increment[at] = (_times(_conjugate(d), p) + change[4:])[1:]

    def onward(self, x: Array, change: Array, rates: Array) -> Array:
        """The next step divides by Q, and starts with no real part in P."""
        end = self.start(x) + change
        inverse = _conjugate(end[:4])
        turn = _times(inverse, rates[:4])
        if not self.forcing:
            return turn
        real = np.sum(end[:4] * end[4:], axis=0)
        return np.concatenate([turn, _times(inverse, rates[4:]) - real * turn])


def quaternion_lifts(system: Dynamics, part: Any) -> list[QuaternionLift]:
    """One for each momentum of a factor, or none unless rotations are all that it does."""
    return [
        QuaternionLift(each, [at for at in each.vectors if system.energy.reads(at)])
        for each in rotations_in(part, system.layout)
    ]

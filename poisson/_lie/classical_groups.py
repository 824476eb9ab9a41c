"""What the classical groups know beyond the general case."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array, lift

from .group import General
from .stumpff import stumpff


class Orthogonal(General):
    """SO(n)."""

    def inverse(self, g: Array) -> Array:
        return g.swapaxes(-1, -2)

    def _matrix_log(self, g: Array) -> Array:
        return _rotation_log(g)


class Euclidean(General):
    """SE(n), as homogeneous matrices."""

    def inverse(self, g: Array) -> Array:
        rotation = g[..., :-1, :-1].swapaxes(-1, -2)
        return _homogeneous(rotation, -rotation @ g[..., :-1, -1:])

    def _matrix_log(self, g: Array) -> Array:
        from scipy.linalg import expm

        n = len(g) - 1
        logarithm = np.zeros_like(g)
        logarithm[:n, :n] = _rotation_log(g[:n, :n])
        # The corner of this exponential is the mean of exp(sω) over 0 ≤ s ≤ 1.
        mean = expm(np.block([[logarithm[:n, :n], np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]
        logarithm[:n, n] = np.linalg.solve(mean, g[:n, n])
        return logarithm


class Rotations(Orthogonal):
    """SO(3), in closed forms that can be traced."""

    def exp(self, xi: Array) -> Array:
        return _rodrigues(xi, 0)

    def log(self, g: Array) -> Array:
        return _rotation_vector(g)


class RigidMotions(Euclidean):
    """SE(3), in closed forms that can be traced."""

    def exp(self, xi: Array) -> Array:
        omega = xi[..., :3]
        return _homogeneous(_rodrigues(omega, 0), _rodrigues(omega, 1) @ xi[..., 3:, None])

    def log(self, g: Array) -> Array:
        omega, shift = _rotation_vector(g[..., :3, :3]), g[..., :3, 3]
        c = stumpff(np.sum(omega * omega, axis=-1, keepdims=True), 4)
        turned = np.cross(omega, shift)
        velocity = shift - turned / 2 + (c[3] - 2 * c[4]) / (2 * c[2]) * np.cross(omega, turned)
        return np.concatenate([omega, velocity], axis=-1)


class Translations(General):
    """ℝⁿ, as homogeneous matrices."""

    def exp(self, xi: Array) -> Array:
        return self.one + self.algebra.hat(xi)

    def log(self, g: Array) -> Array:
        return self.algebra.vee(g)

    def inverse(self, g: Array) -> Array:
        return 2 * self.one - g


class SpecialLinear(General):
    """SL(n)."""

    def _project_cayley(self, g: Array, half: Array) -> Array:
        determinant = np.linalg.det(g)
        if g.dtype != object and np.any(determinant <= 0):
            raise ValueError("xi is too large for the Cayley map on SL(n): its determinant is ≤ 0")
        return g / lift(np.asarray(determinant)[..., None, None]) ** (1 / self.size)


class SpecialUnitary(General):
    """SU(n)."""

    def inverse(self, g: Array) -> Array:
        return g.conj().swapaxes(-1, -2)

    def _matrix_log(self, g: Array) -> Array:
        from scipy.linalg import schur

        triangle, vectors = schur(g.astype(complex), output="complex")
        angles = np.angle(triangle.diagonal())
        # Principal angles add up to whole turns. Taking those off the largest makes the trace 0.
        turns = round(angles.sum() / (2 * np.pi))
        angles[np.argsort(-np.sign(turns) * angles)[: abs(turns)]] -= 2 * np.pi * np.sign(turns)
        return (vectors * 1j * angles) @ vectors.conj().T

    def _project_cayley(self, g: Array, half: Array) -> Array:
        # Summing the angles, rather than taking a root of the determinant, keeps the map smooth.
        phase = 2 * np.arctan(np.linalg.eigvalsh(half / 1j)).mean(axis=-1)
        return g * np.exp(-1j * phase)[..., None, None]


def _rodrigues(omega: Array, k: int) -> Array:
    """Σ_j hat(ω)^j / (j + k)! for k = 0 or 1: the rotation, or its mean on the way there."""
    c = stumpff(np.sum(omega * omega, axis=-1, keepdims=True)[..., None], k + 2)
    hat = np.cross(np.eye(3), omega[..., None, :])
    return np.eye(3) + c[k + 1] * hat + c[k + 2] * (hat @ hat)


def unit_quaternion(r: Array) -> Array:
    """The quaternion (w, x, y, z) of a rotation matrix, with w ≥ 0."""
    quaternion = _quaternion(r)
    return quaternion / np.linalg.norm(quaternion, axis=-1, keepdims=True)


def _quaternion(r: Array) -> Array:
    # Each row is a multiple of the quaternion (w, x, y, z). The row with the largest diagonal
    # entry is far from zero, which keeps full accuracy near a half turn.
    (a, b, c), (d, e, f), (g, h, i) = ([r[..., j, k, None] for k in range(3)] for j in range(3))
    rows = [
        [1 + a + e + i, h - f, c - g, d - b],
        [h - f, 1 + a - e - i, b + d, c + g],
        [c - g, b + d, 1 - a + e - i, f + h],
        [d - b, c + g, f + h, 1 - a - e + i],
    ]
    best, quaternion = rows[0][0], np.concatenate(rows[0], axis=-1)
    for k in (1, 2, 3):
        better = rows[k][k] > best
        quaternion = np.where(better, np.concatenate(rows[k], axis=-1), quaternion)
        best = np.where(better, rows[k][k], best)
    return np.where(quaternion[..., :1] < 0, -quaternion, quaternion)


def _rotation_vector(r: Array) -> Array:
    quaternion = _quaternion(r)
    w, v = quaternion[..., :1], quaternion[..., 1:]
    square = np.sum(v * v, axis=-1, keepdims=True)
    with np.errstate(all="ignore"):
        # Near the identity the series of arctan(x)/x has the finite derivatives that √x lacks.
        x2 = square / (w * w)
        series = (1 - x2 / 3 + x2 * x2 / 5) / w
        exact = np.arctan2(np.sqrt(square), w) / np.sqrt(square)
    return 2 * np.where(square < 1e-6 * w * w, series, exact) * v


def _rotation_log(r: Array) -> Array:
    """A real skew logarithm, also at a half turn, where the principal one is complex."""
    from scipy.linalg import schur

    blocks, vectors = schur(r, output="real")
    logarithm = np.zeros_like(blocks)
    planes = np.flatnonzero(blocks.diagonal(-1))
    for i in planes:
        logarithm[i + 1, i] = np.arctan2((blocks[i + 1, i] - blocks[i, i + 1]) / 2, blocks[i, i])
    flipped = [i for i in np.flatnonzero(blocks.diagonal() < 0) if not {i, i - 1} & set(planes)]
    for i, j in zip(flipped[::2], flipped[1::2], strict=False):
        logarithm[j, i] = np.pi
    return vectors @ (logarithm - logarithm.T) @ vectors.T


def _homogeneous(rotation: Array, shift: Array) -> Any:
    top = np.concatenate([rotation, shift], axis=-1)
    n = top.shape[-1]
    return np.concatenate([top, np.broadcast_to(np.eye(n)[-1], (*top.shape[:-2], 1, n))], axis=-2)

"""Keyframes as matrices, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import so
from poisson.extend import brief, inner, real_array, unit_quaternion

ROTATIONS = so(3).group


def key_matrices(keys: Any, name: str = "keys") -> Array:
    """A SciPy `Rotation` or `RigidTransform`, or matrices close to such, as exact matrices."""
    if isinstance(keys, list | tuple) and keys and all(hasattr(key, "as_matrix") for key in keys):
        keys = [key.as_matrix() for key in keys]
    exact = hasattr(keys, "as_matrix")
    matrices = np.array(real_array(keys.as_matrix() if exact else keys, name))
    if matrices.shape[1:] not in ((3, 3), (4, 4)):
        raise ValueError(
            f"{name} must be a sequence: a SciPy Rotation or RigidTransform, or 3 × 3 or 4 × 4 "
            f"matrices. Use Rotation.from_quat for quaternions. Got {brief(keys)}"
        )
    if exact:
        return matrices
    given = matrices[:, :3, :3].copy()
    left, _, right = np.linalg.svd(given)
    matrices[:, :3, :3] = left @ right
    off = abs(matrices[:, :3, :3] - given).max(axis=(1, 2))
    if matrices.shape[1] == 4:
        off = np.maximum(off, abs(matrices[:, 3] - [0, 0, 0, 1]).max(axis=1))
        matrices[:, 3] = 0, 0, 0, 1
    for row in np.flatnonzero(off > 1e-3)[:1]:
        raise ValueError(f"row {row} of {name} is no rigid motion: it is off by {off[row]:.2g}")
    for row in np.flatnonzero(np.linalg.det(given) < 0)[:1]:
        raise ValueError(f"row {row} of {name} is a reflection, not a rotation")
    return matrices


def turns_between(keys: Array) -> Array:
    """The rotation vector from each key to the next, the short way and in the body's frame."""
    return turns_from(keys[:-1], keys[1:])


def turns_from(starts: Array, ends: Array) -> Array:
    return inner(ROTATIONS).log(starts[:, :3, :3].mT @ ends[:, :3, :3])


def first_quaternion(keys: Any, matrices: Array) -> Array:
    """That of the first key, as (w, x, y, z). It has the user's sign, if they gave one."""
    first = keys[0]
    if hasattr(first, "as_quat"):
        return np.asarray(first.as_quat(scalar_first=True))
    return unit_quaternion(matrices[0, :3, :3])


def quaternions_along(matrices: Array, first: Array) -> Array:
    """Those of close rotations in a row, with the signs that go on from a first quaternion."""
    found = unit_quaternion(matrices)
    earlier = np.vstack([first, found[:-1]])
    return found * np.cumprod(np.where(np.sum(found * earlier, axis=1) < 0, -1, 1))[:, None]


def rotations_near(matrices: Array, quaternions: Array) -> Any:
    """The matrices as a `Rotation`, with the signs of some nearby quaternions."""
    from scipy.spatial.transform import Rotation

    found = unit_quaternion(matrices)
    found *= np.where(np.sum(found * quaternions, axis=-1, keepdims=True) < 0, -1, 1)
    return Rotation.from_quat(found, scalar_first=True)


def as_scipy(matrices: Array) -> Any:
    """3 × 3 matrices as a `Rotation`, and 4 × 4 ones as a `RigidTransform`."""
    from scipy.spatial.transform import RigidTransform, Rotation

    rotation = Rotation.from_quat(unit_quaternion(matrices[..., :3, :3]), scalar_first=True)
    return (
        rotation
        if matrices.shape[-1] == 3
        else RigidTransform.from_components(matrices[..., :3, 3], rotation)
    )

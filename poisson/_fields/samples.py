"""Points, and users' functions of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Shape

from .._checks import brief, real_array


def checked_points(value: ArrayLike, dim: int, name: str = "points") -> Array:
    """Points with their coordinates along the last axis."""
    points = real_array(value, name)
    if points.shape[-1:] != (dim,) or not points.size:
        raise ValueError(f"{name} must have shape (points, {dim}), not {points.shape}")
    return points


def point_rows(value: ArrayLike, dim: int, name: str = "points") -> Array:
    """Points as the rows of a matrix."""
    points = checked_points(value, dim, name)
    if points.ndim != 2:
        raise ValueError(f"{name} must have shape (points, {dim}), not {points.shape}")
    return points


def grid(lines: Sequence[Array]) -> Array:
    """Every point with one coordinate from each line, as rows. The last varies fastest."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def sampled(function: Callable[[Array], Any], points: Array, shape: Shape, name: str) -> Array:
    """A function's values at rows of points, each of the given shape."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of rows of points, not {brief(function)}")
    values = real_array(function(points.copy()), f"what {name} returns")
    wanted = (len(points), *shape)
    if np.squeeze(values).shape != tuple(n for n in wanted if n != 1):
        raise ValueError(
            f"for points of shape {points.shape}, {name} must return shape {wanted}, "
            f"not {values.shape}"
        )
    return values.reshape(wanted)


def jet_rows(jet: Any, most: int) -> dict[str, Any]:
    """A field and some of its time derivatives, by the names that errors give them."""
    if (
        not isinstance(jet, Sequence | np.ndarray)
        or not np.iterable(jet)
        or not 0 < len(jet) <= most
    ):
        rates = f" and up to {most - 1} of its time derivatives" * (most > 1)
        raise ValueError(f"jet must be a list that holds one field{rates}, not {brief(jet)}")
    return {f"jet[{i}]": row for i, row in enumerate(jet)}

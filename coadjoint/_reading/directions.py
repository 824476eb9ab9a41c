"""Timed directions, as vectors or as latitude and longitude."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coadjoint_compiler import Array

from .clock import Times, read_times
from .columns import Columns, Selection
from .names import unit
from .table import Table

# An isotropic Gaussian in a plane has 95% of its weight within this many standard deviations.
_A95_IN_SIGMAS = float(np.sqrt(-2 * np.log(0.05)))


@dataclass(frozen=True)
class Directions:
    """Unit vectors, and each one's standard deviation in radians, which is 0 where unknown."""

    times: Times
    vectors: Array
    sigma: Array


def read_directions(path: Path, selection: Selection) -> Directions:
    """Read directions. A column of uncertainties is used only if the selection names it."""
    found = selection.read(path, ("time", "x", "y", "z", "lat", "lon", "sigma", "a95"))
    table = found.table
    if not table.layout.names and table.layout.width == 4 and not found.chosen:
        # Only their unit length tells x, y, z from latitude, longitude and something else.
        table.refuse(
            np.abs(np.hypot.reduce(table.numbers([1, 2, 3]), axis=1) - 1) > 1e-2,
            "without a header, the columns must be a time and a unit vector. "
            "Say what they are with --column time=1 --column lat=2 and so on",
        )
        found.assign({"time": 0, "x": 1, "y": 2, "z": 3})
    times = read_times(table, found.need("time")[0], selection.time_unit, any_unit=True)
    vectors = _from_angles(found) if _uses_angles(found) else _from_vectors(found)
    return Directions(times, vectors, _sigma(found))


def to_angles(vectors: Array) -> Array:
    """Latitude, and longitude from 0 to 360, in degrees."""
    x, y, z = vectors.T
    return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x) % (2 * np.pi)]).T


def _uses_angles(found: Columns) -> bool:
    vector, angles = (bool(found.chosen.keys() & set(r)) for r in ("xyz", ("lat", "lon")))
    if vector and angles:
        raise ValueError("--column must choose x, y and z, or lat and lon, but not both")
    return angles or (not vector and found.has("lat", "lon") and not all(map(found.has, "xyz")))


def _from_vectors(found: Columns) -> Array:
    if not found.has("x", "y", "z"):
        raise ValueError(
            f"{found.table.path}: no columns are named x, y, z or lat, lon. Choose them with "
            f"--column lat=NAME and so on; {found.table.listing()}"
        )
    vectors = found.table.numbers(found.need("x", "y", "z"))
    lengths = np.hypot.reduce(vectors, axis=1)
    found.table.refuse(lengths == 0, "a zero vector has no direction")
    return vectors / lengths[:, None]


def _from_angles(found: Columns) -> Array:
    table = found.table
    lat, lon = (_radians(table, column) for column in found.need("lat", "lon"))
    table.refuse(np.abs(lat) > np.pi / 2 + 1e-4, "the latitude is beyond a pole")
    table.refuse(np.abs(lon) > 2 * np.pi + 1e-4, "the longitude is beyond a full turn")
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _radians(table: Table, column: int, *, empty: str = "") -> Array:
    angles = table.numbers([column], empty=empty)[:, 0]
    return angles if unit(table.name(column)).startswith("rad") else np.radians(angles)


def _sigma(found: Columns) -> Array:
    table, chosen = found.table, found.chosen
    if "a95" in chosen and "sigma" in chosen:
        raise ValueError("--column must choose sigma or a95, but not both")
    if "a95" in chosen:
        sigma = _radians(table, chosen["a95"], empty="0") / _A95_IN_SIGMAS
    elif "sigma" in chosen:
        sigma = table.numbers([chosen["sigma"]], empty="0")[:, 0]
        if unit(table.name(chosen["sigma"])).startswith(("deg", "°")):
            sigma = np.radians(sigma)
    else:
        sigma = np.zeros(len(table.rows))
    table.refuse(sigma < 0, "the uncertainty is negative")
    return sigma

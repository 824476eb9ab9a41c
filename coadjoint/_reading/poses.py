"""Rotations and poses in the TUM, EuRoC and KITTI formats, and in tables with named columns."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import RigidTransform, Rotation

from coadjoint_compiler import Array

from .clock import Times, read_times, read_times_file
from .columns import Columns, Selection
from .names import key
from .table import Table

POSITION = ("x", "y", "z")
QUATERNION = ("qx", "qy", "qz", "qw")
MATRIX = tuple(f"r{i}{j}" for i in "123" for j in "123")

_MATRIX_FROM_ZERO = tuple(f"r{i}{j}" for i in "012" for j in "012")
_ORDERS = {"xyzw": QUATERNION, "wxyz": ("qw", "qx", "qy", "qz")}
_FORMATS = {
    "tum": ("time", *POSITION, *_ORDERS["xyzw"]),
    "euroc": ("time", *POSITION, *_ORDERS["wxyz"]),
    "kitti": (*MATRIX[:3], "x", *MATRIX[3:6], "y", *MATRIX[6:], "z"),
}
_EUROC_WIDTH = 17
# Loose enough for rounded numbers, and tight enough to notice the wrong columns.
_NORM_TOLERANCE, _ORTHOGONALITY_TOLERANCE = 1e-2, 1e-3


@dataclass(frozen=True)
class Poses:
    """The keys, a `Rotation` or a `RigidTransform`, and the column that each role came from."""

    format: str
    table: Table
    columns: dict[str, int]
    times: Times
    keys: Any

    @property
    def unused(self) -> list[str]:
        """The names or numbers of the columns that play no role."""
        rest = sorted(set(range(self.table.layout.width)) - set(self.columns.values()))
        return [self.table.name(i) or f"column {i + 1}" for i in rest]


def read_poses(
    path: Path,
    selection: Selection,
    *,
    format: str | None = None,
    quaternion_order: str | None = None,
    times_file: Path | None = None,
) -> Poses:
    """Read timed rotations or poses. Without `format`, the header or the shape tells it."""
    found = selection.read(path, ("time", *POSITION, *QUATERNION, *MATRIX))
    table = found.table
    format = _settle_roles(found, format, quaternion_order)
    matrices = not found.has(*QUATERNION) or any(role in found.chosen for role in MATRIX)
    roles = [*(MATRIX if matrices else QUATERNION), *(POSITION if found.has(*POSITION) else ())]
    if times_file is None and format == "kitti":
        raise ValueError(f"{path} is in the KITTI format, which has no times. Give --times FILE")
    if times_file is None:
        roles.append("time")
    elif found.has("time"):
        raise ValueError(f"--times does not apply: {path} has its own. To resample, use --at")
    columns = dict(zip(roles, found.need(*roles), strict=True))

    if times_file is None:
        usual = "ns" if format == "euroc" else "s"
        times = read_times(table, columns["time"], selection.time_unit, usual=usual)
    else:
        times = read_times_file(times_file, selection.time_unit)
        if len(times.stamps) != len(table.rows):
            raise ValueError(
                f"{path} has {len(table.rows)} rows, but {times_file} has {len(times.stamps)} times"
            )
    if matrices:
        keys = _from_matrices(table, table.numbers(found.need(*MATRIX)).reshape(-1, 3, 3))
    else:
        keys = _from_quaternions(table, table.numbers(found.need(*QUATERNION)))
    if "x" in columns:
        keys = RigidTransform.from_components(table.numbers(found.need(*POSITION)), keys)
    return Poses(format, table, columns, times, keys)


def _settle_roles(found: Columns, format: str | None, order: str | None) -> str:
    """Give roles to the columns whose names do not tell them, and return the format."""
    table = found.table
    if found.has("r00"):
        found.assign(dict(zip(MATRIX, found.need(*_MATRIX_FROM_ZERO), strict=True)))
    if found.has(*QUATERNION, *MATRIX):
        _refuse_conflict(found, format, order)
        return format or _named_format(found)

    if found.has("q1") and format not in _FORMATS:
        first = 0 if found.has("q0") else 1
        columns = found.need(*(f"q{first + i}" for i in range(4)))
        found.assign(dict(zip(_order(table, order), columns, strict=True)))
        return "csv"

    width = table.layout.width
    if format is None and not table.layout.names and not found.chosen:
        format = _bare_format(table)
    if format in _FORMATS:
        roles = _FORMATS[format]
        if width < len(roles) or (width > len(roles) and format != "euroc"):
            raise ValueError(f"{table.path} has {width} columns, but {format} has {len(roles)}")
        if order and format != "kitti":
            roles = (*roles[:4], *_ORDERS[order])
    elif width in (5, 8) and not table.layout.names:
        roles = ("time", *POSITION[: width - 5], *_order(table, order))
    else:
        raise ValueError(
            f"{table.path}: no columns are named qw, qx, qy, qz or r11 to r33. Choose them with "
            f"--column qw=NAME and so on, or give --format; {table.listing()}"
        )
    if moved := [role for role, i in found.chosen.items() if roles[i : i + 1] != (role,)]:
        raise ValueError(f"--column moves {moved[0]}, so it must give the rotation's columns too")
    found.assign({role: i for i, role in enumerate(roles)})
    return format or "csv"


def _order(table: Table, order: str | None) -> tuple[str, ...]:
    if order is None:
        raise ValueError(
            f"{table.path} does not say whether its quaternions have the scalar first or last. "
            "Give --quaternion-order wxyz or --quaternion-order xyzw"
        )
    return _ORDERS[order]


def _bare_format(table: Table) -> str | None:
    width, separator = table.layout.width, table.layout.separator
    nanoseconds = table.rows[0][0].isdigit() and len(table.rows[0][0]) >= 18
    if width == _EUROC_WIDTH and nanoseconds:
        return "euroc"
    if width == len(_FORMATS["tum"]) and separator in " \t" and not nanoseconds:
        return "tum"
    return "kitti" if width == len(_FORMATS["kitti"]) else None


def _named_format(found: Columns) -> str:
    keys = [key(name) for name in found.table.layout.names]
    if "qrsw" in keys:
        return "euroc"
    tum = keys[1:] == ["tx", "ty", "tz", *QUATERNION] and found.table.layout.separator in " \t"
    return "tum" if tum else "csv"


def _refuse_conflict(found: Columns, format: str | None, order: str | None) -> None:
    """An option that contradicts the header is a mistake in one of them."""
    stated = order or {"tum": "xyzw", "euroc": "wxyz"}.get(format or "")
    if stated and found.has(*QUATERNION):
        columns = found.need(*_ORDERS[stated])
        if columns != sorted(columns):
            option = f"--quaternion-order {order}" if order else f"--format {format}"
            raise ValueError(
                f"{option} contradicts the header of {found.table.path}. "
                "If the header is wrong, use --column qw=NAME and so on"
            )


def _from_quaternions(table: Table, quaternions: Array) -> Any:
    norms = np.linalg.norm(quaternions, axis=1)
    wrong = np.abs(norms - 1) > _NORM_TOLERANCE
    table.refuse(wrong, f"the quaternion has length {norms[wrong.argmax()]:.4g}, not 1")
    return Rotation.from_quat(quaternions)


def _from_matrices(table: Table, matrices: Array) -> Any:
    defects = np.abs(matrices @ matrices.mT - np.eye(3)).max(axis=(1, 2))
    wrong = defects > _ORTHOGONALITY_TOLERANCE
    table.refuse(wrong, f"the matrix is no rotation: R Rᵀ is {defects[wrong.argmax()]:.2g} from I")
    table.refuse(np.linalg.det(matrices) < 0, "the matrix is a reflection, not a rotation")
    left, _, right = np.linalg.svd(matrices)
    return Rotation.from_matrix(left @ right)

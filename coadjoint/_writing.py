"""Writing poses in the format that they were read in."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, TextIO

import numpy as np

from coadjoint_compiler import Array

from ._files import write_rows
from ._reading.poses import MATRIX, POSITION, QUATERNION, Poses


def write_poses(file: TextIO, model: Poses, stamps: Sequence[Decimal], samples: Any) -> None:
    """Write samples with the header, column order, separator and decimal mark of `model`."""
    layout, clock = model.table.layout, model.times.clock
    roles = sorted(model.columns, key=model.columns.__getitem__)
    if layout.names:
        names = [layout.names[model.columns[role]] for role in roles]
        if layout.commented:
            file.write("#" if model.format == "euroc" else "# ")
        write_rows(file, [names], layout.separator)

    comma = layout.separator != "," and model.table.decimal_marks == {","}
    columns: dict[str, Iterable[str]] = {"time": map(clock.text, stamps)}
    for role, values in _components(model, samples).items():
        columns[role] = map(float.__repr__, values + 0.0)  # Adding zero turns -0.0 into 0.0.
    for role in roles if comma else ():
        if role != "time" or clock.zoned is None:
            columns[role] = (text.replace(".", ",") for text in columns[role])
    write_rows(file, zip(*(columns[role] for role in roles), strict=True), layout.separator)


def _components(model: Poses, samples: Any) -> dict[str, Array]:
    found = {}
    if "x" in model.columns:
        found = dict(zip(POSITION, samples.translation.T, strict=True))
        samples = samples.rotation
    if "qw" not in model.columns:
        return found | dict(zip(MATRIX, samples.as_matrix().reshape(-1, 9).T, strict=True))
    first = [float(model.table.rows[0][model.columns[r]].replace(",", ".")) for r in QUATERNION]
    return found | dict(zip(QUATERNION, _unflipped(samples.as_quat(), first).T, strict=True))


def _unflipped(quaternions: Array, start: Sequence[float]) -> Array:
    """Give each quaternion the sign that is nearer to the one before it."""
    previous = np.vstack([start, quaternions[:-1]])
    flips = np.where(np.sum(previous * quaternions, axis=1) < 0, -1.0, 1.0)
    return quaternions * np.cumprod(flips)[:, None]

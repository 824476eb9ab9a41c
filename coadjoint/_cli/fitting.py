"""What `coadjoint spline` and `coadjoint match` share."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from coadjoint_compiler import Array

from .._reading.columns import Selection
from .terminal import numbers, pairs


def selection(column: Iterable[str], where: Iterable[str], time_unit: str | None) -> Selection:
    roles = pairs(column, "--column", "ROLE=NAME, such as time=Age", str.lower)
    rows = pairs(where, "--where", "NAME=VALUE, such as plate=701", str.lower)
    return Selection({k: v.strip() for k, v in roles}, {k: v.strip() for k, v in rows}, time_unit)


def metric_matrix(text: str | None, size: int) -> Array | None:
    """The matrix for --metric, from one number, a diagonal or all of its entries."""
    if text is None:
        return None
    values = np.array(numbers(text, "--metric"), dtype=float)
    if len(values) not in (1, size, size**2):
        raise ValueError(f"--metric needs 1, {size} or {size**2} numbers here, not {len(values)}")
    return values.reshape(size, size) if len(values) > size else np.diag(values * np.ones(size))


def residuals(**sizes: Array) -> dict[str, dict[str, float]]:
    return {name: {"rms": np.sqrt(np.mean(x**2)), "max": x.max()} for name, x in sizes.items()}

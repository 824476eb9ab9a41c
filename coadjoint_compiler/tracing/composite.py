"""NumPy's functions in terms of simpler ones, for traced and recorded arrays alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

_LARGEST = np.finfo(float).max


def _clip(x: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    x = x if low is None else np.maximum(x, low)
    return x if high is None else np.minimum(x, high)


def _round(x: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return np.rint(x * scale) / scale if decimals >= 0 else np.rint(x / scale) * scale


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    above = _LARGEST if posinf is None else posinf
    below = -_LARGEST if neginf is None else neginf
    substitute = np.where(x == np.inf, above, np.where(x == -np.inf, below, nan))
    return np.where(np.isfinite(x), x, substitute)


def _nansum(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(np.where(np.isnan(x), 0.0, x), axis, keepdims=keepdims)


def _count_nonzero(x: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(x != 0, axis, keepdims=keepdims)


COMPOSITE_RULES: dict[Any, Callable[..., Any]] = {
    np.clip: _clip,
    np.round: _round,
    np.around: _round,
    np.nan_to_num: _nan_to_num,
    np.nansum: _nansum,
    np.count_nonzero: _count_nonzero,
}

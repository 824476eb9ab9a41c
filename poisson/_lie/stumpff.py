"""The coefficients of Rodrigues' formula and its relatives, as functions of z = θ²."""

from __future__ import annotations

from math import factorial
from typing import Any

import numpy as np

from coadjoint_compiler import economised

# Up to this |z| the series is exact to round-off with `_TERMS` terms. It needs no square root,
# so its derivatives are finite at zero, and no sine, so it runs in SIMD lanes.
_SERIES_LIMIT = 0.64
_TERMS = 7


def stumpff(z: Any, top: int, *, signed: bool = False) -> list[Any]:
    """Return c₀ … c_top, where c_k = Σ_j (−z)^j / (2j + k)!.

    So c₀ = cos θ, c₁ = sin θ / θ and c₂ = (1 − cos θ) / θ². Pass `signed` if z may be negative.
    """
    large = (abs(z) if signed else z) > _SERIES_LIMIT
    with np.errstate(all="ignore"):
        pairs = zip(_closed_forms(z, top, signed), _series(z, top, signed), strict=True)
        return [np.where(large, closed, series)[()] for closed, series in pairs]


def _series(z: Any, top: int, signed: bool) -> list[Any]:
    c: dict[int, Any] = {}
    for k in range(top, -1, -1):
        if k + 2 in c:
            c[k] = 1 / factorial(k) - z * c[k + 2]
        else:
            # Taylor's series takes one more term, and serves on both sides of zero.
            taylor = [(-1) ** j / factorial(2 * j + k) for j in range(_TERMS + 1)]
            short = [taylor[0], *economised(k, _TERMS - 1, _SERIES_LIMIT)]
            c[k] = estrin(taylor if signed or k < 2 else short, z)
    return [c[k] for k in range(top + 1)]


def _closed_forms(z: Any, top: int, signed: bool) -> list[Any]:
    half = np.sqrt(abs(z)) / 2
    sine, cosine = np.sin(half), np.cos(half)
    if signed:
        sine, cosine = np.where(z < 0, np.sinh(half), sine), np.where(z < 0, np.cosh(half), cosine)
    inverse = 1 / half  # This one division overlaps with the sine.
    ratio, inverse_z = sine * inverse, inverse * inverse / 4 * (np.sign(z) if signed else 1)
    c = [1 - z * ratio * ratio / 2, ratio * cosine, ratio * ratio / 2]
    for k in range(1, top - 1):
        c.append((1 / factorial(k) - c[k]) * inverse_z)
    return c[: top + 1]


def estrin(coefficients: list[Any], x: Any) -> Any:
    """A polynomial, lowest power first, with a dependency chain of logarithmic length."""
    while len(coefficients) > 1:
        pairs = [a + b * x for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)]
        coefficients, x = pairs + coefficients[2 * len(pairs) :], x * x
    return coefficients[0]

"""Short polynomials for elementary functions."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import factorial

import numpy as np

_SPARE_TERMS = 4  # Of Taylor's series, beyond those that are kept.


def shortened(
    term: Callable[[int], Fraction], count: int, start: float, end: float
) -> tuple[float, ...]:
    """Σ term(j)·zʲ on an interval, in `count` terms, by Chebyshev's economisation."""
    a, b, size = Fraction(start), Fraction(end), count + _SPARE_TERMS
    terms, one = np.array([term(j) for j in range(size)]), np.eye(size, dtype=object)[0]

    def times_mapped_z(polynomial: np.ndarray) -> np.ndarray:
        return (2 * np.roll(polynomial, 1) - (a + b) * polynomial) / (b - a)

    chebyshev = [one, times_mapped_z(one)]
    while len(chebyshev) < size:
        chebyshev.append(2 * times_mapped_z(chebyshev[-1]) - chebyshev[-2])
    for n in range(size - 1, count - 1, -1):
        terms = terms - terms[n] / chebyshev[n][n] * chebyshev[n]
    return tuple(map(float, terms[:count]))


@cache
def economised(k: int, count: int, end: float) -> tuple[float, ...]:
    """Σ (−1)^j z^(j−1)/(2j + k)! over j ≥ 1, from 0 to `end`, in `count` terms."""
    return shortened(lambda j: Fraction(-((-1) ** j), factorial(2 * j + 2 + k)), count, 0, end)

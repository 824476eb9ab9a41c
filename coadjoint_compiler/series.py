"""Short polynomials for the sine, the cosine and their relatives."""

from fractions import Fraction
from functools import cache
from math import comb, factorial


@cache
def economised(k: int, count: int, end: float) -> tuple[float, ...]:
    """Σ (−1)^j z^(j−1)/(2j + k)! over j ≥ 1, from 0 to `end`, in `count` terms by Chebyshev."""
    terms = [Fraction((-1) ** j, factorial(2 * j + k)) for j in range(1, count + 5)]
    while (n := len(terms) - 1) >= count:
        scale = -4 / Fraction(end)
        shifted = [Fraction(n * comb(n + j, 2 * j), n + j) * scale**j for j in range(n + 1)]
        terms = [terms[j] - terms[n] * shifted[j] / shifted[n] for j in range(n)]
    return tuple(map(float, terms))

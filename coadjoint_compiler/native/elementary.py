"""Elementary functions as plain arithmetic, which unlike the C library runs in SIMD lanes.

Each is good to about two units in the last place for ordinary arguments, and leaves the others
to the C library. A power x^y may lose a further |y|/3 units.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import factorial, log, pi

from ..series import economised, shortened
from .ir import Operand, Value

# π/2 in three parts. The first two have 33 bits, so their products with a count of quarter
# turns below 2²⁰ are exact, even without fused multiply-add. The same goes for ln 2.
_QUARTER_TURN = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LN_2 = (0.6931471803691238, 1.9082149292705877e-10)
_LARGEST_ANGLE = 1e6
_LEVELLED = 20.0  # Beyond it the hyperbolic tangent is ±1.
_EXP_RANGE = 750.0  # Beyond it the exponential is zero or infinite.
# Within these, no step on the way overflows or loses digits to underflow.
_LARGEST_EXPONENT, _LARGEST_POWER, _LARGEST_BINADE, _SMALLEST = 700.0, 32.0, 950.0, 1e-300
_ROUNDER = 1.5 * 2**52  # Adding it leaves the nearest whole number in the lowest bits.
_MANTISSA, _BIAS, _ROOT_OF_HALF = 52, 1023, 0x3FE6A09E667F3BCD  # The last is √½ as bits.


def _fma(a: Value, b: Operand, c: Operand) -> Value:
    """a·b + c."""
    return a.f.external("llvm.fmuladd", a, a.f.value(b, a.type), a.f.value(c, a.type))


def _floor(x: Value) -> Value:
    return x.f.external("llvm.floor", x)


def _signed_like(x: Value, size: Value) -> Value:
    return x.f.external("llvm.copysign", size, x)


def _polynomial(coefficients: tuple[float, ...], power: Value) -> Value:
    """By Estrin's scheme, whose chain of operations is short."""
    terms = list(map(power.f.constant, coefficients))
    while len(terms) > 1:
        sums = [_fma(power, b, a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = sums + terms[2 * len(sums) :], power * power
    return terms[0]


def _reduced(x: Value, turns: Value, quarters: int) -> Value:
    for part in _QUARTER_TURN:
        x = _fma(turns, -part * quarters, x)
    return x


def _is_odd(half: Value) -> Value:
    return _floor(half) < half


def _wave(x: Value, shift: float) -> Value:
    """sin(x + shift·π), by one polynomial over half a turn."""
    whole = _floor(_fma(x, 1 / pi, 0.5 + shift))
    rest = _reduced(x, whole - shift if shift else whole, 2)
    square, signed = rest * rest, _is_odd(whole * 0.5).select(-rest, rest)
    return _fma(signed * square, _polynomial(economised(1, 8, (pi / 2) ** 2), square), signed)


def sine_and_cosine(x: Value) -> list[Value]:
    """They share two short polynomials over a quarter turn."""
    whole = _floor(_fma(x, 2 / pi, 0.5))
    rest, half = _reduced(x, whole, 1), whole * 0.5
    square = rest * rest
    sine = _fma(rest * square, _polynomial(economised(1, 6, (pi / 4) ** 2), square), rest)
    cosine = _fma(square, _polynomial(economised(0, 7, (pi / 4) ** 2), square), 1)
    results = []
    for arms, rounded in (((cosine, sine), "llvm.floor"), ((sine, cosine), "llvm.ceil")):
        value = _is_odd(half).select(*arms)
        results.append(_is_odd(x.f.external(rounded, half) * 0.5).select(-value, value))
    return results


@cache
def _exponential_tail() -> tuple[float, ...]:
    """(eʳ − 1 − r)/r², for |r| ≤ ½ ln 2."""
    return shortened(lambda j: Fraction(1, factorial(j + 2)), 11, -0.35, 0.35)


@cache
def _logarithm_tail() -> tuple[float, ...]:
    """(2 artanh s − 2s)/s³ in s², for |s| ≤ (√2 − 1)/(√2 + 1)."""
    return shortened(lambda j: Fraction(2, 2 * j + 3), 7, 0, 0.0295)


def _bits(x: Value) -> Value:
    return x.cast("bitcast", f"<{x.f.lanes} x i64>")


def _two_to(shifted: Value) -> Value:
    """2ᵏ from k + `_ROUNDER`."""
    return ((_bits(shifted) + _BIAS) << _MANTISSA).cast("bitcast", shifted.type)


def _exponential(x: Value) -> tuple[Value, Value]:
    """A whole k plus `_ROUNDER`, and a small e, with eˣ = 2ᵏ(1 + e)."""
    shifted = _fma(x, 1 / log(2), _ROUNDER)
    whole = shifted - _ROUNDER
    rest = _fma(whole, -_LN_2[1], _fma(whole, -_LN_2[0], x))
    return shifted, _fma(rest * rest, _polynomial(_exponential_tail(), rest), rest)


def _exp(x: Value) -> Value:
    """Right for every x, since a Gaussian's underflow is too common to leave to the library."""
    x = (x > _EXP_RANGE).select(_EXP_RANGE, x)
    shifted, excess = _exponential((x < -_EXP_RANGE).select(-_EXP_RANGE, x))
    half = _fma(shifted - _ROUNDER, 0.5, _ROUNDER)  # The power of two may be out of range itself.
    return _fma(_two_to(half), excess, _two_to(half)) * _two_to(shifted - (half - _ROUNDER))


def _expm1(x: Value) -> Value:
    shifted, excess = _exponential(x)
    return _fma(_two_to(shifted), excess, _two_to(shifted) - 1)


def _logarithm(x: Value) -> tuple[Value, Value]:
    """A whole k and a small l, with ln x = k ln 2 + l."""
    biased = (_bits(x) + ((_BIAS << _MANTISSA) - _ROOT_OF_HALF)) >> _MANTISSA
    # The exponent becomes the mantissa of 2⁵², since AVX2 cannot convert such integers.
    whole = (biased | (_BIAS + _MANTISSA) << _MANTISSA).cast("bitcast", x.type)
    f = (_bits(x) - ((biased - _BIAS) << _MANTISSA)).cast("bitcast", x.type) - 1
    s = f / (f + 2)
    rest = _fma(-s, _fma(-(s * s), _polynomial(_logarithm_tail(), s * s), f), f)
    return whole - (2.0**_MANTISSA + _BIAS), rest


def _log(x: Value) -> Value:
    whole, rest = _logarithm(x)
    return _fma(whole, _LN_2[0], _fma(whole, _LN_2[1], rest))


def _log1p(x: Value) -> Value:
    rounded = x + 1
    return _log(rounded) + (x - (rounded - 1)) / rounded


def _power(x: Value, y: Value) -> Value:
    """The whole part of y·k is taken out exactly, with y cut to a multiple of 2⁻³⁰."""
    (binade, rest), short = _logarithm(x), (y + _ROUNDER * 2.0**-30) - _ROUNDER * 2.0**-30
    shifted = _fma(short, binade, _ROUNDER)
    fraction = _fma(y - short, binade, _fma(short, binade, -(shifted - _ROUNDER)))
    more, excess = _exponential(_fma(y, rest, fraction * log(2)))
    scale = _two_to(shifted + (more - _ROUNDER))
    return _fma(scale, excess, scale)


def _sinh(x: Value) -> Value:
    e = _expm1(abs(x))
    return _signed_like(x, (e + e / (e + 1)) * 0.5)


def _cosh(x: Value) -> Value:
    e = _expm1(abs(x)) + 1
    return _fma(e, 0.5, x.f.constant(0.5) / e)


def _tanh(x: Value) -> Value:
    e = _expm1((abs(x) > _LEVELLED).select(_LEVELLED, abs(x)) * 2)
    return _signed_like(x, e / (e + 2))


def _fmod(x: Value, y: Value) -> Value:
    """Within four periods, two subtractions do it, and both are exact."""
    rest = abs(x)
    for period in (abs(y) * 2, abs(y)):
        rest = (period <= rest).select(rest - period, rest)
    return _signed_like(x, rest)


def _is_moderate(x: Value) -> Value:
    return abs(x) < _LARGEST_EXPONENT


def _is_positive(x: Value) -> Value:
    return (x > _SMALLEST) & (x < 1 / _SMALLEST)


def _is_plain_power(x: Value, y: Value) -> Value:
    in_range = abs(y * _logarithm(x)[0]) < _LARGEST_BINADE
    return _is_positive(x) & (abs(y) < _LARGEST_POWER) & in_range


def is_small_angle(x: Value) -> Value:
    return abs(x) < _LARGEST_ANGLE


# For each of the C library's names: a formula, and where that holds if not everywhere.
FORMS: dict[str, tuple[Callable[..., Value], Callable[..., Value] | None]] = {
    "sin": (lambda x: _wave(x, 0), is_small_angle),
    "cos": (lambda x: _wave(x, 0.5), is_small_angle),
    "tan": (lambda x: Value.__truediv__(*sine_and_cosine(x)), is_small_angle),
    "exp": (_exp, None),
    "expm1": (_expm1, _is_moderate),
    "sinh": (_sinh, _is_moderate),
    "cosh": (_cosh, _is_moderate),
    "tanh": (_tanh, None),
    "log": (_log, _is_positive),
    "log1p": (_log1p, lambda x: _is_positive(x + 1)),
    "pow": (_power, _is_plain_power),
    "fmod": (_fmod, lambda x, y: abs(x) < abs(y) * 4),
    "remainder": (
        lambda x, y: x - ((x + _ROUNDER) - _ROUNDER),
        lambda x, y: y.equals(1) & (abs(x) < _ROUNDER / 4),
    ),
}

"""Elementary functions as plain arithmetic, which unlike the C library runs in SIMD lanes.

Each is good to about two units in the last place for ordinary arguments, and leaves the others
to the C library. A power x^y may lose a further |y|/3 units.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from math import factorial, inf, log, pi
from typing import Any

import casadi as ca

from ..series import economised, shortened
from ..tape import Tape
from .operations import BINADE, ROUNDER, SELECT, TWO_TO, checked

# π/2 in three parts. The first two have 33 bits, so their products with a count of quarter
# turns below 2²⁰ are exact, even without fused multiply-add. The same goes for ln 2.
_QUARTER_TURN = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LN_2 = (0.6931471803691238, 1.9082149292705877e-10)
_LARGEST_ANGLE = 1e6
_EXP_RANGE = 750.0  # Beyond it the exponential is zero or infinite.
# Within these, no step on the way overflows or loses digits to underflow.
_LARGEST_EXPONENT, _LARGEST_POWER, _LARGEST_BINADE, _SMALLEST = 700.0, 32.0, 950.0, 1e-300


class _Node:
    """A node of a tape, with arithmetic that appends to it."""

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape, self.index = tape, index

    def apply(self, op: int, *others: _Node | float) -> _Node:
        operands = (self.lifted(other).index for other in others)
        return _Node(self.tape, self.tape.add(op, self.index, *operands))

    def lifted(self, other: _Node | float) -> _Node:
        if isinstance(other, _Node):
            return other
        return _Node(self.tape, self.tape.add(ca.OP_CONST, float(other)))

    def __add__(self, other: _Node | float) -> _Node:
        return self.apply(ca.OP_ADD, other)

    def __sub__(self, other: _Node | float) -> _Node:
        return self.apply(ca.OP_SUB, other)

    def __mul__(self, other: _Node | float) -> _Node:
        return self.apply(ca.OP_MUL, other)

    def __truediv__(self, other: _Node | float) -> _Node:
        return self.apply(ca.OP_DIV, other)

    def __lt__(self, other: _Node | float) -> _Node:
        return self.apply(ca.OP_LT, other)

    def __gt__(self, other: _Node | float) -> _Node:
        return self.lifted(other) < self

    def __and__(self, other: _Node) -> _Node:
        return self.apply(ca.OP_AND, other)

    def __abs__(self) -> _Node:
        return self.apply(ca.OP_FABS)


def _polynomial(coefficients: tuple[float, ...], power: _Node) -> _Node:
    """By Estrin's scheme, whose chain of operations is short."""
    terms = list(map(power.lifted, coefficients))
    while len(terms) > 1:
        sums = [a + b * power for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, power = sums + terms[2 * len(sums) :], power * power
    return terms[0]


def _wave(op: int, x: _Node, *, paired: bool) -> _Node:
    """sin x or cos x. A pair shares two short polynomials over a quarter turn. A lone one takes a
    single polynomial over half a turn."""

    def is_odd(half: _Node) -> _Node:
        return half.apply(ca.OP_FLOOR) < half

    quarters, shift = (1, 0) if paired else (2, 0.5 * (op == ca.OP_COS))
    whole = (x * (2 / pi / quarters) + (0.5 + shift)).apply(ca.OP_FLOOR)
    turns, rest = whole - shift if shift else whole, x
    for part in _QUARTER_TURN:
        rest = rest + turns * (-part * quarters)
    square, half = rest * rest, whole * 0.5
    tail = _polynomial(economised(1, 6 if paired else 8, (quarters * pi / 4) ** 2), square)
    value = rest + rest * square * tail
    if paired:
        cosine = square * _polynomial(economised(0, 7, (pi / 4) ** 2), square) + 1
        arms = (cosine, value) if op == ca.OP_SIN else (value, cosine)
        value = is_odd(half).apply(SELECT, *arms)
        half = half.apply(ca.OP_FLOOR if op == ca.OP_SIN else ca.OP_CEIL) * 0.5
    return is_odd(half).apply(SELECT, value.apply(ca.OP_NEG), value)


@cache
def _exponential_tail() -> tuple[float, ...]:
    """(eʳ − 1 − r)/r², for |r| ≤ ½ ln 2."""
    return shortened(lambda j: Fraction(1, factorial(j + 2)), 11, -0.35, 0.35)


@cache
def _logarithm_tail() -> tuple[float, ...]:
    """(2 artanh s − 2s)/s³ in s², for |s| ≤ (√2 − 1)/(√2 + 1)."""
    return shortened(lambda j: Fraction(2, 2 * j + 3), 7, 0, 0.0295)


def _exponential(x: _Node) -> tuple[_Node, _Node]:
    """A whole k plus `ROUNDER`, and a small e, with eˣ = 2ᵏ(1 + e)."""
    shifted = x * (1 / log(2)) + ROUNDER
    whole = shifted - ROUNDER
    rest = x - whole * _LN_2[0] - whole * _LN_2[1]
    return shifted, rest + rest * rest * _polynomial(_exponential_tail(), rest)


def _exp(x: _Node) -> _Node:
    """Right for every x, since a Gaussian's underflow is too common to leave to the library."""
    bounded = (x > _EXP_RANGE).apply(SELECT, _EXP_RANGE, x)
    bounded = (bounded < -_EXP_RANGE).apply(SELECT, -_EXP_RANGE, bounded)
    shifted, excess = _exponential(bounded)
    half = (shifted - ROUNDER) * 0.5 + ROUNDER  # The power of two may be out of range by itself.
    scale = half.apply(TWO_TO)
    return (scale + scale * excess) * (shifted - (half - ROUNDER)).apply(TWO_TO)


def _expm1(x: _Node) -> _Node:
    shifted, excess = _exponential(x)
    scale = shifted.apply(TWO_TO)
    return (scale - 1) + scale * excess


def _logarithm(x: _Node) -> tuple[_Node, _Node]:
    """A whole k and a small l, with ln x = k ln 2 + l."""
    whole = x.apply(BINADE)
    f = x * (x.lifted(ROUNDER) - whole).apply(TWO_TO) - 1
    s = f / (f + 2)
    return whole, f - s * (f - s * s * _polynomial(_logarithm_tail(), s * s))


def _log(x: _Node) -> _Node:
    whole, rest = _logarithm(x)
    return whole * _LN_2[0] + (rest + whole * _LN_2[1])


def _log1p(x: _Node) -> _Node:
    rounded = x + 1
    return _log(rounded) + (x - (rounded - 1)) / rounded


def _power(x: _Node, y: _Node) -> _Node:
    """The whole part of y·k is taken out exactly, with y cut to a multiple of 2⁻³⁰."""
    (binade, rest), short = _logarithm(x), (y + ROUNDER * 2.0**-30) - ROUNDER * 2.0**-30
    shifted = short * binade + ROUNDER
    fraction = (short * binade - (shifted - ROUNDER)) + (y - short) * binade
    return _exp(fraction * log(2) + y * rest) * shifted.apply(TWO_TO)


def _sinh(x: _Node) -> _Node:
    e = _expm1(abs(x))
    return ((e + e / (e + 1)) * 0.5).apply(ca.OP_COPYSIGN, x)


def _cosh(x: _Node) -> _Node:
    e = _expm1(abs(x)) + 1  # The same as for sinh, which its slope needs.
    return e * 0.5 + x.lifted(0.5) / e


def _tanh(x: _Node) -> _Node:
    size = abs(x)
    e = _expm1((size > 20).apply(SELECT, 40, size * 2))  # It is 1 from there on.
    return (e / (e + 2)).apply(ca.OP_COPYSIGN, x)


def _is_moderate(x: _Node) -> _Node:
    return abs(x) < _LARGEST_EXPONENT


def _is_positive(x: _Node) -> _Node:
    return (x > _SMALLEST) & (x < 1 / _SMALLEST)


def _is_plain_power(x: _Node, y: _Node) -> _Node:
    in_range = abs(y * x.apply(BINADE)) < _LARGEST_BINADE
    return _is_positive(x) & (abs(y) < _LARGEST_POWER) & in_range


def _is_small_angle(x: _Node) -> _Node:
    return abs(x) < _LARGEST_ANGLE


# For each operation: its formula, and where that holds.
_FORMS: dict[int, tuple[Callable[..., _Node], Callable[..., _Node]]] = {
    ca.OP_EXPM1: (_expm1, _is_moderate),
    ca.OP_SINH: (_sinh, _is_moderate),
    ca.OP_COSH: (_cosh, _is_moderate),
    ca.OP_TANH: (_tanh, lambda x: abs(x) < inf),
    ca.OP_LOG: (_log, _is_positive),
    ca.OP_LOG1P: (_log1p, lambda x: _is_positive(x + 1)),
    ca.OP_POW: (_power, _is_plain_power),
    ca.OP_CONSTPOW: (_power, _is_plain_power),
    ca.OP_TAN: (
        lambda x: _wave(ca.OP_SIN, x, paired=True) / _wave(ca.OP_COS, x, paired=True),
        _is_small_angle,
    ),
}


def in_lanes(tape: Tape, op: Any, operands: list[int], *, paired: bool) -> int | None:
    """The node for an operation, if it has such a form. `paired` is for a sine with its cosine."""
    arguments = [_Node(tape, index) for index in operands]
    if op == ca.OP_EXP:
        return _exp(*arguments).index
    if op in (ca.OP_SIN, ca.OP_COS):
        value, holds = _wave(op, *arguments, paired=paired), _is_small_angle(*arguments)
    elif op in _FORMS:
        value, holds = (part(*arguments) for part in _FORMS[op])
    else:
        return None
    return holds.apply(checked(op), value, *arguments).index

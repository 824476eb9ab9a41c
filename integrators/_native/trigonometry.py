"""Sine and cosine as plain arithmetic, which unlike the C library runs in SIMD lanes."""

from __future__ import annotations

from math import factorial, pi

import casadi as ca

from poisson._tracing.tape import Tape

from .operations import CHECKED_COS, CHECKED_SIN, SELECT

# π/2 in three parts. The first two have 33 bits, so their products with a count of quarter
# turns below 2²⁰ are exact, even without fused multiply-add.
_QUARTER_TURN = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)


def sine_or_cosine(tape: Tape, op: int, x: int) -> int:
    """The node for sin x or cos x, good to about one unit in the last place.

    The tape stores each node once, so the two share all but their last step.
    """

    def number(value: float) -> int:
        return tape.add(ca.OP_CONST, float(value))

    def times(a: int, b: int) -> int:
        return tape.add(ca.OP_MUL, a, b)

    def plus_product(c: int, a: int, b: int) -> int:
        return tape.add(ca.OP_ADD, c, times(a, b))

    def series(first: int, square: int) -> int:
        terms = [number((-1) ** (j + 1) / factorial(2 * j + first)) for j in range(8)]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=True)
            terms, square = [plus_product(a, b, square) for a, b in pairs], times(square, square)
        return terms[0]

    def is_odd(half: int) -> int:
        return tape.add(ca.OP_LT, tape.add(ca.OP_FLOOR, half), half)

    turns = tape.add(ca.OP_FLOOR, plus_product(number(0.5), x, number(2 / pi)))
    rest = x
    for part in _QUARTER_TURN:
        rest = plus_product(rest, turns, number(-part))
    square = times(rest, rest)
    sine = plus_product(rest, times(rest, square), series(3, square))
    cosine = plus_product(number(1), square, series(2, square))
    half = times(turns, number(0.5))
    whole_halves = tape.add(ca.OP_FLOOR if op == ca.OP_SIN else ca.OP_CEIL, half)
    swapped, kept = (cosine, sine) if op == ca.OP_SIN else (sine, cosine)
    value = tape.add(SELECT, is_odd(half), swapped, kept)
    flipped = is_odd(times(whole_halves, number(0.5)))
    value = tape.add(SELECT, flipped, tape.add(ca.OP_NEG, value), value)
    return tape.add(CHECKED_SIN if op == ca.OP_SIN else CHECKED_COS, x, value)

"""Sine and cosine as plain arithmetic, which unlike the C library runs in SIMD lanes."""

from __future__ import annotations

from functools import partial
from math import pi

import casadi as ca

from ..series import economised
from ..tape import Tape
from .operations import CHECKED_COS, CHECKED_SIN, SELECT

# π/2 in three parts. The first two have 33 bits, so their products with a count of quarter
# turns below 2²⁰ are exact, even without fused multiply-add.
_QUARTER_TURN = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)


def sine_or_cosine(tape: Tape, op: int, x: int, *, paired: bool) -> int:
    """The node for sin x or cos x, good to about two units in the last place.

    A pair shares two short polynomials over a quarter turn. A lone one takes a single
    polynomial over half a turn.
    """
    times = partial(tape.add, ca.OP_MUL)

    def number(value: float) -> int:
        return tape.add(ca.OP_CONST, float(value))

    def plus_product(c: int, a: int, b: int) -> int:
        return tape.add(ca.OP_ADD, c, times(a, b))

    def polynomial(coefficients: tuple[float, ...], power: int) -> int:
        terms = list(map(number, coefficients))
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            sums = [plus_product(a, b, power) for a, b in pairs]
            terms, power = sums + terms[2 * len(sums) :], times(power, power)
        return terms[0]

    def is_odd(half: int) -> int:
        return tape.add(ca.OP_LT, tape.add(ca.OP_FLOOR, half), half)

    quarters, shift = (1, 0) if paired else (2, 0.5 * (op == ca.OP_COS))
    whole = tape.add(ca.OP_FLOOR, plus_product(number(0.5 + shift), x, number(2 / pi / quarters)))
    turns, rest = tape.add(ca.OP_SUB, whole, number(shift)) if shift else whole, x
    for part in _QUARTER_TURN:
        rest = plus_product(rest, turns, number(-part * quarters))
    square, half = times(rest, rest), times(whole, number(0.5))
    tail = polynomial(economised(1, 6 if paired else 8, (quarters * pi / 4) ** 2), square)
    value = plus_product(rest, times(rest, square), tail)
    if paired:
        cosine = plus_product(
            number(1), square, polynomial(economised(0, 7, (pi / 4) ** 2), square)
        )
        arms = (cosine, value) if op == ca.OP_SIN else (value, cosine)
        value = tape.add(SELECT, is_odd(half), *arms)
        half = times(tape.add(ca.OP_FLOOR if op == ca.OP_SIN else ca.OP_CEIL, half), number(0.5))
    value = tape.add(SELECT, is_odd(half), tape.add(ca.OP_NEG, value), value)
    return tape.add(CHECKED_SIN if op == ca.OP_SIN else CHECKED_COS, x, value)

"""Rewrites of a tape that make it faster and change its results by round-off at most.

Fusing is decided here and not by LLVM, so that every copy of a formula rounds alike, and a
member's result does not depend on its neighbours.
"""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from ..basics import Array
from ..tape import Entry, Tape
from ..tracing.symbol import to_casadi
from .algebra import collected
from .operations import FMA, LATENCY, SELECT, SINE_AND_COSINE

# A rule gets the new tape, a node's index on the old one, and the new index of each old node.
Rule = Callable[[Tape, int, list[int]], int | None]

_LIMITED_DOMAIN = (ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW)


def products_among(values: Array) -> list[int]:
    """The entries of a traced array whose last operation is a product, which a sum can absorb."""
    entries = enumerate(to_casadi(values).nonzeros())
    return [i for i, entry in entries if entry.op() in (ca.OP_MUL, ca.OP_NEG)]


def optimised(tape: Tape, constant_argument: int | None, estimates: bool) -> Tape:
    """The tape with selects, collected terms and fused multiply-adds."""
    tape = _rewritten(tape, _normal_form(tape))
    tape = collected(tape, constant_argument, estimates)
    tape = _rewritten(tape, _sines_and_cosines(tape))
    return _rewritten(tape, _fusing(tape))


def _rewritten(old: Tape, rule: Rule) -> Tape:
    new, moved = Tape(), [-1] * len(old.nodes)
    for index in old.live(old.outputs):
        result = rule(new, index, moved)
        if result is None:
            op, *rest = old.nodes[index]
            result = new.add(op, *([moved[i] for i in old.operands(index)] or rest))
        moved[index] = result
    new.outputs = [moved[index] for index in old.outputs]
    return new


def _normal_form(old: Tape) -> Rule:
    def rule(new: Tape, index: int, moved: list[int]) -> int | None:
        op, of = old.nodes[index][0], [moved[i] for i in old.operands(index)]
        if op == ca.OP_SQ:
            return new.add(ca.OP_MUL, of[0], of[0])
        if op == ca.OP_TWICE:
            return new.add(ca.OP_MUL, of[0], new.add(ca.OP_CONST, 2.0))
        if op == ca.OP_INV:
            return new.add(ca.OP_DIV, new.add(ca.OP_CONST, 1.0), of[0])
        if op == ca.OP_IF_ELSE_ZERO:
            zero, condition = new.add(ca.OP_CONST, 0.0), new.nodes[of[0]]
            if condition[0] == ca.OP_NE and set(condition[1:]) == {of[1], zero}:
                return of[1]  # x where x is not zero: the mask was there for its slope.
            if condition[0] == ca.OP_NOT:
                return new.add(SELECT, condition[1], zero, of[1])
            return new.add(SELECT, of[0], of[1], zero)
        if op == ca.OP_ADD:  # CasADi writes a choice as the sum of its two masked arms.
            for a, b in ((new.nodes[i] for i in pair) for pair in (of, of[::-1])):
                if a[:2] == b[:2] and a[0] == SELECT and a[3] == b[2] == new.add(ca.OP_CONST, 0.0):
                    return new.add(SELECT, a[1], a[2], b[3])
        if op in (ca.OP_POW, ca.OP_CONSTPOW) and new.nodes[of[1]][0] == ca.OP_CONST:
            return _half_integer_power(new, of[0], new.nodes[of[1]][1])
        return None

    return rule


def _half_integer_power(new: Tape, base: int, exponent: float) -> int | None:
    if abs(exponent) > 8 or exponent % 1 != 0.5:
        return None
    result = new.add(ca.OP_SQRT, base)
    for _ in range(int(abs(exponent))):
        result = new.add(ca.OP_MUL, result, base)
    return result if exponent > 0 else new.add(ca.OP_DIV, new.add(ca.OP_CONST, 1.0), result)


def _sines_and_cosines(old: Tape) -> Rule:
    wanted = {old.nodes[index] for index in old.live(old.outputs)}
    # A lone polynomial can exceed 1 by a rounding, which would make arcsin(sin x) NaN.
    limited = [i for i in old.live(old.outputs) if old.nodes[i][0] in _LIMITED_DOMAIN]
    fragile = set(old.live(limited))

    def rule(new: Tape, index: int, moved: list[int]) -> int | None:
        op, *of = old.nodes[index]
        if op not in (ca.OP_SIN, ca.OP_COS):
            return None
        if {(ca.OP_SIN, *of), (ca.OP_COS, *of)} <= wanted:
            return new.add(Entry(int(op == ca.OP_COS)), new.add(SINE_AND_COSINE, moved[of[0]]))
        value = new.add(op, moved[of[0]])
        if index in fragile:
            one = new.add(ca.OP_CONST, 1.0)
            beyond = new.add(ca.OP_LT, one, new.add(ca.OP_FABS, value))
            return new.add(SELECT, beyond, new.add(ca.OP_COPYSIGN, one, value), value)
        return value

    return rule


def _fusing(old: Tape) -> Rule:
    """Fuse a product into the sums that use it, if nothing else does."""

    def unsigned(index: int) -> tuple[bool, int]:
        node = old.nodes[index]
        return (True, node[1]) if node[0] == ca.OP_NEG else (False, index)

    ready: dict[int, int] = {}
    needed_whole = {unsigned(index)[1] for index in old.outputs}
    for index in old.live(old.outputs):
        op, operands = old.nodes[index][0], old.operands(index)
        ready[index] = LATENCY.get(op, 3) + max((ready[i] for i in operands), default=0)
        if op not in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG):
            needed_whole.update(unsigned(i)[1] for i in operands)

    def rule(new: Tape, index: int, moved: list[int]) -> int | None:
        op = old.nodes[index][0]
        if op not in (ca.OP_ADD, ca.OP_SUB):
            return None
        (flip_a, a), (flip_b, b) = map(unsigned, old.operands(index))
        terms = sorted([(a, flip_a), (b, flip_b ^ (op == ca.OP_SUB))], key=lambda t: -ready[t[0]])

        def signed(index: int, flip: bool) -> int:
            return new.add(ca.OP_NEG, moved[index]) if flip else moved[index]

        for (product, flip), other in (terms, terms[::-1]):
            if old.nodes[product][0] == ca.OP_MUL and product not in needed_whole:
                early, late = sorted(old.operands(product), key=ready.__getitem__)
                return new.add(FMA, signed(early, flip), moved[late], signed(*other))
        return None

    return rule

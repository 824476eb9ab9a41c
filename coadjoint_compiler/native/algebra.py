"""Sums of products, collected and then written in the order in which their values arrive.

Differentiation leaves factors such as 2·½ and r⁻¹·r⁻¹·r⁻¹ behind. Three rules keep the accuracy
of the formula as written. Nothing is multiplied out. The sum or difference of two plain values is
taken first. A shared value keeps its own rounded constants, since an error that differed from one
use to the next would make invariants drift.
"""

from __future__ import annotations

import heapq
from collections import Counter
from typing import Any

import casadi as ca

from ..tape import Tape
from .operations import LATENCY, RSQRT

# A term is an exact number times nodes of the old tape, each with its exponent. There, the node of
# a product stands for its own term without the sign and the power of two.
_Factors = tuple[tuple[int, int], ...]
_Term = tuple[float, _Factors]

_STATE_DELAY, _MOST_POWER, _MOST_FACTORS, _MOST_TERMS = 10, 8, 12, 64


def collected(old: Tape, constant_argument: int | None, estimates: bool) -> Tape:
    """The same formula in fewer operations. Argument 0 is taken to arrive last."""
    return _Writer(_Forms(old), constant_argument, estimates).tape


def _odd_part(number: float) -> int:
    """What is left of a number without its sign and its power of two."""
    top = abs(number.as_integer_ratio()[0])
    return top // (top & -top)


def _is_short(number: float) -> bool:
    """Whether sums and products of two such numbers are exact."""
    return number == 1 or (2**-12 <= abs(number) <= 2**12 and number % 2**-12 == 0)


class _Forms:
    """Each node as a product or as a sum of products, where it is either."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self.order = tape, tape.live(tape.outputs)
        self._uses = Counter(i for node in self.order for i in tape.operands(node))
        self._uses.update(2 * tape.outputs)
        self.products: dict[int, _Term] = {}
        self.sums: dict[int, dict[_Factors, float]] = {}
        for index in self.order:
            op, *rest = tape.nodes[index]
            if op in (ca.OP_MUL, ca.OP_DIV):
                self._multiply(index, *rest, sign=1 if op == ca.OP_MUL else -1)
            elif op in (ca.OP_ADD, ca.OP_SUB):
                self._add(index, *rest, sign=1 if op == ca.OP_ADD else -1)
            elif op == ca.OP_NEG:
                number, factors = self._term(rest[0])
                self.products[index] = -number, factors
            elif op == ca.OP_CONST and _is_short(rest[0]):
                self.products[index] = rest[0], ()

    def shared(self, index: int) -> _Term:
        """A node as others see it if its value is computed once for them all."""
        if index not in self.products:
            return 1.0, ((index, 1),)
        number, factors = self.products[index]
        odd = _odd_part(number)
        plain = not factors or (odd == len(factors) == factors[0][1] == 1)
        return (number, factors) if plain else (number / odd, ((index, 1),))

    def terms(self, index: int) -> list[_Term]:
        """What must be computed for a node."""
        if index in self.sums:
            return [(number, factors) for factors, number in self.sums[index].items()]
        if index in self.products:
            number, factors = self.products[index]
            return [(float(_odd_part(number)), factors)]
        return [self.shared(i) for i in self.tape.operands(index)]

    def _term(self, index: int) -> _Term:
        own = self._uses[index] == 1 and index in self.products
        return self.products[index] if own else self.shared(index)

    def _multiply(self, index: int, a: int, b: int, *, sign: int) -> None:
        (number, factors), (other, more) = self._term(a), self._term(b)
        if sign < 0 and _odd_part(other) > 1:  # Dividing by that would round.
            other, more = other / _odd_part(other), ((b, 1),)
        number, powers = number * other**sign, dict(factors)
        for atom, power in more:
            powers[atom] = powers.get(atom, 0) + sign * power
            if not 0 < abs(powers[atom]) <= _MOST_POWER:
                return  # x/x is NaN at zero, and high powers might overflow.
        if _is_short(number) and len(powers) <= _MOST_FACTORS:
            self.products[index] = number, tuple(sorted(powers.items()))

    def _add(self, index: int, a: int, b: int, *, sign: int) -> None:
        total = self._summands(a)
        for factors, number in self._summands(b).items():
            total[factors] = number = total.get(factors, 0) + sign * number
            if not _is_short(number):
                return
        if len(total) == 1:
            self.products[index] = number, factors
        else:
            self.sums[index] = total

    def _summands(self, index: int) -> dict[_Factors, float]:
        own = self.sums.get(index)
        if own and self._uses[index] == 1 and len(own) < _MOST_TERMS:
            for factors in own:
                if sum(abs(e) for i, e in factors if self.tape.nodes[i][0] != ca.OP_CONST) > 1:
                    return dict(own)
        number, factors = self._term(index)
        return {factors: number}


class _Writer:
    """Writes the forms that the outputs need onto a new tape."""

    def __init__(self, forms: _Forms, constant_argument: int | None, estimates: bool) -> None:
        old, self.tape = forms.tape, Tape()
        self._constant_argument, self._estimates = constant_argument, estimates
        self._ready: list[int] = []  # Below zero for what a loop computes only once.
        outputs, needed = [forms.shared(i) for i in old.outputs], {}
        wanted = {atom for _, factors in outputs for atom, _ in factors}
        for index in reversed(forms.order):
            if index in wanted:
                needed[index] = terms = forms.terms(index)
                wanted.update(atom for _, factors in terms for atom, _ in factors)
        self._divisors = Counter(
            atom for terms in needed.values() for _, f in terms for atom, power in f if power < 0
        )
        self._moved: dict[int, int] = {}
        for index, terms in reversed(needed.items()):
            if index in forms.sums or index in forms.products:
                self._moved[index] = self._sum(terms)
            else:
                op, *rest = old.nodes[index]
                self._moved[index] = self._add(op, *([self._sum([t]) for t in terms] or rest))
        self.tape.outputs = [self._sum([term]) for term in outputs]

    def _add(self, op: Any, *operands: Any) -> int:
        index, ready = self.tape.add(op, *operands), self._ready
        if index < len(ready):
            return index
        if op == ca.OP_CONST or (op == ca.OP_INPUT and operands[0] == self._constant_argument):
            ready.append(-1)
        elif op == ca.OP_INPUT:
            ready.append(_STATE_DELAY * (operands[0] == 0))
        else:
            latest = max(map(ready.__getitem__, operands))
            ready.append(latest + LATENCY.get(op, 3) if latest >= 0 else -1)
        return index

    def _sum(self, terms: list[_Term]) -> int:
        values = [(self._product(abs(number), factors), number < 0) for number, factors in terms]
        # A plain value goes first among equals, so that the products after it can be fused.
        values.sort(key=lambda v: self._ready[v[0]] + (self.tape.nodes[v[0]][0] == ca.OP_MUL) / 2)
        total, negative = values[0]
        for value, minus in values[1:]:
            if negative and not minus:
                total, negative = self._add(ca.OP_SUB, value, total), False
            else:
                total = self._add(ca.OP_ADD if minus == negative else ca.OP_SUB, total, value)
        return self._add(ca.OP_NEG, total) if negative else total

    def _product(self, number: float, factors: _Factors) -> int:
        above: list[int] = []
        below: list[int] = []
        for atom, power in factors:
            value = self._moved[atom]
            if power == 1:
                above.append(value)
            elif power == -1 and self.tape.nodes[value] == (ca.OP_CONST, _odd_part(number)):
                number /= _odd_part(number)
            else:
                self._raise(value, power, self._divisors[atom] > 1, above, below)
        if number != 1 or not above:
            above.append(self._add(ca.OP_CONST, number))
        top = self._chain(above)
        return self._add(ca.OP_DIV, top, self._chain(below)) if below else top

    def _raise(
        self, value: int, power: int, shared: bool, above: list[int], below: list[int]
    ) -> None:
        """Divide once by a shared or constant divisor, and multiply after that."""
        (op, *of), varies = self.tape.nodes[value], self._ready[value] >= 0
        if power < 0 and op == ca.OP_SQRT and self._estimates and varies:
            value, power = self._add(RSQRT, of[0]), -power
        elif power < 0 and (shared or not varies):
            value, power = self._add(ca.OP_DIV, self._add(ca.OP_CONST, 1.0), value), -power
        pairs, single = divmod(abs(power), 2)
        square = of if self.tape.nodes[value][0] == ca.OP_SQRT and single else [value, value]
        (above if power > 0 else below).extend(square * pairs + [value] * single)

    def _chain(self, values: list[int]) -> int:
        if len(values) <= 2:
            return self._add(ca.OP_MUL, *values) if len(values) == 2 else values[0]
        heap = sorted((self._ready[value], value) for value in values)
        while len(heap) > 1:
            value = self._add(ca.OP_MUL, heapq.heappop(heap)[1], heapq.heappop(heap)[1])
            heapq.heappush(heap, (self._ready[value], value))
        return heap[0][1]

"""Solving a linear system that is known only through its products, each lane by itself.

This is the simpler GMRES of Walker and Zhou (1994). It needs at most as many products as there are
unknowns, and for the equations of a time step usually far fewer.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

from .ir import INT, Function, Memory, Value

_REDUCTION = 1e-6  # Of the residual. Products by differences are not much better.
_WIDTH = 4  # A lone member has so many entries in a register.


class _Vectors:
    """Arithmetic on arrays of n reals, which are padded with zeros to whole registers."""

    def __init__(self, f: Function, n: int) -> None:
        self._f, self._width = f, _WIDTH if f.lanes == 1 else 1
        self._wide, self._count = f.with_lanes(f.lanes * self._width), -(-n // self._width)
        self.length = self._count * self._width

    def dot(self, a: Memory, b: Memory) -> Value:
        wide = self._wide
        total = wide.variable(wide.constant(0))
        with wide.range(0, self._count) as (i, _):
            total[0] += self._packed(a)[i] * self._packed(b)[i]
        if self._width == 1:
            return self._f.adopt(total[0])
        return reduce(Value.__add__, (self._f.shuffle(total[0], [k]) for k in range(_WIDTH)))

    def combine(self, a: Memory, own: Value, b: Memory, other: Value) -> None:
        """a ← own·a + other·b."""
        lanes = [*range(self._f.lanes)] * self._width
        own, other = (self._wide.shuffle(factor, lanes) for factor in (own, other))
        with self._wide.range(0, self._count) as (i, _):
            self._packed(a)[i] = own * self._packed(a)[i] + other * self._packed(b)[i]

    def zeros(self, rows: int = 1) -> Memory:
        memory = self._f.allocate(rows * self.length)
        with self._f.range(0, rows * self.length) as (i, _):
            memory[i] = 0
        return memory

    def _packed(self, memory: Memory) -> Memory:
        return Memory(self._wide.adopt(memory.pointer), self._wide.real)


def solved(
    f: Function, n: int, right: Callable[[Memory], None], times: Callable[[Memory, Memory], None]
) -> Memory:
    """x with Ax = b. `right(b)` fills in b, and `times(v, w)` writes Av to w for a unit v."""
    on, zero, one = _Vectors(f, n), f.constant(0), f.constant(1)
    basis, residual, x = on.zeros(n + 1), on.zeros(), on.zeros()
    triangle, weights = f.allocate(n * (n + 1) // 2), f.allocate(n)

    def normalised(v: Memory, source: Memory, going: Value) -> Value:
        """A lane that has ended gets zeros from then on, which leave its result as it is."""
        length = f.external("llvm.sqrt", on.dot(source, source))
        is_sound = going & length.differs(0)
        on.combine(v, zero, source, is_sound.select(one / length, 0))
        return is_sound.select(length, 1)

    right(residual)
    start = on.dot(residual, residual)
    going, used = f.variable(start.differs(0)), f.variable(f.constant(0, INT))
    normalised(basis, residual, going[0])
    with f.range(0, n) as (k, after):
        v, column = basis.at((k + 1) * on.length), triangle.at(k * (k + 1) / 2)
        times(basis.at(k * on.length), v)
        with f.range(0, k) as (j, _):
            earlier = basis.at((j + 1) * on.length)
            column[j] = on.dot(v, earlier)
            on.combine(v, one, earlier, -column[j])
        column[k] = normalised(v, v, going[0])
        weights[k], used[0] = on.dot(residual, v), k + 1
        on.combine(residual, one, v, -weights[k])
        going[0] &= on.dot(residual, residual) > start * _REDUCTION**2
        f.leave_if(~going[0].any(), after)
    with f.range(0, used[0]) as (back, _):
        k = used[0] - back - 1
        column = triangle.at(k * (k + 1) / 2)
        weight = weights[k] / column[k]
        with f.range(0, k) as (j, _):
            weights[j] -= weight * column[j]
        on.combine(x, one, basis.at(k * on.length), weight)
    return x

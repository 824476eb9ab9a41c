"""Reading a recorded program as a sparse quadratic form of its first input.

Higher powers of single variables may stand beside the form.

The terms follow from the operations, so they hold for every value of the other inputs. An
operation that only moves or adds up entries shows how when it is run on the entries' numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from ..arrays import Program, record
from ..arrays.recording import Operation, apply
from ..basics import Array, Shape
from .monomials import ABSENT, Monomials, TooManyTerms, matches

# A coefficient is a sum of products. Past these numbers of terms and factors, a loop is cheaper.
_MOST_TERMS, _MOST_FACTORS = 16, 8
_LARGEST_CONSTANT = 10**8  # Such as a matrix of bonds that is mostly zeros. It takes 800 MB.
_HIGHEST_POWER = 12  # Twice that of any crystal field.
_SIGNS = {np.positive: (1,), np.negative: (-1,), np.add: (1, 1), np.subtract: (1, -1)}
_AGREEMENT = 1e-9  # Far above the rounding of a sum, and far below the effect of a misreading.


class NotQuadratic(Exception):
    """A program is no quadratic form with few terms, as far as can be told."""


class QuadraticForm:
    """The monomials of a program that returns one number, given the shapes of its inputs.

    Attributes:
        terms: Those that have variables, each once. Their factors mean something to `coefficients`.
    """

    def __init__(self, program: Program, shapes: Sequence[Shape], most: int) -> None:
        """No step may have over `most` terms."""
        self._others, self._most = shapes[1:], most
        self._shapes = dict(enumerate(shapes)) | {i: c.shape for i, c in program.constants.items()}
        self._shapes |= {place: operation.shape for place, operation, _, _ in program.steps}
        self._numbers, self._varying = dict(program.constants), _varying(program)
        self._steady = [step for step in program.steps if step[0] not in self._varying]
        # Each array of factors: its place, whether it stands for the reciprocals, and its start.
        self._sources: list[tuple[int, bool]] = []
        self._starts = [0]
        self._tables = {i: self._factors(i) for i in range(1, len(shapes))}
        self._tables[0] = Monomials.of_variables(prod(shapes[0]))
        with np.errstate(all="ignore"):
            for place, operation, operands, spent in program.steps:
                self._read(place, operation, operands)
                for operand in spent:
                    self._tables.pop(operand, None)
        found = self._table(program.outputs[0])
        self._tables.clear()
        self.terms = found.rows((found.variables != ABSENT).any(axis=1)).collected()

    def coefficients(self, tables: Sequence[Monomials], size: int) -> Program:
        """For each table, its entries without their variables, as a program of the other inputs.

        An output is one number if its `size` entries are all alike.
        """

        def evaluated(*inputs: Any) -> list[Any]:
            values = self._numbers | dict(enumerate(inputs, 1))
            for place, operation, operands, _ in self._steady:
                if place not in values:
                    values[place] = apply(operation, *(values[i] for i in operands))
            return [self._sum(table.collected(), size, values) for table in tables]

        return record(evaluated, *self._others)

    def _sum(self, table: Monomials, size: int, values: dict[int, Any]) -> Any:
        """The first term of every entry, plus the second, and so on. The entries are in order."""
        rank = np.arange(len(table)) - np.searchsorted(table.entries, table.entries)
        if rank.max(initial=0) >= _MOST_TERMS:
            raise NotQuadratic
        terms = []
        for layer in (table.rows(rank == k) for k in range(rank.max(initial=-1) + 1)):
            weights = np.zeros(size)
            weights[layer.entries] = layer.weights
            term = _one_if_alike(weights)
            for column in layer.factors.T[(layer.factors != ABSENT).any(axis=0)]:
                index = np.full(size, column[0])
                index[layer.entries] = column
                term = term * self._fetched(_one_if_alike(index), values)
            terms.append(term)
        return sum(terms[1:], start=terms[0]) if terms else 0.0

    def _fetched(self, index: Array, values: dict[int, Any]) -> Any:
        """The factors with some numbers, from only those arrays that hold one."""
        source = np.searchsorted(self._starts, index, "right") - 1
        arrays, local = list[Any](), np.zeros_like(index)
        for k in np.unique(source).tolist():
            before = sum(len(array) for array in arrays)
            if k == ABSENT:
                arrays.append(np.ones(1))
                continue
            place, is_reciprocal = self._sources[k]
            arrays.append(np.ravel(1 / values[place] if is_reciprocal else values[place]))
            local = np.where(source == k, index - self._starts[k] + before, local)
        return np.concatenate(arrays)[local]

    def _factors(self, place: int, *, is_reciprocal: bool = False) -> Monomials:
        """An array that does not depend on the variables, taken as it is."""
        if (size := prod(self._shapes[place])) > self._most:
            raise NotQuadratic
        if (place, is_reciprocal) not in self._sources:
            self._sources.append((place, is_reciprocal))
            self._starts.append(self._starts[-1] + size)
        return Monomials.of_factors(self._starts[self._sources.index((place, is_reciprocal))], size)

    def _table(self, place: int) -> Monomials:
        if place in self._numbers:
            if np.count_nonzero(self._numbers[place]) > self._most:
                raise NotQuadratic
            return Monomials.constant(self._numbers[place])
        return self._tables[place]

    def _read(self, place: int, operation: Operation, operands: tuple[int, ...]) -> None:
        if all(i in self._numbers for i in operands):
            if prod(operation.shape) > _LARGEST_CONSTANT:
                raise NotQuadratic
            self._numbers[place] = np.asarray(apply(operation, *map(self._numbers.get, operands)))
            return
        try:
            is_small = prod(operation.shape) <= self._most
            table = self._expanded(operation, operands) if is_small else None
        except TooManyTerms:
            table = None
        if place in self._varying:
            if table is None or len(table) > self._most or not _is_simple(table.variables):
                raise NotQuadratic
        # A coefficient is followed while it is one product, so that equal ones are seen to be.
        elif (
            table is None
            or np.bincount(table.entries).max(initial=0) > 1
            or table.factors.shape[1] > _MOST_FACTORS
        ):
            table = self._factors(place)
        self._tables[place] = table

    def _expanded(self, operation: Operation, operands: tuple[int, ...]) -> Monomials | None:
        if callable(operation.key):
            return self._elementwise(operation.key, operands, operation.shape)
        if isinstance(operation.key, tuple) and operation.key[0] == "matmul":
            return self._matrix_product(*operands)
        return self._moved(operation, operands)

    def _elementwise(self, ufunc: Any, operands: tuple[int, ...], shape: Shape) -> Monomials | None:
        def spread(place: int, table: Monomials | None = None) -> Monomials:
            table, own = self._table(place) if table is None else table, self._shapes[place]
            if prod(own) == prod(shape):
                return table
            sources = np.broadcast_to(np.arange(prod(own)).reshape(own), shape)
            return table.fetched(sources.ravel(), self._most)

        def scaled(place: int, numbers: Array) -> Monomials:
            table = spread(place)
            return table.scaled(np.broadcast_to(numbers, shape).ravel()[table.entries])

        def product(a: Monomials, b: Monomials) -> Monomials:
            i, j = matches(a.entries, b.entries, self._most)
            return a.rows(i).times(b.rows(j))

        first, last = operands[0], operands[-1]
        if ufunc in _SIGNS:
            signed = zip(operands, _SIGNS[ufunc], strict=True)
            return Monomials.sum([spread(place).scaled(sign) for place, sign in signed])
        if ufunc in (np.multiply, np.square):
            for constant, other in ((first, last), (last, first)):
                if constant in self._numbers:
                    return scaled(other, self._numbers[constant])
            return product(spread(first), spread(last))
        if ufunc is np.divide and last in self._numbers:
            return scaled(first, 1 / self._numbers[last])
        if ufunc is np.divide and last not in self._varying:
            return product(spread(first), spread(last, self._factors(last, is_reciprocal=True)))
        if ufunc is np.where and first in self._numbers:
            mask = self._numbers[first] != 0
            return Monomials.sum([scaled(operands[1], mask), scaled(last, ~mask)])
        return None

    def _matrix_product(self, left: int, right: int) -> Monomials:
        a, b = self._table(left), self._table(right)
        (rows, inner), columns = self._shapes[left][-2:], self._shapes[right][-1]
        row, k = np.divmod(a.entries, inner)
        i, j = matches(row // rows * inner + k, b.entries // columns, self._most)
        return a.rows(i).times(b.rows(j)).at(row[i] * columns + b.entries[j] % columns)

    def _moved(self, operation: Operation, operands: tuple[int, ...]) -> Monomials | None:
        """For an operation that takes each entry from one place, or adds each to one place."""
        shapes, size = [self._shapes[i] for i in operands], prod(operation.shape)
        ends = np.cumsum([0, *map(prod, shapes)])
        if ends[-1] > self._most or not operation.pull:
            return None

        def split(flat: Array) -> list[Array]:
            return [a.reshape(s) for a, s in zip(np.split(flat, ends[1:-1]), shapes, strict=True)]

        def run(flat: Array) -> Array:
            return np.ravel(operation.run(0, *split(flat)))

        tables = [self._table(i) for i in operands]
        table = Monomials.sum([t.at(t.entries + at) for t, at in zip(tables, ends, strict=False)])
        probe = np.random.default_rng(0).uniform(1, 2, ends[-1])
        image, sources = run(probe), _places(run(np.arange(1.0, ends[-1] + 1)), ends[-1])
        if not np.array_equal(run(-probe), -image):
            return None  # A maximum, say, takes its entry from a place that depends on the values.
        if sources is not None and np.array_equal(image, np.append(probe, 0)[sources]):
            return table.fetched(sources, self._most)
        point = np.arange(1.0, size + 1), image
        given = [*(a.reshape(operation.shape) for a in point), *split(probe)]
        slopes = [operation.pull(i, *given) for i in range(len(operands))]
        targets = _places(np.concatenate([np.ravel(s).astype(float) for s in slopes]), size)
        if targets is None or len(targets) != len(probe):
            return None
        if not np.allclose(np.bincount(targets + 1, probe, size + 1)[1:], image, _AGREEMENT, 0):
            return None
        table = table.at(targets[table.entries])
        return table.rows(table.entries != ABSENT)


def _varying(program: Program) -> set[int]:
    """The places that depend on the first input. Most programs that are no form fail here."""
    places, polynomial = {0}, {*_SIGNS, np.multiply, np.square, np.divide, np.where}
    for place, operation, operands, _ in program.steps:
        if not places.isdisjoint(operands):
            if callable(operation.key) and operation.key not in polynomial:
                raise NotQuadratic
            places.add(place)
    return places


def _is_simple(variables: Array) -> bool:
    """Whether every term is at most quadratic, or a power of one variable."""
    if variables.shape[1] <= 2:
        return True
    high = variables[variables[:, 2] != ABSENT]
    is_power = (high == high[:, :1]) | (high == ABSENT)
    return variables.shape[1] <= _HIGHEST_POWER and bool(is_power.all())


def _places(numbers: Array, size: int) -> Array | None:
    """Entries' numbers, counted from 1, as indices. Zero becomes `ABSENT`."""
    is_sound = np.all((numbers >= 0) & (numbers <= size) & (numbers == np.rint(numbers)))
    return numbers.astype(int) - 1 if is_sound else None


def _one_if_alike(array: Array) -> Any:
    return array[0] if np.all(array == array[0]) else array

"""Poisson manifolds as products of brackets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Shape

from .._checks import brief
from .._layout import Layout, State
from .._observable import Observable, Scope, scalar
from .._pickling import Picklable

Blocks = Mapping[str, Any]
# Functions of a mapping from block name to value, by the name that reports give them.
Functions = dict[str, Callable[[Blocks], Any]]


class Space(Picklable):
    """Named blocks with a Poisson bracket: `Canonical`, `LiePoisson`, or any sum of them.

    `a + b` is the product, on which functions of `a` commute with functions of `b`. Its blocks
    come in the order written, except that advected quantities and group elements come last.
    """

    def __init__(self, parts: Sequence[Bracket]) -> None:
        self._parts = tuple(parts)
        shapes: dict[str, Shape] = {}
        ranked = [entry for part in self._parts for entry in part._ranked_blocks]
        for _, name, shape in sorted(ranked, key=lambda entry: entry[0]):
            if name in shapes:
                raise ValueError(f"two blocks are named {name!r}; each needs its own name")
            shapes[name] = shape
        self._layout = Layout(shapes)
        self._scope = Scope(self._layout)

    @property
    def blocks(self) -> dict[str, Shape]:
        """The shape of each block, in the order of the flat vector."""
        return dict(self._layout.shapes)

    @property
    def dim(self) -> int:
        """The length of the flat vector."""
        return self._layout.size

    def pack(self, state: State) -> Array:
        """A state as a flat vector. Leading axes are kept."""
        return self._layout.pack(state, "state")

    def unpack(self, state: State) -> dict[str, Array]:
        """A state as a mapping from block name to array. Leading axes are kept."""
        return self._layout.unpack(self.pack(state))

    def tensor(self, state: State) -> Array:
        """The matrix B with {f, g} = ∇fᵀ B ∇g, so that ẋ = B ∇H."""
        x = self.pack(state)
        rows = x.reshape(-1, self.dim)
        columns = [[self._field(row, unit) for unit in np.eye(self.dim)] for row in rows]
        return np.reshape(columns, (*x.shape, self.dim)).swapaxes(-1, -2)

    def bracket(self, f: Callable[..., Any], g: Callable[..., Any]) -> Observable:
        """{f, g} for two NumPy functions of named blocks, with exact derivatives."""
        scope = self._scope
        df, dg = (
            Observable(scope, scalar(scope.bind(function, role), role), role)._gradient()
            for function, role in ((f, "f"), (g, "g"))
        )
        return Observable(
            scope, lambda x, t, p: df(x, t, p) @ self._field(x, dg(x, t, p)), "{f, g}"
        )

    @cached_property
    def casimirs(self) -> dict[str, Observable]:
        """Functions that commute with every function, by name."""
        found = {k: v for part in self._parts for k, v in part._casimirs().items()}
        return observables(self._scope, found)

    def __add__(self, other: Space) -> Space:
        return Space(self._parts + other._parts) if isinstance(other, Space) else NotImplemented

    def __repr__(self) -> str:
        return " + ".join(part._describe() for part in self._parts)

    def _field(self, x: Array, gradient: Array) -> Array:
        """B(x) ∇H, for flat vectors of numbers or symbols."""
        state, slopes = self._layout.unpack(x), self._layout.unpack(gradient)
        rates = {k: v for part in self._parts for k, v in part._rates(state, slopes).items()}
        return self._layout.join(rates)

    def _sample_points(self) -> Array:
        """Generic flat states at which to test identities."""
        parts = [part._layout.unpack(part._own_sample_points()) for part in self._parts]
        blocks = {name: block for part in parts for name, block in part.items()}
        # Factors of one shape would otherwise get equal numbers.
        x = self._layout.pack(blocks, "state")
        return x * np.random.default_rng(1).uniform(0.99, 1.01, x.shape)

    @property
    def _is_traceable(self) -> bool:
        """Whether the bracket can be written out in scalars."""
        return all(part._takes_symbols for part in self._parts)

    @cached_property
    def _constant_indices(self) -> list[int]:
        """The variables of the parts whose tensor is constant, where Gauss methods are Poisson."""
        parts = [part for part in self._parts if part._is_constant]
        return self._layout.indices(name for part in parts for name in part.blocks)


class Bracket(Space):
    """One factor of a product. A subclass gives `_rates` and `_describe`."""

    _is_constant = False
    _takes_symbols = True

    def __init__(self, ranked_blocks: Sequence[tuple[int, str, Shape]]) -> None:
        # Blocks of a higher rank come later in the flat vector of a product.
        self._ranked_blocks = list(ranked_blocks)
        super().__init__([self])

    def _rates(self, state: Blocks, slopes: Blocks) -> dict[str, Any]:
        """The rates of this factor's blocks, given the derivatives of H by block."""
        raise NotImplementedError

    def _describe(self) -> str:
        raise NotImplementedError

    def _own_sample_points(self) -> Array:
        # Half of them are positive, for functions that take a root or a logarithm.
        points = np.random.default_rng(0).uniform(0.1, 0.6, (8, self.dim))
        points[4:] = np.random.default_rng(0).normal(size=(4, self.dim)) * [[1], [1], [2], [4]]
        return points

    def _casimirs(self) -> Functions:
        return {}

    def _momenta(self, unused: Set[str]) -> Functions:
        """What else every Hamiltonian conserves if it does not read the `unused` blocks."""
        return {}


def checked_space(value: object, name: str) -> Space:
    """Return `value` if it is a space."""
    if not isinstance(value, Space):
        raise TypeError(f"{name} must be a bracket such as Canonical(...), not {brief(value)}")
    return value


def observables(
    scope: Scope, functions: Functions, *, traceable: bool = True
) -> dict[str, Observable]:
    """Functions of a block mapping, as observables."""

    def observable(name: str, function: Callable[[Blocks], Any]) -> Observable:
        unpack = scope.layout.unpack
        return Observable(scope, lambda x, t, p: function(unpack(x)), name, traceable=traceable)

    return {name: observable(name, function) for name, function in functions.items()}

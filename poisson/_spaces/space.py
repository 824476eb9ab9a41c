"""Poisson manifolds as products of brackets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from coadjoint_compiler import Array, Shape

from .._checks import brief
from .._facade import Facade, inner
from .._layout import State
from .._observable import Observable, Quantity
from .._pickling import Picklable
from .structure import Bracket, Structure, quantities


class Space(Facade[Structure], Picklable):
    """Named blocks with a Poisson bracket: `Canonical`, `LiePoisson`, or any sum of them.

    `a + b` is the product, on which functions of `a` commute with functions of `b`. Its blocks
    come in the order written, except that advected quantities and group elements come last.
    """

    def __init__(self, parts: Sequence[Bracket]) -> None:
        self._inner = Structure(parts)

    @property
    def blocks(self) -> dict[str, Shape]:
        """The shape of each block, in the order of the flat vector."""
        return dict(self._inner.layout.shapes)

    @property
    def dim(self) -> int:
        """The length of the flat vector."""
        return self._inner.dim

    def pack(self, state: State) -> Array:
        """A state as a flat vector. Leading axes are kept."""
        return self._inner.pack(state)

    def unpack(self, state: State) -> dict[str, Array]:
        """A state as a mapping from block name to array. Leading axes are kept."""
        return self._inner.layout.unpack(self.pack(state))

    def tensor(self, state: State) -> Array:
        """The matrix B with {f, g} = ∇fᵀ B ∇g, so that ẋ = B ∇H."""
        return self._inner.tensor(self.pack(state))

    def bracket(self, f: Callable[..., Any], g: Callable[..., Any]) -> Observable:
        """{f, g} for two NumPy functions of named blocks, with exact derivatives."""
        scope, field = self._inner.scope, self._inner.field
        df, dg = (
            Quantity.of(scope, function, role, is_scalar=True).gradient()
            for function, role in ((f, "f"), (g, "g"))
        )
        return Observable(
            Quantity(scope, lambda x, t, p: df(x, t, p) @ field(x, dg(x, t, p)), "{f, g}")
        )

    @cached_property
    def casimirs(self) -> dict[str, Observable]:
        """Functions that commute with every function, by name."""
        structure = self._inner
        found = quantities(
            structure.scope, structure.casimirs(), traceable=not structure.is_lattice
        )
        return {name: Observable(function) for name, function in found.items()}

    def __add__(self, other: Space) -> Space:
        if not isinstance(other, Space):
            return NotImplemented
        return Space(self._inner.parts + inner(other).parts)

    def __repr__(self) -> str:
        return repr(self._inner)


def checked_space(value: object, name: str) -> Space:
    """Return `value` if it is a space."""
    if not isinstance(value, Space):
        raise TypeError(f"{name} must be a bracket such as Canonical(...), not {brief(value)}")
    return value

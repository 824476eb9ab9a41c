"""Summands of a Hamiltonian, for splitting methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from coadjoint_compiler import Graph

from ._observable import Quantity
from ._scope import Flat


@dataclass(frozen=True)
class Extension:
    """Functions w of the state, with which a piece's vector field becomes linear.

    `definition` gives w from x. `field` gives the rate of (x, w) from (x, w), t and p.
    """

    definition: Graph
    field: Graph


@dataclass(frozen=True)
class Piece:
    """One summand of a Hamiltonian, for splitting methods, with its exact flow if you know it.

    Both functions take their arguments by name, as a Hamiltonian does. `flow` also takes the
    duration `dt`, holds `t` fixed, and returns the new values of the blocks that it changes.

    A piece without a flow is split further automatically. With `split=False` it stays whole,
    and so keeps its own symmetries: it gets its exact flow if one is known, or else a Gauss step.
    """

    hamiltonian: Callable[..., Any]
    flow: Callable[..., Mapping[str, Any]] | None = None
    _: KW_ONLY
    split: bool = True


@dataclass(frozen=True, kw_only=True)
class ExtendedPiece(Piece):
    """A piece whose flow is exact once some functions of the state join the variables."""

    extension: Extension


@dataclass(frozen=True)
class BoundPiece:
    """A piece on flat vectors. Its `flow` gives the increment of x from (x, t, p, dt)."""

    hamiltonian: Quantity
    flow: Flat | None = None
    split: bool = True
    extension: Extension | None = None
    is_given: bool = True  # Or else it was read off H, and the next two are known.
    reads_time: bool = True
    is_quadratic: bool = False

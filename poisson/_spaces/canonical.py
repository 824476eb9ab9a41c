"""The canonical bracket."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from coadjoint_compiler import Shape

from .._checks import identifier
from .._layout import block_shape
from .space import Space
from .structure import Blocks, Bracket


class Canonical(Space):
    """Positions `q` and momenta `p` of one shape, with q̇ = ∂H/∂p and ṗ = −∂H/∂q.

    `shape` is an int or a tuple; `()` makes both scalars. Lists of names give several pairs,
    with all the positions before all the momenta.
    """

    def __init__(self, q: str | Sequence[str], p: str | Sequence[str], shape: int | Shape) -> None:
        positions, momenta = (
            [
                identifier(name, role)
                for name in (names if isinstance(names, list | tuple) else [names])
            ]
            for names, role in ((q, "q"), (p, "p"))
        )
        if len(positions) != len(momenta) or not positions:
            raise ValueError("q and p must name the same number of blocks, at least one")
        super().__init__([CanonicalBracket(positions, momenta, block_shape(shape))])


class CanonicalBracket(Bracket):
    """The factor that `Canonical` makes."""

    is_constant = True

    def __init__(self, positions: list[str], momenta: list[str], shape: Shape) -> None:
        self.pairs, self.shape = list(zip(positions, momenta, strict=True)), shape
        super().__init__([(0, name, shape) for name in positions + momenta])

    def rates(self, state: Blocks, slopes: Blocks) -> dict[str, Any]:
        return {q: slopes[p] for q, p in self.pairs} | {p: -slopes[q] for q, p in self.pairs}

    def __repr__(self) -> str:
        q, p = self.pairs[0] if len(self.pairs) == 1 else zip(*self.pairs, strict=True)
        return f"Canonical({q!r}, {p!r}, {self.shape[0] if len(self.shape) == 1 else self.shape})"

"""The canonical bracket."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from coadjoint_compiler import Shape

from .._checks import identifier
from .._layout import block_shape
from .space import Blocks, Bracket


class Canonical(Bracket):
    """Positions `q` and momenta `p` of one shape, with q̇ = ∂H/∂p and ṗ = −∂H/∂q.

    `shape` is an int or a tuple; `()` makes both scalars. Lists of names give several pairs,
    with all the positions before all the momenta.
    """

    _is_constant = True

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
        self._pairs = list(zip(positions, momenta, strict=True))
        self._shape = block_shape(shape)
        super().__init__([(0, name, self._shape) for name in positions + momenta])

    def _rates(self, state: Blocks, slopes: Blocks) -> dict[str, Any]:
        return {q: slopes[p] for q, p in self._pairs} | {p: -slopes[q] for q, p in self._pairs}

    def _describe(self) -> str:
        q, p = self._pairs[0] if len(self._pairs) == 1 else zip(*self._pairs, strict=True)
        return (
            f"Canonical({q!r}, {p!r}, {self._shape[0] if len(self._shape) == 1 else self._shape})"
        )

"""Which variables a term of a Hamiltonian reads and moves. Sets of variables are bit masks."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce
from operator import or_
from typing import NamedTuple

from coadjoint_compiler import Graph, grad, indices_of, mask_of, sparse_jacobian, trace
from poisson.extend import Dynamics


class Footprint(NamedTuple):
    """What the vector field of a term touches."""

    depends: int = 0  # The variables in the term itself.
    reads: int = 0  # Those, and the ones in the bracket's tensor beside them.
    moves: int = 0
    timed: bool = False

    @property
    def core(self) -> int:
        """The variables that feed back. A shear has none: its field is constant as it flows."""
        return self.reads & self.moves

    def __or__(self, other: Footprint) -> Footprint:
        return Footprint(*map(or_, self, other))


class Structure:
    """The bracket of a traced system, as a graph of x and ∇H, and the pattern of its tensor."""

    def __init__(self, system: Dynamics) -> None:
        n, self.sizes = system.space.dim, system.scope.sizes
        self.bracket = trace(system.space.field, n, n)
        self.canonical = mask_of(system.space.constant_indices)
        rows, columns, self._entries = sparse_jacobian(self.bracket, 1)
        self._columns, self._moves, self._reads = columns.tolist(), [0] * n, [0] * n
        for i, j, reads in zip(rows.tolist(), self._columns, self._entries.reads(), strict=True):
            self._moves[j] |= 1 << i
            self._reads[j] |= reads
        self.column_degrees = cache(self._column_degrees)

    def field(self, hamiltonian: Graph) -> Graph:
        """The vector field of a scalar."""
        return trace(lambda x, t, p: self.bracket(x, grad(hamiltonian)(x, t, p)), *self.sizes)

    def footprints(self, graph: Graph) -> list[Footprint]:
        """The footprint of each entry."""
        return list(map(self._footprint, graph.reads(), graph.reads(1)))

    def suits_gauss(self, footprint: Footprint) -> bool:
        """Whether a Gauss step is a Poisson map: it is if only canonical variables feed back."""
        return not footprint.core & ~self.canonical

    def _footprint(self, depends: int, time: int) -> Footprint:
        variables = indices_of(depends)
        reads = reduce(or_, (self._reads[j] for j in variables), depends)
        moves = reduce(or_, (self._moves[j] for j in variables), 0)
        return Footprint(depends, reads, moves, bool(time))

    def _column_degrees(self, mask: int) -> list[float]:
        """The degree of each column of the tensor in the masked variables."""
        degrees: list[float] = [0] * len(self._moves)
        for j, degree in zip(self._columns, self._entries.degrees(mask), strict=True):
            degrees[j] = max(degrees[j], degree)
        return degrees


class Terms:
    """The graph of a vector of terms. Those that depend on the state are `moving`."""

    def __init__(self, structure: Structure, graph: Graph) -> None:
        self._structure, self.graph, self.degrees = structure, graph, cache(graph.degrees)
        self.footprints = structure.footprints(graph)
        self.moving = [i for i, footprint in enumerate(self.footprints) if footprint.depends]

    def within(self, mask: int) -> list[int]:
        """The terms in the masked variables alone."""
        return [i for i in self.moving if not self.footprints[i].depends & ~mask]

    def unsolvable(self) -> list[int]:
        """The terms that have no exact flow even alone."""
        return [i for i in self.moving if not self.solvable([i])]

    def footprint(self, group: Sequence[int]) -> Footprint:
        """The footprint of the sum of some terms."""
        return reduce(or_, (self.footprints[i] for i in group), Footprint())

    def total(self, group: Sequence[int]) -> Graph:
        """The sum of some terms."""
        return self.graph.take(group).sum()

    def solvable(self, group: Sequence[int], core: int | None = None) -> bool:
        """Whether the sum of some terms is a shear, or generates a group's linear motion."""
        core = self.footprint(group).core if core is None else core
        if not core:
            return True
        # The field is the sum of column j times ∂term/∂x_j, and must be affine in the core.
        return not core & self._structure.canonical and all(
            self._structure.column_degrees(core)[j] + self.degrees(core)[i] - (core >> j & 1) <= 1
            and self.degrees(core)[i] <= 1
            for i in group
            for j in indices_of(self.footprints[i].depends)
        )

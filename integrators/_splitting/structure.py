"""Which variables a term of a Hamiltonian reads and moves. Sets of variables are bit masks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import or_

import casadi as ca

from coadjoint_compiler import Graph, Tape, from_casadi, indices_of, mask_of, symbols, to_casadi
from poisson.extend import Dynamics


@dataclass(frozen=True)
class Footprint:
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
        return Footprint(
            self.depends | other.depends,
            self.reads | other.reads,
            self.moves | other.moves,
            self.timed or other.timed,
        )


class Structure:
    """The symbols of a traced system, and the pattern of its bracket."""

    def __init__(self, system: Dynamics) -> None:
        self._space = system.space
        self.inputs = symbols(*system.scope.sizes)
        self.x = self.inputs[0]
        self.canonical = mask_of(system.space.constant_indices)
        (gradient,) = symbols(system.space.dim)
        tensor = ca.jacobian(self._apply_bracket(gradient), gradient)
        entries = Tape(Graph([self.x], ca.vcat([ca.SX(0, 1), *tensor.nonzeros()])).function)
        self._moves = [0] * system.space.dim
        self._reads = [0] * system.space.dim
        rows, columns = tensor.sparsity().get_triplet()
        self._entries, self._columns = entries, columns
        for i, j, reads, node in zip(
            rows, columns, entries.dependencies(), entries.outputs, strict=True
        ):
            if entries.nodes[node] != (ca.OP_CONST, 0):
                self._moves[j] |= 1 << i
                self._reads[j] |= reads

    def field(self, hamiltonian: ca.SX) -> ca.SX:
        """The vector field of a scalar."""
        return self._apply_bracket(ca.gradient(hamiltonian, self.x))

    def footprint(self, depends: int, timed: bool) -> Footprint:
        """The footprint of any term in the given variables."""
        variables = indices_of(depends)
        reads = reduce(or_, (self._reads[j] for j in variables), depends)
        return Footprint(depends, reads, reduce(or_, (self._moves[j] for j in variables), 0), timed)

    def column_degrees(self, mask: int) -> list[float]:
        """The degree of each column of the tensor in the masked variables."""
        degrees: list[float] = [0] * self._space.dim
        for j, degree in zip(self._columns, self._entries.degrees(mask), strict=True):
            degrees[j] = max(degrees[j], degree)
        return degrees

    def suits_gauss(self, footprint: Footprint) -> bool:
        """Whether a Gauss step is a Poisson map: it is if only canonical variables feed back."""
        return not footprint.core & ~self.canonical

    def _apply_bracket(self, gradient: ca.SX) -> ca.SX:
        return to_casadi(self._space.field(from_casadi(self.x), from_casadi(gradient)))


class Terms:
    """Scalars in a system's symbols, with their footprints and degrees."""

    def __init__(self, structure: Structure, expressions: Sequence[ca.SX]) -> None:
        self.expressions = list(expressions)
        self._canonical = structure.canonical
        tape = Tape(Graph(structure.inputs, ca.vcat([ca.SX(0, 1), *expressions])).function)
        self.degrees, self._column_degrees = cache(tape.degrees), cache(structure.column_degrees)
        self.footprints = [
            structure.footprint(depends, bool(time))
            for depends, time in zip(tape.dependencies(), tape.dependencies(1), strict=True)
        ]

    def footprint(self, group: Sequence[int]) -> Footprint:
        """The footprint of the sum of some terms."""
        return reduce(or_, (self.footprints[i] for i in group), Footprint())

    def total(self, group: Sequence[int]) -> ca.SX:
        """The sum of some terms."""
        return ca.sum1(ca.vcat([ca.SX(0), *(self.expressions[i] for i in group)]))

    def solvable(self, group: Sequence[int], core: int | None = None) -> bool:
        """Whether the sum of some terms is a shear, or generates a group's linear motion."""
        core = self.footprint(group).core if core is None else core
        if not core:
            return True
        # The field is the sum of column j times ∂term/∂x_j, and must be affine in the core.
        return not core & self._canonical and all(
            self._column_degrees(core)[j] + self.degrees(core)[i] - (core >> j & 1) <= 1
            and self.degrees(core)[i] <= 1
            for i in group
            for j in indices_of(self.footprints[i].depends)
        )

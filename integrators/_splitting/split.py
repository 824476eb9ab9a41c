"""The pieces into which splitting methods divide a system."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from coadjoint_compiler import Graph, indices_of, mask_of, outlined
from poisson.extend import BoundPiece, Dynamics, Extension, Flat

from .._description import Explicit, Map, per_system
from .flows import exact_flow, extended_flow
from .grouping import fewest_groups, simple_terms
from .squares import as_squares, quadratic_terms
from .structure import Footprint, Structure, Terms

_SUPPLIED = "pieces[{}]: supplied flow"


@dataclass(frozen=True, eq=False)
class Part:
    """One piece. With no `flow` it takes a Gauss step on its `field`."""

    label: str
    footprint: Footprint
    flow: Map | None = None
    field: Flat | None = None
    hamiltonian: ca.SX | None = None


@dataclass(frozen=True, eq=False)
class Split:
    """Pieces in the order of a Lie-Trotter step, or the `obstacle` to any Poisson splitting.

    If `nystrom` holds, the two pieces are the drift and the kick, in that order.
    """

    parts: tuple[Part, ...] = ()
    nystrom: bool = False
    obstacle: str | None = None

    @property
    def is_explicit(self) -> bool:
        return self.obstacle is None and all(part.flow is not None for part in self.parts)


@per_system
def split_of(system: Dynamics) -> Split:
    """The user's pieces if there are any, and otherwise the fewest that can be found."""
    if system.compiles:
        return _Splitter(system).split()
    if not system.pieces:
        return Split(obstacle="on the array path, this Hamiltonian needs pieces=")
    footprint = Footprint(timed=not system.is_autonomous)
    flows = enumerate(piece.flow for piece in system.pieces if piece.flow is not None)
    return Split(tuple(Part(_SUPPLIED.format(i), footprint, Explicit(flow)) for i, flow in flows))


class _Splitter:
    """Sorts the summands of a traced Hamiltonian into exact parts and an unsolved rest."""

    def __init__(self, system: Dynamics) -> None:
        self._system, self._structure = system, Structure(system)
        self._parts: list[Part] = []
        self._unsolved: list[ca.SX] = []

    def split(self) -> Split:
        structure, parts = self._structure, self._parts
        for i, piece in enumerate(self._system.pieces or [BoundPiece(self._system.energy)]):
            expression = piece.hamiltonian.graph.expression(*structure.inputs)
            if piece.flow is not None:
                footprint = self._footprint(expression)
                parts.append(
                    Part(_SUPPLIED.format(i), footprint, Explicit(piece.flow), None, expression)
                )
            elif piece.split:
                self._divide(expression)
            else:
                self._take_whole(expression, piece.extension)
        if self._unsolved:
            rest = ca.sum1(ca.vcat(self._unsolved))
            footprint = self._footprint(rest)
            name = self._name(footprint)
            if not structure.suits_gauss(footprint):
                return Split(obstacle=f"the terms {name} have no known exact flow")
            field = outlined(Graph(structure.inputs, structure.field(rest)))
            # The last piece is never merged with itself, so a low-order step on it is enough.
            return Split((*parts, Part(f"{name}: Gauss step", footprint, None, field)))
        if not parts:
            return Split((Part("constant", Footprint(), Explicit(lambda x, t, p, dt: 0 * x)),))
        # Where either piece could be the kick, it is the one in the positions, which come first.
        by_place = sorted(parts, key=lambda part: -part.footprint.depends)
        for pair in (by_place, by_place[::-1]) if len(parts) == 2 else ():
            if self._is_drift_and_kick(*pair):
                return Split(tuple(pair), nystrom=True)
        return Split(tuple(parts))

    def _take_whole(self, hamiltonian: ca.SX, extension: Extension | None = None) -> None:
        structure, footprint = self._structure, self._footprint(hamiltonian)
        if not footprint.moves:
            return
        flow = None if extension is None else extended_flow(extension)
        if flow is None and not footprint.core & structure.canonical:
            flow = exact_flow(Graph(structure.inputs, structure.field(hamiltonian)))
        if flow is None:
            self._unsolved.append(hamiltonian)
        else:
            label = f"{self._name(footprint)}: {'group flow' if footprint.core else 'shear'}"
            self._parts.append(Part(label, footprint, flow, None, hamiltonian))

    def _divide(self, hamiltonian: ca.SX) -> None:
        structure, first = self._structure, len(self._parts)
        terms = self._without_squares(simple_terms(structure, hamiltonian))
        everything = range(len(terms.expressions))
        hard = [i for i in everything if not terms.solvable([i])]
        if hard:  # One Gauss step may as well take every canonical term.
            hard = [
                i
                for i in everything
                if i in hard or not terms.footprints[i].depends & ~structure.canonical
            ]
            self._unsolved.append(terms.total(hard))
        for group in fewest_groups(terms, sorted(set(everything) - set(hard))):
            self._take_whole(terms.total(group))
        # A step applies its first and last pieces least often, so the dearest two go there.
        found = sorted(
            self._parts[first:],
            key=lambda part: (part.footprint.core.bit_count(), ca.n_nodes(part.hamiltonian)),
        )
        self._parts[first:] = [*found[-2:-1], *found[:-2], *found[-1:]]

    def _without_squares(self, terms: Terms) -> Terms:
        """Take out the quadratic terms that neither an exact flow nor a Gauss step can handle."""
        structure, everything = self._structure, range(len(terms.expressions))
        stuck = [
            i
            for i in everything
            if not (terms.solvable([i]) or structure.suits_gauss(terms.footprints[i]))
        ]
        mask = terms.footprint(quadratic_terms(structure, terms, stuck)).depends
        if not mask:
            return terms
        within = [i for i in everything if not terms.footprints[i].depends & ~mask]
        taken = quadratic_terms(structure, terms, within)
        squares, linear = as_squares(structure, terms.total(taken), mask)
        for square, extension in squares:
            self._take_whole(square, extension)
        return simple_terms(
            structure, linear + terms.total([i for i in everything if i not in taken])
        )

    def _footprint(self, hamiltonian: ca.SX) -> Footprint:
        return Terms(self._structure, [hamiltonian]).footprints[0]

    def _is_drift_and_kick(self, drift: Part, kick: Part) -> bool:
        """Whether {K, {K, {K, D}}} = 0, which is all that Nyström schemes up to order 8 assume.

        It holds if the kick K is a shear along which the drift D is at most quadratic. So for
        NHP the kick is ½|π|² and the drift is ⟨μ, ξ⟩. The drift also carries the clock.
        """
        if kick.footprint.core or drift.footprint.timed:
            return False
        return Terms(self._structure, [drift.hamiltonian]).degrees(kick.footprint.moves)[0] <= 2

    def _name(self, footprint: Footprint) -> str:
        layout = self._system.layout
        labels, names = layout.labels(), []
        for block in layout.shapes:
            whole = mask_of(layout.indices([block]))
            used = indices_of(footprint.depends & whole)
            few = len(used) <= 2 and whole & ~footprint.depends
            names += [labels[i] for i in used] if few else [block]
        return f"H({', '.join(names + ['t'] * footprint.timed)})"

"""The pieces into which splitting methods divide a system."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from poisson import System
from poisson._observable import Flat
from poisson._tracing import Graph
from poisson._tracing.tape import indices_of, mask_of

from .._description import Explicit, Map, per_system
from .flows import exact_flow
from .grouping import fewest_groups, simple_terms
from .structure import Footprint, Structure, Terms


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
def split_of(system: System) -> Split:
    """The user's pieces if there are any, and otherwise the fewest that can be found."""
    if not system._traced:
        return _untraced_split(system)
    structure = Structure(system)
    parts: list[Part] = []
    unsolved: list[ca.SX] = []
    for i, (hamiltonian, flow) in enumerate(system._pieces or [(system._energy, None)]):
        expression = hamiltonian._graph.expression(*structure.inputs)
        if flow is None:
            parts += _exact_parts(system, structure, expression, unsolved)
        else:
            (footprint,) = Terms(structure, [expression]).footprints
            parts.append(Part(_SUPPLIED.format(i), footprint, Explicit(flow), None, expression))
    if unsolved:
        terms = Terms(structure, unsolved)
        everything = range(len(unsolved))
        footprint = terms.footprint(everything)
        name = _name(system, footprint)
        if footprint.core & ~structure.canonical:
            return Split(obstacle=f"the terms {name} have no known exact flow")
        field = Graph(structure.inputs, structure.field(terms.total(everything)))
        # The last piece is never merged with itself, so a low-order step on it is enough.
        return Split((*parts, Part(f"{name}: Gauss step", footprint, None, field)))
    if not parts:
        parts = [Part("constant", Footprint(), Explicit(lambda x, t, p, dt: 0 * x))]
    # Where either piece could be the kick, it is the one in the positions, which come first.
    by_place = sorted(parts, key=lambda part: -part.footprint.depends)
    for pair in (by_place, by_place[::-1]) if len(parts) == 2 else ():
        if _is_drift_and_kick(structure, *pair):
            return Split(tuple(pair), nystrom=True)
    return Split(tuple(parts))


_SUPPLIED = "pieces[{}]: supplied flow"


def _untraced_split(system: System) -> Split:
    if not system._pieces:
        return Split(obstacle="a system with gradient= is not traced, so it needs pieces=")
    footprint = Footprint(timed=not system._is_autonomous)
    flows = enumerate(flow for _, flow in system._pieces if flow is not None)
    return Split(tuple(Part(_SUPPLIED.format(i), footprint, Explicit(flow)) for i, flow in flows))


def _exact_parts(
    system: System, structure: Structure, hamiltonian: ca.SX, unsolved: list[ca.SX]
) -> list[Part]:
    """The pieces with exact flows. The other terms are appended to `unsolved`."""
    terms = simple_terms(structure, hamiltonian)
    everything = range(len(terms.expressions))
    hard = [i for i in everything if not terms.solvable([i])]
    if hard:  # One Gauss step may as well take every term that it can.
        for i in everything:
            if i not in hard and not terms.footprint([*hard, i]).core & ~structure.canonical:
                hard.append(i)
    unsolved += [terms.expressions[i] for i in hard]
    parts = []
    for group in fewest_groups(terms, sorted(set(everything) - set(hard))):
        footprint, total = terms.footprint(group), terms.total(group)
        flow = exact_flow(structure, structure.field(total), footprint.core)
        if flow is None:
            unsolved.append(total)
        elif footprint.moves:
            label = f"{_name(system, footprint)}: {'group flow' if footprint.core else 'shear'}"
            parts.append(Part(label, footprint, flow, None, total))
    # A step applies its first and last pieces least often, so the dearest two go there.
    parts.sort(key=lambda part: (part.footprint.core.bit_count(), ca.n_nodes(part.hamiltonian)))
    return [*parts[-2:-1], *parts[:-2], *parts[-1:]]


def _is_drift_and_kick(structure: Structure, drift: Part, kick: Part) -> bool:
    """Whether {K, {K, {K, D}}} = 0, which is all that Nyström schemes up to order 8 assume.

    It holds if the kick K is a shear along which the drift D is at most quadratic. So for NHP
    the kick is ½|π|² and the drift is ⟨μ, ξ⟩. The drift also carries the clock.
    """
    if kick.footprint.core or drift.footprint.timed:
        return False
    return Terms(structure, [drift.hamiltonian]).degrees(kick.footprint.moves)[0] <= 2


def _name(system: System, footprint: Footprint) -> str:
    layout = system.space._layout
    labels, names = layout.labels(), []
    for block in layout.shapes:
        whole = mask_of(layout.indices([block]))
        used = indices_of(footprint.depends & whole)
        few = len(used) <= 2 and whole & ~footprint.depends
        names += [labels[i] for i in used] if few else [block]
    return f"H({', '.join(names + ['t'] * footprint.timed)})"

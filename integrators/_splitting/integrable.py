"""Splits into a large part that can be solved as a whole, and a kick."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from coadjoint_compiler import Array, mask_of, terms, trace
from poisson.extend import Dynamics

from .._description import Explicit, per_system
from .flows import exact_flow
from .kepler import orbits_in
from .modes import modal_flow
from .rigid_body import free_rotation
from .split import Part, Split, name_of, split_of
from .structure import Footprint, Structure, Terms

# A linear flow has the square of this many entries, and a longer formula is slow to compile.
_MOST_VARIABLES = 40


@per_system
def integrable_split(system: Dynamics, with_kick: bool) -> Split:
    """The whole of H with its exact flow. Or `with_kick`, the most that has one, and the rest."""
    usual = split_of(system)
    if not with_kick and usual.is_explicit and len(usual.parts) == 1 and system.is_autonomous:
        return usual
    if not with_kick and system.compiles and (flow := free_rotation(system)):
        everything = Footprint(*[2**system.space.dim - 1] * 3)
        return Split((Part(f"{name_of(system, everything)}: free rigid body", everything, flow),))
    if system.compiles and system.space.dim <= _MOST_VARIABLES:
        is_flat = len(system.space.constant_indices) == system.space.dim
        sorter = _Sorter(system, with_kick) if is_flat else None
        if sorter and (found := sorter.kepler() or sorter.linear()):
            return found
    missing = "is not a solvable part plus a kick" if with_kick else "has no known exact flow"
    return Split(obstacle=f"the Hamiltonian {missing}")


class _Sorter:
    """The terms of a Hamiltonian with a constant bracket."""

    def __init__(self, system: Dynamics, with_kick: bool) -> None:
        self._system, self._structure, self._has_kick = system, Structure(system), with_kick
        self._terms = each = Terms(self._structure, terms(system.energy.graph))
        self._kicks = each.within(mask_of(system.layout.indices(q for q, _ in system.space.pairs)))
        self._drifts = [i for i in each.moving if i not in self._kicks]
        self._quadratic = [
            i for i in each.moving if each.degrees(-1)[i] <= 2 and not each.footprints[i].timed
        ]

    def linear(self) -> Split | None:
        """The quadratic terms, if they include all those with momenta."""
        chosen = self._quadratic
        if not self._terms.footprint(chosen).core or not set(self._drifts) <= set(chosen):
            return None
        if not self._leaves_what_is_wanted(chosen):
            return None
        field = self._structure.field(self._terms.total(chosen))
        flow = exact_flow(field)
        if not isinstance(flow, Explicit):
            flow = modal_flow(field) or flow
        return self._with_kick(chosen, flow, "linear flow")

    def kepler(self) -> Split | None:
        """Kepler problems, beside which any other momentum moves freely."""
        orbits, each = orbits_in(self._system, self._terms), self._terms
        taken = [i for orbit in orbits for i in orbit.terms]
        others = [i for i in self._drifts if i not in taken]
        footprint = each.footprint(others)
        touched = (footprint.reads | footprint.moves) & each.footprint(taken).moves
        if not orbits or footprint.core or touched or footprint.timed:
            return None
        if not self._leaves_what_is_wanted(taken):
            return None
        drift = self._structure.field(each.total(others)) if others else lambda x, t, p: 0 * x

        def increment(x: Array, t: Any, p: Array, dt: Any) -> Array:
            result = np.array(dt * drift(x, t, p), dtype=object)
            for orbit in orbits:
                orbit.move(result, x, t, p, dt)
            return result

        flow = Explicit(trace(increment, *self._system.scope.signature, None))
        return self._with_kick(taken + others, flow, "Kepler flow")

    def _leaves_what_is_wanted(self, chosen: list[int]) -> bool:
        return any(i not in chosen for i in self._kicks) == self._has_kick

    def _with_kick(self, chosen: list[int], flow: Any, kind: str) -> Split:
        first = self._part(chosen, flow, kind)
        if not (rest := [i for i in self._kicks if i not in chosen]):
            return Split((first,))
        kick = self._part(rest, None, "shear")
        kick = replace(kick, flow=exact_flow(self._structure.field(kick.hamiltonian)))
        return Split((first, kick), nystrom=True)

    def _part(self, chosen: list[int], flow: Any, kind: str) -> Part:
        footprint = self._terms.footprint(chosen)
        label = f"{name_of(self._system, footprint)}: {kind}"
        return Part(label, footprint, flow, None, self._terms.total(chosen))

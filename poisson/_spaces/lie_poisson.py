"""The Lie-Poisson bracket, with the quantities that the group carries along."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from typing import Any

from coadjoint_compiler import Array

from .._checks import brief, identifier
from .._facade import inner
from .._lie.action import Action, checked_action, invariants_of
from .._lie.algebra import LieAlgebra, checked_algebra, side_sign
from .._polynomials import constant_polynomials, named_polynomials
from .copies import CopiesBracket
from .space import Space
from .structure import Blocks, Bracket, Functions, Structure


class LiePoisson(Space):
    """The dual of an algebra, with the bracket s⟨μ, [∂f/∂μ, ∂g/∂μ]⟩.

    s is +1 for `side="right"` (ξ = ġg⁻¹) and −1 for `side="left"` (ξ = g⁻¹ġ, as for a rigid
    body). With ξ = ∂H/∂μ, the motion is μ̇ = −s ad*_ξ μ.

    `advected` maps block names to actions. Each such q moves by q̇ = s ξ_Q(q), and adds
    −s J(q, ∂H/∂q) to μ̇. `group` names a block for the group element, as a real matrix.

    With `copies=n` the block has shape (n, dim), and each row is a momentum with this bracket, as
    the spins of a lattice are. Each Casimir is then an array, with an entry for each copy.
    """

    def __init__(
        self,
        algebra: LieAlgebra,
        name: str = "mu",
        *,
        side: str = "right",
        advected: Mapping[str, Action] | None = None,
        group: str | None = None,
        copies: int | None = None,
    ) -> None:
        self.algebra, self.side = checked_algebra(algebra), side
        if not isinstance(advected, Mapping | None):
            raise TypeError(f"advected must map block names to actions, not {brief(advected)}")
        if copies is not None:
            if advected or group is not None:
                raise ValueError(
                    f"copies cannot be combined with {'advected' if advected else 'group'}. "
                    "Add one LiePoisson for each copy instead."
                )
            super().__init__([CopiesBracket(algebra, identifier(name, "name"), side, copies)])
            return
        actions = {
            identifier(key, "an advected block"): checked_action(action, algebra)
            for key, action in (advected or {}).items()
        }
        group = None if group is None else identifier(group, "group")
        super().__init__(
            [LiePoissonBracket(algebra, identifier(name, "name"), side, actions, group)]
        )


class LiePoissonBracket(Bracket):
    """The factor that `LiePoisson` makes. `name` is the momentum's block, and `sign` is s."""

    def __init__(
        self,
        algebra: LieAlgebra,
        name: str,
        side: str,
        advected: dict[str, Action],
        group: str | None = None,
    ) -> None:
        self.algebra, self.name, self.advected, self.group = algebra, name, advected, group
        self.side, self.sign, self.takes_symbols = (
            side,
            side_sign(side),
            inner(algebra).is_tabulated,
        )
        self.carried = dict(advected)
        blocks = [(0, name, (algebra.dim,)), *((1, k, a.shape) for k, a in advected.items())]
        if group is not None:
            self.carried[group] = Action.on_group(algebra, side=side)
            blocks.append((2, group, self.carried[group].shape))
        super().__init__(blocks)

    def rates(self, state: Blocks, slopes: Blocks) -> dict[str, Any]:
        xi = slopes[self.name]
        force = self.algebra.ad_star(xi, state[self.name])
        rates = {}
        for name, action in self.carried.items():
            rates[name] = self.sign * action.generator(xi, state[name])
            force = force + action.momentum(state[name], slopes[name])
        return {self.name: -self.sign * force, **rates}

    def __repr__(self) -> str:
        advected = f", advected={self.advected}" if self.advected else ""
        group = f", group={self.group!r}" if self.group else ""
        return f"LiePoisson({self.algebra}, {self.name!r}, side={self.side!r}{advected}{group})"

    def casimirs(self) -> Functions:
        if self.group is not None:
            invariants = invariants_of(self.carried[self.group])
            return _of_block(invariants, self.group) | self._advected_invariants()
        if not self.advected:
            return _of_block(inner(self.algebra).casimirs, self.name)
        found = constant_polynomials(Structure([self]).field, self.layout.size, self.layout.size)
        return named_polynomials(found, self.layout) or self._advected_invariants()

    def _advected_invariants(self) -> Functions:
        found = [_of_block(invariants_of(action), name) for name, action in self.advected.items()]
        return {name: function for functions in found for name, function in functions.items()}

    def momenta(self, unused: Set[str]) -> Functions:
        # Blocks that H ignores are passengers: the bracket without them governs the rest.
        read = {name: action for name, action in self.advected.items() if name not in unused}
        if self.group not in {None, *unused} or read.keys() == self.carried.keys():
            return {}
        found = LiePoissonBracket(self.algebra, self.name, self.side, read).casimirs()
        if self.group is not None and not read:
            inverse = "" if self.sign > 0 else "^-1"
            found[f"Ad({self.group}{inverse})^T {self.name}"] = self._noether_momentum
        return found

    def _noether_momentum(self, state: Blocks) -> Array:
        """Ad_gᵀ μ on the right side, and its inverse on the left."""
        g, basis = state[str(self.group)], inner(self.algebra).real_basis
        inverse = inner(self.algebra).real_inverse(g)
        first, last = (g, inverse) if self.sign > 0 else (inverse, g)
        mu = (inner(self.algebra).real_dual @ state[self.name]).reshape(g.shape)
        return basis.reshape(len(basis), -1) @ (first.T @ mu @ last.T).ravel()


def _of_block(functions: Mapping[str, Callable[[Array], Any]], block: str) -> Functions:
    def bound(function: Callable[[Array], Any]) -> Callable[[Blocks], Any]:
        return lambda state: function(state[block])

    return {name.replace("{}", block): bound(function) for name, function in functions.items()}

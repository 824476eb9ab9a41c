"""The Lie-Poisson bracket, with the quantities that the group carries along."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Set
from typing import Any

from coadjoint_compiler import Array

from .._checks import brief, identifier
from .._lie.action import Action, checked_action
from .._lie.algebra import LieAlgebra, checked_algebra, side_sign
from .._polynomials import constant_polynomials, named_polynomials
from .space import Blocks, Bracket, Functions


class LiePoisson(Bracket):
    """The dual of an algebra, with the bracket s⟨μ, [∂f/∂μ, ∂g/∂μ]⟩.

    s is +1 for `side="right"` (ξ = ġg⁻¹) and −1 for `side="left"` (ξ = g⁻¹ġ, as for a rigid
    body). With ξ = ∂H/∂μ, the motion is μ̇ = −s ad*_ξ μ.

    `advected` maps block names to actions. Each such q moves by q̇ = s ξ_Q(q), and adds
    −s J(q, ∂H/∂q) to μ̇. `group` names a block for the group element, as a real matrix.
    """

    def __init__(
        self,
        algebra: LieAlgebra,
        name: str = "mu",
        *,
        side: str = "right",
        advected: Mapping[str, Action] | None = None,
        group: str | None = None,
    ) -> None:
        self.algebra = checked_algebra(algebra)
        self.side, self._takes_symbols = side, algebra._is_tabulated
        self._sign = side_sign(side)
        self._name = identifier(name, "name")
        if not isinstance(advected, Mapping | None):
            raise TypeError(f"advected must map block names to actions, not {brief(advected)}")
        self._advected = {
            identifier(key, "an advected block"): checked_action(action, algebra)
            for key, action in (advected or {}).items()
        }
        self._group = None if group is None else identifier(group, "group")
        self._carried = dict(self._advected)
        blocks = [(0, name, (algebra.dim,)), *((1, k, a.shape) for k, a in self._advected.items())]
        if group is not None:
            self._carried[group] = Action.on_group(algebra, side=side)
            blocks.append((2, group, self._carried[group].shape))
        super().__init__(blocks)

    def _rates(self, state: Blocks, slopes: Blocks) -> dict[str, Any]:
        xi = slopes[self._name]
        force = self.algebra.ad_star(xi, state[self._name])
        rates = {}
        for name, action in self._carried.items():
            rates[name] = self._sign * action.generator(xi, state[name])
            force = force + action.momentum(state[name], slopes[name])
        return {self._name: -self._sign * force, **rates}

    def _describe(self) -> str:
        advected = f", advected={self._advected}" if self._advected else ""
        group = f", group={self._group!r}" if self._group else ""
        return f"LiePoisson({self.algebra}, {self._name!r}, side={self.side!r}{advected}{group})"

    def _casimirs(self) -> Functions:
        if self._group is not None:
            invariants = self._carried[self._group]._invariants
            return _of_block(invariants, self._group) | self._advected_invariants()
        if not self._advected:
            return _of_block(self.algebra._casimirs, self._name)
        found = constant_polynomials(self._field, self.dim, self.dim)
        return named_polynomials(found, self._layout) or self._advected_invariants()

    def _advected_invariants(self) -> Functions:
        found = [_of_block(action._invariants, name) for name, action in self._advected.items()]
        return {name: function for functions in found for name, function in functions.items()}

    def _momenta(self, unused: Set[str]) -> Functions:
        # Blocks that H ignores are passengers: the bracket without them governs the rest.
        read = {name: action for name, action in self._advected.items() if name not in unused}
        if self._group not in {None, *unused} or read.keys() == self._carried.keys():
            return {}
        found = LiePoisson(self.algebra, self._name, side=self.side, advected=read)._casimirs()
        if self._group is not None and not read:
            inverse = "" if self._sign > 0 else "^-1"
            found[f"Ad({self._group}{inverse})^T {self._name}"] = self._noether_momentum
        return found

    def _noether_momentum(self, state: Blocks) -> Array:
        """Ad_gᵀ μ on the right side, and its inverse on the left."""
        g, basis = state[str(self._group)], self.algebra._real_basis
        inverse = self.algebra._real_inverse(g)
        first, last = (g, inverse) if self._sign > 0 else (inverse, g)
        mu = (self.algebra._real_dual @ state[self._name]).reshape(g.shape)
        return basis.reshape(len(basis), -1) @ (first.T @ mu @ last.T).ravel()


def _of_block(functions: Mapping[str, Callable[[Array], Any]], block: str) -> Functions:
    def bound(function: Callable[[Array], Any]) -> Callable[[Blocks], Any]:
        return lambda state: function(state[block])

    return {name.replace("{}", block): bound(function) for name, function in functions.items()}

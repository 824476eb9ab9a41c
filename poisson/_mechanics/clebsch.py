"""The Clebsch, or collective, form of a Lie-Poisson system."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, grad, jvp, trace

from .._checks import brief
from .._facade import inner
from .._layout import Layout, State
from .._lie.action import Action, checked_action, same_action
from .._maps import PoissonMap
from .._observable import Quantity
from .._pieces import ExtendedPiece, Extension, Piece
from .._polynomials import constant_polynomials, named_polynomials
from .._scope import Bound, Flat, Scope, scalar
from .._spaces.canonical import Canonical
from .._spaces.lie_poisson import LiePoissonBracket
from .._spaces.space import Space
from .._spaces.structure import quantities
from .._system import System
from .lifting import lift_momentum, lift_rate
from .pieces import group_and_rest


class ClebschSystem(System):
    """A system with μ replaced by s J(q, p), so that `q` and `p` are canonical.

    Args:
        reduced: Any traced system with one `LiePoisson` factor. Its `g` is left out, unless H or
            the force reads it. Then it is the advected quantity. A force on μ becomes the least
            rate of p that gives it, or if there is none, of q and p.
        action: The action on q. If `reduced` has an advected quantity, it is that one.
        penalty: A further term of the Hamiltonian, in the new blocks.
        parameters: Defaults of the penalty's own parameters.
        name: What reports call the system.

    Attributes:
        poisson_map: Onto the space of `reduced`. Without a penalty it maps motions to motions.
    """

    def __init__(
        self,
        reduced: System,
        action: Action | None = None,
        *,
        penalty: Callable[..., Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        self.reduced, self._part = reduced, _lie_poisson_factor(reduced)
        self.action, self._below = clebsch_action(reduced, action), inner(reduced)
        below = self._below
        others = [a for a in below.space.parts if not isinstance(a, LiePoissonBracket)]
        space = Space([*others, *inner(Canonical("q", "p", self.action.shape)).parts])
        if shared := below.scope.defaults.keys() & (parameters or {}).keys():
            raise ValueError(f"the reduced system already has the parameter {shared.pop()!r}")
        self._layout = inner(space).layout
        scope = Scope.checked(self._layout, {**below.scope.defaults, **(parameters or {})})

        group, rest = group_and_rest(below.energy.graph, below.layout.indices([self._part.name]))
        extension = self._extension(scope, group)
        # Splitting the rest term by term would let a Lagrangian's constraints drift.
        split = not (below.variational and below.variational.residuals.places)
        pieces = [
            ExtendedPiece(self._pulled_back(group), split=False, extension=extension),
            Piece(self._pulled_back(rest), split=split),
        ]
        if penalty is not None:
            pieces += [Piece(Bound(scalar(scope.bind(penalty, "penalty"), "penalty")), split=False)]
        total = Bound(lambda x, t, p: sum(piece.hamiltonian(x, t, p) for piece in pieces))
        name = f"collective {reduced.name}" if name is None else name
        force = self._force(scope) if below.force else None
        super().__init__(
            space, total, parameters=scope.defaults, force=force, pieces=pieces, name=name
        )
        self._inner.start_checks += below.start_checks
        if below.variational:
            self._inner.variational = below.variational.pulled_back(
                scope, lambda x: below.layout.join(self._reduce(x))
            )
        self._inner.more_momenta = self._momenta

    @cached_property
    def poisson_map(self) -> PoissonMap:
        """(q, p) ↦ μ = s J(q, p), with the other blocks unchanged."""
        part = self._part
        plain = LiePoissonBracket(part.algebra, part.name, part.side, part.advected)
        target = Space(
            [plain if isinstance(a, LiePoissonBracket) else a for a in self._below.space.parts]
        )
        return PoissonMap(self.space, target, Bound(lambda x, t, p: self._reduce(x)))

    @property
    def example(self) -> dict[str, Array]:
        """The lift of the reduced system's example."""
        return self.lift(self.reduced.example)

    def lift(self, state: State, *, q: ArrayLike | None = None) -> dict[str, Array]:
        """A state that `poisson_map` takes to the given reduced one.

        It has the least p for the given `q`, or for the state's advected q. With neither, a q
        is found. Raises `ValueError` if the momentum map does not reach the state's μ.
        """
        part = self._part
        if isinstance(state, Mapping):
            target = self.poisson_map.target
            blocks = target.unpack({k: v for k, v in state.items() if k != part.group})
        else:
            blocks = self.reduced.space.unpack(state)
        for advected in part.advected:
            if q is not None:
                raise ValueError(f"the state already has q, as its block {advected!r}")
            q = blocks[advected]
        blocks["q"], blocks["p"] = lift_momentum(self.action, part.sign * blocks[part.name], q)
        return {name: blocks[name] for name in self.space.blocks}

    def _reduce(self, x: Array, mu: Array | None = None) -> dict[str, Any]:
        blocks, part = self._layout.unpack(x), self._part
        q, p = blocks.pop("q"), blocks.pop("p")
        mu = part.sign * self.action.momentum(q, p) if mu is None else mu
        return blocks | {part.name: mu} | dict.fromkeys(part.advected, q)

    def _pulled_back(self, flat: Flat) -> Bound:
        join, count = self._below.layout.join, self._below.scope.parameters.size
        return Bound(lambda x, t, p: flat(join(self._reduce(x)), t, p[:count]))

    def _force(self, scope: Scope) -> Bound:
        """One that `poisson_map` takes to the reduced system's."""
        part, below, layout = self._part, self._below, self._layout
        assert below.force
        reduced = self._pulled_back(below.force)

        def with_mu(x: Array) -> Array:
            return self._reduce(x)[part.name]

        def others(x: Array, t: Any, p: Array) -> Array:
            rates = below.layout.unpack(reduced(x, t, p))
            kept = {name: rates[name] for name in layout.shapes if name not in ("q", "p")}
            for name in part.advected:
                kept["q"] = rates[name]
            return layout.join(kept)

        def missing(x: Array, t: Any, p: Array) -> Array:
            wanted = below.layout.unpack(reduced(x, t, p))[part.name]
            return wanted - jvp(with_mu, (x,), (others(x, t, p),))

        choices = [["p"]] if part.advected else [["p"], ["q", "p"]]
        own = lift_rate(scope, with_mu, missing, [layout.indices(names) for names in choices])
        if own is None:
            remedy = "Write the advected block in terms of g, with no action="
            raise ValueError(
                f"the force takes mu where the momentum map of {self.action} does not reach. "
                f"{remedy if part.advected else 'That of Action.on_group reaches every mu'}."
            )
        return Bound(lambda *point: layout.unpack(others(*point) + own(*point)))

    def _cotangent_lift(self, xi: Array, q: Array, p: Array) -> dict[str, Array]:
        """The rates of q and p under ξ."""
        force = grad(lambda q: np.sum(p * self.action.generator(xi, q)))(q)
        return {"q": self.action.generator(xi, q), "p": -force}

    def _extension(self, scope: Scope, piece: Flat) -> Extension:
        """With μ as a variable of its own, the field of ⟨μ, ξ⟩ is linear for a linear action."""
        part, layout, below = self._part, self._layout, self._below

        def field(both: Array, t: Array, p: Array) -> Array:
            x, mu = np.split(both, [layout.size])
            blocks, y = layout.unpack(x), below.layout.join(self._reduce(x, mu))
            gradient = grad(piece)(y, t, p[: below.scope.parameters.size])
            slopes, rates = map(below.layout.unpack, (gradient, below.space.field(y, gradient)))
            xi = part.sign * slopes[part.name]
            lifted = self._cotangent_lift(xi, blocks.pop("q"), blocks.pop("p"))
            lifted["p"] = lifted["p"] - sum(slopes[name] for name in part.advected)
            return np.append(layout.join({a: rates[a] for a in blocks} | lifted), rates[part.name])

        definition = trace(lambda x: self._reduce(x)[part.name], layout.size)
        return Extension(definition, trace(field, layout.size + part.algebra.dim, *scope.sizes[1:]))

    def _momenta(self) -> dict[str, Quantity]:
        """Those of the reduced system's invariants, and of the action's, that H keeps."""
        own, group, dim = self._inner, self._part.group, self.action.algebra.dim
        found = {
            name: own.quantity(self._pulled_back(invariant.flat), name)
            for name, invariant in self._below.invariants.items()
            if not group or not invariant.reads(self._below.layout.indices([group]))
        }
        pair = Layout({"q": self.action.shape, "p": self.action.shape})
        motion = trace(
            lambda x, xi: pair.join(self._cotangent_lift(xi, **pair.unpack(x))), pair.size, dim
        )
        polynomials = constant_polynomials(motion, pair.size, dim, max_degree=2)
        found |= quantities(own.scope, named_polynomials(polynomials, pair))
        found = {name: f for name, f in found.items() if name not in own.casimirs}
        return {name: f for name, f in found.items() if own.conserves(f, own.scope.values(None))}


def _lie_poisson_factor(system: System) -> LiePoissonBracket:
    if not isinstance(system, System) or not inner(system).compiles:
        raise TypeError(f"reduced must be a traced System, not {brief(system)}")
    parts = [part for part in inner(system.space).parts if isinstance(part, LiePoissonBracket)]
    if len(parts) != 1 or len(parts[0].advected) > 1:
        raise ValueError(
            "a Clebsch form needs one LiePoisson factor, with at most one advected block"
        )
    part, group, own = parts[0], parts[0].group, inner(system)
    formulas = [own.energy, own.force.quantity] if own.force else [own.energy]
    if not group or not any(each.reads(own.layout.indices([group])) for each in formulas):
        return part
    if part.advected:
        raise ValueError(
            f"the system reads {group!r} beside an advected block, and a Clebsch form has "
            f"only one q. Write the advected block in terms of {group!r}."
        )
    return LiePoissonBracket(part.algebra, part.name, part.side, {group: part.carried[group]})


def clebsch_action(system: System, action: Action | None) -> Action:
    """The action that the Clebsch form of a system uses."""
    part = _lie_poisson_factor(system)
    for own in part.advected.values():
        if action is not None and not same_action(own, checked_action(action, part.algebra)):
            raise ValueError(
                f"the system has an advected quantity, so the action must be its own, {own}"
            )
        return own
    if action is None:
        raise ValueError(
            "give an action, such as Action.linear(algebra) or Action.on_group(algebra)"
        )
    return checked_action(action, part.algebra)

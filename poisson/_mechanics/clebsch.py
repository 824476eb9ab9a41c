"""The Clebsch, or collective, form of a Lie-Poisson system."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, from_casadi, symbols, to_casadi, trace

from .._checks import brief
from .._facade import inner
from .._layout import Layout, State
from .._lie.action import Action, checked_action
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
from .lifting import lift_momentum
from .pieces import group_and_rest


class ClebschSystem(System):
    """A system with μ replaced by s J(q, p), so that `q` and `p` are canonical.

    Args:
        reduced: Any traced system with one `LiePoisson` factor. Its `g` is left out.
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
        self.reduced = reduced
        self._part = part = _lie_poisson_factor(reduced)
        self.action = clebsch_action(reduced, action)
        others = [other for other in inner(reduced.space).parts if other is not part]
        space = Space([*others, *inner(Canonical("q", "p", self.action.shape)).parts])
        defaults = inner(reduced).scope.defaults
        if shared := defaults.keys() & (parameters or {}).keys():
            raise ValueError(f"the reduced system already has the parameter {shared.pop()!r}")
        self._layouts = inner(space).layout, inner(reduced).layout
        self._parameter_count = inner(reduced).scope.parameters.size
        scope = Scope.checked(inner(space).layout, {**defaults, **(parameters or {})})

        whole = Bound(inner(reduced).energy.graph)
        keep_whole = any(not piece.split for piece in inner(reduced).pieces[1:]) and hasattr(
            reduced, "lagrangian"
        )
        group, rest = group_and_rest(inner(reduced).scope, whole, part.name, split=not keep_whole)
        pieces = [
            replace(piece, hamiltonian=self._pulled_back(piece.hamiltonian))
            for piece in (group, rest)
        ]
        pieces[0] = ExtendedPiece(
            pieces[0].hamiltonian, split=False, extension=self._extension(scope, group)
        )
        if penalty is not None:
            pieces.append(
                Piece(Bound(scalar(scope.bind(penalty, "penalty"), "penalty")), split=False)
            )
        summands = [scope.bind(piece.hamiltonian, "a piece") for piece in pieces]
        super().__init__(
            space,
            Bound(lambda x, t, p: sum(summand(x, t, p) for summand in summands)),
            parameters=scope.defaults,
            pieces=pieces,
            name=f"collective {reduced.name}" if name is None else name,
        )
        self._inner.start_checks += inner(reduced).start_checks
        self._inner.more_momenta = self._momenta  # type: ignore[method-assign]

    @cached_property
    def poisson_map(self) -> PoissonMap:
        """(q, p) ↦ μ = s J(q, p), with the other blocks unchanged."""
        part = self._part
        plain = LiePoissonBracket(part.algebra, part.name, part.side, part.advected)
        target = Space(
            [plain if other is part else other for other in inner(self.reduced.space).parts]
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

    def _reduce(self, x: Array) -> dict[str, Any]:
        blocks, part = self._layouts[0].unpack(x), self._part
        q, p = blocks.pop("q"), blocks.pop("p")
        momentum = {part.name: part.sign * self.action.momentum(q, p)}
        return blocks | momentum | dict.fromkeys(part.advected, q)

    def _pulled_back(self, function: Callable[..., Any]) -> Bound:
        flat: Flat = inner(self.reduced).scope.bind(function, "a function")
        join, count = self._layouts[1].join, self._parameter_count
        return Bound(lambda x, t, p: flat(join(self._reduce(x)), t, p[:count]))

    def _extension(self, scope: Scope, reduced_piece: Piece) -> Extension:
        """With μ as a variable of its own, the field of ⟨μ, ξ⟩ is linear for a linear action."""
        part, action, (layout, below) = self._part, self.action, self._layouts
        x, mu, t, p = symbols(layout.size, part.algebra.dim, *scope.sizes[1:])
        blocks = layout.unpack(from_casadi(x))
        q, momentum = blocks.pop("q"), blocks.pop("p")
        y = below.join(blocks | {part.name: from_casadi(mu)} | dict.fromkeys(part.advected, q))
        gradient = (
            inner(self.reduced)
            .quantity(reduced_piece.hamiltonian, "a piece")
            .gradient()(y, from_casadi(t), from_casadi(p)[: self._parameter_count])
        )
        slopes, rates = (
            below.unpack(gradient),
            below.unpack(inner(self.reduced.space).field(y, gradient)),
        )
        (xi,) = symbols(part.algebra.dim)
        pairing = part.sign * ca.dot(
            to_casadi(momentum), to_casadi(action.generator(from_casadi(xi), q))
        )
        along = [ca.gradient(pairing, x)[layout.slices[name]] for name in ("p", "q")]
        q_rate, force = (
            from_casadi(ca.substitute(a, xi, to_casadi(slopes[part.name]))) for a in along
        )
        force = force + sum(slopes[name].ravel() for name in part.advected)
        lifted = layout.join({name: rates[name] for name in blocks} | {"q": q_rate, "p": -force})
        field = ca.vertcat(to_casadi(lifted), to_casadi(rates[part.name]))
        definition = trace(lambda x: self._reduce(x)[part.name], layout.size)
        return Extension(definition, Graph([ca.vertcat(x, mu), t, p], field))

    def _momenta(self) -> dict[str, Quantity]:
        """Those of the reduced system's invariants, and of the action's, that H keeps."""
        found = {
            name: self._inner.quantity(self._pulled_back(Bound(invariant.flat)), name)
            for name, invariant in inner(self.reduced).invariants.items()
            if not self._part.group
            or not invariant.reads(self._layouts[1].indices([self._part.group]))
        }
        pair = Layout({"q": self.action.shape, "p": self.action.shape})
        q, p, xi = symbols(pair.size // 2, pair.size // 2, self.action.algebra.dim)
        pairing = ca.dot(
            p,
            to_casadi(
                self.action.generator(from_casadi(xi), from_casadi(q).reshape(self.action.shape))
            ),
        )
        motion = Graph(
            [ca.vertcat(q, p), xi], ca.vertcat(ca.gradient(pairing, p), -ca.gradient(pairing, q))
        )
        polynomials = constant_polynomials(motion, pair.size, xi.numel(), max_degree=2)
        found |= quantities(self._inner.scope, named_polynomials(polynomials, pair))
        return {
            name: f
            for name, f in found.items()
            if self._inner.conserves(f, self._inner.scope.values(None))
            and name not in self._inner.casimirs
        }


def _lie_poisson_factor(system: System) -> LiePoissonBracket:
    if not isinstance(system, System) or not inner(system).compiles:
        raise TypeError(f"reduced must be a traced System, not {brief(system)}")
    parts = [part for part in inner(system.space).parts if isinstance(part, LiePoissonBracket)]
    if len(parts) != 1 or len(parts[0].advected) > 1:
        raise ValueError(
            "a Clebsch form needs one LiePoisson factor, with at most one advected block"
        )
    group = parts[0].group
    if group and inner(system).energy.reads(inner(system).layout.indices([group])):
        raise ValueError(f"the Hamiltonian reads {group!r}: make that an advected block instead")
    return parts[0]


def clebsch_action(system: System, action: Action | None) -> Action:
    """The action that the Clebsch form of a system uses."""
    part = _lie_poisson_factor(system)
    for own in part.advected.values():
        if action is not None and not own._same_as(checked_action(action, part.algebra)):
            raise ValueError(
                f"the system has an advected quantity, so the action must be its own, {own}"
            )
        return own
    if action is None:
        raise ValueError(
            "give an action, such as Action.linear(algebra) or Action.on_group(algebra)"
        )
    return checked_action(action, part.algebra)

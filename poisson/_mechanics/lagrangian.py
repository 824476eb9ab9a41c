"""Reduced Lagrangians of any order on a Lie algebra."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, jvp, trace

from .._checks import mapping, real_array, whole_number
from .._facade import Facade, inner
from .._layout import Layout, State, with_context
from .._lie.action import Action, checked_action
from .._lie.algebra import LieAlgebra, checked_algebra, side_sign
from .._observable import Observable
from .._pickling import Picklable
from .._pieces import Piece
from .._scope import Bound, Scope, needs
from .._spaces.canonical import Canonical
from .._spaces.lie_poisson import LiePoisson
from .._spaces.space import Space
from .._system import System
from .clebsch import ClebschSystem
from .constrained import Constrained
from .constraints import Constraints, conditions
from .euler_poincare import EulerPoincare
from .jets import derivative_names
from .legendre import Legendre
from .pieces import group_and_rest
from .reading import read_force, read_lagrangian
from .slipping import variational

MAX_ORDER = 6
MAX_STATE = 200
_NAMES = (
    "The velocity is xi, and xi_1 needs order=2. The group element is g, and an advected q needs "
    "action=."
)


class Reduced(Constrained, Picklable):
    """The inside of a `Lagrangian`, a `CoordinateLagrangian` or a `ShapeLagrangian`."""

    _transient = (
        "legendre",
        "momenta",
        "hessian",
        "gradient",
        "carried_layout",
        "residual",
        "wide",
        "jet_residuals",
    )

    @cached_property
    def systems(self) -> dict[bool, System]:
        """Those that `system_of` keeps, without and with `reconstruct`."""
        return {}

    @cached_property
    def legendre(self) -> Legendre:
        """The Legendre transform."""
        return Legendre(self)

    def space(self, reconstruct: bool) -> Space:
        """Ostrogradsky's space, with the block `g` if it is read or if `reconstruct`."""
        advected = {name: action for name, action in self.carried.items() if name != "g"}
        group = "g" if reconstruct or "g" in self.carried else None
        space = LiePoisson(self.algebra, "mu", side=self.side, advected=advected, group=group)
        xi, pi = (derivative_names(stem, self.order - 1) for stem in ("xi", "pi"))
        return space + Canonical(xi, pi, self.algebra.dim) if xi else space

    def flat_state(self, state: State) -> Array:
        """A state as flat vectors, without a `g` that is not read."""
        if isinstance(state, Mapping) and "g" not in self.carried:
            state = {name: block for name, block in state.items() if name != "g"}
        return self.space(reconstruct=False).pack(state)


class Lagrangian(Facade[Reduced], Picklable):
    """A Lagrangian ℓ(ξ, ξ̇, …, ξ^(k−1), q, g) of order k, written in NumPy.

    Args:
        algebra: Where ξ lives.
        function: Takes `xi`, `xi_1`, … up to derivative `order` − 1, `q`, `t` and parameters.
            If it takes the group element `g`, a real matrix, it is no longer invariant.
        order: k. An ordinary Lagrangian ℓ(ξ) has order 1, and a cubic spline's has order 2.
        side: "right" for ξ = ġg⁻¹, or "left" for ξ = g⁻¹ġ.
        action: The action on an advected quantity `q`, which moves by q̇ = s ξ_Q(q).
        constraints: `{"xi": (rows, values)}` imposes rows @ ξ = values, and likewise for the
            derivatives. Or a function of the Lagrangian's arguments, whose values must be zero.
            They act through multipliers in the variational principle.
        force: Takes the same arguments, and returns the covector f that does the virtual work
            ⟨f, δg g⁻¹⟩ on the right side, or ⟨f, g⁻¹δg⟩ on the left. It is added to μ̇.
        parameters: Default values of constants that may change without compiling.
    """

    def __init__(
        self,
        algebra: LieAlgebra,
        function: Callable[..., Any],
        *,
        order: int = 1,
        side: str = "right",
        action: Action | None = None,
        constraints: Constraints | None = None,
        force: Callable[..., Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.algebra, self.side = checked_algebra(algebra), side
        self.order = checked_order(order, algebra.dim)
        sign, names = side_sign(side), derivative_names("xi", order)
        self.action = None if action is None else checked_action(action, algebra)
        carried = {"q": action} if action else {}
        is_constant = "g" in mapping(parameters, "parameters")  # As gravity often is.
        if not is_constant and any(needs(f, "g") for f in (function, force, constraints)):
            carried["g"] = Action.on_group(algebra, side=side)
        shapes = dict.fromkeys(names, (algebra.dim,)) | {k: a.shape for k, a in carried.items()}
        scope = Scope.checked(Layout(shapes), parameters)
        ell = read_lagrangian(scope, function, _NAMES)
        covector = read_force(scope, force, (algebra.dim,), _NAMES)
        self._inner = Reduced(
            algebra,
            self.order,
            side,
            sign,
            carried,
            ell,
            covector,
            lags=np.zeros(algebra.dim, int),
            coordinates=0,
            constraints=conditions(constraints, scope, names, algebra.dim, _NAMES),
        )

    def __call__(self, *derivatives: Any, **others: Any) -> Any:
        """ℓ at ξ, ξ̇, …, given in order or by name, with `q`, `g`, `t` and `parameters` by name."""
        names = derivative_names("xi", len(derivatives))
        named = dict(zip(names, derivatives, strict=True))
        return Observable(self._inner.function)(**(named | others))

    def ostrogradsky(
        self,
        *,
        reconstruct: bool = False,
        invariants: Mapping[str, Callable[..., Any]] | None = None,
        name: str = "system",
        example: State | None = None,
    ) -> OstrogradskySystem:
        """The system on 𝔤* × T*((k−1)𝔤) × Q, with blocks `mu`, `xi`, …, `pi`, …, `q`.

        `reconstruct=True` adds the block `g`, which is there anyway if ℓ or the force reads it.
        The other options are those of `System`.
        """
        return OstrogradskySystem(
            self, reconstruct, invariants=invariants, name=name, example=example
        )

    def clebsch(self, action: Action | None = None) -> ClebschSystem:
        """The canonical system on T*((k−1)𝔤 × Q), whose μ is s J(q, p).

        If ℓ has an advected `q`, the action is that one, and if it reads `g` instead, q is g.
        See also `ClebschSystem`.
        """
        return ClebschSystem(self.ostrogradsky(), action)

    def euler_poincare(self) -> EulerPoincare:
        """The equation of order 2k − 1 in ξ, with a solver that is independent of the above."""
        return self._euler_poincare

    def to_state(
        self,
        jet: ArrayLike,
        *,
        q: ArrayLike | None = None,
        g: ArrayLike | None = None,
        multipliers: Mapping[str, ArrayLike] | None = None,
        t: Any = 0.0,
        parameters: Mapping[str, Any] | None = None,
    ) -> dict[str, Array]:
        """The Ostrogradsky state of a jet (ξ, ξ̇, …, ξ^(2k−2)), of shape (…, 2k − 1, dim).

        With constraints, `multipliers` gives their values. They and their rates default to zero.
        """
        jets, blocks = self._inner, self._inner.checked(jet, q, g)
        rest = jets.flat_q(blocks), real_array(t, "t")[..., None], jets.scope.values(parameters)
        x = jets.legendre.state(jets.widened(blocks.pop("jet"), multipliers, *rest), *rest)
        state = jets.space(reconstruct=False).unpack(x) | blocks
        return {name: np.array(block) for name, block in state.items()}

    def to_jet(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> Array:
        """The jet of an Ostrogradsky state, or of every state of a trajectory."""
        return self._wide_jet(state, t, parameters)[..., : self.algebra.dim]

    def multipliers(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> dict[str, Array]:
        """The z_i in ℓ + Σ z_i c_i, by the name of the highest derivative that c_i reads."""
        return self._inner.multipliers(self._wide_jet(state, t, parameters))

    def __repr__(self) -> str:
        kind = "trivialised" if "g" in self._inner.carried else "invariant"
        return f"<Lagrangian of order {self.order} on {self.algebra}, {self.side}-{kind}>"

    @cached_property
    def _euler_poincare(self) -> EulerPoincare:
        return EulerPoincare(self._inner)

    def _wide_jet(self, state: Any, t: Any, parameters: Mapping[str, Any] | None) -> Array:
        state, t, parameters = with_context(state, t, parameters)
        x, p = self._inner.flat_state(state), self._inner.scope.values(parameters)
        return self._inner.legendre.jet(x, real_array(t, "t")[..., None], p)


class OstrogradskySystem(System):
    """The Hamiltonian form of a `Lagrangian`, which it keeps as `lagrangian`."""

    def __init__(self, lagrangian: Lagrangian, reconstruct: bool = False, **options: Any) -> None:
        self.lagrangian, reduced = lagrangian, inner(lagrangian)
        space, graph = reduced.space(reconstruct), reduced.legendre.hamiltonian
        hamiltonian, pieces = Bound(lambda x, t, p: graph(x[: graph.sizes[0]], t, p)), None
        # Splitting the rest term by term would let the constraints drift.
        if np.any(reduced.constraints.levels < lagrangian.order - 1):
            whole = trace(hamiltonian, space.dim, *graph.sizes[1:])
            halves = group_and_rest(whole, inner(space).layout.indices(["mu"]))
            pieces = [Piece(Bound(half), split=False) for half in halves]
        defaults = reduced.scope.defaults
        force = Bound(lambda *a: {"mu": reduced.legendre.force(*a)}) if reduced.force else None
        super().__init__(
            space, hamiltonian, parameters=defaults, force=force, pieces=pieces, **options
        )
        size = graph.sizes[0]
        self._inner.variational = variational(
            reduced.legendre, self._inner.scope, lambda x: x[:size]
        )


@lru_cache(maxsize=16)
def rate_and_acceleration(system: OstrogradskySystem) -> Graph:
    """The graph of ξ = ∂h/∂μ and its time derivative, as two rows."""
    dynamics, dim = inner(system), system.lagrangian.algebra.dim

    def xi(*point: Array) -> Array:
        return dynamics.gradient(*point)[:dim]

    return trace(
        lambda *a: [xi(*a), jvp(xi, a, (dynamics.field(*a), 1, None))], *dynamics.scope.sizes
    )


def system_of(lagrangian: Any, start: object = None) -> System:
    """The `ostrogradsky()` of any kind of Lagrangian, with any g that a start has.

    It is built only once.
    """
    systems = inner(lagrangian).systems
    has_g = hasattr(lagrangian, "algebra") and isinstance(start, Mapping) and "g" in start
    if has_g not in systems:
        systems[has_g] = lagrangian.ostrogradsky(**({"reconstruct": True} if has_g else {}))
    return systems[has_g]


def checked_order(order: int, dim: int) -> int:
    """Return the order, unless it or the size of the state is past its limit."""
    order = whole_number(order, "order", 1, MAX_ORDER)
    whole_number((2 * order - 1) * dim, "(2·order − 1)·dim, the size of the state,", 1, MAX_STATE)
    return order

"""Reduced Lagrangians of any order on a Lie algebra."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, from_casadi, symbols, to_casadi

from .._checks import real_array, unknown, whole_number
from .._facade import Facade, inner
from .._layout import Layout, State, with_context
from .._lie.action import Action, checked_action
from .._lie.algebra import LieAlgebra, checked_algebra
from .._lie.old import Old
from .._observable import Observable
from .._pickling import Picklable
from .._scope import Bound, Scope
from .._system import System
from .clebsch import ClebschSystem
from .constraints import Constraints
from .euler_poincare import EulerPoincare
from .jets import derivative_names
from .pieces import group_and_rest
from .reduced import Reduced

MAX_ORDER = 6
MAX_STATE = 200


class Lagrangian(Facade[Reduced], Picklable, Old):
    """An invariant Lagrangian ℓ(ξ, ξ̇, …, ξ^(k−1), q) of order k, written in NumPy.

    Args:
        algebra: Where ξ lives.
        function: Takes `xi`, `xi_1`, … up to derivative `order` − 1, `q`, `t` and parameters.
        order: k. An ordinary Lagrangian ℓ(ξ) has order 1, and a cubic spline's has order 2.
        side: "right" for ξ = ġg⁻¹, or "left" for ξ = g⁻¹ġ.
        action: The action on an advected quantity `q`, which moves by q̇ = s ξ_Q(q).
        constraints: `{"xi": (rows, values)}` imposes rows @ ξ = values, and likewise for the
            derivatives. They act through multipliers in the variational principle.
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
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.algebra, self.side = checked_algebra(algebra), side
        self.order = checked_order(order, algebra.dim)
        self.action = None if action is None else checked_action(action, algebra)
        self._inner = Reduced(algebra, function, self.order, side, action, constraints, parameters)

    def __call__(self, *derivatives: Any, **others: Any) -> Any:
        """ℓ at ξ, ξ̇, …, given in order or by name, with `q`, `t` and `parameters` by name."""
        names = derivative_names("xi", len(derivatives))
        return Observable(self._inner.function)(
            **(dict(zip(names, derivatives, strict=True)) | others)
        )

    def ostrogradsky(
        self,
        *,
        reconstruct: bool = False,
        invariants: Mapping[str, Callable[..., Any]] | None = None,
        name: str = "system",
        example: State | None = None,
    ) -> OstrogradskySystem:
        """The system on 𝔤* × T*((k−1)𝔤) × Q, with blocks `mu`, `xi`, …, `pi`, …, `q`.

        `reconstruct=True` adds the block `g`. The other options are those of `System`.
        """
        return OstrogradskySystem(
            self, reconstruct, invariants=invariants, name=name, example=example
        )

    def clebsch(self, action: Action | None = None) -> ClebschSystem:
        """The canonical system on T*((k−1)𝔤 × Q), whose μ is s J(q, p).

        If ℓ has an advected `q`, the action is that one. See also `ClebschSystem`.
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
        k, blocks = self.order, self._checked_jet(jet, q, g)
        rows = list(np.moveaxis(blocks.pop("jet"), -2, 0))
        self._constraints.check(rows, "jet")
        advected = Layout({"q": self._shapes["q"]} if self.action else {})
        flat_q = advected.pack({"q": q} if self.action else {}, "q")
        point = (flat_q, real_array(t, "t")[..., None], self._scope.values(parameters))
        momenta = self._legendre.momenta(np.concatenate(rows, axis=-1), *point)
        if not np.isfinite(momenta).all():
            raise ValueError("the Lagrangian has no derivative at this jet")
        for key, values in (multipliers or {}).items():
            level, zeta = self._level(key)
            momenta[..., level, :] += np.atleast_1d(real_array(values, "multipliers")) @ zeta
        mu, *pi = np.moveaxis(momenta, -2, 0)
        names = ["mu", *derivative_names("xi", k - 1), *derivative_names("pi", k - 1)]
        state = dict(zip(names, [mu, *rows[: k - 1], *pi], strict=True)) | blocks
        top = self._legendre._top(self._flat_state(state), *point[1:])
        scale = abs(np.array(rows[:k])).max(axis=(0, -1))[..., None]
        if not np.all(abs(top - rows[k - 1]) <= 1e-6 * (scale + abs(momenta).max())):
            raise ValueError(
                "the Legendre transform is not one to one here: the momenta of this jet belong "
                f"to another {self._constraints.names[-1]}, nearer to zero"
            )
        return {name: np.array(block) for name, block in state.items()}

    def to_jet(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> Array:
        """The jet of an Ostrogradsky state, or of every state of a trajectory."""
        return self._jet_and_multipliers(state, t, parameters)[0]

    def multipliers(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> dict[str, Array]:
        """The z_i in ℓ + Σ z_i ⟨ζ_i, ξ^(j)⟩, by the name of the constrained derivative."""
        beyond, constraints = self._jet_and_multipliers(state, t, parameters)[1], self._constraints
        return {
            constraints.names[j]: beyond[..., j, constraints.levels == j]
            for j in np.unique(constraints.levels)
        }

    def __repr__(self) -> str:
        return f"<Lagrangian of order {self.order} on {self.algebra}, {self.side}-invariant>"

    @property
    def _system(self) -> System:  # OLD
        return system_of(self)

    @cached_property
    def _euler_poincare(self) -> EulerPoincare:
        return EulerPoincare(self)

    def _jet_and_multipliers(
        self, state: Any, t: Any, parameters: Mapping[str, Any] | None
    ) -> tuple[Array, Array]:
        state, t, parameters = with_context(state, t, parameters)
        x, p = self._flat_state(state), self._scope.values(parameters)
        return self._legendre.jet(x, real_array(t, "t")[..., None], p)

    def _level(self, name: str) -> tuple[int, Array]:
        constraints = self._constraints
        constrained = [constraints.names[j] for j in np.unique(constraints.levels)]
        if name not in constrained:
            raise ValueError(f"multipliers has an {unknown('constraint', name, constrained)}")
        level = constraints.names.index(name)
        return level, constraints.rows[constraints.levels == level]


class OstrogradskySystem(System):
    """The Hamiltonian form of a `Lagrangian`, which it keeps as `lagrangian`."""

    def __init__(self, lagrangian: Lagrangian, reconstruct: bool = False, **options: Any) -> None:
        self.lagrangian = lagrangian
        space, graph = lagrangian._space(reconstruct), lagrangian._legendre.hamiltonian
        hamiltonian = Bound(lambda x, t, p: graph(x[: graph.sizes[0]], t, p))
        # Splitting the rest term by term would let the constraints drift.
        self._keeps_rest_whole = bool(np.any(lagrangian._constraints.levels < lagrangian.order - 1))
        scope = Scope(inner(space).layout, lagrangian._scope.defaults)
        pieces = (
            group_and_rest(scope, hamiltonian, "mu", split=False)
            if self._keeps_rest_whole
            else None
        )
        super().__init__(space, hamiltonian, parameters=scope.defaults, pieces=pieces, **options)
        if self._keeps_rest_whole:
            self._inner.start_checks.append(lagrangian._constraints.check_start)

    @cached_property
    def _rate_and_acceleration(self) -> Graph:
        """The graph of ξ = ∂h/∂μ and its time derivative, as two rows."""
        x, t, p = inputs = symbols(*inner(self).scope.sizes)
        point = [from_casadi(column) for column in inputs]
        xi = to_casadi(inner(self).gradient(*point))[: self.lagrangian.algebra.dim]
        rate = ca.jtimes(xi, ca.vertcat(x, t), ca.vertcat(to_casadi(inner(self).field(*point)), 1))
        return Graph([x, t, p], ca.vertcat(xi, rate), (2, xi.numel()))


def rate_and_acceleration(system: OstrogradskySystem) -> Graph:
    """The graph of ξ = ∂h/∂μ and its time derivative, as two rows."""
    return system._rate_and_acceleration


def system_of(lagrangian: Any) -> System:
    """The plain `ostrogradsky()` of either kind of Lagrangian, which is built only once."""
    reduced: Reduced = inner(lagrangian)
    reduced.system = reduced.system or lagrangian.ostrogradsky()
    return reduced.system


def checked_order(order: int, dim: int) -> int:
    """Return the order, unless it or the size of the state is past its limit."""
    order = whole_number(order, "order", 1, MAX_ORDER)
    whole_number((2 * order - 1) * dim, "(2·order − 1)·dim, the size of the state,", 1, MAX_STATE)
    return order

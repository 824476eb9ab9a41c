"""Lagrangians of any order in coordinates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Graph, Shape

from .._checks import brief, real_array, shaped
from .._facade import Facade, inner
from .._layout import Layout, State, block_shape, with_context
from .._lie.action import Action
from .._lie.classical import abelian
from .._scope import Bound, Scope
from .._spaces.canonical import Canonical
from .._system import System
from .euler_poincare import EulerPoincare, JetSolution
from .jets import derivative_names
from .lagrangian import Lagrangian, Reduced, checked_order
from .reading import read_constraints, read_force, read_lagrangian
from .slipping import variational

_NAMES = "The velocity is q_1, and q_2 needs order=2."


class CoordinateLagrangian(Facade[Reduced]):
    """L(q, q̇, …, q^(k)) for an array q of one `shape`, written in NumPy.

    `function` takes `q`, `q_1`, … up to derivative `order`, `t` and parameters. A jet is
    (q, q̇, …, q^(2k−1)), of shape (…, 2k, *shape).

    `force` takes the same arguments, and returns the generalised force f, which has q's shape and
    does the virtual work f·δq.

    So does `constraints`, whose values must be zero, as in ⟨ω(q), q̇⟩ − c. They act through
    multipliers in the variational principle.

    It is the `Lagrangian` of the translations, with ξ = q̇ and q as the advected quantity.
    """

    def __init__(
        self,
        shape: int | Shape,
        function: Callable[..., Any],
        *,
        order: int = 1,
        constraints: Callable[..., Any] | None = None,
        force: Callable[..., Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.shape = block_shape(shape)
        n = prod(self.shape)
        self.order = checked_order(order, n)
        names, algebra = derivative_names("q", order + 1), abelian(n)
        scope = Scope.checked(Layout(dict.fromkeys(names, self.shape)), parameters)
        ell = _with_q_last(read_lagrangian(scope, function, _NAMES).graph, n)
        covector = read_force(scope, force, self.shape, _NAMES)
        if not (constraints is None or callable(constraints)):
            raise TypeError(f"constraints must be a function, not {brief(constraints)}")
        values = None if constraints is None else read_constraints(scope, constraints, _NAMES)
        self._reduced = Lagrangian(
            algebra,
            ell,
            order=order,
            action=Action.affine(algebra),
            constraints=_with_q_last(values, n) if values else None,
            force=_with_q_last(covector, n) if covector else None,
            parameters=parameters,
        )
        self._inner, self._indices = inner(self._reduced), reduced_indices(self)
        self._inner.constraints.names = names[1:]
        self._space = Canonical(names[:-1], derivative_names("p", order), self.shape)

    def ostrogradsky(
        self,
        *,
        invariants: Mapping[str, Callable[..., Any]] | None = None,
        name: str = "system",
        example: State | None = None,
    ) -> CoordinateSystem:
        """The canonical system with blocks `q`, `q_1`, …, `p`, `p_1`, …, k of each."""
        return CoordinateSystem(
            self, self._space, invariants=invariants, name=name, example=example
        )

    def euler_lagrange(self) -> EulerLagrange:
        """The equation of order 2k in q, with a solver that is independent of the above."""
        return EulerLagrange(self._reduced.euler_poincare(), self.order, self.shape)

    def to_state(
        self,
        jet: ArrayLike,
        *,
        multipliers: Mapping[str, ArrayLike] | None = None,
        t: Any = 0.0,
        parameters: Mapping[str, Any] | None = None,
    ) -> dict[str, Array]:
        """The Ostrogradsky state of a jet, and of the `multipliers` of any constraints."""
        q, derivatives = _parted(jet, self.order, self.shape)
        state = self._reduced.to_state(
            derivatives, q=q, multipliers=multipliers, t=t, parameters=parameters
        )
        return self._space.unpack(self._inner.flat_state(state)[..., np.argsort(self._indices)])

    def to_jet(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> Array:
        """The jet of a state, or of every state of a trajectory."""
        state, t, parameters = with_context(state, t, parameters)
        x = self._space.pack(state)
        derivatives = self._reduced.to_jet(x[..., self._indices], t=t, parameters=parameters)
        return _joined(x[..., : prod(self.shape)], derivatives, self.shape)

    def multipliers(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> dict[str, Array]:
        """The λ_i in L + Σ λ_i c_i, by the name of the highest derivative that c_i reads."""
        state, t, parameters = with_context(state, t, parameters)
        x = self._space.pack(state)[..., self._indices]
        return self._reduced.multipliers(x, t=t, parameters=parameters)

    def __repr__(self) -> str:
        return f"<CoordinateLagrangian of order {self.order} in q of shape {self.shape}>"


class CoordinateSystem(System):
    """The Hamiltonian form of a `CoordinateLagrangian`, which it keeps as `lagrangian`."""

    def __init__(self, lagrangian: CoordinateLagrangian, space: Canonical, **options: Any) -> None:
        self.lagrangian, reduced = lagrangian, inner(lagrangian)
        graph, indices = reduced.legendre.hamiltonian, reduced_indices(lagrangian)
        hamiltonian = Bound(lambda x, t, p: graph(x[indices], t, p))

        def rates(x: Array, t: Any, p: Array) -> dict[str, Array]:
            return {"p": reduced.legendre.force(x[indices], t, p).reshape(lagrangian.shape)}

        defaults, force = reduced.scope.defaults, Bound(rates) if reduced.force else None
        super().__init__(space, hamiltonian, parameters=defaults, force=force, **options)
        own = self._inner
        own.variational = variational(reduced.legendre, own.scope, lambda x: x[indices])


class EulerLagrange:
    """Σ_j (−d/dt)^j ∂L/∂q^(j) + f = 0, where f is any force. Under constraints L gains λ·c."""

    def __init__(self, reduced: EulerPoincare, order: int, shape: Shape) -> None:
        self._reduced, self._order, self._shape = reduced, order, shape

    def solve(
        self,
        t_span: ArrayLike,
        jet: ArrayLike,
        *,
        multipliers: Mapping[str, ArrayLike] | None = None,
        tol: float = 1e-12,
        t_eval: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> JetSolution:
        """Integrate from a jet with SciPy's DOP853."""
        q, derivatives = _parted(jet, self._order, self._shape)
        found = self._reduced.solve(
            t_span,
            derivatives,
            q=q,
            multipliers=multipliers,
            tol=tol,
            t_eval=t_eval,
            parameters=parameters,
        )
        assert found.q is not None
        rows = _joined(found.q, found.jet, self._shape)
        return JetSolution(found.t, rows, rows[:, 0], multipliers=found.multipliers)


def reduced_indices(lagrangian: CoordinateLagrangian) -> Array:
    """For each entry of the reduced state (μ, ξ_0 …, π_0 …, q), its place among (q …, p …)."""
    k, n = lagrangian.order, prod(lagrangian.shape)
    return np.arange(2 * k * n).reshape(-1, n)[[k, *range(1, k), *range(k + 1, 2 * k), 0]].ravel()


def _with_q_last(graph: Graph, n: int) -> Bound:
    """A function of (q, q̇, …) as one of (q̇, …, q)."""
    return Bound(lambda x, t, p: graph(np.roll(x, n), t, p))


def _parted(jet: ArrayLike, order: int, shape: Shape) -> tuple[Array, Array]:
    rows = shaped(real_array(jet, "jet"), (2 * order, *shape), "jet")
    rows = rows.reshape(*rows.shape[: rows.ndim - len(shape)], prod(shape))
    return rows[..., 0, :], rows[..., 1:, :]


def _joined(q: Array, derivatives: Array, shape: Shape) -> Array:
    rows = np.insert(derivatives, 0, q, axis=-2)
    return rows.reshape(rows.shape[:-1] + shape)

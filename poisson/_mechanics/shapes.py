"""Lagrange-Poincaré reduction of any order: a group's velocity, coupled to coordinates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Shape, trace

from .._checks import brief, real_array, shaped, time_span
from .._facade import Facade, inner
from .._layout import Layout, State, block_shape, with_context
from .._lie.action import Action
from .._lie.algebra import LieAlgebra, checked_algebra, side_sign
from .._observable import Quantity
from .._pickling import Picklable
from .._scope import Bound, Scope
from .._spaces.canonical import Canonical
from .._spaces.lie_poisson import LiePoisson
from .._spaces.space import Space
from .._system import System
from .clebsch import ClebschSystem
from .constraints import LinearConstraints
from .euler_poincare import JetSolution
from .jet_equation import JetEquation
from .jets import derivative_names
from .lagrangian import Reduced, checked_order
from .reading import read_lagrangian
from .regularity import require_regular

_NAMES = "The velocities are xi and n_1. With order=(k, m) they go up to xi_(k−1) and n_m."


class ShapeLagrangian(Facade[Reduced], Picklable):
    """An invariant Lagrangian ℓ(ξ, …, ξ^(k−1), n, ṅ, …, n^(m)), written in NumPy.

    ξ is the velocity of a group element, and n holds coordinates that the symmetry leaves alone,
    such as the angles of a satellite's rotors. Its motion obeys the Lagrange-Poincaré equations.

    Args:
        algebra: Where ξ lives.
        shape: That of n.
        function: Takes `xi`, `xi_1`, …, `n`, `n_1`, …, `t` and parameters.
        order: The pair (k, m), or one number for both.
        side: "right" for ξ = ġg⁻¹, or "left" for ξ = g⁻¹ġ.
        parameters: Default values of constants that may change without compiling.
    """

    def __init__(
        self,
        algebra: LieAlgebra,
        shape: int | Shape,
        function: Callable[..., Any],
        *,
        order: int | tuple[int, int] = 1,
        side: str = "right",
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.algebra, self.shape, self.side = checked_algebra(algebra), block_shape(shape), side
        sizes = dim, count = algebra.dim, prod(self.shape)
        pair = order if isinstance(order, tuple | list) else (order, order)
        if len(pair) != 2:
            raise ValueError(f"order must be a number or a pair (k, m), not {brief(order)}")
        self.order = k, m = checked_order(pair[0], dim + count), checked_order(pair[1], dim + count)
        xi, n, rows = derivative_names("xi", k), derivative_names("n", m + 1), max(k, m)
        given = Layout(dict.fromkeys(xi, (dim,)) | dict.fromkeys(n, self.shape))
        ell = read_lagrangian(Scope.checked(given, parameters), function, _NAMES)
        for top in (xi[-1], n[-1]):
            if not ell.reads(given.indices([top])):
                raise ValueError(f"the Lagrangian does not depend on {top}. {_NAMES}")

        def on_rows(x: Array, t: Array, p: Array) -> Any:
            jet, q = np.split(x, [-count])
            jet = jet.reshape(rows, -1)
            own = jet[rows - k :, :dim].ravel(), q, jet[rows - m :, dim:].ravel()
            return ell.graph(np.concatenate(own), t, p)

        scope = Scope(Layout({"x": (rows * sum(sizes) + count,)}), ell.scope.defaults)
        names = [*derivative_names("xi", rows - 1), f"{xi[-1]} and {n[-1]}"]
        self._inner = Reduced(
            algebra,
            rows,
            side,
            side_sign(side),
            carried={},
            function=Quantity(scope, trace(on_rows, *scope.sizes), ell.role),
            force=None,
            lags=np.repeat([rows - k, rows - m], sizes),
            coordinates=count,
            constraints=LinearConstraints({}, names, dim + count),
        )
        self._columns = _Columns(self)

    def ostrogradsky(
        self,
        *,
        reconstruct: bool = False,
        invariants: Mapping[str, Callable[..., Any]] | None = None,
        name: str = "system",
        example: State | None = None,
    ) -> System:
        """The system on 𝔤* × T*((k−1)𝔤) × T*(T^(m−1)N).

        Its blocks are `mu`, `xi`, …, `pi`, …, `n`, `n_1`, …, `pn`, `pn_1`, …, and with
        `reconstruct=True` also `g`. The other options are those of `System`.
        """
        graph, columns = self._inner.legendre.hamiltonian, self._columns
        return System(
            columns.space("g" if reconstruct else None),
            Bound(lambda x, t, p: graph(columns.padded(x), t, p)),
            parameters=self._inner.scope.defaults,
            invariants=invariants,
            name=name,
            example=example,
        )

    def clebsch(self, action: Action) -> ClebschSystem:
        """The canonical system in which μ is s J(q, p). See `ClebschSystem`."""
        return ClebschSystem(self.ostrogradsky(), action)

    def lagrange_poincare(self) -> LagrangePoincare:
        """The equations in ξ and n, with a solver that is independent of the above."""
        return LagrangePoincare(self._columns)

    def to_state(
        self,
        jet: ArrayLike,
        shape_jet: ArrayLike,
        *,
        g: ArrayLike | None = None,
        t: Any = 0.0,
        parameters: Mapping[str, Any] | None = None,
    ) -> dict[str, Array]:
        """The Ostrogradsky state of (ξ, …, ξ^(2k−2)) and (n, …, n^(2m−1))."""
        columns, when = self._columns, real_array(t, "t")[..., None]
        p = self._inner.scope.values(parameters)
        start = columns.joined(jet, shape_jet, g, when, p)
        x = self._inner.legendre.state(start.pop("jet"), start.pop("n"), when, p)
        return columns.space().unpack(x[..., columns.places]) | start

    def to_jet(
        self, state: State, *, t: Any = None, parameters: Mapping[str, Any] | None = None
    ) -> tuple[Array, Array]:
        """Those two jets of a state, or of every state of a trajectory."""
        state, t, parameters = with_context(state, t, parameters)
        if isinstance(state, Mapping):
            state = {name: block for name, block in state.items() if name != "g"}
        jets, x = self._inner, self._columns.padded(self._columns.space().pack(state))
        jet = jets.legendre.jet(x, real_array(t, "t")[..., None], jets.scope.values(parameters))
        return self._columns.parted(jet, x[..., -jets.coordinates :])

    def __repr__(self) -> str:
        return f"<ShapeLagrangian of order {self.order} on {self.algebra} and n {self.shape}>"


class LagrangePoincare:
    """(d/dt + s ad*_ξ) Σ_j (−d/dt)^j ∂ℓ/∂ξ^(j) = 0 and Σ_j (−d/dt)^j ∂ℓ/∂n^(j) = 0."""

    def __init__(self, columns: _Columns) -> None:
        require_regular(columns.jets)
        self._columns, self._equation = columns, JetEquation(columns.jets)

    def solve(
        self,
        t_span: ArrayLike,
        jet: ArrayLike,
        shape_jet: ArrayLike,
        *,
        g: ArrayLike | None = None,
        tol: float = 1e-12,
        t_eval: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> JetSolution:
        """Integrate from (ξ, …, ξ^(2k−2)) and (n, …, n^(2m−1)) with SciPy's DOP853.

        Pass `g` to carry the group element along. The default output times are SciPy's steps.
        """
        span, p = time_span(t_span), self._columns.jets.scope.values(parameters)
        start = self._columns.joined(jet, shape_jet, g, np.array(span[:1]), p)
        t, blocks = self._equation.solve(span, start, p, tol, t_eval)
        of_xi, of_n = self._columns.parted(blocks["jet"], blocks["n"])
        return JetSolution(t, of_xi, g=blocks.get("g"), shape_jet=of_n)


class _Columns:
    """Between a user's blocks and the rows of `Jets`, in which ξ and ṅ stand side by side."""

    def __init__(self, lagrangian: ShapeLagrangian) -> None:
        self.jets = jets = inner(lagrangian)
        self._shape, self._orders, dim = lagrangian.shape, lagrangian.order, jets.algebra.dim
        rows, self._size = jets.order, (2 * jets.order - 1) * jets.width + jets.coordinates
        core, n = np.split(np.arange(self._size), [-jets.coordinates])
        core = core.reshape(-1, jets.width)
        rates, momenta = core[1:rows], core[[0, *range(rows, len(core))]]
        first, second = (rows - order for order in lagrangian.order)
        of_xi = momenta[first, :dim], rates[first:, :dim], momenta[first + 1 :, :dim]
        of_n = n, rates[second:, dim:], momenta[second:, dim:]
        # For each variable of `space`, its place in the state that `Legendre` takes.
        self.places = np.concatenate([block.ravel() for block in (*of_xi, *of_n)])

    def space(self, group: str | None = None) -> Space:
        (k, m), algebra = self._orders, self.jets.algebra
        space: Space = LiePoisson(algebra, "mu", side=self.jets.side, group=group)
        if k > 1:
            xi, pi = (derivative_names(stem, k - 1) for stem in ("xi", "pi"))
            space += Canonical(xi, pi, algebra.dim)
        return space + Canonical(derivative_names("n", m), derivative_names("pn", m), self._shape)

    def padded(self, x: Array) -> Array:
        """The state that `Legendre` takes, with zeros in the rows that a column skips."""
        found = np.zeros_like(x, shape=(*x.shape[:-1], self._size))
        found[..., self.places] = x[..., : len(self.places)]
        return found

    def joined(
        self, jet: ArrayLike, shape_jet: ArrayLike, g: ArrayLike | None, t: Array, p: Array
    ) -> dict[str, Array]:
        """The whole "jet", "n" and any "g". The equation of lower order gives the missing rows."""
        jets, blocks, (k, m) = self.jets, self.jets.checked(jet, None, g), self._orders
        rows, dim = jets.order, jets.algebra.dim
        of_n = shaped(real_array(shape_jet, "shape_jet"), (2 * m, *self._shape), "shape_jet")
        of_n = of_n.reshape(*of_n.shape[: of_n.ndim - len(self._shape)], -1)
        leading = blocks["jet"].shape[:-2], of_n.shape[:-2], t.shape[:-1], p.shape[:-1]
        whole = np.zeros((*np.broadcast_shapes(*leading), 2 * rows - 1, jets.width))
        whole[..., rows - k : rows + k - 1, :dim] = blocks["jet"]
        whole[..., rows - m : rows + m - 1, dim:] = of_n[..., 1:, :]
        unknown, n = np.arange(rows)[:, None] >= rows - jets.lags, of_n[..., 0, :]
        try:
            whole = jets.completed(whole, np.zeros(unknown.shape), unknown, n, t, p)
        except np.linalg.LinAlgError:
            top = derivative_names("xi", k)[-1] if k < m else f"n_{m}"
            raise ValueError(
                f"these jets do not determine the motion: ℓ's Hessian in {top} is singular there"
            ) from None
        return blocks | {"jet": whole, "n": n}

    def parted(self, jet: Array, n: Array) -> tuple[Array, Array]:
        """The user's two jets in a whole one."""
        rows, dim, (k, m) = self.jets.order, self.jets.algebra.dim, self._orders
        of_n = np.insert(jet[..., rows - m : rows + m - 1, dim:], 0, n, axis=-2)
        return jet[..., rows - k : rows + k - 1, :dim], of_n.reshape(of_n.shape[:-1] + self._shape)

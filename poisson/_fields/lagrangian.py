"""Lagrangians on vector fields, and their Clebsch form on particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._array_function import ArrayFunction
from .._checks import frozen, whole_number
from .._facade import Facade, inner
from .._layout import Layout, State, with_context
from .._mechanics.jets import derivative_names
from .._pickling import Picklable
from .._scope import Scope, scalar
from .._snapshot import snapshot
from .._spaces.canonical import Canonical
from .._system import System
from .fields import VectorFields, checked_fields
from .legendre import QuadraticLegendre
from .samples import checked_points, jet_rows, point_rows


class FieldFunction:
    """The inside of a `FieldLagrangian`: a user's ℓ, for any number of particles."""

    def __init__(self, fields: VectorFields, function: Callable[..., Any], order: int) -> None:
        self._fields, self._names = fields, derivative_names("xi", order)
        self._function, self._known = snapshot(function), dict[int, QuadraticLegendre]()
        self._scope(1).arguments(function)

    def legendre(self, count: int) -> QuadraticLegendre:
        """ℓ and its transform on `count` particles."""
        if count not in self._known:
            scope, role = self._scope(count), "the Lagrangian"
            ell = ArrayFunction(scope, scalar(scope.bind(self._function, role), role), role)
            self._known[count] = QuadraticLegendre(self._fields, ell, self._names[-1])
        return self._known[count]

    def _scope(self, count: int) -> Scope:
        shapes = dict.fromkeys(self._names, self._fields.shape) | {"q": (count, self._fields.dim)}
        return Scope(Layout(shapes))


class FieldLagrangian(Facade[FieldFunction], Picklable):
    """A right-invariant ℓ(ξ, ξ̇, q) of order 1 or 2 on `VectorFields`, written in NumPy.

    `function` takes `xi`, at order 2 `xi_1`, and if it needs them the particles `q` and `t`. It
    must be quadratic in its top derivative, with constant coefficients on the squares.
    """

    def __init__(
        self, fields: VectorFields, function: Callable[..., Any], *, order: int = 1
    ) -> None:
        self.fields, self.order = checked_fields(fields), whole_number(order, "order", 1, 2)
        self._inner = FieldFunction(fields, function, self.order)

    def clebsch(self, points: ArrayLike | None = None) -> FieldSystem:
        """The canonical system on particles that start at `points`, or at the fields' own."""
        return FieldSystem(self, points)

    def __repr__(self) -> str:
        return f"<Lagrangian of order {self.order} on {self.fields}>"


class FieldSystem(System):
    """H = h(J(q, p), ξ, π, q), with the blocks `q` and `p`, and at order 2 `xi` and `pi`.

    It is canonical whatever the basis, and runs on the array path. A `penalty` is a further term
    of H, as a function of q, p and the parameters.

    Attributes:
        lagrangian: Where it comes from.
        points: Where `to_state` puts the particles.
    """

    def __init__(
        self,
        lagrangian: FieldLagrangian,
        points: ArrayLike | None,
        *,
        penalty: Callable[..., Any] | None = None,
        **options: Any,
    ) -> None:
        self.lagrangian, fields = lagrangian, lagrangian.fields
        self.points = fields.points if points is None else frozen(point_rows(points, fields.dim))
        self._legendre = legendre = inner(lagrangian).legendre(len(self.points))

        def penalised(h: Any, q: Array, p: Array, parameters: dict[str, Any]) -> Any:
            return h if penalty is None else h + penalty(q, p, **parameters)

        def first_order(q: Array, p: Array, t: float, **parameters: Any) -> Any:
            return penalised(legendre.transform(fields.momentum(q, p), [], q, t), q, p, parameters)

        def second_order(
            xi: Array, pi: Array, q: Array, p: Array, t: float, **parameters: Any
        ) -> Any:
            h = np.sum(p * fields.generator(xi, q)) + legendre.transform(pi, [xi], q, t)
            return penalised(h, q, p, parameters)

        particles = Canonical("q", "p", self.points.shape)
        if lagrangian.order == 1:
            super().__init__(particles, first_order, arrays=True, **options)
        else:
            space = Canonical("xi", "pi", fields.shape) + particles
            super().__init__(space, second_order, arrays=True, **options)

    @property
    def example(self) -> dict[str, Array]:
        """The start of a smooth wave, of speed about 0.2."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        unit = inner(self.lagrangian.fields).width
        return self.to_state([lambda x: 0.2 * np.cos((x - (low + high) / 2)[:, ::-1] / (2 * unit))])

    def to_state(
        self, jet: Sequence[Callable[[Array], ArrayLike] | ArrayLike], *, t: float = 0.0
    ) -> dict[str, Array]:
        """The state with the velocity u = `jet[0]`, and at order 2 with ∂u/∂t and ∂²u/∂t² next.

        Each is a ξ, or a function of rows of points. Missing rates are zero. `p` is the least that
        carries the momentum, and `ValueError` says if the particles are too few for that.
        """
        fields, k = self.lagrangian.fields, self.lagrangian.order
        basis, q, ell = inner(fields), self.points, self._legendre.ell
        rows = [basis.coefficients(row, name) for name, row in jet_rows(jet, 2 * k - 1).items()]
        rows += [0 * rows[0]] * (2 * k - 1 - len(rows))
        x, nothing = np.concatenate([*rows[:k], q], axis=None), np.empty(0)
        slopes = ell.layout.unpack(ell.gradient(x, t, nothing))
        if k == 1:
            return {"q": q.copy(), "p": self._carrying(slopes["xi"])}
        rate = np.concatenate([*rows[1:], fields.generator(rows[0], q)], axis=None)
        pi_1 = ell.layout.unpack(ell.gradient_rate(x, t, nothing, rate))["xi_1"]
        p = self._carrying(slopes["xi"] - pi_1)
        return {"xi": rows[0].copy(), "pi": slopes["xi_1"].copy(), "q": q.copy(), "p": p}

    def velocity(self, state: State, points: ArrayLike, *, t: Any = None) -> Array:
        """u at points (…, dim). The leading axes of a trajectory come first."""
        fields, (state, t, _) = self.lagrangian.fields, with_context(state, t, None)
        x = checked_points(points, fields.dim)
        xi = self._legendre.jet(self.space.pack(state), t)[..., 0, :, :]
        return fields.generator(xi, x.reshape(-1, fields.dim)).reshape(xi.shape[:-2] + x.shape)

    def _carrying(self, mu: Array) -> Array:
        fields, q = self.lagrangian.fields, self.points

        def reaches(p: Array) -> bool:
            return bool(abs(fields.momentum(q, p) - mu).max() <= 1e-10 * abs(mu).max())

        # Where the basis is orthogonal on the points, the least p is a multiple of this one.
        p = fields.generator(mu, q)
        p = p * (np.sum(mu * mu) / (np.sum(p * p) or 1))
        if not reaches(p):
            table = inner(fields).sum(np.eye(len(mu)), inner(fields).tables(q))
            p = np.linalg.lstsq(table.T, mu)[0]
        if not reaches(p):
            raise ValueError(
                f"{len(q)} points cannot carry the momentum of this jet. Spread at least {len(mu)} "
                "of them over the fields, or give q and p yourself."
            )
        return p

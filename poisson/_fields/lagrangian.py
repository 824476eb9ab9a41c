"""Lagrangians on vector fields, and their Clebsch form on particles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._array_function import ArrayFunction
from .._checks import frozen, whole_number
from .._facade import inner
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


class FieldLagrangian(Picklable):
    """A right-invariant ℓ(ξ, ξ̇, q) of order 1 or 2 on `VectorFields`, written in NumPy.

    `function` takes `xi`, at order 2 `xi_1`, and if it needs them the particles `q` and `t`. It
    must be quadratic in its top derivative, with constant coefficients on the squares.
    """

    def __init__(
        self, fields: VectorFields, function: Callable[..., Any], *, order: int = 1
    ) -> None:
        self.fields, self.order = checked_fields(fields), whole_number(order, "order", 1, 2)
        self._function, self._names = snapshot(function), derivative_names("xi", order)
        self._scope(1).arguments(function)

    def clebsch(self, points: ArrayLike | None = None) -> FieldSystem:
        """The canonical system on particles that start at `points`, or at the fields' own."""
        return FieldSystem(self, points)

    def __repr__(self) -> str:
        return f"<Lagrangian of order {self.order} on {self.fields}>"

    def _scope(self, count: int) -> Scope:
        shapes = dict.fromkeys(self._names, self.fields.shape) | {"q": (count, self.fields.dim)}
        return Scope(Layout(shapes))


class FieldSystem(System):
    """H = h(J(q, p), ξ, π, q), with the blocks `q` and `p`, and at order 2 `xi` and `pi`.

    It is canonical whatever the basis, and runs on the array path.

    Attributes:
        lagrangian: Where it comes from.
        points: Where `to_state` puts the particles.
    """

    def __init__(
        self, lagrangian: FieldLagrangian, points: ArrayLike | None, **options: Any
    ) -> None:
        self.lagrangian, fields, role = lagrangian, lagrangian.fields, "the Lagrangian"
        self.points = fields.points if points is None else frozen(point_rows(points, fields.dim))
        scope = lagrangian._scope(len(self.points))
        self._ell = ArrayFunction(scope, scalar(scope.bind(lagrangian._function, role), role), role)
        self._legendre = legendre = QuadraticLegendre(self._ell, lagrangian._names[-1])

        def first_order(q: Array, p: Array, t: float) -> Any:
            return legendre.transform(fields.momentum(q, p), [], q, t)

        def second_order(xi: Array, pi: Array, q: Array, p: Array, t: float) -> Any:
            return np.sum(p * fields.generator(xi, q)) + legendre.transform(pi, [xi], q, t)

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
        unit = getattr(self.lagrangian.fields, "_width", 0.5)
        return self.to_state([lambda x: 0.2 * np.cos((x - (low + high) / 2)[:, ::-1] / (2 * unit))])

    def to_state(
        self, jet: Sequence[Callable[[Array], ArrayLike] | ArrayLike], *, t: float = 0.0
    ) -> dict[str, Array]:
        """The state with the velocity u = `jet[0]`, and at order 2 with ∂u/∂t and ∂²u/∂t² next.

        Each is a ξ, or a function of rows of points. Missing rates are zero. `p` is the least that
        carries the momentum, and `ValueError` says if the particles are too few for that.
        """
        fields = self.lagrangian.fields
        k = self.lagrangian.order
        q = self.points
        layout = self._ell.layout
        rows = [fields._coefficients(row, name) for name, row in jet_rows(jet, 2 * k - 1).items()]
        rows += [0 * rows[0]] * (2 * k - 1 - len(rows))
        x, nothing = np.concatenate([*rows[:k], q], axis=None), np.empty(0)
        slopes = layout.unpack(self._ell.gradient(x, t, nothing))
        if k == 1:
            return {"q": q.copy(), "p": self._carrying(slopes["xi"])}
        rate = np.concatenate([*rows[1:], fields.generator(rows[0], q)], axis=None)
        pi_1 = layout.unpack(self._ell.gradient_rate(x, t, nothing, rate))["xi_1"]
        p = self._carrying(slopes["xi"] - pi_1)
        return {"xi": rows[0].copy(), "pi": slopes["xi_1"].copy(), "q": q.copy(), "p": p}

    def velocity(self, state: State, points: ArrayLike, *, t: Any = None) -> Array:
        """u at points (…, dim). The leading axes of a trajectory come first."""
        fields, (state, t, _) = self.lagrangian.fields, with_context(state, t, None)
        x = checked_points(points, fields.dim)
        xi = self._jet(self.space.pack(state), t)[..., 0, :, :]
        return fields.generator(xi, x.reshape(-1, fields.dim)).reshape(xi.shape[:-2] + x.shape)

    def _jet(self, x: Array, t: Any) -> Array:
        """ξ, and at order 2 also ξ̇, for flat states with any leading axes."""
        fields, leading = self.lagrangian.fields, x.shape[:-1]
        jet = np.empty((*leading, self.lagrangian.order, *fields.shape))
        times = np.broadcast_to(t, leading)
        for index in np.ndindex(leading):
            *pair, q, p = inner(self.space).layout.unpack(x[index]).values()
            momentum, lower = pair[1] if pair else fields.momentum(q, p), pair[:1]
            jet[index] = [*lower, self._legendre.top(momentum, lower, q, times[index])]
        return jet

    def _carrying(self, mu: Array) -> Array:
        fields, q = self.lagrangian.fields, self.points

        def reaches(p: Array) -> bool:
            return bool(abs(fields.momentum(q, p) - mu).max() <= 1e-10 * abs(mu).max())

        # Where the basis is orthogonal on the points, the least p is a multiple of this one.
        p = fields.generator(mu, q)
        p = p * (np.sum(mu * mu) / (np.sum(p * p) or 1))
        if not reaches(p):
            table = fields._sum(np.eye(len(mu)), fields._tables(q))
            p = np.linalg.lstsq(table.T, mu)[0]
        if not reaches(p):
            raise ValueError(
                f"{len(q)} points cannot carry the momentum of this jet. Spread at least {len(mu)} "
                "of them over the fields, or give q and p yourself."
            )
        return p

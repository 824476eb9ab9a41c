"""A Lagrangian along a curve: its total time derivatives, and Ostrogradsky's momenta."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coadjoint_compiler import Array, Graph, jvp, slope_and_hessian, trace

from .._layout import Layout
from .._lie.action import Action
from .._lie.algebra import LieAlgebra
from .._observable import Quantity
from .._scope import Scope


def derivative_names(stem: str, count: int) -> list[str]:
    """`xi`, `xi_1`, `xi_2` and so on."""
    return [f"{stem}_{j}" if j else stem for j in range(count)]


@dataclass(eq=False)
class Jets:
    """ℓ is the `function` of x = (ξ, …, ξ^(k−1), q), as any `force` is, and `sign` is s.

    Here q stands for all the blocks that are `carried`: the advected one, and g if it is read.
    A `point` is the flat jet up to ξ^(2k−2), the flat q, the time and the parameters.

    A jet may have further columns beside those of ξ. The first are the velocities of some
    `coordinates` n, which end q, and the rest are multipliers. A column of lower order than k
    starts so many rows late, which is its entry in `lags`. So every top derivative is in row k − 1,
    and a multiplier has the lag k. In the rows that a column skips, its momenta are its equation of
    motion and the derivatives of that, which are zero on a solution.
    """

    algebra: LieAlgebra
    order: int
    side: str
    sign: int
    carried: dict[str, Action]
    function: Quantity
    force: Graph | None
    lags: Array
    coordinates: int

    @property
    def scope(self) -> Scope:
        return self.function.scope

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.lags)

    @cached_property
    def carried_layout(self) -> Layout:
        shapes = {name: action.shape for name, action in self.carried.items()}
        return Layout(shapes | ({"n": (self.coordinates,)} if self.coordinates else {}))

    def graph(self, function: Callable[..., Any]) -> Graph:
        """The graph of a function of a point."""
        (size, _, parameters), k = self.scope.sizes, self.order
        return trace(function, (2 * k - 1) * self.width, size - k * self.width, 1, parameters)

    def arguments(self, jet: Array, q: Array, t: Array, p: Array) -> tuple[Array, Array, Array]:
        """Those of ℓ at a point."""
        return np.concatenate([jet[: self.order * self.width], q]), t, p

    @cached_property
    def gradient(self) -> Graph:
        """That of ℓ, on its own arguments."""
        return self.function.gradient()

    def velocities(self, jet: Array) -> list[Array]:
        """ξ and ṅ in a flat jet."""
        columns = np.arange(self.algebra.dim + self.coordinates)
        return np.split(jet[self.lags[columns] * self.width + columns], [self.algebra.dim])

    def q_rate(self, jet: Array, q: Array) -> Array:
        """q̇ = s ξ_Q(q), and ṅ."""
        (xi, n_1), blocks = self.velocities(jet), self.carried_layout.unpack(q)
        rates = {k: self.sign * a.generator(xi, blocks[k]) for k, a in self.carried.items()}
        return self.carried_layout.join(rates | ({"n": n_1} if self.coordinates else {}))

    def torque(self, gradient: Array, x: Array) -> Array:
        """s J(q, ∂ℓ/∂q), from ℓ's own gradient and variables."""
        first, unpack = self.order * self.width, self.carried_layout.unpack
        blocks, slopes = unpack(x[first:]), unpack(gradient[first:])
        total = np.zeros(self.algebra.dim)
        for name, action in self.carried.items():
            total = total + self.sign * action.momentum(blocks[name], slopes[name])
        return total

    def rate(self, function: Callable[..., Array], *point: Array) -> Array:
        """The d/dt of a function of a point, but for any term in ξ^(2k−1)."""
        (jet, q, *_), width = point, self.width
        shifted = np.append(jet[width:], [0] * width)
        return jvp(function, point, (shifted, self.q_rate(jet, q), 1, None))

    @cached_property
    def momenta(self) -> Graph:
        """(μ, π_0, …, π_(k−2)) at a point, as rows."""
        rows = None
        for j in reversed(range(self.order)):
            rows = self._with_row(j, rows)
        assert rows
        return rows

    @cached_property
    def residual(self) -> Graph:
        """The row below those, which is the equation of motion but for its term in ξ^(2k−1)."""
        return self._with_row(-1, self.momenta).take(range(self.width))

    def _with_row(self, j: int, above: Graph | None) -> Graph:
        """Each momentum is ∂ℓ/∂ξ^(j) less the rate of the one above it."""

        def rows(*point: Array) -> list[Array]:
            x, t, p = self.arguments(*point)
            gradient = self.gradient(x, t, p)
            row = gradient[j * self.width : (j + 1) * self.width] if j >= 0 else np.zeros(1)
            if above is None:
                return [row]
            higher = above(*point)
            if (is_equation := self.lags == j + 1).any():
                row = row + np.where(is_equation, self._drive(higher[0], gradient, *point), 0)
            return [row - self.rate(above, *point)[0], *higher]

        return self.graph(rows)

    def _drive(self, momentum: Array, gradient: Array, *point: Array) -> Array:
        """The rate of each column's lowest momentum: s J(q, ∂ℓ/∂q) − s ad*_ξ μ + f, and ∂ℓ/∂n."""
        at, (xi, _), dim = self.arguments(*point), self.velocities(point[0]), self.algebra.dim
        turning = self.sign * self.algebra.ad_star(xi, momentum[:dim])
        on_group = self.torque(gradient, at[0]) - turning + (self.force(*at) if self.force else 0)
        on_coordinates = gradient[len(gradient) - self.coordinates :]
        return np.hstack([on_group, on_coordinates, np.zeros(self.width - dim - self.coordinates)])

    def in_top(self, x: Array, t: Array, p: Array) -> tuple[Callable[[Array], Any], Array]:
        """ℓ as a function of its top derivative alone, and that derivative in x."""
        lower, top, q = np.split(x, self.width * np.array([self.order - 1, self.order]))
        return lambda v: self.function.graph(np.concatenate([lower, v, q]), t, p), top

    @cached_property
    def hessian(self) -> Graph:
        """ℓ's Hessian in its top derivative, at a point."""
        return self.graph(lambda *a: slope_and_hessian(*self.in_top(*self.arguments(*a)))[1])

    def completed(self, jet: Array, momenta: Array, unknown: Array, *rest: Array) -> Array:
        """The jet with some entries changed, so that it has the given momenta in their place.

        Row e of the mask `unknown` chooses columns of row k − 1 + e of the jet, and of row
        k − 1 − e of the momenta. The latter is linear in the former, with ± the Hessian as its
        coefficient. So the rows follow one by one. `rest` is the rest of the point.
        """
        jet, k = np.array(jet, order="C"), self.order
        point = (jet.reshape(*jet.shape[:-2], -1), *rest)  # A view of `jet`.
        hessian = self.hessian(*point)
        for e in np.flatnonzero(unknown.any(axis=1)):
            columns = np.flatnonzero(unknown[e])
            missing = (momenta - self.momenta(*point))[..., k - 1 - e, columns, None]
            change = np.linalg.solve(hessian[..., columns[:, None], columns], missing)[..., 0]
            jet[..., k - 1 + e, columns] += (-1) ** e * change
        return jet

"""Holonomic constraints c(q) = 0 on a canonical system."""

from __future__ import annotations

import casadi as ca
import numpy as np

from coadjoint_compiler import Array, Graph, Tape, solve, symbols

from ._checks import whole_number
from ._observable import Observable, Scope
from ._spaces.canonical import Canonical
from ._spaces.space import Space

_MOST_CONSTRAINTS = 60


class Holonomic:
    """Graphs of (x, t, p) for the constraints, their gradients, and the constrained motion."""

    def __init__(self, space: Space, scope: Scope, gradient: Graph, function: Observable) -> None:
        if not all(isinstance(part, Canonical) for part in space._parts):
            raise ValueError("constraints need a space of Canonical factors")
        pairs = [pair for part in space._parts for pair in part._pairs]  # type: ignore[attr-defined]
        layout = space._layout
        self.q, self.p = (layout.indices(pair[i] for pair in pairs) for i in range(2))
        if function._reads(self.p) or any(Tape(function._graph.function).dependencies(1)):
            raise ValueError("constraints must depend on the positions alone, not on momenta or t")
        x, t, _ = inputs = symbols(*scope.sizes)
        q, p, slopes = x[self.q], x[self.p], gradient.expression(*inputs)
        values, velocity = function._graph.expression(*inputs), slopes[self.p]
        self.count = whole_number(
            values.numel(), "the number of constraints", 1, min(_MOST_CONSTRAINTS, len(self.q))
        )
        normals = ca.jacobian(values, q)
        self.values, self.rates = Graph(inputs, values), Graph(inputs, normals @ velocity)
        self.normals = Graph(inputs, normals.T, normals.shape)
        # How the velocity answers an impulse along each normal, as rows.
        response = ca.jtimes(velocity, p, normals.T)
        self.response = Graph(inputs, response, normals.shape)
        self.velocity = Graph(inputs, velocity)
        rates = ca.vertcat(velocity, -slopes[self.q])
        drift = ca.jtimes(normals @ velocity, ca.vertcat(q, p, t), ca.vertcat(rates, 1))
        field = ca.SX.zeros(layout.size)
        field[self.q], field[self.p] = (
            velocity,
            -slopes[self.q] - normals.T @ solve(normals @ response, drift),
        )
        self.field = Graph(inputs, field)

    def check_start(self, x: Array, t: float, p: Array) -> None:
        """Raise unless the positions and the velocities meet the constraints."""
        for kind, (errors, sizes) in zip(
            ("positions", "velocities"), self._errors(x, t, p), strict=True
        ):
            if not np.all(abs(errors) <= 1e-9 * sizes):
                raise ValueError(
                    f"the state's {kind} are off the constraints by {np.max(abs(errors)):.2g}. "
                    "system.project(state) gives a nearby state that meets them."
                )

    def project(self, x: Array, t: float, p: Array) -> Array:
        """Move q to the constraints along their gradients, and then p by impulses along them."""
        x = np.array(
            np.broadcast_to(x, np.broadcast_shapes(x.shape[:-1], p.shape[:-1]) + x.shape[-1:])
        )
        for which, place in enumerate((self.q, self.p)):
            for _ in range(100):
                (errors, sizes), normals = self._errors(x, t, p)[which], self.normals(x, t, p)
                if np.all(abs(errors) <= 2e-16 * sizes):
                    break
                effect = self.response(x, t, p) if which else normals
                try:
                    amounts = np.linalg.solve(normals @ effect.swapaxes(-1, -2), errors[..., None])
                except np.linalg.LinAlgError:
                    raise ValueError(
                        "the constraints' gradients are not independent at this state"
                    ) from None
                x[..., place] -= np.sum(amounts * normals, axis=-2)
            if not np.all(abs(errors) <= 1e-12 * sizes):
                raise ValueError("no state that meets the constraints was found near this one")
        return x

    def _errors(self, x: Array, t: float, p: Array) -> list[tuple[Array, Array]]:
        steepness = abs(self.normals(x, t, p)).sum(axis=-1)
        scales = (
            abs(a).max(axis=-1, keepdims=True) for a in (x[..., self.q], self.velocity(x, t, p))
        )
        return [
            (graph(x, t, p), steepness * s)
            for graph, s in zip((self.values, self.rates), scales, strict=True)
        ]

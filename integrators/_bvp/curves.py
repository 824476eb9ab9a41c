"""Trial curves: a state at each node, and the flow from there to the next."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from coadjoint_compiler import Array

from .array_kernels import ArrayShooting
from .kernels import Shooting
from .mesh import Mesh

Code = Shooting | ArrayShooting

# A defect is exact to first order, so this many moves take a turn of a radian to round-off.
_MOVES = 3
_PER_NODE = ("x", "action", "error", "defect", "left_over", "incoming", "cost", "gradient")


class Cost(Protocol):
    """A function of the positions at each node."""

    def value_and_gradient(self, x: Array, t: Array, data: Array) -> tuple[Array, Array]: ...

    def hessian(self, x: Array, t: Array, data: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Problem:
    """What all curves share."""

    code: Code
    parameters: Array
    cost: Cost | None
    max_nodes: int

    def curves(self, mesh: Mesh, x: Array, *, linearised: bool = False) -> Curves:
        """The curves with the states x just after their nodes."""
        code, m = self.code, self.code.m
        directions = [*free_positions(mesh), *range(m, 2 * m)] if linearised else []
        end, action, error, slopes = code.flow(x, mesh.t, mesh.lengths, self.parameters, directions)
        if mesh.halved is not None:
            end[:, mesh.halved], action[mesh.halved] = self.in_halves(mesh, x, mesh.halved)
        defect, left_over = code.defect(mesh.following(x), end)
        incoming = mesh.preceding(end[code.geometry.momenta])
        cost, gradient = np.zeros_like(action), np.zeros_like(defect)
        if self.cost:
            found = self.cost.value_and_gradient(x, mesh.t, mesh.data)
            cost, gradient = (np.where(mesh.given, mesh.weight * a, 0) for a in found)
        arrays = x, action, error, defect, left_over, incoming, cost, gradient
        return Curves(self, mesh, *arrays, slopes if linearised else None)

    def in_halves(self, mesh: Mesh, x: Array, chosen: Array) -> tuple[Array, Array]:
        """The ends and the actions of some segments, by two steps each."""
        t, h = mesh.t[chosen], mesh.lengths[chosen] / 2
        middle, first, _, _ = self.code.flow(x[:, chosen], t, h, self.parameters)
        end, second, _, _ = self.code.flow(middle, t + h, h, self.parameters)
        return end, first + second


@dataclass(frozen=True, eq=False)
class Curves:
    """Each array has the node as its last axis, and speaks of the segment after that node.

    Attributes:
        x: The state just after the node.
        action: ∫L dt.
        error: That of the step, in each block.
        defect: The gap in the positions at the end.
        left_over: What `defect` cannot express, which tells a half turn from none.
        incoming: The momenta just before the node.
        cost: The node's, times its weight.
        gradient: That of `cost`.
        slopes: If they are linearised, how the end follows each free position and each momentum.
    """

    problem: Problem
    mesh: Mesh
    x: Array
    action: Array
    error: Array
    defect: Array
    left_over: Array
    incoming: Array
    cost: Array
    gradient: Array
    slopes: Array | None = None

    @property
    def momenta(self) -> Array:
        return self.x[self.problem.code.geometry.momenta]

    @cached_property
    def imbalance(self) -> Array:
        """The error in the jump of each free position's momentum. It is −∇energy."""
        return np.where(self.mesh.fixed, 0, self.momenta - self.incoming - self.gradient)

    @cached_property
    def energy(self) -> Array:
        """Each curve's action and costs, with what closing its defects adds to first order."""
        owed = self.incoming * self.mesh.preceding(self.defect)
        return self.mesh.total(self.action + self.cost + owed.sum(axis=0))

    @cached_property
    def size(self) -> Array:
        """The same without signs, so that nothing cancels."""
        return self.mesh.total(abs(self.action) + abs(self.cost))

    @cached_property
    def extents(self) -> Array:
        """The largest entry that each block has anywhere on each node's curve."""
        by_variable = np.maximum.reduceat(abs(self.x), self.mesh.firsts, axis=1)
        by_block = np.maximum.reduceat(by_variable, self.problem.code.geometry.block_starts)
        return by_block.take(self.mesh.curve, axis=1)

    def hessian(self) -> Array | None:
        """That of `cost`."""
        mesh, cost = self.mesh, self.problem.cost
        if cost is None:
            return None
        return np.where(mesh.given, mesh.weight * cost.hessian(self.x, mesh.t, mesh.data), 0)

    def linearised(self) -> Curves:
        if self.slopes is not None:
            return self
        return self.problem.curves(self.mesh, self.x, linearised=True)

    def moved(self, delta: Array) -> Curves:
        """The curves after a change of their positions and momenta."""
        return self.problem.curves(self.mesh, self.problem.code.move(self.x, delta))

    def weighted(self, weight: Array) -> Curves:
        return self.problem.curves(replace(self.mesh, weight=weight), self.x)

    def halved(self, chosen: Array) -> Curves:
        """The same, with two steps in some segments. That needs no new factors, as new nodes do."""
        return self.problem.curves(replace(self.mesh, halved=chosen), self.x)

    def measured_errors(self, chosen: Array) -> Array:
        """`error` for some segments, by comparing one step with two."""
        mesh, code = self.mesh, self.problem.code
        x, t, h = self.x[:, chosen], mesh.t[chosen], mesh.lengths[chosen]
        whole = code.flow(x, t, h, self.problem.parameters)[0]
        change = abs(whole - self.problem.in_halves(mesh, self.x, chosen)[0])
        return np.stack([change[at].max(axis=0) for at in code.geometry.layout.slices.values()])

    def merged(self, chosen: Array, other: Curves) -> Curves:
        """These curves, with the chosen ones replaced by others on the same mesh."""
        if chosen.all() or not chosen.any():
            return other if chosen.all() else self
        nodes = chosen[self.mesh.curve]
        arrays = (np.where(nodes, getattr(other, k), getattr(self, k)) for k in _PER_NODE)
        return Curves(self.problem, self.mesh, *arrays)

    def only(self, chosen: Array) -> Curves:
        """The curves in a mask."""
        if chosen.all():
            return self
        mesh, old = self.mesh.of_curves(chosen)
        return Curves(self.problem, mesh, *(getattr(self, k).take(old, -1) for k in _PER_NODE))

    def repeated(self, count: int) -> Curves:
        """All the curves, so many times over."""
        return self.problem.curves(self.mesh.repeated(count), np.tile(self.x, count))

    def refined(self, parts: Array) -> Curves:
        """The same curves, with each segment cut into some parts."""
        if not np.any((parts > 1) & (self.mesh.lengths > 0)):
            return self
        return self.problem.curves(*self._divided(parts))

    def nodes(self) -> tuple[Array, Array]:
        """The time and the state at the start of every step."""
        if self.mesh.halved is None:
            return self.mesh.t, self.x
        mesh, states = self._divided(1 + self.mesh.halved)
        return mesh.t, states

    def _divided(self, parts: Array) -> tuple[Mesh, Array]:
        """Each defect is shared out among the new segments."""
        code, (mesh, old, fraction) = self.problem.code, self.mesh.divided(parts)
        states, new = self.x.take(old, axis=1), np.flatnonzero(fraction)
        momenta = code.geometry.momenta
        x, t = states[:, new], self.mesh.t[old[new]]
        target = code.flow(x, t, mesh.t[new] - t, self.problem.parameters)[0]
        # A flow leaves the group by its truncation error, so move along the group instead.
        x[momenta] = target[momenta]
        for share in [0] * _MOVES + [self.defect[:, old[new]] * fraction[new]]:
            delta = code.defect(target, x)[0] + share
            x = code.move(x, np.concatenate([delta, 0 * delta]))
        states[:, new] = x
        return mesh, states


def free_positions(mesh: Mesh) -> Array:
    """Those that are not fixed at every node. The others need no place in the linear system."""
    return np.flatnonzero(~mesh.fixed.all(axis=1))

"""The nodes of a boundary-value problem, and trial curves on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coadjoint_compiler import Array

from .array_kernels import ArrayNodeCost, ArrayShooting
from .kernels import NodeCost, Shooting

Code = Shooting | ArrayShooting
Cost = NodeCost | ArrayNodeCost


@dataclass(frozen=True, eq=False)
class Mesh:
    """The data's nodes, and those added between them. The node is the last axis."""

    t: Array
    given: Array  # Whether this is one of the data's nodes.
    fixed: Array  # Whether each position keeps its value here.
    data: Array  # The cost's, from the last of the data's nodes that is not after this one.

    @cached_property
    def lengths(self) -> Array:
        """The segment after each node. The last has length zero."""
        return np.diff(self.t, append=self.t[-1])

    def divided(self, parts: Array) -> tuple[Mesh, Array, Array]:
        """The mesh with each segment cut evenly, each node's old node, and how far on it is."""
        parts = np.where(self.lengths > 0, parts, 1).astype(int)
        old = np.repeat(np.arange(len(parts)), parts)
        within = np.arange(len(old)) - (np.cumsum(parts) - parts)[old]
        t = self.t[old] + within * (self.lengths / parts)[old]
        given = self.given[old] & (within == 0)
        return (
            Mesh(t, given, self.fixed[:, old] & given, self.data[:, old]),
            old,
            within / parts[old],
        )


class Trial(NamedTuple):
    """Several curves, each given by its state just after each node: arrays (…, start, node).

    `incoming` is the momentum just before a node. `defect` is the gap in the positions at the
    end of the segment after it.
    """

    x: Array
    action: Array
    error: Array
    defect: Array
    left_over: Array
    incoming: Array
    cost: Array
    gradient: Array

    def merged(self, chosen: Array, other: Trial) -> Trial:
        """These curves, with the chosen ones replaced by those of another trial."""
        if chosen.all():
            return other
        return Trial(*(np.where(chosen[:, None], *pair) for pair in zip(other, self, strict=True)))

    def of_starts(self, chosen: Any) -> Trial:
        """Some of these curves."""
        return Trial(*(array[..., chosen, :] for array in self))


class Problem:
    """A problem on one mesh."""

    def __init__(self, code: Code, p: Array, cost: Cost | None, mesh: Mesh) -> None:
        self.code, self.geometry, self.mesh = code, code.geometry, mesh
        self._p, self._cost, self.fixed = p, cost, mesh.fixed[:, None]
        # Positions that are fixed at every node need no place in the linear system.
        self.free = np.flatnonzero(~self.fixed.all(axis=(1, 2)))
        self.halved: Array | None = None  # Segments whose ends come from two half steps.
        self.least_sizes = np.zeros(len(self.geometry.block_starts))  # For the blocks' errors.
        self._tiled: dict[int, list[Array]] = {}

    def on(self, mesh: Mesh) -> Problem:
        problem = Problem(self.code, self._p, self._cost, mesh)
        problem.least_sizes = self.least_sizes
        return problem

    def evaluate(self, x: Array) -> Trial:
        return self._trial(x, ())[0]

    def linearise(self, x: Array) -> tuple[Trial, Array, Array | None]:
        """Also each segment's derivative along each unknown, and that of the cost's gradient."""
        m = self.code.m
        trial, slopes = self._trial(x, [*self.free, *range(m, 2 * m)])
        t, _, data = self._columns(x.shape[1])
        if self._cost is None:
            return trial, slopes, None
        return trial, slopes, np.where(self.mesh.given, self._cost.hessian(x, t, data), 0)

    def refined(self, trial: Trial, parts: Array) -> tuple[Problem, Array]:
        """The same curves on a finer mesh, with each defect shared out among the new segments."""
        mesh, old, fraction = self.mesh.divided(parts)
        states, new, momenta = trial.x[..., old], np.flatnonzero(fraction), self.geometry.momenta
        if len(new):
            x, t = states[..., new], np.tile(self.mesh.t[old[new]], (states.shape[1], 1))
            target = self.code.flow(x, t, mesh.t[new] - t, self._p, np.ones(len(x)))[0]
            # A flow leaves the group by its truncation error, so move along the group instead.
            x[momenta] = target[momenta]
            for share in (0, 0, 0, trial.defect[..., old[new]] * fraction[new]):
                delta = self.code.defect(target, x)[0] + share
                x = self.code.move(x, np.concatenate([delta, 0 * delta]))
            states[..., new] = x
        return self.on(mesh), states

    def errors_by_halving(self, x: Array, chosen: Array) -> Array:
        """Some segments' relative errors, from two steps of half their length."""
        weights, (t, h, _) = self._weights(x), self._columns(x.shape[1])
        whole = self.code.flow(x[..., chosen], t[..., chosen], h[..., chosen], self._p, weights)[0]
        return (abs(whole - self._in_halves(x, chosen)[0]) * weights[:, None, None]).max(axis=0)

    def _in_halves(self, x: Array, chosen: Array) -> tuple[Array, Array]:
        x, t, h = (a[..., chosen] for a in (x, *self._columns(x.shape[1])[:2]))
        middle, first, _, _ = self.code.flow(x, t, h / 2, self._p, np.ones(len(x)))
        end, second, _, _ = self.code.flow(middle, t + h / 2, h / 2, self._p, np.ones(len(x)))
        return end, first + second

    def _weights(self, x: Array) -> Array:
        """One over the size of each variable's block. A start that has blown up does not count."""
        sizes = np.fmax.reduce(abs(x).reshape(len(x), -1), axis=1)
        sizes = np.fmax.reduceat(np.where(sizes < np.inf, sizes, 0), self.geometry.block_starts)
        weights = np.where(sizes > 1e-300, 1 / np.fmax(sizes, self.least_sizes), 0)
        return weights[self.geometry.block_of]

    def _columns(self, starts: int) -> list[Array]:
        if starts not in self._tiled:
            rows = (self.mesh.t[None], self.mesh.lengths[None], self.mesh.data)
            self._tiled[starts] = [np.repeat(a[:, None], starts, axis=1) for a in rows]
        return self._tiled[starts]

    def _trial(self, x: Array, directions: Any) -> tuple[Trial, Array]:
        t, h, data = self._columns(x.shape[1])
        end, action, error, slopes = self.code.flow(x, t, h, self._p, self._weights(x), directions)
        if self.halved is not None:
            end[..., self.halved], action[..., self.halved] = self._in_halves(x, self.halved)
        following = np.concatenate([x[..., 1:], x[..., -1:]], axis=-1)
        defect, left_over = self.code.defect(following, end)
        incoming = np.zeros_like(defect)
        incoming[..., 1:] = end[self.geometry.momenta, :, :-1]
        if self._cost is None:
            cost, gradient = np.zeros_like(action), np.zeros_like(defect)
        else:
            found = self._cost.value_and_gradient(x, t, data)
            cost, gradient = (np.where(self.mesh.given, a, 0) for a in found)
        return Trial(x, action, error, defect, left_over, incoming, cost, gradient), slopes

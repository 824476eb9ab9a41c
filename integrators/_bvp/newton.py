"""The linear system of multiple shooting, which is banded.

A node's unknowns are the changes of its free positions and of its momenta. Its equations are
the jump condition p⁺ − p⁻ = ∇cost for each free position, and then the closing of the segment
after it. A curve's last node has p⁺ = 0 in place of a segment. All curves share one matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coadjoint_compiler import Array
from coadjoint_compiler.native import Banded

from .curves import Curves, free_positions
from .frames import Frames
from .units import ROUNDING, Units

_SPARE = 256  # So many roundings are still only a thousandth of the usual tolerance.


@dataclass(frozen=True, eq=False)
class Step:
    """A change of the positions and momenta, and the change of `incoming` that follows from it."""

    delta: Array
    incoming: Array


class Linearisation:
    """The equations near some curves, factored.

    A curve's `damping` λ adds λ/2 times the `Units.drag` of a change to its energy.
    """

    def __init__(self, curves: Curves, damping: Array) -> None:
        curves, mesh = curves.linearised(), curves.mesh
        assert curves.slopes is not None
        self._mesh, self._slopes, self._free = mesh, curves.slopes, free_positions(mesh)
        self.units, self._hessian = Units(curves), curves.hessian()
        self._frames = Frames(curves.problem.code.geometry, mesh, self._hessian)
        # Each jump condition is scaled so that its terms are at most near 1, for any cost.
        stiffness = _diagonal(self._frames.hessian) * self.units.compliance
        self._jump_scale = (self.units.root * ~mesh.fixed / (1 + stiffness))[self._free]
        self._factors = self._factored(damping[mesh.curve] * self.units.friction[self._free])

    def solve(self, imbalance: Array | None, defect: Array | None) -> Step:
        """Newton's step for some errors. One that is not finite counts as none."""
        mesh, root, free = self._mesh, self.units.root, self._free
        (m, nodes), f = root.shape, len(free)
        right = np.zeros((nodes, f + m))
        if imbalance is not None:
            right.T[:f] = self._frames.into(imbalance)[free] * -self._jump_scale
        if defect is not None:
            right.T[f:] = self._frames.into_next(defect) / -root
        if not np.isfinite(right.sum()):  # One curve's NaN would spread to the others.
            right[~np.isfinite(right)] = 0
        unknowns = np.ascontiguousarray(self._factors.solve(right.ravel()).reshape(right.shape).T)
        delta = np.zeros((2 * m, nodes))
        delta[free], delta[m:] = unknowns[:f] * ~mesh.fixed[free], unknowns[f:]
        delta[m:, mesh.lasts] = 0
        delta[:m], delta[m:] = self._frames.back(delta[:m]), self._frames.back(delta[m:])
        ends = np.einsum("jin,jn->in", self._slopes[:, m:], np.vstack([delta[free], delta[m:]]))
        return Step(delta, mesh.preceding(ends))

    def energy_rounding(self, curves: Curves, negligible: Array) -> Array:
        """What rounding can do to each curve's energy. What is `negligible` may be left out."""
        mesh, shift = self._mesh, self.units.position_rounding(curves)
        springs = (shift**2 * _diagonal(self._hessian) * ~mesh.fixed).sum(axis=0)
        costs = 2 * np.sqrt(abs(curves.cost) * springs) + springs
        sums = ROUNDING * (abs(curves.action) + abs(curves.cost))
        rounding = mesh.total((abs(curves.momenta) * shift).sum(axis=0) + costs + sums)
        rounding += ROUNDING * self.units.drag(shift)  # Even a curve that costs nothing has some.
        # Closing defects of that size costs at most this, and far less where the nodes can give.
        matters = mesh.total(shift**2 / self.units.compliance) > np.maximum(rounding, negligible)
        if not matters.any():
            return rounding
        places = np.arange(len(mesh.t)) - mesh.firsts[mesh.curve] + np.arange(len(shift))[:, None]
        defect = shift * (mesh.lengths > 0) * np.sign(np.cos(places**2))
        closing = mesh.total(abs(self.solve(None, defect).incoming * mesh.preceding(defect)))
        return rounding + matters * closing

    def is_at_round_off(self, curves: Curves, tol: float = 0) -> bool:
        """Whether rounding the unknowns explains what is left of every equation, but for `tol`
        times the momenta at its node.

        This is the test of Oettli and Prager. It holds also where the solution is not unique.
        """
        root, m = self.units.root, len(self.units.root)
        shift = self.units.position_rounding(curves)
        # Momenta that should be zero still hold the rounding of what closed the last defects.
        kick = ROUNDING * (abs(curves.momenta) * root + shift / root).max(axis=0) / root
        ends = np.einsum("jin,jn->in", abs(self._slopes), np.vstack([shift[self._free], kick]))
        jumps = kick + self._mesh.preceding(ends[m:])
        if self._hessian is not None:
            jumps += np.einsum("jin,jn->in", abs(self._hessian), shift)
        # A step that is all noise still leaves its own square, which close times make large.
        gaps = _SPARE * (shift + ends[:m])
        allowed = tol * (np.maximum(abs(curves.momenta), abs(curves.incoming)) * root).max(axis=0)
        is_closed = np.all(abs(curves.defect) <= gaps + allowed * root)
        return bool(is_closed and np.all(abs(curves.imbalance) <= jumps + allowed / root))

    def _factored(self, damping: Array) -> Banded:
        mesh, root, free, jump_scale = self._mesh, self.units.root, self._free, self._jump_scale
        slopes, hessian = self._frames.slopes(self._slopes, free), self._frames.hessian
        (m, nodes), f = root.shape, len(free)
        z, own, every = f + m, np.arange(f), np.arange(m)[:, None]
        matrix = Banded(nodes * z, z + f - 1, m)
        panel = matrix.panel(z, m + z + f)  # Its equations start m before a node's first.
        is_joined = np.ones(nodes)
        is_joined[mesh.lasts] = 0
        panel[own, free] = mesh.preceding(1 / root[free])
        if hessian is not None:
            panel[:f, m : m + f] = hessian[free][:, free] * -jump_scale
        panel[own, m + own] -= np.where(mesh.fixed[free], 1 / root[free], damping * jump_scale)
        panel[f + free, m + own] = jump_scale
        panel[:, m + f : m + z] = slopes[:, :m] * (is_joined / -root)
        panel[f + every, m + f + every, mesh.lasts] = root[:, mesh.lasts]
        panel[:, m + z :] = slopes[:, m + free] * (-is_joined * mesh.following(jump_scale))
        matrix.factor()
        return matrix


def _diagonal(hessian: Array | None) -> Array:
    return np.zeros(()) if hessian is None else abs(np.einsum("iin->in", hessian))

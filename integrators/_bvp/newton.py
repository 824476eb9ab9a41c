"""The linear system of multiple shooting, which is banded.

A node's unknowns are the changes of its free positions and of its momenta. Its equations are
the jump condition p⁺ − p⁻ = ∇cost for each free position, and then the closing of the segment
after it. The last node has p⁺ = 0 in place of a segment. All starts share one matrix.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from coadjoint_compiler import Array
from coadjoint_compiler.native import Banded

from .mesh import Problem


@dataclass(frozen=True, eq=False)
class Step:
    """A change of the positions and momenta, and the change of `incoming` that follows from it."""

    delta: Array
    incoming: Array


class Linearisation:
    """The equations near some curves.

    `compliance` is how far each position at the end of a segment yields to its own momentum at
    the start. It turns positions and momenta into units of the cost, so nothing here depends on
    the user's units or on the lengths of the segments.
    """

    def __init__(self, problem: Problem, slopes: Array, hessian: Array | None) -> None:
        self._problem, self._slopes, self.hessian = problem, slopes, hessian
        m, f = problem.code.m, len(problem.free)
        own = abs(slopes[range(f, f + m), range(m)])
        for place in problem.geometry.places.values():
            own[place] = np.fmax(own[place], 1e-6 * own[place].max(axis=0))
        real = np.flatnonzero(problem.mesh.lengths > 0)
        nearest = real[np.minimum(np.searchsorted(real, np.arange(own.shape[-1])), len(real) - 1)]
        own = own[..., nearest]
        self.compliance = np.where((own > 0) & (own < np.inf), own, 1)
        self.root = np.sqrt(self.compliance)
        self._sample = real[0]

    def defect_weight(self) -> float:
        """Twice the cost of closing a unit defect, so that leaving one open never pays."""
        m, at = self._problem.code.m, (..., 0, self._sample)
        response, root = self._slopes[at][-m:].T, self.root[at]
        scaled = response[:m] / np.outer(root, root), response[m:] * root[:, None] / root
        if not np.isfinite(scaled).all():
            return 1e3
        stiffness = np.linalg.lstsq(scaled[0].T, scaled[1].T, rcond=1e-6)[0]
        return float(np.clip(2 * abs(stiffness).sum(axis=0).max(), 2, 1e5))

    def factor(self, weight: Array, damping: Array) -> None:
        """Factor, with each start's cost scaled by its weight and its positions damped."""
        problem, slopes, root = self._problem, self._slopes, self.root
        m, free = problem.code.m, problem.free
        f, (starts, nodes) = len(free), root.shape[1:]
        z, own = f + m, np.arange(f)
        lower, upper = z + f - 1, m
        self._matrix = Banded(starts * nodes * z, lower, upper)
        columns = self._matrix.columns.reshape(starts, nodes, z, -1)
        # panel[j, r] is the entry for a node's unknown j in the equation r after its first,
        # where r starts at −m. Only entries within the band are written.
        s, n, j, r = columns.strides
        panel = as_strided(columns[..., lower:], (z, m + z + f, starts, nodes), (j - r, r, s, n))
        loose = ~problem.fixed[free]
        self._jump_scale = jump_scale = root[free] * loose
        panel[own, free, :, 1:] = 1 / root[free, :, :-1]
        if self.hessian is not None:
            panel[:f, m : m + f] = self.hessian[free][:, free] * (-weight[:, None] * jump_scale)
        panel[own, m + own] -= np.where(
            loose, (damping[:, None] + 1e-18) / root[free], 1 / root[free]
        )
        panel[f + free, m + own] = jump_scale
        panel[:, m + f : m + z, :, :-1] = slopes[:, :m, :, :-1] / -root[..., :-1]
        panel[range(f, z), range(m + f, m + z), :, -1] = root[..., -1]
        panel[:, m + z :, :, :-1] = slopes[:, m + free, :, :-1] * -jump_scale[..., 1:]
        # One start's NaN would spread to the others.
        self.broken = ~np.isfinite(np.einsum("ij->i", columns.reshape(starts, -1)))
        if self.broken.any():
            columns[self.broken] = np.arange(columns.shape[-1]) == lower + upper
        self._matrix.factor()

    def solve(self, imbalance: Array, defect: Array, last_momenta: Array | float) -> Step:
        """Newton's step for the errors of the three kinds of equation."""
        problem, root = self._problem, self.root
        m, free = problem.code.m, problem.free
        f = len(free)
        right = np.empty((*root.shape[1:], f + m))
        rows = right.transpose(2, 0, 1)
        rows[:f], rows[f:] = imbalance[free] * -self._jump_scale, defect / -root
        rows[f:, :, -1] = last_momenta * -root[..., -1]
        right[self.broken] = 0
        solution = self._matrix.solve(right.ravel())
        unknowns = np.ascontiguousarray(solution.reshape(right.shape).transpose(2, 0, 1))
        delta, incoming = np.zeros((2 * m, *root.shape[1:])), np.zeros_like(root)
        delta[free], delta[m:] = unknowns[:f] * ~problem.fixed[free], unknowns[f:]
        incoming[..., 1:] = np.einsum("jisn,jsn->isn", self._slopes[:, m:], unknowns)[..., :-1]
        return Step(delta, incoming)

"""Newton's method for several starts at once, kept on course by the cost.

The merit of a trial is its action, plus the nodes' costs, plus what it would cost to close its
defects. A step must lower it. If one does not, it is shortened, and later steps are damped as in
Levenberg and Marquardt's method. A start far from its data first meets softened costs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coadjoint_compiler import EPSILON, Array

from .mesh import Problem, Trial
from .newton import Linearisation, Step

MAX_ITERATIONS = 300
# A segment with a larger error is cut before the search goes on.
ROUGH = 1e-4
_HARDENING = 300
_SCREENING_TOL = 1e-3


@dataclass(frozen=True, eq=False)
class Found:
    """One converged curve."""

    problem: Problem
    trial: Trial
    factors: tuple[Linearisation | None, Array | None]  # And the last step's size.

    @property
    def energy(self) -> float:
        return float(self.trial.action.sum() + self.trial.cost.sum())


class Descent:
    """Drives some starts to stationary curves: roughly, and then the best to a tolerance."""

    def __init__(self, problem: Problem, max_nodes: int) -> None:
        self._problem, self._tol, self._max_nodes = problem, _SCREENING_TOL, max_nodes
        self._unit: Array | None = None
        self._found: list[Found] = []
        self.residual = np.inf

    def run(self, linearised: tuple[Trial, Array, Array | None], *, soften: bool) -> list[Found]:
        """The curves that converge, lowest energy first. Starts that cannot win are dropped."""
        trial, slopes, hessian = linearised
        self._linear: Linearisation | None = Linearisation(self._problem, slopes, hessian)
        self._defect_weight = self._linear.defect_weight()
        self._damping = np.zeros(trial.x.shape[1])
        self._reach = np.ones(trial.x.shape[1])
        self._weight = self._softening(trial, self._linear) if soften else 1 + self._damping
        self._last_size: Array | None = None
        return self._finish(trial)

    def polish(self, found: Found, halved: Array, tol: float) -> list[Found]:
        """Take one curve on to the accuracy `tol`, with two steps in the `halved` segments."""
        self._problem, self._tol, self._found, self._unit = found.problem, tol, [], None
        self._linear, self._last_size = found.factors
        self._weight, self._damping, self._reach = np.ones(1), np.zeros(1), np.ones(1)
        if not halved.any():
            return self._finish(found.trial)
        found.problem.halved = halved
        return self._finish(found.problem.evaluate(found.trial.x))

    def _finish(self, trial: Trial) -> list[Found]:
        for _ in range(MAX_ITERATIONS):
            trial = self._iterate(trial)
            if not trial.x.shape[1]:
                break
        return sorted(self._found, key=lambda found: found.energy)

    def _iterate(self, trial: Trial) -> Trial:
        imbalance, m, tol = self._imbalance(trial), self._problem.code.m, self._tol
        linear, step, unit, size = self._newton(trial, imbalance)
        merit, closing = self._merit(trial, linear)
        gain = _total(imbalance * step.delta[:m])
        slope = _total(step.incoming[..., 1:] * trial.defect[..., :-1]) - gain - 2 * closing
        length = _total(step.delta[:m] ** 2 / linear.compliance)
        residual = np.maximum(_largest(trial.defect / unit[:m]), _largest(imbalance / unit[m:]))
        self.residual = float(np.fmin.reduce(residual))
        # Where the minimum is not unique, only the residual can tell that it has been reached.
        settled = residual <= tol * np.where(self._damping > 0, 1, 0.001)
        undamped = self._damping * length <= abs(gain) / 2
        arriving = (size <= tol) & undamped
        if self._last_size is not None:
            arriving |= size * np.maximum(size / self._last_size, 0.01) <= tol

        # Close to the end, the merit changes by less than its own errors.
        noise = (1e-12 + 10 * trial.error.max(axis=1)) * (abs(trial.action) + trial.cost).sum(
            axis=1
        )
        trusted = (abs(slope) <= noise) & (size < 1e-2) | (size <= 100 * tol)
        trusted |= slope == 0  # Momenta between two nodes at one time do not show in the merit.
        moving = ~settled & ((slope < 0) | trusted) & np.isfinite(size)
        trial, taken = self._search(
            trial, linear, step, moving, np.where(trusted, np.inf, merit), slope
        )

        full, curvature = taken == 1, np.where(length > 0, abs(gain) / length, 0)
        relaxed = np.where(self._damping > 0.03 * curvature, self._damping / 5, 0)
        raised = np.maximum(self._damping * np.where(taken > 0, 2, 6), curvature * (1 - taken))
        self._damping = np.where(full | settled, relaxed, raised + 1e-14)
        done = (settled | (arriving & full)) & (trial.left_over.max(axis=1) < 1e-6)
        soft = self._weight < 1
        harden = soft & (done | (full & (-slope < 0.1 * abs(merit))))
        self._weight = np.minimum(1, self._weight * np.where(harden, _HARDENING, 1))
        self._last_size = np.minimum(size, 1)
        if not np.all(full & (self._damping == 0) & ~harden):
            self._forget_factors()

        done &= ~soft
        factors = (self._linear, self._last_size) if len(done) == 1 else (None, None)
        for i in np.flatnonzero(done):
            self._found.append(Found(self._problem, trial.of_starts([i]), factors))
        # A start has lost if many times what it still expects to gain would not be enough.
        near = full & undamped & (-slope < 1e-2 * abs(merit))
        best = min([f.energy for f in self._found] + merit[near & ~soft].tolist(), default=np.inf)
        lost = undamped & (slope < 0) & (merit + np.where(near, 4, 30) * slope > best)
        stuck = linear.broken | ~(self._damping < 1e12) | (self._reach < 1e-12)
        return self._resolved(self._without(trial, done | lost | stuck))

    def _search(
        self,
        trial: Trial,
        linear: Linearisation,
        step: Step,
        moving: Array,
        merit: Array,
        slope: Array,
    ) -> tuple[Trial, Array]:
        """The curves after as much of the step as lowers their merit, and how much that was."""
        problem, taken = self._problem, np.zeros(len(merit))
        fraction = np.minimum(self._reach, 1.2 / self._largest_turn(step))
        for _ in range(2):
            if not moving.any():
                break
            shift = np.where(moving[:, None], step.delta * fraction[:, None], 0)
            new = problem.evaluate(problem.code.move(trial.x, shift))
            good = self._merit(new, linear)[0] < merit + 1e-4 * fraction * slope
            if (retry := moving & ~good & np.isfinite(_total(new.defect))).any():
                # A straight step along a curved valley opens defects. Close them before judging.
                opened = np.where(
                    retry[:, None], new.defect - (1 - fraction[:, None]) * trial.defect, 0
                )
                new = problem.evaluate(
                    problem.code.move(new.x, linear.solve(0 * opened, opened, 0).delta)
                )
                good = self._merit(new, linear)[0] < merit + 1e-4 * fraction * slope
            trial = trial.merged(moving & good, new)
            taken = np.where(moving & good, fraction, taken)
            moving, fraction = moving & ~good, fraction * 0.3
        # Damping cannot shorten the part of a step that closes defects, so remember what failed.
        self._reach = np.minimum(1, np.where(moving, fraction, 5 * np.where(taken > 0, taken, 1)))
        return trial, taken

    def _forget_factors(self) -> None:
        self._linear, self._last_size = None, None

    def _newton(self, trial: Trial, imbalance: Array) -> tuple[Linearisation, Step, Array, Array]:
        """The step and its relative size. The old factors serve while they converge quickly."""
        linear = self._linear or Linearisation(self._problem, *self._problem.linearise(trial.x)[1:])
        if self._last_size is None:
            linear.factor(self._weight, self._damping)
        self._linear = linear
        step = linear.solve(imbalance, trial.defect, trial.x[self._problem.geometry.momenta, :, -1])
        if self._unit is None or self._last_size is None or self._last_size.max() > 1e-2:
            self._unit = self._units(trial, linear)
            self._problem.least_sizes = self._least_sizes(trial, linear, step, imbalance)
        size = _largest(step.delta / self._unit)
        if self._last_size is not None and not np.all(size <= 0.05 * self._last_size):
            self._forget_factors()
            return self._newton(trial, imbalance)
        return linear, step, self._unit, size

    def _imbalance(self, trial: Trial) -> Array:
        outgoing = trial.x[self._problem.geometry.momenta]
        jump = outgoing - trial.incoming - self._weight[:, None] * trial.gradient
        return np.where(self._problem.fixed, 0, jump)

    def _merit(self, trial: Trial, linear: Linearisation) -> tuple[Array, Array]:
        closing = self._defect_weight / 2 * _total(trial.defect**2 / linear.compliance)
        owed = _total(trial.incoming[..., 1:] * trial.defect[..., :-1])
        merit = trial.action.sum(axis=1) + self._weight * trial.cost.sum(axis=1) + owed + closing
        sound = (trial.error.max(axis=1) < 100 * ROUGH) & (trial.left_over.max(axis=1) < 2)
        return np.where(sound & np.isfinite(merit), merit, np.inf), closing

    def _units(self, trial: Trial, linear: Linearisation) -> Array:
        """The size of each position and momentum, plus its rounding noise over the tolerance."""
        geometry, m = self._problem.geometry, self._problem.code.m
        largest = np.maximum.reduceat(abs(trial.x).max(axis=2), geometry.block_starts)
        sizes, root = largest[geometry.unknown_blocks, :, None], linear.root
        noise = (sizes[:m] / root).max(axis=0) * (1000 * EPSILON / self._tol) + 1e-300
        # A block that should be zero is measured by what the others make of it in a segment.
        noise += (sizes[m:] * root).max(axis=0).min(axis=1, keepdims=True)
        return sizes + np.concatenate([noise * root, noise / root])

    def _least_sizes(
        self, trial: Trial, linear: Linearisation, step: Step, imbalance: Array
    ) -> Array:
        """A block that should be zero holds only errors, which cannot be small beside themselves.
        So each counts as at least a hundredth of what the momenta make of it in a segment."""
        geometry, root = self._problem.geometry, linear.root
        held, owed, coming = (
            (abs(momenta).max(axis=2, keepdims=True) * root).max(axis=0).min(axis=1, keepdims=True)
            for momenta in (trial.x[geometry.momenta], imbalance, step.delta[geometry.m :])
        )
        scale = np.maximum(held, np.minimum(owed, coming)) / 100
        sizes = np.concatenate([scale * root, scale / root]).reshape(2 * geometry.m, -1)
        least = np.full(len(geometry.block_starts), np.inf)
        np.fmin.at(least, geometry.unknown_blocks, np.fmin.reduce(sizes, axis=1))
        return np.where(least < np.inf, least, 0)

    def _largest_turn(self, step: Step) -> Array:
        geometry, turn = self._problem.geometry, np.full(len(self._weight), 1e-300)
        for name, algebra in geometry.groups.items():
            delta = step.delta[geometry.places[name]]
            square = np.einsum("isn,isn->sn", delta, np.tensordot(algebra.killing_form, delta, 1))
            turn = np.maximum(turn, np.sqrt(abs(square).max(axis=1) / 2))
        return turn

    def _softening(self, trial: Trial, linear: Linearisation) -> Array:
        """Weights at which the costs are about as stiff as the curve between two data times."""
        if linear.hessian is None:
            return np.ones(len(self._damping))
        mesh, m = self._problem.mesh, self._problem.code.m
        stiffness = _largest(linear.hessian[range(m), range(m)] * linear.compliance)
        weight = 10 * (mesh.given.sum() / len(mesh.t)) ** 3 / stiffness
        bending = abs(trial.action).sum(axis=1) + _total(trial.defect**2 / linear.compliance)
        far = trial.cost.sum(axis=1) > bending
        return np.where(far & (weight < 1), weight, 1)

    def _without(self, trial: Trial, dropped: Array) -> Trial:
        if not dropped.any():
            return trial
        self._weight, self._damping = self._weight[~dropped], self._damping[~dropped]
        self._reach = self._reach[~dropped]
        self._forget_factors()
        return trial.of_starts(~dropped)

    def _resolved(self, trial: Trial) -> Trial:
        """Halve the segments that the curves have outgrown."""
        parts = 1 + (trial.error.max(axis=0, initial=0) > ROUGH)
        if parts.max() == 1 or parts.sum() > self._max_nodes:
            return trial
        self._problem, x = self._problem.refined(trial, parts)
        self._forget_factors()
        return self._problem.evaluate(x)


def _total(array: Array) -> Array:
    return np.einsum("isn->s", array)


def _largest(array: Array) -> Array:
    return abs(array).max(axis=(0, 2))

"""One round of the method of multipliers: damped Newton steps on the augmented Lagrangian.

That is the cost, plus the multipliers times the defects, plus a stiff spring on each defect. Its
Hessian is banded. Cholesky's method factors it only where it is positive, so a round cannot end at
a saddle. Further solves with the same factors close the defects that a step opens.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from coadjoint_compiler import EPSILON, Array

from .runs import Run

_STEPS = 60  # After so many, the mesh may need cutting where the run has moved.
# Curvatures are near 1 in the run's units. The least damping serves where minima are not unique.
# Up to the slight one it hides no gain that matters, and beyond the most no step is left.
_LEAST, _SLIGHT, _MOST = 1e-7, 1e-4, 1e8
_RELAXING, _RAISING = 5, 4  # The factors on the damping after a good step and after a failure.
_FAIR, _GOOD = 0.1, 0.6  # Shares of the promised gain, as is usual for trust regions.
_CORRECTIONS = 4  # Where these do not close the defects, a shorter step is cheaper than more.
_LONGEST = 1.0  # In radians or in the logarithm of a duration. No linear model reaches further.
_STALE = 0.5  # The springs are set anew once the logarithm of a duration has moved this far.
_KICK = 0.05  # The relative size of a step off a saddle.
_KICKS = 3  # Where more are needed, the negative curvature is round-off.
_POWERS = 8  # So many solves single out the direction in which a saddle falls.


def descended(run: Run, softness: float, tol: float) -> tuple[Run, bool]:
    """The run after a round, and whether it has less than `tol` of its time left to gain."""
    estimate, damping, gauge, kicks = run.multipliers, _LEAST, run, 0
    for _ in range(_STEPS):
        if abs(np.log(run.durations / gauge.durations)).max() > _STALE:
            gauge = run
        springs = (gauge.durations**2 / gauge.lengths / softness)[:, None] / gauge.units**2
        springs[run.is_gate[1:], -1] = 0  # The next leg has another duration.
        model = _Model(run, springs, estimate)
        enough = tol * model.scale + model.noise
        is_probed = False
        while damping < _MOST:
            if not model.factor(damping):
                damping *= _RAISING
                continue
            step, gain = model.newton()
            if gain <= enough and damping > _SLIGHT and not is_probed:
                is_probed = True  # Is it only the damping that holds it, or is this a saddle?
                if not model.factor(_SLIGHT):
                    run, kicks = model.tried(model.off_saddle(), gain)[0], kicks + 1
                    break
                damping, (step, gain) = _SLIGHT, model.newton()
            trial, ratio = model.tried(step, gain)
            multipliers = run.multipliers + springs * model.defects_after(step)
            if max(gain, model.misalignment) <= enough and damping <= _SLIGHT:
                return replace(trial, multipliers=multipliers), True
            if ratio > _FAIR:
                run, estimate = trial, multipliers
                damping = max(damping / _RELAXING, _LEAST) if ratio > _GOOD else damping
                break
            damping *= _RAISING
        if damping >= _MOST or kicks > _KICKS:
            break
    return run, False


class _Model:
    """The augmented Lagrangian near a run, to second order.

    Attributes:
        misalignment: What turning each control to its pull would gain, by itself.
        scale: The time, or the integral of |π| if that is larger.
        noise: What rounding does to the augmented Lagrangian.
    """

    def __init__(self, run: Run, springs: Array, estimate: Array) -> None:
        self._run, self._springs, n = run, springs, run.course.dim
        segments, point = run.course.segments, (run.data, run.controls)
        self._width, self._free = 3 * n + 1, _free(run)
        is_free = self._by_segment(self._free)
        slopes = segments.slopes(*point) * is_free[:, None]
        self._slopes = slopes[:, 1:]
        forces = run.multipliers + springs * run.defects
        self._gradient = self._by_node(slopes[:, 0] + self._pulled(forces))

        hessians = segments.hessian(*point, estimate) * is_free[:, None] * is_free[..., None]
        hessians += self._slopes.mT @ (springs[..., None] * self._slopes)
        # A control that opposes its pull would need damping everywhere. So each is given the
        # curvature that it will have once it is aligned.
        pulls = segments.pull(*point, estimate)
        lacking = np.linalg.norm(pulls, axis=1) - np.sum(pulls * run.controls, axis=1)
        tilts = np.arange(2 * n + 1, self._width)
        hessians[:, tilts, tilts] += lacking[:, None]
        self._bands, self.misalignment = self._banded(hessians), lacking.sum()

        units = np.hstack([run.sizes, np.ones((len(run.legs), n))])
        # Where the bound can hardly be kept, π is large, and so are all curvatures and gains.
        self.scale = max(run.time, np.linalg.norm(pulls, axis=1).sum())
        friction = self.scale / run.time * run.lengths[:, None] / units**2
        self._friction = np.vstack([friction, friction[-1]])
        self._units = np.vstack([units, units[-1]])
        rounding = run.rounding
        self.noise = 16 * EPSILON * run.time + np.sum((abs(forces) + springs * rounding) * rounding)

    def factor(self, damping: float) -> bool:
        """Whether the damped Hessian is positive. If so, its factors are kept."""
        from scipy.linalg.lapack import dpbtrf

        bands = self._bands.copy(order="F")
        bands[0] += np.where(self._free, damping * self._friction, 1).ravel()
        factors, failure = dpbtrf(bands, lower=True, overwrite_ab=True)
        if not failure:
            self._factors, self._damping = factors, damping
        return not failure

    def newton(self) -> tuple[Array, float]:
        """The damped step, and the gain that it promises."""
        step = self._solved(-self._gradient)
        return step, np.sum(step * (self._damping * self._friction * step - self._gradient)) / 2

    def off_saddle(self) -> Array:
        """A step along the least curvature, by inverse iteration from an irregular start."""
        step = np.cos(np.arange(self._free.size) ** 2.0).reshape(self._free.shape) * self._units
        for _ in range(_POWERS):
            step = self._solved(self._friction * step * self._free)
            step *= _KICK / abs(step / self._units).max()
        return step

    def defects_after(self, step: Array) -> Array:
        return self._run.defects + np.einsum("kij,kj->ki", self._slopes, self._by_segment(step))

    def tried(self, step: Array, gain: float) -> tuple[Run, float]:
        """The run after a step and its corrections, and the share of the gain that it makes."""
        run, n, aim = self._run, self._run.course.dim, self.defects_after(step)
        best, won = run, -np.inf
        for _ in range(1 + _CORRECTIONS):
            if not max(run.course.angle(step[:, :n]).max(), abs(step[:, 2 * n]).max()) <= _LONGEST:
                break
            trial = run.moved(step)
            if not (new := self._merit(run) - self._merit(trial)) > won:
                break
            best, won = trial, new
            if won > _GOOD * gain:
                break
            excess = self._springs * (trial.defects - aim)
            step = step - self._solved(self._by_node(self._pulled(excess)))
        return best, (won + self.noise) / (gain + self.noise)

    def _merit(self, run: Run) -> float:
        forces = self._run.multipliers + self._springs * run.defects / 2
        return run.terms[:, 0].sum() + np.sum(forces * run.defects)

    def _solved(self, right: Array) -> Array:
        from scipy.linalg.lapack import dpbtrs

        return dpbtrs(self._factors, right.ravel(), lower=True)[0].reshape(right.shape)

    def _pulled(self, forces: Array) -> Array:
        return np.einsum("kij,ki->kj", self._slopes, forces)

    def _by_segment(self, rows: Array) -> Array:
        return np.hstack([rows[:-1], rows[1:, : -self._run.course.dim]])

    def _by_node(self, rows: Array) -> Array:
        total = np.zeros(self._free.shape)
        total[:-1] = rows[:, : self._width]
        total[1:, : -self._run.course.dim] += rows[:, self._width :]
        return total

    def _banded(self, blocks: Array) -> Array:
        """The sum of the segments' overlapping blocks, in LAPACK's storage of a lower band."""
        count, size, _ = blocks.shape
        columns = np.zeros((count + 1, self._width, size))
        for j in range(size):
            node, unknown = divmod(j, self._width)
            columns[node : node + count, unknown, : size - j] += blocks[:, j, j:]
        return columns.reshape(-1, size).T


def _free(run: Run) -> Array:
    """Which unknowns of each node may change."""
    n = run.course.dim
    free = np.ones((len(run.g), 3 * n + 1), bool)
    free[run.is_gate, :n] = free[-1, 2 * n :] = False
    free[[0, -1], n : 2 * n] = [[rate is None] for rate in run.course.ends]
    return free

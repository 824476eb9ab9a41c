"""Free node times: the durations of a curve's legs that minimise λT + ∫ℓ dt.

By Hamilton and Jacobi, lengthening a leg lowers the least action at the rate h, the Hamiltonian on
that leg. So each fixed-time solve gives the whole gradient, λ − h. Newton's method runs on the
durations' logarithms, and each step must lower the cost.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array
from integrators import ConvergenceError

_ITERATIONS = 100
_TOL, _ACCEPTABLE = 1e-8, 1e-5  # On |h/λ − 1|. The second serves where round-off stops the search.
# A leg's pull on another fades quickly with the legs between, so those this far apart are nudged
# together, and the number of solves does not grow with the number of legs.
_PERIOD = 15
_NUDGE = 1e-4


class _Trial:
    """A path, with its cost and the slope of that along the logarithm of each duration."""

    def __init__(self, path: Any, weight: float) -> None:
        self.path, self._weight, durations = path, weight, np.diff(path.times)
        excess = weight - path.hamiltonian(path.times[:-1] + durations / 2)
        self.logs, self.slopes = np.log(durations), excess * durations
        self.cost, self.residual = weight * path.times[-1] + path.cost, abs(excess).max() / weight

    def moved(self, step: Array) -> _Trial:
        times = np.r_[0, np.cumsum(np.exp(self.logs + step))]
        return _Trial(self.path.retimed(times), self._weight)


def best_durations(path: Any, weight: float) -> Any:
    """The path at its best times. It has `times`, `cost`, `hamiltonian` and `retimed`."""
    here, hessian = _Trial(path, weight), None
    shortest = here.logs + np.log(1e-7)
    for _ in range(_ITERATIONS):
        if here.residual <= _TOL or np.any(here.logs < shortest):
            break
        fresh = hessian is None
        hessian = _hessian(here) if hessian is None else hessian
        better = _searched(here, _step(hessian, here))
        if better is None and (fresh or here.residual <= _ACCEPTABLE):
            break
        if better is None or better.residual > 0.2 * here.residual:
            hessian = None
        here = better or here
    if not here.residual <= _ACCEPTABLE:
        leg = int(np.argmax(abs(here.slopes) / np.exp(here.logs)))
        raise ConvergenceError(
            f"no best times were found: between gates {leg} and {leg + 1} the Hamiltonian is off "
            f"by a relative {here.residual:.1g}, at a duration of {np.exp(here.logs[leg]):.2g}. "
            "With free ends there may be no minimum."
        )
    return here.path


def _hessian(here: _Trial) -> Array:
    legs = np.arange(len(here.logs))
    changes = [
        here.moved(_NUDGE * (legs % _PERIOD == first)).slopes - here.slopes
        for first in legs[:_PERIOD]
    ]
    near = (abs(legs[:, None] - legs) <= _PERIOD // 2) | (len(legs) <= _PERIOD)
    hessian = np.array(changes)[legs % _PERIOD] * near / _NUDGE
    return (hessian + hessian.T) / 2


def _step(hessian: Array, here: _Trial) -> Array:
    """Newton's step, turned downhill where the curvature is negative."""
    scale = np.exp(-here.logs / 2)
    values, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
    values = np.maximum(abs(values), 1e-9 * abs(values).max())
    step = -scale * (vectors @ (vectors.T @ (scale * here.slopes) / values))
    return step / max(1, abs(step).max())


def _searched(here: _Trial, step: Array) -> _Trial | None:
    gain = -here.slopes @ step
    for fraction in 0.4 ** np.arange(8):
        try:
            trial = here.moved(fraction * step)
        except ConvergenceError:
            continue
        # Close to the end, the cost changes by less than its own errors.
        if gain < 1e-8 * here.cost and trial.cost < (1 + 1e-8) * here.cost:
            if trial.residual < here.residual:
                return trial
        elif trial.cost < here.cost - 1e-4 * fraction * gain:
            return trial
    return None

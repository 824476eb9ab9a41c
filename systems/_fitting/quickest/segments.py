"""The equations of one segment, on which the covariant acceleration u is constant in the body.

The motion is ġ = gξ and ξ̇ = u + ad†_ξ ξ. The control is a unit vector (u, u₀) with u₀ ≥ 0, so |u|
cannot exceed 1. A unit of time costs 1 + ε(1 − u₀). For a large ε that is the cubic spline's cost,
and for ε = 0 it is the time. The best control is along (π, ε), where π is the rate's momentum.

A node's unknowns are the changes of g, ξ, the logarithm of its leg's duration, and the control.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array, grad, jacobian, trace
from poisson.extend import combine


class Segments:
    """Traced formulas, which take a row for each segment.

    The *data* of a segment are the move along it, the rates at its ends, its length, the change in
    the logarithm of the duration, and ε. Its unknowns are its first node's, and then its second
    node's but for the control.

    Attributes:
        terms: From the data and the control, the cost and then the defects.
        slopes: Their derivatives in the unknowns.
        hessian: With multipliers too, that of the cost plus the multipliers times the defects.
        pull: Minus the derivative of that sum in the control. It is the length times (π, ε).
        step: From a rate, u and a time, the move and the new rate.
        sway: The derivative of a move in the changes of g at its two ends.
        drift: ad†_ξ ξ.
        has_drift: Whether that is ever other than zero, so that not all screws are geodesics.
    """

    def __init__(self, constants: Array) -> None:
        self._constants, n = constants, len(constants)
        still, sizes = np.zeros(5 * n + 2), (3 * n + 3, n + 1, 2 * n + 1)

        def total(change: Array, data: Array, control: Array, multipliers: Array) -> Any:
            terms = self._terms(change, data, control)
            return terms[0] + multipliers @ terms[1:]

        self.terms = trace(lambda *a: self._terms(still, *a), *sizes[:2])
        self.slopes = trace(lambda *a: jacobian(self._terms)(still, *a), *sizes[:2])
        self.hessian = trace(lambda *a: jacobian(grad(total))(still, *a), *sizes)
        self.pull = trace(lambda *a: -grad(total, 2)(still, *a), *sizes)
        self.step = trace(self._step, n, n, 1)
        self.sway = trace(lambda move: jacobian(self._swayed)(np.zeros(2 * n), move), n)
        self.drift = trace(self._drift, n)
        symmetric = constants + constants.transpose(2, 1, 0)
        self.has_drift = abs(symmetric).max() > 64 * EPSILON * abs(constants).max()

    def _terms(self, change: Array, data: Array, control: Array) -> Array:
        n = len(self._constants)
        here, there = change[: 3 * n + 1], change[3 * n + 1 :]
        move, first, last, (length, stretch, smoothing) = np.split(data, [n, 2 * n, 3 * n])
        move = self._swayed(np.hstack([here[:n], there[:n]]), move)
        first, last = first + here[n : 2 * n], last + there[n : 2 * n]
        h, stretch = length * np.exp(here[2 * n]), stretch + there[2 * n] - here[2 * n]
        control = tilted(control, here[2 * n + 1 :])

        # Hermite and Simpson's rule, which has order 4.
        u = control[:n]
        start, end = u + self._drift(first), u + self._drift(last)
        middle = u + self._drift((first + last) / 2 + h * (start - end) / 8)
        slip = last - first - h * (start + 4 * middle + end) / 6
        cost = h * (1 + smoothing * (1 - control[n]))
        return np.hstack([cost, move - self._move(first, last, h), slip, stretch])

    def _step(self, rate: Array, u: Array, time: Array) -> Array:
        """The classical Runge-Kutta method."""
        h, slopes = time[0], [u + self._drift(rate)]
        for fraction in (0.5, 0.5, 1):
            slopes.append(u + self._drift(rate + fraction * h * slopes[-1]))
        last = rate + h * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3]) / 6
        return np.stack([self._move(rate, last, h), last])

    def _move(self, first: Array, last: Array, h: Any) -> Array:
        """Magnus's series to order 4, from the rates at the ends."""
        bend = self._drift(first) - self._drift(last) + self._bracket(first, last)
        return h * (first + last) / 2 + h**2 * bend / 12

    def _swayed(self, changes: Array, move: Array) -> Array:
        here, there = np.split(changes, 2)
        return self._product(self._product(-here, move), there)

    def _product(self, a: Array, b: Array) -> Array:
        """log(exp(a) exp(b)) to order 4. One of the two is zero, so only derivatives are cut."""
        once = self._bracket(a, b)
        twice = self._bracket(a, once)
        third = twice - self._bracket(b, once)
        return a + b + once / 2 + third / 12 - self._bracket(b, twice) / 24

    def _bracket(self, a: Array, b: Array) -> Array:
        return b @ combine(a, self._constants)

    def _drift(self, rate: Array) -> Array:
        return combine(rate, self._constants) @ rate


@lru_cache(maxsize=16)
def segments(dim: int, constants: bytes) -> Segments:
    """Those for some structure constants, in an orthonormal basis."""
    return Segments(np.frombuffer(constants).reshape(dim, dim, dim))


def tilted(control: Array, tilt: Array) -> Array:
    """Unit vectors, moved along their sphere. The tilt's axes are carried there from the pole."""
    u, spare = control[..., :-1], control[..., -1:]
    along = np.sum(u * tilt, axis=-1, keepdims=True)
    tangent = np.concatenate([tilt - u * along / (1 + spare), -along], axis=-1)
    return (control + tangent) / np.sqrt(1 + np.sum(tilt * tilt, axis=-1, keepdims=True))

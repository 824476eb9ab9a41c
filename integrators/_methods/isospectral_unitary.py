"""The isospectral midpoint rule on a large su(n), in complex matrices throughout a step.

With Y = Xᵀ dt/2, the midpoint is M = W + U, where U = MY − YM + YMY. Both M and Y are
skew-Hermitian, so MY is the adjoint of YM and a turn takes two products. This is for the NumPy
driver alone: it works in place, and one `update` takes all the turns.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np

from coadjoint_compiler import EPSILON, Array
from poisson.extend import Dynamics

from .._description import CONVERGED, FAILED, GOING, Iteration
from . import history
from .matrix_lift import MatrixLift
from .settling import Settling

_HEAD = 3  # The status, dt, and how many rows of the history are filled.
_TINY = 1e-300  # Keeps a block of zeros from dividing by zero.
# A canonical variable has settled when its change no longer shows in its own last bit.
_OWN_CHANGE = EPSILON / 16


class UnitaryMidpoint:
    """The map for a system with a large su(n), and perhaps other factors and canonical blocks.

    The work vector is its head, the increment, and the history of the unknowns. Those are half the
    change of the canonical variables, and then each factor's U as n² real numbers.
    """

    def __init__(self, system: Dynamics, factors: list[MatrixLift], flat: Array) -> None:
        self._system, self._factors, self._flat = system, factors, flat
        self._ends = list(accumulate((f.n**2 for f in factors), initial=len(flat)))
        self._increment = slice(_HEAD, _HEAD + system.space.dim)
        self._size = self._increment.stop + history.DEPTH * self._ends[-1]
        self._constant = [part for part in system.space.parts if part.is_constant]

    def iteration(self, failure: str) -> Iteration:
        return Iteration(self._size, self._update, self._finish, failure, self._start, True)

    def _start(self, x: Array, t: Any, p: Array, dt: Any, previous: Array) -> Array:
        z = previous.copy() if len(previous) and previous[1] == dt else np.zeros(self._size)
        z[:2] = GOING, dt
        return z

    def _update(self, x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
        table, known = z[self._increment.stop :].reshape(history.DEPTH, -1), int(z[2])
        u = self._solve(x, t, p, dt, history.extrapolated(table[:known]), z[self._increment])
        if u is not None:
            z[0], z[2] = CONVERGED, history.append(table, known, u)
        else:  # A guess must never be what fails a step, so it is tried again without one.
            z[0], z[2] = GOING if known else FAILED, 0
        return z

    def _finish(self, x: Array, t: Any, p: Array, dt: Any, z: Array) -> Array:
        return z[self._increment]

    def _solve(
        self, x: Array, t: Any, p: Array, dt: Any, guess: Array, increment: Array
    ) -> Array | None:
        """The unknowns, if the iteration converges. It then writes the `increment`."""
        half, *shifts = np.split(guess, self._ends[:-1])
        middles = [
            (_SkewMiddle if factor.is_complex else _Middle)(factor, x, shift)
            for factor, shift in zip(self._factors, shifts, strict=True)
        ]
        flat, point, settling, status = self._flat, x.copy(), Settling(), GOING
        start = x[flat]
        while status == GOING:
            point[flat] = start + half
            slopes = self._slopes(point, middles, t + dt / 2, p)
            changes, at_rest = [middle.turn(slopes, dt) for middle in middles], True
            if len(flat):
                old, half = half, dt / 2 * self._rates(point, slopes)
                change, own = abs(half - old), abs(start) + abs(half)
                changes.append(self._beside_blocks(change, own))
                at_rest = bool(np.all(change <= _OWN_CHANGE * own))
            status = settling.judged(float(np.max(changes)), at_rest)
        if status == FAILED:
            return None
        increment[:] = 0
        increment[flat] = 2 * half
        for middle in middles:
            middle.lower(increment)
        return np.concatenate([half, *(middle.packed() for middle in middles)])

    def _slopes(
        self, point: Array, middles: list[_Middle], t: Any, p: Array
    ) -> Mapping[str, Array]:
        """∂H/∂block, as a matrix for each complex factor. It writes the momenta into `point`."""
        system, offered = self._system, self._system.matrix_gradient
        matrices = {m.factor.name: m.matrix for m in middles if m.factor.is_complex}
        for middle in middles:
            if not (offered and middle.factor.is_complex):
                point[middle.factor.at] = middle.momentum()
        if offered:
            return offered(system.layout.unpack(point) | matrices, t, p)
        slopes = system.layout.unpack(system.gradient(point, t, p))
        return slopes | {f.name: f.hat(slopes[f.name]) for f in self._factors if f.is_complex}

    def _rates(self, point: Array, slopes: Mapping[str, Array]) -> Array:
        """Those of the canonical variables alone, since the others' would cost products."""
        layout, rates = self._system.layout, {}
        for part in self._constant:
            rates.update(part.rates(layout.unpack(point), slopes))
        return layout.join(rates)[self._flat]

    def _beside_blocks(self, change: Array, own: Array) -> float:
        sizes = np.zeros(self._system.space.dim)
        sizes[self._flat] = own
        return np.max(change / (self._system.layout.block_maxima(sizes)[self._flat] + _TINY))


class _Middle:
    """One factor's midpoint `matrix` as the iteration moves it, in real matrices."""

    def __init__(self, factor: MatrixLift, x: Array, shift: Array) -> None:
        self.factor, self._mu = factor, x[factor.at]
        self._start = factor.matrix(self._mu)
        self._shift = self._unpacked(shift.reshape(factor.n, factor.n))
        self._size, self.matrix = _largest(self._start) + _TINY, self._start + self._shift

    def momentum(self) -> Array:
        return self._mu + self.factor.momentum(self._shift)

    def turn(self, slopes: Mapping[str, Array], dt: Any) -> float:
        """Returns the largest change of an entry, over the largest entry of W."""
        old, self._shift = self._shift, self._image(slopes[self.factor.name], self.factor.sign * dt)
        np.add(self._start, self._shift, out=self.matrix)
        old -= self._shift
        return _largest(old) / self._size

    def lower(self, increment: Array) -> None:
        """Write the step's change of the state."""
        factor, m, y = self.factor, self.matrix, self._y
        increment[factor.at] = factor.momentum(2 * (m @ y - y @ m))

    def packed(self) -> Array:
        return self._shift.ravel()

    def _unpacked(self, shift: Array) -> Array:
        return shift.copy()

    def _image(self, slope: Array, dt: Any) -> Array:
        self._y = y = dt / 2 * self.factor.hat(slope).T
        return self.matrix @ y - y @ self.matrix + y @ self.matrix @ y


class _SkewMiddle(_Middle):
    """The same in skew-Hermitian matrices. Their real part is skew, and the other symmetric."""

    def lower(self, increment: Array) -> None:
        # MY − YM is twice the skew-Hermitian part of −YM, which is the part that has coordinates.
        # It is taken at the newest M, so that what error is left stays out of the Casimirs.
        increment[self.factor.at] = -4 * self.factor.momentum(self._y @ self.matrix)

    def packed(self) -> Array:
        return (self._shift.real + self._shift.imag).ravel()

    def _unpacked(self, shift: Array) -> Array:
        matrix = np.empty(shift.shape, complex)
        matrix.real, matrix.imag = (shift - shift.T) / 2, (shift + shift.T) / 2
        return matrix

    def _image(self, slope: Array, dt: Any) -> Array:
        """U is B less its adjoint, for B = YM(Y/2 − 1). So it is skew-Hermitian to the bit."""
        self._y = slope * (-dt / 2)
        product = self._y @ self.matrix
        b = product @ self._y
        b *= 0.5
        b -= product
        b -= np.conjugate(b.T, out=product)
        return b


def _largest(matrix: Array) -> float:
    """Among the real and imaginary parts. It is NaN if any is."""
    parts = matrix.ravel().view(float)
    return max(parts.max(), -parts.min())

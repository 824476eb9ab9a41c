"""Incompressible flow on the torus, in Zeitlin's su(N).

The wave exp(i k·x) becomes −iN/2π times the matrix with exp(2πi k₀(j + k₁/2)/N) in row j and
column j + k₁, modulo N. Commutators then differ from Poisson brackets of smooth functions by
O(1/N²). A stream function φ, with u = (∂₁φ, −∂₀φ), is ξ. Its vorticity ω = −Δφ is μ.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import Canonical, LiePoisson, Space, System
from poisson.extend import (
    MatrixUnitary,
    State,
    checked_points,
    inner,
    jet_rows,
    real_array,
    sampled,
    whole_number,
)

from .multiplier import Multiplier


def zeitlin(n: int, *, order: int = 1) -> ZeitlinSystem:
    """Incompressible flow on the torus [0, 2π)², as a Lie-Poisson system on su(n).

    Order 1 is Euler's equation, with H = ½∫|u|². Order 2 is the 2-spline of that metric, with the
    blocks `mu`, `xi` and `pi`. Wavenumbers run up to n/2, and n up to 256. A step costs O(n³).
    """
    return ZeitlinSystem(whole_number(n, "n", 3), whole_number(order, "order", 1, 2))


class ZeitlinSystem(System):
    """What `zeitlin` returns: a system that also converts between states and vorticity."""

    def __init__(self, n: int, order: int) -> None:
        algebra, j = MatrixUnitary(n), np.arange(n)
        self._algebra, self._order = algebra, order
        self._k = k = np.fft.fftfreq(n, 1 / n).round()
        self._diagonals = j[:, None], (j[:, None] + j) % n
        self._phases = np.exp(1j * np.pi * np.outer(k, k) / n) * (-1j * n * n / (2 * np.pi))
        # ∫fg is this multiple of the dot product of two functions' coordinates.
        self._area = 8 * np.pi**4 / n**3
        self._weights = self._area * (k[:, None] ** 2 + k**2)
        self._inverse = np.divide(1, self._weights, out=np.zeros((n, n)), where=self._weights > 0)
        self._inertia, self._poisson = Multiplier(self._weights), Multiplier(self._inverse)
        space: Space = LiePoisson(algebra, "mu")
        super().__init__(
            space if order == 1 else space + Canonical("xi", "pi", algebra.dim),
            (lambda mu: mu @ self._sharp(mu) / 2) if order == 1 else self._spline_energy,
            gradient=self._euler_slopes if order == 1 else self._spline_slopes,
            name=f"{'Euler flow' if order == 1 else 'incompressible 2-spline'} on {algebra}",
            example=self.to_state([_example]),
        )
        inner(self).matrix_gradient = self._matrix_slopes

    def to_state(self, jet: Sequence[Callable[[Array], ArrayLike] | ArrayLike]) -> dict[str, Array]:
        """The state with the vorticity ω = `jet[0]`, and at order 2 with ∂ω/∂t and ∂²ω/∂t² next.

        Each is a function of rows of points, or a square array of values at (2πi/m, 2πj/m). Its
        mean must be zero. Waves shorter than n resolves are dropped. Missing rates are zero.
        """
        count, bracket = 2 * self._order - 1, self._algebra.bracket
        rows = [self._momentum(row, name) for name, row in jet_rows(jet, count).items()]
        m, *rates = rows + [0 * rows[0]] * (count - len(rows))
        if not rates:
            return {"mu": m}
        # π = Mη, for the covariant acceleration η = ξ̇ + ad†_ξ ξ.
        xi, xi_1 = self._sharp(m), self._sharp(rates[0])
        pi = rates[0] + bracket(m, xi)
        pi_1 = rates[1] + bracket(rates[0], xi) + bracket(m, xi_1)
        # A store knows its start bit for bit, so the order of these operations must stay.
        eta = self._sharp(pi)
        force = bracket(eta, self._flat(xi)) + self._flat(bracket(xi, eta))
        return {"mu": force - pi_1, "xi": xi, "pi": pi}

    def vorticity(self, state: State, points: ArrayLike) -> Array:
        """ω at points (…, 2). The leading axes of a trajectory come first."""
        blocks, x = self.space.unpack(getattr(state, "states", state)), checked_points(points, 2)
        momentum = blocks["mu"] if self._order == 1 else self._flat(blocks["xi"])
        across, along = (np.exp(1j * np.outer(x[..., i], self._k)) for i in range(2))
        values = np.sum(across @ self._waves(momentum / self._area) * along, axis=-1).real
        return values.reshape(momentum.shape[:-1] + x.shape[:-1])

    def _spline_energy(self, mu: Array, xi: Array, pi: Array) -> Any:
        return mu @ xi + self._sharp(pi) @ (pi / 2 - self._algebra.ad_star(xi, self._flat(xi)))

    def _euler_slopes(self, mu: Array) -> dict[str, Array]:
        return {"mu": self._algebra.vee(self._poisson(self._algebra.hat(mu)))}

    def _spline_slopes(self, mu: Array, xi: Array, pi: Array) -> dict[str, Array]:
        hat = self._algebra.hat
        return {"mu": xi, **self._canonical_slopes(hat(mu), hat(xi), hat(pi))}

    def _matrix_slopes(self, blocks: Mapping[str, Array], t: Any, p: Array) -> dict[str, Array]:
        if self._order == 1:
            return {"mu": self._poisson(blocks["mu"])}
        xi, pi = self._algebra.hat(blocks["xi"]), self._algebra.hat(blocks["pi"])
        return {"mu": xi, **self._canonical_slopes(blocks["mu"], xi, pi)}

    def _canonical_slopes(self, mu: Array, xi: Array, pi: Array) -> dict[str, Array]:
        """The spline's ∂H/∂ξ and ∂H/∂π in coordinates, from its blocks as matrices."""
        eta, m, vee = self._poisson(pi), self._inertia(xi), self._algebra.vee
        return {
            "xi": vee(mu - _commutator(eta, m) - self._inertia(_commutator(xi, eta))),
            "pi": vee(eta - self._poisson(_commutator(m, xi))),
        }

    def _flat(self, xi: Array) -> Array:
        return self._coordinates(self._waves(xi) * self._weights)

    def _sharp(self, mu: Array) -> Array:
        return self._coordinates(self._waves(mu) * self._inverse)

    def _waves(self, xi: Array) -> Array:
        """The Fourier coefficients of the function that some coordinates stand for."""
        return np.fft.fft(self._algebra.hat(xi)[(..., *self._diagonals)], axis=-2) / self._phases

    def _coordinates(self, waves: Array) -> Array:
        matrix = np.empty_like(waves)
        matrix[(..., *self._diagonals)] = np.fft.ifft(waves * self._phases, axis=-2)
        return self._algebra.vee(matrix)

    def _momentum(self, vorticity: Any, name: str) -> Array:
        if callable(vorticity):
            line = np.linspace(0, 2 * np.pi, max(2 * len(self._k), 64), endpoint=False)
            grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
            vorticity = sampled(vorticity, grid, (), name).reshape(len(line), -1)
        values = real_array(vorticity, name)
        if values.ndim != 2 or len(values) != values.shape[1] or not values.size:
            raise ValueError(f"{name} must be a function or a square array, not {values.shape}")
        if abs(values.mean()) > 1e-6 * abs(values).max():
            raise ValueError(
                f"{name} has the mean {values.mean():.3g}, but on a torus vorticity has mean zero"
            )
        kept, k = 2 * abs(self._k) < min(len(self._k), len(values)), self._k.astype(int)
        waves = np.fft.fft2(values, norm="forward")[np.ix_(k % len(values), k % len(values))]
        return self._area * self._coordinates(waves * np.outer(kept, kept))


def _commutator(a: Array, b: Array) -> Array:
    """Of two skew-Hermitian matrices, for which ba is the adjoint of ab."""
    product = a @ b
    return product - product.conj().T


def _example(x: Array) -> Array:
    return np.cos(x[:, 0]) + 0.8 * np.sin(x[:, 1]) + 0.6 * np.cos(x[:, 0] + x[:, 1] + 1)

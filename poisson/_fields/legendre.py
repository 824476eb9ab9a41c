"""The Legendre transform of a Lagrangian on vector fields, on whole arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array

from .._array_function import ArrayFunction
from .fields import VectorFields

_MOST_DENSE = 1500
_NO_PARAMETERS = np.empty(0)


class QuadraticLegendre:
    """For ℓ = ½⟨Mv, v⟩ + ⟨b, v⟩ + c in its top derivative v, with a constant M.

    The methods take the lower derivatives as a list, then the points q and the time.
    """

    def __init__(self, fields: VectorFields, ell: ArrayFunction, top: str) -> None:
        self._fields, self.ell, self._slope = fields, ell, ell.slopes_for([top])
        self._place, self._shape = ell.layout.slices[top], ell.layout.shapes[top]
        random, size = np.random.default_rng(0), self._place.stop - self._place.start
        sample, v = ell.sample[0], random.normal(size=size)
        diagonal, image = self._times(sample, np.ones(size)), self._times(sample, v)
        if np.allclose(diagonal * v, image, rtol=1e-12, atol=0):
            matrix, values = None, abs(diagonal)
        elif size <= _MOST_DENSE:
            matrix = np.array([self._times(sample, unit) for unit in np.eye(size)])
            values = abs(np.linalg.eigvalsh(matrix)) if np.isfinite(matrix).all() else 0 * v
        else:
            raise ValueError(
                f"the Lagrangian couples the {size} entries of {top}, and the limit for that is "
                f"{_MOST_DENSE}"
            )
        points = [scale * random.normal(size=len(sample)) for scale in (1e-6, 1e-2, 1, 1e2, 1e6)]
        if any(np.any(abs(self._times(x, v) - image) > 1e-9 * abs(image).max()) for x in points):
            raise ValueError(
                f"the Lagrangian must be quadratic in {top}, with constant coefficients"
            )
        if not values.min() > 1e-14 * values.max():
            raise ValueError(
                f"the Lagrangian is degenerate: the momenta do not determine {top}. "
                "Check its order."
            )
        self._inverse = 1 / diagonal if matrix is None else np.linalg.inv(matrix)
        self._is_square = all(map(self._has_no_floor, points))

    def top(self, momentum: Array, lower: list[Array], q: Array, t: Any) -> Array:
        """The v at which ∂ℓ/∂v is the momentum."""
        return self._solve(momentum - self._offset(lower, q, t))

    def transform(self, momentum: Array, lower: list[Array], q: Array, t: Any) -> Any:
        """⟨momentum, v⟩ − ℓ there. Completing the square leaves no large terms that cancel."""
        offset = self._offset(lower, q, t)
        value = np.sum(momentum * self._solve(momentum / 2 - offset))
        return value if self._is_square else value - self._value(lower, self._solve(-offset), q, t)

    def jet(self, x: Array, t: Any) -> Array:
        """ξ, and at order 2 also ξ̇, for flat states (ξ, π, q, p) with any leading axes."""
        *rows, points = self.ell.layout.shapes.values()
        times = np.broadcast_to(t, x.shape[:-1])
        jet = np.empty((*times.shape, len(rows), *self._shape))
        for index in np.ndindex(times.shape):
            pair, particles = np.split(x[index], [2 * self._place.start])
            pair, (q, p) = pair.reshape(-1, *self._shape), particles.reshape(2, *points)
            momentum, lower = pair[1] if len(pair) else self._fields.momentum(q, p), list(pair[:1])
            jet[index] = [*lower, self.top(momentum, lower, q, times[index])]
        return jet

    def _value(self, lower: list[Array], top: Array, q: Array, t: Any) -> Any:
        return self.ell.of_blocks(*lower, top, q, t, _NO_PARAMETERS)[0]

    def _offset(self, lower: list[Array], q: Array, t: Any) -> Array:
        return self._slope(*lower, np.zeros(self._shape), q, t, _NO_PARAMETERS)[0]

    def _solve(self, momentum: Array) -> Array:
        if self._inverse.ndim == 1:
            return momentum * self._inverse.reshape(self._shape)
        return (self._inverse @ momentum.ravel()).reshape(self._shape)

    def _times(self, x: Array, v: Array) -> Array:
        """Mv, from ℓ's second derivative at the flat point x."""
        direction = np.zeros_like(x)
        direction[self._place] = v
        return self.ell.curvature(x, x[0], _NO_PARAMETERS, direction)[0][self._place]

    def _has_no_floor(self, x: Array) -> bool:
        """Whether ℓ's least value is zero but for squared rounding errors, as a spline's is."""
        *lower, v, q = self.ell.layout.unpack(x).values()
        floor, at_rest = (
            self._value(lower, top, q, x[0]) for top in (self.top(0 * v, lower, q, x[0]), 0 * v)
        )
        return bool(abs(floor) <= 1e-24 * abs(at_rest))

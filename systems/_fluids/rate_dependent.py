"""A compressible fluid that pays for the rate of change of its velocity."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import FieldLagrangian, FieldSystem, VectorFields
from poisson.extend import (
    FourierBasis,
    State,
    brief,
    checked_points,
    inner,
    point_rows,
    positive_number,
    real_number,
    sampled,
)


def rate_dependent_fluid(
    fields: VectorFields,
    *,
    beta: float = 1.0,
    sound_speed: float = 1.0,
    density: Callable[[Array], ArrayLike] | None = None,
) -> FluidSystem:
    """ℓ = ∫ ½D|u|² − ½c²(D − 1)² dx + ½β|u_t|², with an advected density D.

    The particles carry the mass, and D is their projection on the basis. Reports watch the
    circulation around one material loop. Solutions grow like exp(t/√β) or faster.

    Args:
        fields: Fourier fields. Their metric measures u_t.
        beta: β, a time squared.
        sound_speed: c.
        density: D at the start, as a function of rows of points. The default is 1.
    """
    if not isinstance(fields, VectorFields) or not isinstance(inner(fields), FourierBasis):
        raise TypeError(f"fields must come from VectorFields.fourier, not {brief(fields)}")
    start = np.ones(len(fields.points))
    if density is not None and (start := sampled(density, fields.points, (), "density")).min() <= 0:
        raise ValueError(f"density must be positive, but reaches {start.min():g}")
    beta, c = positive_number(beta, "beta"), real_number(sound_speed, "sound_speed")
    return FluidSystem(fields, start, beta, c)


class FluidSystem(FieldSystem):
    """What `rate_dependent_fluid` returns. It also gives the density and the circulation."""

    def __init__(self, fields: VectorFields, density: Array, beta: float, c: float) -> None:
        self._fields = fields
        self._side = side = round(len(fields.points) ** (1 / fields.dim))  # Of the particles' grid.
        self._masses = masses = density[:, None] * (2 * np.pi / side) ** fields.dim
        uniform = np.eye(fields.shape[0], 1) * (2 * np.pi) ** (fields.dim / 2)

        def function(xi: Array, xi_1: Array, q: Array) -> Any:
            kinetic = np.sum(masses * fields.generator(xi, q) ** 2)
            internal = c**2 * np.sum((self._density(q)[:, :1] - uniform) ** 2)
            return (kinetic - internal + beta * fields.inner(xi_1, xi_1)) / 2

        s = np.linspace(0, 2 * np.pi, 4 * side, endpoint=False)[:, None]
        loop = s if fields.dim == 1 else np.pi + np.hstack([np.cos(s), np.sin(s)])
        super().__init__(
            FieldLagrangian(fields, function, order=2),
            None,
            invariants={
                "circulation": self._circulation(loop),
                "momentum": lambda p: p.sum(axis=0),
            },
            name="rate-dependent fluid",
        )

    def density(self, state: State, points: ArrayLike) -> Array:
        """D at points (…, dim). The leading axes of a trajectory come first."""
        fields, x = self._fields, checked_points(points, self._fields.dim)

        def at_points(q: Array, _: Array) -> Array:
            values = fields.generator(self._density(q), x.reshape(-1, fields.dim))
            return values[:, 0].reshape(x.shape[:-1])

        return self._each(state, at_points)

    def circulation(self, state: State, loop: ArrayLike) -> Any:
        """∮ (m/D)·dx, with m = Du − β u_tt♭, around a loop that the fluid has carried along.

        `loop` is where it started: rows of points at even steps of a smooth closed curve's
        parameter, without the first point again. It may wind round the torus. Kelvin and Noether's
        theorem keeps the integral constant, so any change is the error of this quadrature.
        """
        return self._each(state, self._circulation(point_rows(loop, self._fields.dim, "loop")))

    def _density(self, q: Array) -> Array:
        """D's coefficients in each column: the momentum of the masses at unit velocities."""
        return self._fields.momentum(q, np.broadcast_to(self._masses, q.shape))

    def _each(self, state: State, function: Callable[[Array, Array], Any]) -> Any:
        blocks = self.space.unpack(getattr(state, "states", state))
        leading = blocks["q"].shape[:-2]
        values = np.array([function(blocks["q"][i], blocks["p"][i]) for i in np.ndindex(leading)])
        return values.reshape(leading + values.shape[1:])[()]

    def _circulation(self, loop: Array) -> Callable[[Array, Array], Any]:
        """m/D is p over the mass. That and q are smooth in the label, so they are interpolated."""
        fields, side, steps = self._fields, self._side, np.roll(loop, -1, axis=0) - loop
        steps -= 2 * np.pi * np.rint(steps / (2 * np.pi))
        lengths = np.linalg.norm(steps, axis=1)
        if (
            len(loop) < 4
            or lengths[-1] <= 1e-9 * lengths.max()
            or lengths[-1] > 3 * lengths[:-1].max()
        ):
            raise ValueError("loop must be 4 or more points of a closed curve, with no point twice")
        labels, advance = loop[0] + np.cumsum(steps, axis=0) - steps, steps.mean(axis=0)
        k = np.arange(1 - side // 2, side // 2)
        first, *others = (np.exp(1j * np.outer(axis, k)) for axis in labels.T)
        ripple = labels - np.outer(np.arange(len(loop)), advance)

        def on_loop(values: Array) -> Array:
            on_grid = values.reshape(*[side] * fields.dim, -1)
            waves = np.fft.fftn(on_grid, axes=range(fields.dim), norm="forward")
            result = np.tensordot(first, waves[np.ix_(*[k] * fields.dim)], 1)
            return (np.einsum("sk,ski->si", *others, result) if others else result).real

        def integral(q: Array, p: Array) -> Any:
            waves = np.fft.fft(ripple + on_loop(q - fields.points), axis=0)
            tangent = np.fft.ifft(2j * np.pi * np.fft.fftfreq(len(loop))[:, None] * waves, axis=0)
            return np.sum(on_loop(p / self._masses) * (advance + tangent.real))

        return integral

"""Geodesics and splines of diffeomorphisms."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import FieldLagrangian, FieldSystem, VectorFields
from poisson.extend import inner, whole_number


def epdiff(fields: VectorFields, *, order: int = 1, points: ArrayLike | None = None) -> FieldSystem:
    """The geodesic or the 2-spline of the fields' metric, carried by particles.

    Order 1 is EPDiff, with ℓ = ½|u|². Order 2 has ℓ = ½|u̇ + ad†_u u|², so it is the L² spline or
    the H¹ spline. `points` are the particles, by default the fields' own.
    """
    lagrangian = field_spline(fields, order)
    return FieldSystem(lagrangian, points, name="EPDiff" if order == 1 else "EPDiff 2-spline")


def modified_epdiff(fields: VectorFields, *, points: ArrayLike | None = None) -> FieldSystem:
    """(∂t + ad*_u)(u − α²Δu − u_tt) = 0, from ℓ = ½|u|² + ½∫|u_t|² in the fields' metric.

    Wavenumber n grows like exp(αnt), round-off included, so a start is usable only for times up
    to about 20/(α·modes). For longer ones give its `.lagrangian` to `match_template`.
    """

    def function(xi: Array, xi_1: Array) -> Any:
        return (fields.inner(xi, xi) + inner(fields).l2_square(xi_1)) / 2

    return FieldSystem(FieldLagrangian(fields, function, order=2), points, name="modified EPDiff")


def field_spline(fields: VectorFields, order: int) -> FieldLagrangian:
    """The Lagrangian of `epdiff`."""

    def cubic(xi: Array, xi_1: Array) -> Any:
        acceleration = xi_1 + fields.ad_dagger(xi, xi)
        return fields.inner(acceleration, acceleration) / 2

    if whole_number(order, "order", 1, 2) == 1:
        return FieldLagrangian(fields, lambda xi: fields.inner(xi, xi) / 2)
    return FieldLagrangian(fields, cubic, order=2)

"""Rigid bodies, in the body's frame: `mu` is the momentum there, and ξ = g⁻¹ġ."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import Action, Lagrangian, LieAlgebra, Metric, OstrogradskySystem, se, so
from poisson.extend import positive_definite, real_array, real_number

from ._splines import NHP_START

_SPIN = [-0.5, -0.64, 1.08]
_UP = [0.6, 0, 0.8]


def rigid_body(
    inertia: ArrayLike | Metric = (1, 2, 3), *, reconstruct: bool = False
) -> OstrogradskySystem:
    """The free rigid body: h = ½ μ·I⁻¹μ.

    `inertia` is the three principal moments, which become the parameter `inertia`, or a full
    tensor. `reconstruct=True` adds the attitude `g`, and the conserved spatial momentum gμ.
    """
    kinetic, parameters = _kinetic_energy(positive_definite(inertia, 3, "inertia"))
    return _body("rigid-body", so(3), kinetic, parameters, {"mu": _SPIN}, reconstruct)


def heavy_top(
    inertia: ArrayLike | Metric = (2, 2, 1),
    *,
    weight: float = 1.0,
    centre: ArrayLike = (0, 0, 1),
    reconstruct: bool = False,
) -> OstrogradskySystem:
    """A body on a fixed pivot under gravity: h = ½ μ·I⁻¹μ + weight centre·q.

    `q` is the upward unit vector and `centre` the centre of mass, both in the body's frame.
    `weight` and `centre` are parameters, and `inertia` is as for `rigid_body`.
    """
    kinetic, parameters = _kinetic_energy(positive_definite(inertia, 3, "inertia"))

    def function(q: Array, weight: float, centre: Array, **rest: Any) -> Any:
        return kinetic(**rest) - weight * (centre @ q)

    parameters |= _gravity(weight, centre)
    return _body("heavy-top", so(3), function, parameters, {"mu": _SPIN, "q": _UP}, reconstruct)


def second_order_heavy_top(
    *,
    omega: float = 1.0,
    weight: float = 1.0,
    centre: ArrayLike = (0, 0, 1),
    reconstruct: bool = False,
) -> OstrogradskySystem:
    """`second_order_top` on the left side, under gravity: ℓ = ½|ξ̇|² − ½ω²|ξ|² − weight centre·q.

    `omega`, `weight` and `centre` are parameters.
    """

    def function(
        xi: Array, xi_1: Array, q: Array, omega: float, weight: float, centre: Array
    ) -> Any:
        return xi_1 @ xi_1 / 2 - omega**2 * (xi @ xi) / 2 - weight * (centre @ q)

    parameters = {"omega": real_number(omega, "omega")} | _gravity(weight, centre)
    example = NHP_START | {"q": _UP}
    return _body("second-order-heavy-top", so(3), function, parameters, example, reconstruct)


def kirchhoff(
    inertia: ArrayLike | Metric = (1, 2, 3, 2, 3, 5), *, reconstruct: bool = False
) -> OstrogradskySystem:
    """Kirchhoff's body in an ideal fluid, on se(3). `mu` is the angular and linear impulse.

    `inertia` includes the added mass. It is three moments and then three masses, which become
    the parameter `inertia`, or a full 6 × 6 matrix.
    """
    kinetic, parameters = _kinetic_energy(positive_definite(inertia, 6, "inertia"))
    return _body(
        "kirchhoff", se(3), kinetic, parameters, {"mu": [*_SPIN, 1, 0.3, -0.2]}, reconstruct
    )


def _kinetic_energy(tensor: Array) -> tuple[Callable[..., Any], dict[str, Any]]:
    if np.count_nonzero(tensor) > len(tensor):
        return lambda xi, **_: xi @ tensor @ xi / 2, {}
    return lambda xi, inertia, **_: xi @ (inertia * xi) / 2, {"inertia": tensor.diagonal()}


def _gravity(weight: float, centre: ArrayLike) -> dict[str, Any]:
    position = real_array(centre, "centre")
    if position.shape != (3,):
        raise ValueError(f"centre must have shape (3,), not {position.shape}")
    return {"weight": real_number(weight, "weight"), "centre": position}


def _body(
    name: str,
    algebra: LieAlgebra,
    function: Callable[..., Any],
    parameters: dict[str, Any],
    example: dict[str, Any],
    reconstruct: bool,
) -> OstrogradskySystem:
    """The example's blocks say whether the body has second order, and whether it feels gravity."""
    order, action = 1 + ("pi" in example), Action.linear(algebra) if "q" in example else None
    lagrangian = Lagrangian(
        algebra, function, order=order, side="left", action=action, parameters=parameters
    )
    if reconstruct:  # Under gravity, an attitude that takes q to the third axis.
        g = [[0.8, 0, -0.6], [0, 1, 0], _UP] if action else algebra.group.identity
        example = example | {"g": g}
    return lagrangian.ostrogradsky(reconstruct=reconstruct, name=name, example=example)

"""Rigid bodies."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson import LiePoisson, Metric, Piece, System, so
from poisson._checks import Array
from poisson._lie.metric import positive_definite


def rigid_body(inertia: ArrayLike | Metric = (1, 2, 3), *, reconstruct: bool = False) -> System:
    """The free rigid body, with angular momentum `mu` in the body's frame: h = ½ μ·I⁻¹μ.

    `inertia` is the three principal moments, which become the parameter `inertia`, or a full
    tensor. `reconstruct=True` adds the attitude `g`, and the conserved spatial momentum gμ.
    """
    tensor = positive_definite(inertia, 3, "inertia")
    space = LiePoisson(so(3), "mu", side="left", group="g" if reconstruct else None)
    example = {"mu": [-0.5, -0.64, 1.08]} | ({"g": np.eye(3)} if reconstruct else {})
    if np.count_nonzero(tensor) == 3:
        return System(
            space,
            lambda mu, inertia: mu @ (mu / inertia) / 2,
            parameters={"inertia": tensor.diagonal()},
            name="rigid-body",
            example=example,
        )
    moments, axes = np.linalg.eigh(tensor)
    pieces = [
        _spin(axis, moment, reconstruct) for axis, moment in zip(axes.T, moments, strict=True)
    ]
    return System(
        space,
        lambda mu: (mu @ axes) ** 2 @ (1 / moments) / 2,
        pieces=pieces,
        name="rigid-body",
        example=example,
    )


def _spin(axis: Array, moment: float, reconstruct: bool) -> Piece:
    """The energy of spin about one principal axis, whose flow is a steady turn about it."""
    exp = so(3).group.exp

    def flow(mu: Array, dt: float, g: Any = None) -> dict[str, Array]:
        turn = exp(axis * (dt * (mu @ axis) / moment))
        return {"mu": mu @ turn} | ({"g": g @ turn} if reconstruct else {})

    return Piece(lambda mu: (mu @ axis) ** 2 / (2 * moment), flow)

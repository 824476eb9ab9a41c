"""Splines on Lie groups, and their relatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from poisson import Canonical, LiePoisson, Space, System, so
from poisson._checks import Array
from poisson._lie.algebra import side_sign


def nhp(*, side: str = "right", reconstruct: bool = False) -> System:
    """The Noakes-Heinzinger-Paden equation of cubic splines on SO(3): h = ½|π|² + μ·ξ.

    It conserves h, |μ|² and K = μ + s ξ × π. Its solutions are unbounded, with |ξ| growing like
    t², so prefer `tol=` to a fixed step. `reconstruct=True` adds the rotation `g`.
    """
    return _second_order("nhp", lambda mu, xi, pi: pi @ pi / 2 + mu @ xi, {}, side, reconstruct)


def second_order_top(
    *, omega: float = 1.0, side: str = "right", reconstruct: bool = False
) -> System:
    """A bounded relative of NHP, for long runs: h = ½|π|² + μ·ξ + ½ω²|ξ|².

    Its Lagrangian is ½|ξ̇|² − ½ω²|ξ|². `omega` is a parameter. It conserves what NHP does.
    """

    def hamiltonian(mu: Array, xi: Array, pi: Array, omega: float) -> Array:
        return pi @ pi / 2 + mu @ xi + omega**2 * (xi @ xi) / 2

    return _second_order("second-order-top", hamiltonian, {"omega": omega}, side, reconstruct)


def _second_order(
    name: str,
    hamiltonian: Callable[..., Any],
    parameters: dict[str, float],
    side: str,
    reconstruct: bool,
) -> System:
    s = side_sign(side)
    space: Space = LiePoisson(so(3), "mu", side=side, group="g" if reconstruct else None)
    example = {"mu": [0.3, -0.5, 0.8], "xi": [1, 0.2, -0.4], "pi": [0.1, 0.6, 0.3]}
    return System(
        space + Canonical("xi", "pi", 3),
        hamiltonian,
        parameters=parameters,
        invariants={"K": lambda mu, xi, pi: mu + s * np.cross(xi, pi)},
        name=name,
        example=example | ({"g": np.eye(3)} if reconstruct else {}),
    )

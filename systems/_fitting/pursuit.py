"""The boundary-value problem that matching and control share."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array
from integrators import Extremal, solve_bvp

from .carrier import Carrier
from .ends import Clamps, fixed_at_ends


class Pursuit:
    """A template that is in place at the first time, and has a target at each later one.

    A few `points` and `aims` stand for them, whose misfits lack only the constants `unreachable`.
    """

    def __init__(
        self, carrier: Carrier, t: Array, template: Array, targets: Array, clamps: Clamps
    ) -> None:
        self.carrier, self.t, self.template, self.clamps = carrier, t, template, clamps
        self.fixed = fixed_at_ends(carrier.xi_names, clamps, len(t))
        basis, self.points = np.linalg.qr(carrier.points(template[None])[0])
        rows = carrier.points(targets)[..., : carrier.n]
        self.aims = basis.T @ rows
        self.unreachable = np.sum((rows - basis @ self.aims) ** 2, axis=(1, 2))

    def solve(
        self, guess: Any, aims: Array, weights: Any, stiffness: Array, **options: Any
    ) -> Extremal:
        """The best curve, for the targets' weights and a penalty on each ξ^(j) at the start."""
        t, carrier, first = self.t, self.carrier, np.arange(len(self.t)) == 0
        data = {
            "points": np.broadcast_to(self.points, (len(t), *self.points.shape)),
            "aim": np.concatenate([aims[:1], aims]),
            "weight": np.r_[0, weights],
            "stiffness": first[:, None, None, None] * stiffness,
        }
        fixed = self.fixed | {"g": first}
        return solve_bvp(
            carrier.system, t, guess, fixed=fixed, cost=carrier.cost, data=data, **options
        )

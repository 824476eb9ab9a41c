"""The Euler-Poincaré equation, solved on the Lagrangian side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array

from .._checks import time_span
from .._facade import Facade
from .constrained import Constrained
from .jet_equation import JetEquation
from .regularity import require_regular


@dataclass(frozen=True, eq=False)
class JetSolution:
    """A solution on the Lagrangian side, with time as the first axis.

    Attributes:
        t: The output times.
        jet: The derivatives, lowest first, along the second axis.
        q: The advected quantity, if there is one.
        g: The group element, if the start had one.
        multipliers: Those of any constraints, by the name of the derivative that they bind.
        shape_jet: For a `ShapeLagrangian`, n and its derivatives.
    """

    t: Array
    jet: Array
    q: Array | None = None
    g: Array | None = None
    multipliers: dict[str, Array] = field(default_factory=dict)
    shape_jet: Array | None = None


class EulerPoincare(Facade[JetEquation]):
    """(d/dt + s ad*_ξ) Σ_j (−d/dt)^j ∂ℓ/∂ξ^(j) = s J(q, ∂ℓ/∂q) + f, of order 2k − 1 in ξ.

    f is any force, and q includes g if that is read. Under constraints c = 0, ℓ gains z·c.
    """

    def __init__(self, jets: Constrained) -> None:
        require_regular(jets)
        self._jets, self._inner = jets, JetEquation(jets.wide)

    def rhs(self, t: float, y: ArrayLike, parameters: Mapping[str, Any] | None = None) -> Array:
        """The rate of the flat vector (ξ, ξ̇, …, ξ^(2k−2), q), which ends in g if that is read."""
        if len(self._jets.constraints):
            raise ValueError("this vector has no place for the constraints' multipliers: use solve")
        return self._inner(t, np.asarray(y, dtype=float), self._jets.scope.values(parameters))

    def solve(
        self,
        t_span: ArrayLike,
        jet: ArrayLike,
        *,
        q: ArrayLike | None = None,
        g: ArrayLike | None = None,
        multipliers: Mapping[str, ArrayLike] | None = None,
        tol: float = 1e-12,
        t_eval: ArrayLike | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> JetSolution:
        """Integrate from a jet of shape (2k − 1, dim) with SciPy's DOP853.

        Pass `g` to carry the group element along. The default output times are SciPy's steps.
        `multipliers` are those of any constraints, as for `Lagrangian.to_state`.
        """
        jets, span, start = self._jets, time_span(t_span), self._jets.checked(jet, q, g)
        p = jets.scope.values(parameters)
        start["jet"] = jets.widened(
            start["jet"], multipliers, jets.flat_q(start), np.array(span[:1]), p
        )
        t, blocks = self._inner.solve(span, start, p, tol, t_eval)
        wide = blocks.pop("jet")
        return JetSolution(t, wide[..., : jets.width], multipliers=jets.multipliers(wide), **blocks)

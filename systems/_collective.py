"""Collective Hamiltonians, and optimisation with a penalty."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array, Shape
from poisson import Action, ClebschSystem, Lagrangian, System, so
from poisson.extend import clebsch_action, inner, positive_definite, positive_number

from ._charts import ChartMetric, MetricFunction
from ._splines import nhp


def collective(system: System | Lagrangian, action: Action | None = None) -> ClebschSystem:
    """The collective Hamiltonian h(s J(q, p), ξ, π) on T*(Q × (k−1)𝔤).

    `system` is a Lagrangian, or any system with one Lie-Poisson factor. If it has an advected
    quantity, the action is that one.
    """
    return ClebschSystem(_reduced(system), action)


def collective_nhp(*, side: str = "right") -> ClebschSystem:
    """NHP on T*ℝ³ × T*ℝ³: H = ½|π|² + s ξ·(q × p).

    It conserves H, |q × p|², K, |q|², |p|² and q·p.
    """
    return ClebschSystem(nhp(side=side), Action.linear(so(3)), name="collective-nhp")


def metamorphosis(
    system: System | Lagrangian,
    action: Action | None = None,
    *,
    sigma: float,
    metric: ArrayLike | MetricFunction | None = None,
) -> ClebschSystem:
    """The extremals of ∫ ℓ + |q̇ − s ξ_Q(q)|²/(2σ²) dt: `collective`, plus ½σ²|p|².

    `sigma` is a parameter. `metric` measures the norm on Q. It is a matrix or a diagonal for
    the flattened q, or a NumPy function from q to a matrix, and is the identity by default.

    If the group acts by isometries, μ = s J(q, p) moves as it does without the penalty.
    Otherwise its rate gains s σ² ℱ^∇(p, p♯), where ⟨ℱ^∇(p, u), η⟩ = ⟨p, ∇_u η_Q⟩.
    """
    reduced = _reduced(system)
    slip = Slip(metric, clebsch_action(reduced, action).shape)
    parameters = {"sigma": positive_number(sigma, "sigma")}
    name = f"metamorphosis of {reduced.name}"
    result = ClebschSystem(reduced, action, penalty=slip.penalty, parameters=parameters, name=name)
    inner(result).start_checks.append(slip.check)
    return result


class Slip:
    """The norm in which q's slip is paid for. Slips of one formula are equal."""

    def __init__(self, metric: ArrayLike | MetricFunction | None, shape: Shape) -> None:
        self._chart, self._inverse = None, None
        self._formula: Hashable = None
        if callable(metric):
            self._chart = ChartMetric(metric, shape)
            self._formula = self._chart.matrix
        elif metric is not None:
            self._inverse = np.linalg.inv(positive_definite(metric, prod(shape), "metric"))
            self._formula = self._inverse.tobytes()

    def penalty(self, q: Array, p: Array, sigma: float) -> Any:
        """½σ²|p|², which the Hamiltonian gains."""
        covector = vector = p.ravel()
        if self._chart:
            vector = self._chart.sharp(q.ravel(), covector)
        elif self._inverse is not None:
            vector = self._inverse @ covector
        return sigma**2 * (covector @ vector) / 2

    def check(self, blocks: Mapping[str, Array]) -> None:
        """Raise unless the metric is one at the points `q`."""
        if self._chart:
            self._chart.check_start(blocks)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Slip) and self._formula == other._formula

    def __hash__(self) -> int:
        return hash(self._formula)


def _reduced(system: System | Lagrangian) -> System:
    if isinstance(system, Lagrangian):
        return system.ostrogradsky()
    if not isinstance(system, System):
        raise TypeError(f"system must be a Lagrangian or a System, not {type(system).__name__}")
    return system

"""Singular solutions of EPDiff, whose momentum sits on points."""

from __future__ import annotations

from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import Canonical, System
from poisson.extend import positive_number, whole_number

from .._celestial import total_moment

_MOST_POINTS = 2000


def peakons(n: int = 2, *, alpha: float = 1.0) -> System:
    """Camassa and Holm's peakons on the line: H = ½ Σ p_i p_j exp(−|q_i − q_j|/α).

    The velocity is u(x) = Σ p_i exp(−|x − q_i|/α). `alpha` is a parameter. Peakons of opposite
    signs can meet in finite time, where p is infinite and the run stops with an error.
    """
    n, alpha = whole_number(n, "n", 1, _MOST_POINTS), positive_number(alpha, "alpha")

    def hamiltonian(q: Array, p: Array, alpha: float) -> Any:
        i, j = np.triu_indices(n, 1)
        return p @ p / 2 + np.sum(p[i] * p[j] * np.exp(-abs(q[i] - q[j]) / alpha))

    return System(
        Canonical("q", "p", n),
        hamiltonian,
        parameters={"alpha": alpha},
        invariants={"momentum": lambda p: p.sum()},
        name="peakons",
        example={"q": 5 * alpha * np.arange(n), "p": 1 - np.arange(n) / n},
    )


def landmarks(n: int = 3, *, dim: int = 2, width: float = 1.0) -> System:
    """Geodesics of n landmarks: H = ½ Σ p_i·p_j exp(−|q_i − q_j|²/(2 width²)).

    `q` and `p` have one row for each landmark. `width` is a parameter. A step costs O(n²).
    """
    n, dim = whole_number(n, "n", 1, _MOST_POINTS), whole_number(dim, "dim", 2, 3)
    width = positive_number(width, "width")

    def hamiltonian(q: Array, p: Array, width: float) -> Any:
        i, j = np.triu_indices(n, 1)
        kernel = np.exp(np.sum((q[i] - q[j]) ** 2, axis=1) * (-0.5 / width**2))
        return np.sum(p * p) / 2 + np.sum(np.sum(p[i] * p[j], axis=1) * kernel)

    # The example is a sunflower's pattern, with neighbours about a width apart.
    angles = np.pi * (3 - np.sqrt(5)) * np.arange(n)
    ring = np.stack([np.cos(angles), np.sin(angles), np.cos(2 * angles) / 2], axis=1)[:, :dim]
    q = 0.6 * width * np.sqrt(np.arange(n) + 0.5)[:, None] * ring
    return System(
        Canonical("q", "p", (n, dim)),
        hamiltonian,
        parameters={"width": width},
        invariants={"momentum": lambda p: p.sum(axis=0), "angular momentum": total_moment},
        name="landmarks",
        example={"q": q, "p": 0.3 * width * np.cos(np.roll(q, 1, axis=1) / width + 1)},
    )

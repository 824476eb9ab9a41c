"""Singular solutions of EPDiff, whose momentum sits on points."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from coadjoint_compiler import Array
from poisson import Canonical, System
from poisson.extend import positive_number, whole_number

from .._celestial import total_moment
from .._pairs import separations

# With more variables than this, compiling takes longer than array code would lose.
_MOST_TRACED = 48
_MOST_POINTS = 2000

# From the squared distance and a length, the kernel and its derivative over the distance.
Kernel = Callable[[Array, float], tuple[Array, Array]]


def peakons(n: int = 2, *, alpha: float = 1.0) -> System:
    """Camassa and Holm's peakons on the line: H = ½ Σ p_i p_j exp(−|q_i − q_j|/α).

    The velocity is u(x) = Σ p_i exp(−|x − q_i|/α). `alpha` is a parameter. Peakons of opposite
    signs can meet in finite time, where p is infinite and the run stops with an error.
    """
    n, alpha = whole_number(n, "n", 1, _MOST_POINTS), positive_number(alpha, "alpha")

    def hamiltonian(q: Array, p: Array, alpha: float) -> Any:
        if n * 2 > _MOST_TRACED:
            return _energy(_exponential, q[:, None], p[:, None], alpha)
        i, j = np.triu_indices(n, 1)
        return p @ p / 2 + np.sum(p[i] * p[j] * np.exp(-abs(q[i] - q[j]) / alpha))

    def gradient(q: Array, p: Array, alpha: float) -> dict[str, Array]:
        return {k: v[:, 0] for k, v in _slopes(_exponential, q[:, None], p[:, None], alpha).items()}

    return System(
        Canonical("q", "p", n),
        hamiltonian,
        parameters={"alpha": alpha},
        invariants={"momentum": lambda p: p.sum()},
        gradient=gradient if n * 2 > _MOST_TRACED else None,
        name="peakons",
        example={"q": 5 * alpha * np.arange(n), "p": 1 - np.arange(n) / n},
    )


def landmarks(n: int = 3, *, dim: int = 2, width: float = 1.0) -> System:
    """Geodesics of n landmarks: H = ½ Σ p_i·p_j exp(−|q_i − q_j|²/(2 width²)).

    `q` and `p` have one row for each landmark. `width` is a parameter. A step costs O(n²).
    """
    n, dim = whole_number(n, "n", 1, _MOST_POINTS), whole_number(dim, "dim", 2, 3)
    width, large = positive_number(width, "width"), 2 * n * dim > _MOST_TRACED

    def hamiltonian(q: Array, p: Array, width: float) -> Any:
        if large:
            return _energy(_gaussian, q, p, width)
        i, j = np.triu_indices(n, 1)
        kernel = _gaussian(np.sum((q[i] - q[j]) ** 2, axis=1), width)[0]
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
        gradient=(lambda q, p, width: _slopes(_gaussian, q, p, width)) if large else None,
        name="landmarks",
        example={"q": q, "p": 0.3 * width * np.cos(np.roll(q, 1, axis=1) / width + 1)},
    )


def _gaussian(square: Array, width: float) -> tuple[Array, Array]:
    # The cap, at exp(−200), keeps far pairs from the slow arithmetic of subnormal numbers.
    exponent = square * (-0.5 / width**2)
    kernel = np.exp(exponent if exponent.dtype == object else np.maximum(exponent, -200))
    return kernel, kernel * (-1 / width**2)


def _exponential(square: Array, alpha: float) -> tuple[Array, Array]:
    distance = np.sqrt(square)
    kernel = np.exp(np.maximum(distance * (-1 / alpha), -200))
    return kernel, kernel / np.where(distance > 0, -alpha * distance, np.inf)


def _energy(kernel: Kernel, q: Array, p: Array, length: float) -> Any:
    return sum(np.sum(p[rows] * (kernel(s, length)[0] @ p)) for rows, _, s in separations(q)) / 2


def _slopes(kernel: Kernel, q: Array, p: Array, length: float) -> dict[str, Array]:
    velocity, force = np.empty((2, *q.shape))
    for rows, apart, square in separations(q):
        values, slopes = kernel(square, length)
        velocity[rows] = values @ p
        force[rows] = np.einsum("kij,ij->ik", apart, slopes * (p[rows] @ p.T))
    return {"q": -force, "p": velocity}

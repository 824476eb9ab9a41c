"""Models from celestial mechanics."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coadjoint_compiler import Array
from poisson import Canonical, System
from poisson.extend import positive_number, real_array, whole_number

# Up to so many bodies are traced pair by pair, which tangent dynamics need.
_MOST_TRACED_BODIES = 24
_MOST_BODIES = 5000


def henon_heiles() -> System:
    """Hénon and Heiles's model of a star in a galaxy: H = ½|p|² + ½|q|² + q₀²q₁ − q₁³/3."""
    return System(
        Canonical("q", "p", 2),
        lambda q, p: (p @ p + q @ q) / 2 + q[0] ** 2 * q[1] - q[1] ** 3 / 3,
        name="henon-heiles",
        example={"q": [0, 0.1], "p": [0.35, 0.1]},
    )


def kepler(*, dim: int = 2, k: float = 1.0) -> System:
    """One body about a fixed centre, in `dim` = 2 or 3 dimensions: H = ½|p|² − k/|q|.

    `k` is a parameter. The example has eccentricity 0.6 and period 2π/√k.
    """
    dim, k = whole_number(dim, "dim", 2, 3), positive_number(k, "k")

    def runge_lenz(q: Array, p: Array, k: float) -> Array:
        return q * (p @ p) - p * (q @ p) - k * q / np.linalg.norm(q)

    return System(
        Canonical("q", "p", dim),
        lambda q, p, k: p @ p / 2 - k / np.linalg.norm(q),
        parameters={"k": k},
        invariants={"angular momentum": _moment, "Runge-Lenz vector": runge_lenz},
        name="kepler",
        example={"q": [0.4, 0, 0][:dim], "p": [0, 2 * np.sqrt(k), 0][:dim]},
    )


def n_body(masses: ArrayLike, *, G: float = 1.0, dim: int = 3) -> System:
    """Point masses under Newton's gravity. `q` and `p` have one row for each body.

    `p` is momentum, not velocity. `masses` and `G` are parameters. The example is a ring of
    bodies about the first. The limit is 5,000 bodies.
    """
    m = real_array(masses, "masses")
    if m.ndim != 1 or not m.size or m.min() <= 0:
        raise ValueError("masses must be a list of positive numbers")
    n = whole_number(len(m), "the number of masses", 2, _MOST_BODIES)
    G, dim = positive_number(G, "G"), whole_number(dim, "dim", 2, 3)
    angles = 2 * np.pi * np.arange(n - 1) / (n - 1)
    q, v = np.zeros((2, n, dim))
    q[1:, 0], q[1:, 1] = np.cos(angles), np.sin(angles)
    v[1:, 0], v[1:, 1] = -q[1:, 1], q[1:, 0]
    return _n_body("n-body", m, G, q, v * np.sqrt(G * (m[0] + m[1:].sum() / 2)))


def outer_solar_system() -> System:
    """The Sun, Jupiter, Saturn, Uranus, Neptune and Pluto, in solar masses, AU and days.

    The example is their barycentric state on 5 September 1994. The numbers are those of Hairer,
    Lubich and Wanner, Geometric Numerical Integration.
    """
    masses = [1.00000597682, 9.54786104043e-4, 2.85583733151e-4, 4.37273164546e-5,
              5.17759138449e-5, 1 / 1.3e8]  # fmt: skip
    positions = [
        [0, 0, 0],
        [-3.5023653, -3.8169847, -1.5507963],
        [9.0755314, -3.0458353, -1.6483708],
        [8.3101420, -16.2901086, -7.2521278],
        [11.4707666, -25.7294829, -10.8169456],
        [-15.5387357, -25.2225594, -3.1902382],
    ]
    velocities = [
        [0, 0, 0],
        [0.00565429, -0.00412490, -0.00190589],
        [0.00168318, 0.00483525, 0.00192462],
        [0.00354178, 0.00137102, 0.00055029],
        [0.00288930, 0.00114527, 0.00039677],
        [0.00276725, -0.00170702, -0.00136504],
    ]
    m, q, v = map(np.array, (masses, positions, velocities))
    return _n_body("outer-solar-system", m, 2.95912208286e-4, q, v)


def _n_body(name: str, masses: Array, G: float, q: Array, v: Array) -> System:
    """The system whose example is (q, v), seen from the centre of mass."""
    q, v = (a - masses @ a / masses.sum() for a in (q, v))
    return System(
        Canonical("q", "p", q.shape),
        _gravity,
        parameters={"masses": masses, "G": G},
        invariants={"momentum": lambda p: p.sum(axis=0), "angular momentum": total_moment},
        arrays=len(masses) > _MOST_TRACED_BODIES,
        name=name,
        example={"q": q, "p": masses[:, None] * v},
    )


def _gravity(q: Array, p: Array, masses: Array, G: float) -> Any:
    i, j = np.triu_indices(len(q), 1)
    potential = -np.sum(G * masses[i] * masses[j] / np.linalg.norm(q[i] - q[j], axis=1))
    return np.sum(np.sum(p * p, axis=1) / masses) / 2 + potential


def _moment(q: Array, p: Array) -> Any:
    return np.cross(q, p) if q.shape[-1] == 3 else q[..., 0] * p[..., 1] - q[..., 1] * p[..., 0]


def total_moment(q: Array, p: Array) -> Any:
    """The angular momentum of some points about the origin."""
    return np.sum(_moment(q, p), axis=0)

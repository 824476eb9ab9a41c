"""The benchmark problems: a Hamiltonian as a user types it, and equations for the peers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import heyoka
import numpy as np

import systems
from poisson import Canonical, LiePoisson, System, so


@dataclass(frozen=True)
class Problem:
    """`equations(y)` gives the rates, for floats or for a peer's symbols."""

    name: str
    system: Callable[[], System]
    equations: Callable[[Sequence[Any]], list[Any]]
    start: np.ndarray
    end: float
    target: float = 1e-6
    judged: slice = None  # type: ignore[assignment]
    # The peers' variables are `start * peer_units`: velocities in place of momenta.
    peer_units: Any = 1.0

    def error(self, state: np.ndarray, reference: np.ndarray) -> float:
        error = abs(state - reference)[self.judged or slice(None)].max()
        return float(error) if np.isfinite(error) else np.inf


def _spline_space() -> Any:
    return LiePoisson(so(3), "mu", side="right") + Canonical("xi", "pi", 3)


def _spline_equations(spring: bool, y: Sequence[Any]) -> list[Any]:
    m0, m1, m2, x0, x1, x2, p0, p1, p2 = y
    turning = [x1 * m2 - x2 * m1, x2 * m0 - x0 * m2, x0 * m1 - x1 * m0]
    force = [-m0 - x0, -m1 - x1, -m2 - x2] if spring else [-m0, -m1, -m2]
    return [*turning, p0, p1, p2, *force]


def _henon_heiles_equations(y: Sequence[Any]) -> list[Any]:
    a, b, pa, pb = y
    return [pa, pb, -a - 2 * (a * b), b**2 - a**2 - b]


_SOLAR = systems.outer_solar_system()
MASSES, G = _SOLAR.parameters["masses"].tolist(), float(_SOLAR.parameters["G"])


def _solar_hamiltonian(q: Any, p: Any) -> Any:
    kinetic = sum(p[i] @ p[i] / (2 * m) for i, m in enumerate(MASSES))
    pairs = combinations(range(len(MASSES)), 2)
    return kinetic - sum(G * MASSES[i] * MASSES[j] / np.linalg.norm(q[i] - q[j]) for i, j in pairs)


def _solar_equations(y: Sequence[Any]) -> list[Any]:
    n = len(MASSES)
    rates = [*y[3 * n :], *[0.0] * (3 * n)]
    for i, j in combinations(range(n), 2):
        apart = [y[3 * j + k] - y[3 * i + k] for k in range(3)]
        strength = (apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2) ** -1.5
        for k in range(3):
            pull = apart[k] * strength
            rates[3 * (n + i) + k] += G * MASSES[j] * pull
            rates[3 * (n + j) + k] -= G * MASSES[i] * pull
    return rates


def _pendulum_equations(y: Sequence[Any]) -> list[Any]:
    """In angular velocities, which gives the peers fewer operations than momenta do."""
    a, b, u, v = y
    sin, cos = (math.sin, math.cos) if isinstance(a, float) else (heyoka.sin, heyoka.cos)
    s, c = sin(a - b), cos(a - b)
    first, second, scale = -(v**2) * s - 2 * sin(a), u**2 * s - sin(b), 2 - c**2
    return [u, v, (first - c * second) / scale, (2 * second - c * first) / scale]


_SPLINE_START = np.array([0.3, -0.5, 0.8, 1, 0.2, -0.4, 0.1, 0.6, 0.3])

PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem(
            "nhp",
            lambda: System(_spline_space(), lambda mu, xi, pi: pi @ pi / 2 + mu @ xi),
            partial(_spline_equations, False),
            _SPLINE_START,
            100,
        ),
        Problem(
            "second-order-top",
            lambda: System(_spline_space(), lambda mu, xi, pi: pi @ pi / 2 + mu @ xi + xi @ xi / 2),
            partial(_spline_equations, True),
            _SPLINE_START,
            1e5,
        ),
        Problem(
            "henon-heiles",
            lambda: System(
                Canonical("q", "p", 2),
                lambda q, p: (p @ p + q @ q) / 2 + q[0] ** 2 * q[1] - q[1] ** 3 / 3,
            ),
            _henon_heiles_equations,
            np.array([0, 0.1, 0.35, 0.1]),
            1e5,
        ),
        Problem(
            "double-pendulum",
            systems.double_pendulum,
            _pendulum_equations,
            np.array([0.6, 0.9, 0, 0]),
            1e4,
            judged=slice(2),
        ),
        Problem(
            "outer-solar-system",
            lambda: System(Canonical("q", "p", (6, 3)), _solar_hamiltonian),
            _solar_equations,
            _SOLAR.space.pack(_SOLAR.example),
            2e7,
            target=1e-4,
            judged=slice(18),
            peer_units=np.r_[np.ones(18), np.repeat(1 / np.array(MASSES), 3)],
        ),
    )
}

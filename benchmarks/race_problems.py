"""Fifteen Hamiltonians of four kinds, typed as a user would, for `race.py`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson import Action, Canonical, LiePoisson, Space, se, so

Blocks = Mapping[str, Any]


@dataclass(frozen=True)
class Problem:
    """`rates(x, slopes)` is the bracket written out for the peer: a rate for each block."""

    space: Space
    hamiltonian: Callable[..., Any]
    rates: Callable[[Blocks, Blocks], list[Any]]
    start: Blocks
    end: float


def _cross(a: Any, b: Any) -> Any:
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _canonical(hamiltonian: Callable[..., Any], q: Any, p: Any, end: float) -> Problem:
    space = Canonical("q", "p", len(q))
    return Problem(space, hamiltonian, lambda _, d: [d["p"], -d["q"]], {"q": q, "p": p}, end)


def _second_order(hamiltonian: Callable[..., Any], size: float, end: float) -> Problem:
    space = LiePoisson(so(3), "mu", side="right") + Canonical("xi", "pi", 3)
    mu, xi, pi = size * np.array([[0.3, -0.5, 0.8], [1, 0.2, -0.4], [0.1, 0.6, 0.3]])
    return Problem(
        space,
        hamiltonian,
        lambda x, d: [_cross(d["mu"], x["mu"]), d["pi"], -d["xi"]],
        {"mu": mu, "xi": xi, "pi": pi},
        end,
    )


def _spins(hamiltonian: Callable[..., Any], start: Blocks, end: float) -> Problem:
    first, *others = (LiePoisson(so(3), name, side="left") for name in start)
    return Problem(
        sum(others, first), hamiltonian, lambda x, d: [_cross(x[k], d[k]) for k in x], start, end
    )


def _heavy_top_rates(x: Blocks, d: Blocks) -> list[Any]:
    return [_cross(x["mu"], d["mu"]) + _cross(x["q"], d["q"]), _cross(x["q"], d["mu"])]


def _kirchhoff_rates(x: Blocks, d: Blocks) -> list[Any]:
    (angular, linear), (spin, velocity) = np.split(x["mu"], 2), np.split(d["mu"], 2)
    return [_cross(angular, spin) + _cross(linear, velocity), _cross(linear, spin)]


def problems(m: Any) -> dict[str, Problem]:
    """`m` is the module that supplies sin, cos, exp and log: NumPy or the peer."""
    inertia, coupling = np.array([1.0, 2, 3]), np.array([1.0, 1.5, 2])

    def henon_heiles(q: Any, p: Any) -> Any:
        return (p @ p + q @ q) / 2 + q[0] ** 2 * q[1] - q[1] ** 3 / 3

    def toda(q: Any, p: Any) -> Any:
        return p @ p / 2 + sum(m.exp(q[i] - q[i - 1]) for i in range(3))

    def oblate_kepler(q: Any, p: Any) -> Any:
        return p @ p / 2 - (q @ q) ** -0.5 - 1e-5 * (q @ q - 3 * q[2] ** 2) * (q @ q) ** -2.5

    def fput(q: Any, p: Any) -> Any:
        x = [0, *q, 0]
        stiff = sum(50.0**2 / 4 * (x[2 * i + 2] - x[2 * i + 1]) ** 2 for i in range(3))
        return p @ p / 2 + stiff + sum((x[2 * i + 1] - x[2 * i]) ** 4 for i in range(4))

    def cubic_with_inertia(mu: Any, xi: Any, pi: Any) -> Any:
        gyroscopic = pi @ (_cross(xi, coupling * xi) / coupling)
        return pi @ (pi / coupling) / 2 + gyroscopic + mu @ xi + 2 * xi @ (coupling * xi)

    def three_spins(a: Any, b: Any, c: Any) -> Any:
        return a @ (coupling * b) / 2 + b @ (coupling * c) / 2 + c @ (coupling * a) / 2

    def double_pendulum(q: Any, p: Any) -> Any:
        c = m.cos(q[0] - q[1])
        kinetic = (p[0] ** 2 + 3 * p[1] ** 2 - 2 * c * p[0] * p[1]) / (2 * (3 - c**2))
        return kinetic - 3 * m.cos(q[0]) - m.cos(q[1])

    def rotating_bar(q: Any, p: Any) -> Any:
        potential = m.log(0.1 + q[0] ** 2 + q[1] ** 2 / 0.81) / 2
        return p @ p / 2 + 0.5 * (q[1] * p[0] - q[0] * p[1]) + potential

    def bottle(q: Any, p: Any) -> Any:
        velocity = p - np.array([-q[1], q[0], 0]) * (1 + q[2] ** 2 / 4) / 2
        return velocity @ velocity / 2

    def black_hole(q: Any, p: Any) -> Any:
        """A geodesic of Schwarzschild's metric, with energy 0.97 and angular momentum 3.5."""
        f, angular = 1 - 2 / q[0], p[1] ** 2 + 3.5**2 / m.sin(q[1]) ** 2
        return (-(0.97**2) / f + f * p[0] ** 2 + angular / q[0] ** 2) / 2

    return {
        # A drift and a kick.
        "top": _second_order(lambda mu, xi, pi: (pi @ pi + xi @ xi) / 2 + mu @ xi, 1, 1e4),
        "henon-heiles": _canonical(henon_heiles, [0, 0.1], [0.35, 0.1], 2e4),
        "pendulum": _canonical(lambda q, p: p @ p / 2 - m.cos(q[0]), [2], [0], 2e4),
        "toda": _canonical(toda, [0, 0.5, -0.3], [0.6, -0.1, -0.5], 4e3),
        # Two time scales.
        "oblate-kepler": _canonical(oblate_kepler, [-1.9, 0, 0], [0, -0.2, 0.11], 1e3),
        "fput": _canonical(fput, [0.15, 0.17, 0, 0, 0.1, 0.1], [0, 0.6, 0, 0, 0, 0.1], 200),
        # Lie-Poisson.
        "rigid-body": _spins(lambda mu: mu @ (mu / inertia) / 2, {"mu": [0.8, 1, 0.3]}, 3e4),
        "heavy-top": Problem(
            LiePoisson(so(3), "mu", side="left", advected={"q": Action.linear(so(3))}),
            lambda mu, q: mu @ (mu / inertia) / 2 + 0.2 * q[2],
            _heavy_top_rates,
            {"mu": [0.3, 0.1, 3.5], "q": [0, 0.6, 0.8]},
            5e3,
        ),
        "kirchhoff": Problem(
            LiePoisson(se(3), "mu", side="left"),
            lambda mu: mu @ (mu / np.array([1.0, 2, 3, 4, 5, 7])) / 2,
            _kirchhoff_rates,
            {"mu": [0.2, 0.1, 2, 0.1, 0.2, 0.8]},
            5e3,
        ),
        "cubic-with-inertia": _second_order(cubic_with_inertia, 0.4, 3e3),
        "three-spins": _spins(
            three_spins, {"a": [0.28, 0, 0.96], "b": [0, 0.28, 0.96], "c": [0, 0, 1]}, 2e3
        ),
        # Canonical, and not separable.
        "double-pendulum": _canonical(double_pendulum, [0.4, 0.5], [0.1, 0], 3e3),
        "rotating-bar": _canonical(rotating_bar, [0.6, 0], [0.05, 0.8], 4e3),
        "bottle": _canonical(bottle, [0.5, 0, 0], [0.1, 0.4, 0.05], 4e3),
        "black-hole": _canonical(black_hole, [20, np.pi / 2], [0, 1.8], 4e5),
    }

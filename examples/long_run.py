"""A million years of the outer planets, saved as long_run.png.

    python examples/long_run.py [YEARS]

The run goes to the folder planets.zarr. Stop it at any time, and run it again to carry on.
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import systems
from integrators import solve

YEAR, SPACING = 365.25, 250  # days in a year, and years between outputs
PLANETS = ["Jupiter", "Saturn", "Uranus", "Neptune"]


def main(years: float = 1e6) -> dict[str, Any]:
    system = systems.outer_solar_system()
    times = YEAR * np.r_[np.arange(0, years, SPACING), years]
    span, start = (0, times[-1]), system.example
    run = solve(system, span, start, step=200, t_eval=times, store="planets.zarr", progress=True)

    e = eccentricities(run["q"][:], run["p"][:], **system.parameters)
    error = system.energy(run) / system.energy(run.initial) - 1
    spectrum = abs(np.fft.rfft(e[:, 1] - e[:, 1].mean(), 100 * len(e)))
    period = SPACING * 100 * len(e) / spectrum.argmax()
    print(run.report())
    print(f"Largest relative error in the energy: {abs(error).max():.1e}")
    print(f"Period of Saturn's eccentricity: {period:,.0f} years")
    draw(times / YEAR / 1000, e, error)
    return {"run": run, "eccentricities": e, "period": period, "error": error}


def eccentricities(q: np.ndarray, p: np.ndarray, masses: np.ndarray, G: float) -> np.ndarray:
    """Of each planet's Kepler orbit about the centre of mass of the bodies inside it."""
    inside = np.cumsum(masses)[:, None]
    r = q[:, 1:] - (np.cumsum(masses[:, None] * q, axis=1) / inside)[:, :-1]
    v = (p / masses[:, None])[:, 1:] - (np.cumsum(p, axis=1) / inside)[:, :-1]
    outward = r / np.linalg.norm(r, axis=-1, keepdims=True)
    return np.linalg.norm(np.cross(v, np.cross(r, v)) / (G * inside[1:]) - outward, axis=-1)


def draw(millennia: np.ndarray, e: np.ndarray, error: np.ndarray) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots(3, sharex=True, height_ratios=[3, 2.4, 1.8])
    for i, name in enumerate(PLANETS):
        axes[i // 2].plot(millennia, e[:, i], color=f"C{i}", linewidth=0.8, label=name)
    for ax in axes[:2]:
        ax.set(ylabel="eccentricity", ylim=(0, 0.105), yticks=[0, 0.05, 0.1])
        ax.legend(loc="upper right", ncols=2, frameon=False, borderaxespad=0.1)
    axes[2].plot(millennia, error, color="0.3", linewidth=0.8)
    axes[2].set(xlabel="thousands of years from 1994", ylabel="relative error\nin the energy")
    axes[2].set_xlim(0, millennia[-1])
    figure.align_ylabels()
    figure.savefig("long_run.png", dpi=120)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

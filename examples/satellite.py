"""A lumpy moon that faces its planet on a circular orbit and tumbles on an eccentric one.

    python examples/satellite.py [ORBITS]

saves satellite.png.
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from integrators import solve
from poisson import Lagrangian, so

SEMI_AXES = np.array([1, 0.75, 0.6])
INERTIA = (SEMI_AXES @ SEMI_AXES - SEMI_AXES**2) / 5  # of a uniform ellipsoid
ECCENTRICITIES = [0, 0.1]


def in_orbit(xi: np.ndarray, g: np.ndarray, t: float, e: float) -> float:
    """The clock t is the true anomaly: the angle along the orbit from its lowest point."""
    up, nearness = g.T @ np.array([np.cos(t), np.sin(t), 0]), 1 + e * np.cos(t)
    return nearness**2 * xi @ (INERTIA * xi) / 2 - 1.5 * nearness * up @ (INERTIA * up)


def main(orbits: int = 40) -> dict[str, Any]:
    moon = Lagrangian(so(3), in_orbit, side="left", parameters={"e": 0.0})
    tipped, both = Rotation.from_euler("x", 2, degrees=True), {"e": ECCENTRICITIES}
    start = moon.to_state([0, 0, 1], g=tipped, parameters=both)  # The momentum depends on e.
    t = np.linspace(0, 2 * np.pi * orbits, 50 * orbits + 1)
    run = solve(moon, (0, t[-1]), start, parameters=both, t_eval=t)

    tilt = np.degrees(np.arccos(run["g"][..., 2, 2]))  # of the short axis, from the orbit's normal
    for e, angles in zip(ECCENTRICITIES, tilt.T, strict=True):
        print(f"e = {e}: the short axis tilts by up to {angles.max():.1f}°")
    print(run.report())
    draw(t, run["g"], tilt)
    return {"run": run, "tilt": tilt}


def draw(t: np.ndarray, g: np.ndarray, tilt: np.ndarray) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplot_mosaic("ab;cc", height_ratios=[1.6, 1])
    circle = np.linspace(0, 2 * np.pi, 60)
    for i, (ax, e) in enumerate(zip((axes["a"], axes["b"]), ECCENTRICITIES, strict=True)):
        orbit = (1 - e**2) / (1 + e * np.cos(t)) * np.array([np.cos(t), np.sin(t)])
        ax.plot(*orbit[:, -51:], color="0.7", linewidth=0.8, zorder=0)
        ax.plot(0, 0, "o", color="0.3", markersize=14)
        for k in range(-50, 0, 5):  # The ellipsoid's outline from above, and its long axis.
            shape = 0.22 * (g[k, i] * SEMI_AXES)[:2]
            outline = np.linalg.cholesky(shape @ shape.T) @ [np.cos(circle), np.sin(circle)]
            ax.fill(*(orbit[:, k, None] + outline), color=f"C{i}", alpha=0.75, linewidth=0)
            ax.plot(*(orbit[:, k, None] + np.outer(shape[:, 0], [0, 1])), color="black")
        ax.set(title=f"The last orbit from above, e = {e}", aspect="equal", ylim=(-1.3, 1.3))
        ax.set_axis_off()
        axes["c"].plot(t / (2 * np.pi), tilt[:, i], linewidth=1.2, label=f"e = {e}")
    axes["c"].set(xlabel="orbits", ylabel="tilt of the short axis (°)", yticks=range(0, 181, 45))
    axes["c"].margins(x=0)
    axes["c"].legend(loc="upper left", frameon=False)
    figure.savefig("satellite.png", dpi=120)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

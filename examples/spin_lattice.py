"""Waves from one tipped spin in a square ferromagnet, saved as spin_lattice.png.

python examples/spin_lattice.py [SIDE]
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import jv

from integrators import solve
from poisson import LiePoisson, System, so

TIP = 0.1  # radians


def main(side: int = 100) -> dict[str, Any]:
    def heisenberg(s: np.ndarray) -> float:
        grid = s.reshape(side, side, 3)
        return -np.sum(grid * (np.roll(grid, 1, axis=0) + np.roll(grid, 1, axis=1)))

    magnet = System(LiePoisson(so(3), "s", copies=side**2), heisenberg)
    start, middle, end = np.tile([0.0, 0, 1], (side, side, 1)), side // 2, side / 5
    start[middle, middle] = np.sin(TIP), 0, np.cos(TIP)
    run = solve(magnet, (0, end), {"s": start.reshape(-1, 3)}, step=0.1, t_eval=[end])

    spins, sites = run.final["s"].reshape(side, side, 3), np.arange(side) - middle
    tilt = np.hypot(spins[..., 0], spins[..., 1])
    linear = np.sin(TIP) * abs(np.outer(jv(sites, 2 * end), jv(sites, 2 * end)))
    gap = abs(tilt - linear).max() / tilt.max()
    print(run.report())
    print(f"Linear theory is off by {gap:.2%} of the peak")
    draw(sites, tilt, linear, end)
    return {"spins": spins, "time": end, "gap": gap}


def draw(sites: np.ndarray, tilt: np.ndarray, linear: np.ndarray, end: float) -> None:
    figure = Figure(figsize=(8, 3.7), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1.25, 1], gridspec_kw={"wspace": 0.08})
    image = left.pcolormesh(sites, sites, 1000 * tilt, cmap="magma")
    left.set(title=f"Tilt at t = {end:g}, in milliradians", xlabel="site m", ylabel="site n")
    left.set_aspect("equal")
    figure.colorbar(image, shrink=0.9)
    half = sites >= 0
    right.plot(sites[half], 1000 * linear.diagonal()[half], color="0.5", label="linear theory")
    right.plot(sites[half], 1000 * tilt.diagonal()[half], "o", c="C3", ms=3.5, label="computed")
    right.set(title="Along the diagonal", xlabel="site m = n", ylabel="tilt (milliradians)")
    right.legend(loc="upper left", frameon=False)
    figure.savefig("spin_lattice.png", dpi=120)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

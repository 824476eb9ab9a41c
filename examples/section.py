"""The Poincaré section of Hénon-Heiles at energy 1/8, saved as section.png.

python examples/section.py [END_TIME]
"""

import sys

import numpy as np

import systems
from coadjoint import plots
from integrators import Crossings, Event, solve


def main(end: float = 2e4) -> Crossings:
    y = np.r_[np.linspace(-0.4, 0.6, 21), np.zeros(6)]
    py = np.r_[np.zeros(21), -0.3, -0.2, -0.1, 0.1, 0.2, 0.3]
    px = np.sqrt(1 / 4 - py**2 - y**2 + 2 * y**3 / 3)
    starts = np.column_stack([0 * y, y, px, py])
    upward = {"x = 0": Event(lambda q: q[0], direction=1)}
    run = solve(systems.henon_heiles(), (0, end), starts, step=0.25, events=upward)
    plots.section(run.events["x = 0"], "q[1]", "p[1]").figure.savefig("section.png", dpi=150)
    return run.events["x = 0"]


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

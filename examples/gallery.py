"""The README's picture, saved as gallery.png.

python examples/gallery.py [END_TIME]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import systems
from coadjoint import plots
from integrators import Event, solve


def main(end: float = 2e4) -> Figure:
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    star, ax = systems.henon_heiles(), figure.add_subplot(131)
    for method, step in (("rk4", 0.1), ("auto", 0.6)):
        run = solve(star, (0, end), star.example, step=step, method=method)
        error = abs(star.energy(run) - star.energy(run.initial))
        ax.semilogy(run.t[1:], error[1:], linewidth=0.8, label=f"{run.method.name}, step {step}")
    ax.legend()
    ax.set(title="Energy error at equal work", xlabel="t", ylim=(1e-16, 1e-2))

    y = np.linspace(-0.3, 0.55, 18)
    starts = np.column_stack([0 * y, y, np.sqrt(1 / 5 - y**2 + 2 * y**3 / 3), 0 * y])
    run = solve(star, (0, end / 4), starts, step=0.5, events={"x": Event(_x, direction=1)})
    plots.section(run.events["x"], "q[1]", "p[1]", ax=figure.add_subplot(132))
    figure.axes[-1].set_title("A section of Hénon-Heiles")

    targets = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 0], [1, 1, 1]])
    targets = targets / np.linalg.norm(targets, axis=1, keepdims=True)
    curve = systems.match_template([1, 0, 0], np.arange(1, 6), targets, sigma=0.01)
    ax = plots.sphere(curve, ax=figure.add_subplot(133, projection="3d"))
    ax.set_title("A Riemannian cubic on SO(3)")
    figure.savefig("gallery.png", dpi=90)
    return figure


def _x(q: np.ndarray) -> float:
    return q[0]


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))

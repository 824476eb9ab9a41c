"""Redraw the two figures of Gay-Balmaz et al., "Invariant higher-order variational problems".

    python examples/paper_figures.py [FOLDER]

writes first_order.png and second_order.png. The two panels for the inertia I₂ show the true
Riemannian cubic. The paper prints that Lagrangian with one sign reversed, which gives other curves.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from coadjoint import plots
from systems import match_template

TEMPLATE = [1, 0, 0]
TIMES = [0.2, 0.4, 0.6, 0.8, 1.0]
CORNERS = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 0], [1, 1, 1]])
TARGETS = CORNERS / np.linalg.norm(CORNERS, axis=1, keepdims=True)
INERTIAS = {"I₁": np.eye(3), "I₂": np.diag([1, 2, 1]) / np.sqrt(2)}

FIGURES = {
    "first_order": {f"σ = {sigma}": {"order": 1, "sigma": sigma} for sigma in (0.18, 0.01)},
    "second_order": {
        f"σ = {sigma}, {name}": {"sigma": sigma, "metric": inertia, "xi0": [0, 0, 5 * np.pi / 2]}
        for name, inertia in INERTIAS.items()
        for sigma in (0.05, 0.001)
    },
}


def main(folder: Path = Path()) -> dict[str, Any]:
    folder.mkdir(parents=True, exist_ok=True)
    curves = {}
    for name, panels in FIGURES.items():
        rows = len(panels) // 2
        figure = Figure(figsize=(8, 0.4 + 3.3 * rows), layout="constrained")
        for place, (title, options) in enumerate(panels.items(), 1):
            curve = match_template(TEMPLATE, TIMES, TARGETS, **options)
            curves[name, title] = curve
            draw(curve, title, figure.add_subplot(rows, 2, place, projection="3d"))
            print(f"{name}, {title}: E = {curve.energy:.9g}")
        marks = figure.axes[0].get_legend_handles_labels()
        figure.legend(*marks, loc="outside lower center", ncols=2, frameon=False)
        figure.savefig(folder / f"{name}.png", dpi=110)
    return curves


def draw(curve: Any, title: str, ax: Any) -> None:
    plots.sphere(curve, ax=ax).get_legend().remove()
    ax.scatter(*TARGETS.T, s=110, color="C0", depthshade=False, zorder=6)
    for number, target in enumerate(TARGETS, 1):
        ax.text(*target, number, color="white", size=8, ha="center", va="center_baseline", zorder=7)
    ax.view_init(elev=30, azim=45)
    ax.set_title(title)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

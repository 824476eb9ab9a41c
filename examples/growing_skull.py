"""Landmark matching of orders 1 and 2 through a series of ages, saved as growing_skull.png.

    python examples/growing_skull.py [rat_skulls.npy]

With no file the skull is synthetic. The file holds Vilmann's rats (Bookstein 1991), as 18 rats by
8 ages by 8 landmarks by 2 coordinates, and the first rat is used.
"""

import sys
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from poisson import VectorFields
from systems import match_template

AGES = np.array([7, 14, 21, 30, 40, 60, 90, 150])  # days
TIMES = np.log(AGES / AGES[0])
KEPT, HIDDEN = [2, 5, 7], [1, 3, 4, 6]  # The first age is the template.


def synthetic(t: float) -> np.ndarray:
    """Eight landmarks of an invented skull, which gains its height early and its length late."""
    x = np.array([-0.8, -1.0, -0.75, -0.2, 0.5, 1.0, 0.55, -0.15])
    y = np.array([-0.45, -0.05, 0.4, 0.6, 0.5, 0.0, -0.35, -0.48])
    s = t / TIMES[-1]
    length, height = 1 + 0.15 * s + 0.65 * s**2, 1 + 1.2 * s - 0.5 * s**2
    return np.c_[length * x + 0.2 * s**2 * x**2, height * y - 0.15 * s**2 * x**2]


def main(path: str | None = None) -> dict[str, Any]:
    if path is None:
        skulls, title = np.array([synthetic(t) for t in TIMES]), "A synthetic skull"
    else:
        skulls, title = np.load(path).reshape(18, 8, 8, 2)[0], "Vilmann's rat (Bookstein 1991)"
    skulls = skulls - skulls.mean(axis=1, keepdims=True)
    skulls /= np.ptp(skulls[0, :, 0])  # The unit is the length at the first age.

    centres = [[x, y] for x in np.linspace(-1, 1, 5) for y in (-0.5, 0, 0.5)]
    fields = VectorFields.gaussian(centres, 0.6)
    curves, errors = {}, {}
    for order in (1, 2):
        curve = match_template(
            skulls[0], TIMES[KEPT], skulls[KEPT], sigma=0.1, order=order, action=fields
        )
        misses = np.linalg.norm(curve(TIMES[HIDDEN]) - skulls[HIDDEN], axis=-1)
        curves[order], errors[order] = curve, np.sqrt(np.mean(misses**2))
        print(f"{title}, order {order}: the hidden ages are missed by {errors[order]:.4f}")
    draw(skulls, curves, title)
    return {"skulls": skulls, "curves": curves, "errors": errors}


def draw(skulls: np.ndarray, curves: dict[int, Any], title: str) -> None:
    figure = Figure(figsize=(8, 6.6), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=[2.3, 1])
    loop = CubicSpline(range(9), [*skulls[0], skulls[0, 0]], bc_type="periodic")
    outline, given = loop(np.linspace(0, 8, 240)), [0, *KEPT]
    for i, colour in zip(given, colormaps["Greys"]([0.3, 0.45, 0.65, 0.9]), strict=True):
        top.plot(*curves[2](TIMES[i], points=outline).T, color=colour, label=f"{AGES[i]} days")
    t = np.linspace(0, TIMES[-1], 300)
    for order, curve in curves.items():
        paths, colour = curve(t), f"C{order - 1}"
        top.plot(paths[..., 0], paths[..., 1], color=colour)[0].set_label(f"order {order}")
        speed = np.linalg.norm(curve.velocity(t), axis=-1).mean(axis=1)
        bottom.plot(t, speed, color=colour, label=f"order {order}")
    top.plot(*np.vstack(skulls[given]).T, "ko", markersize=4, label="given")
    top.plot(*np.vstack(skulls[HIDDEN]).T, "ko", markersize=3.5, mfc="white", label="hidden")
    top.set(title=title, xlabel="x, in lengths at 7 days", ylabel="y")
    top.set_aspect("equal", adjustable="datalim")
    marks = top.get_legend_handles_labels()
    figure.legend(*marks, loc="outside lower center", ncols=4, frameon=False)
    bottom.set(xlabel="age in days, on a logarithmic scale", ylabel="mean speed\nof the landmarks")
    bottom.set_xticks(TIMES, AGES)
    figure.align_ylabels()
    figure.savefig("growing_skull.png", dpi=120)


if __name__ == "__main__":
    main(*sys.argv[1:2])

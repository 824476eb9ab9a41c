"""Drawing a grid that a matched curve has deformed."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from poisson.extend import real_number

_LINES = 20  # Across the longer side.
_POINTS_ON_LINE, _POINTS_ON_PATH = 80, 120


def draw(curve: Any, t: Any, ax: Any) -> None:
    """The grid at time t, with each landmark's path until then and all the targets."""
    if np.shape(curve.template)[-1:] != (2,):
        raise ValueError(f"the template must be points of ℝ², not shape {np.shape(curve.template)}")
    start, end = curve.t_span
    t, template = end if t is None else t, np.reshape(curve.template, (-1, 2))
    elapsed = real_number(curve._clock.within(t, "t"), "t")
    size = np.ptp(template, axis=0).max() or abs(curve.targets - template).max() or 1.0
    low, step = template.min(axis=0) - size / 5, 1.4 * size / _LINES
    x, y = (
        low[i] + step * np.arange(np.ceil((np.ptp(template[:, i]) + 0.4 * size) / step - 1e-9) + 1)
        for i in range(2)
    )
    along = [np.linspace(line[0], line[-1], _POINTS_ON_LINE) for line in (x, y)]
    lines = np.concatenate(
        [
            np.stack(np.broadcast_arrays(*pair), -1)
            for pair in ((x[:, None], along[1]), (along[0], y[:, None]))
        ]
    )
    moved = curve(t, points=lines.reshape(-1, 2)).reshape(lines.shape)
    ax.add_collection(LineCollection(moved, colors="0.65", linewidths=0.7, zorder=1))

    fractions = np.linspace(0, 1, _POINTS_ON_PATH)
    dated = np.asarray(start).dtype.kind in "mM"
    times = np.minimum(start + fractions * (t - start if dated else elapsed), t)
    paths = curve(times).reshape(len(times), -1, 2)
    ax.plot(paths[..., 0], paths[..., 1], color="C3", linewidth=1.5, zorder=2)
    ax.scatter(*np.reshape(curve.targets, (-1, 2)).T, s=12, c="C0", label="targets", zorder=3)
    ax.scatter(*template.T, s=25, c="black", marker="s", label="template", zorder=4)
    ax.scatter(*paths[-1].T, s=30, c="C3", label="moved template", zorder=4)
    ax.legend(
        fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False
    )
    ax.set(aspect="equal", title=f"t = {t}" if dated else f"t = {t:.6g}")

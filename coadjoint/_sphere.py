"""Drawing curves on a sphere."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d.art3d import Line3DCollection  # type: ignore[import-untyped]

from coadjoint_compiler import Array

_SAMPLES = 1200
_MOST_KNOTS = 5000  # Beyond this, corners at the data times are too dense to see.


def draw(curve: Any, ax: Any) -> None:
    """Draw on 3D axes, seen from above the middle of the curve."""
    knots = curve.times if len(curve.times) <= _MOST_KNOTS else []
    start, end = curve.t_span
    times = np.union1d(np.linspace(start, end, _SAMPLES), knots)
    points = curve(times).reshape(len(times), -1, 3)
    speeds = np.linalg.norm(curve.velocity((times[1:] + times[:-1]) / 2), axis=-1).ravel()
    radius = np.linalg.norm(points[0], axis=1).max() or 1.0

    ax.computed_zorder = False  # The globe is translucent, and always behind the curve.
    _globe(ax, radius)
    segments = np.stack([points[:-1], points[1:]], axis=2).reshape(-1, 2, 3)
    line = Line3DCollection(
        segments, array=speeds, cmap="Reds", norm=Normalize(0, speeds.max() or 1), linewidths=2.5,
        capstyle="round", zorder=4,
    )  # fmt: skip
    for path in points.transpose(1, 2, 0):  # An outline keeps the slow, white parts visible.
        ax.plot(*path, color="0.25", linewidth=3.5, zorder=3)
    ax.add_collection3d(line)
    marks = {"depthshade": False, "zorder": 5, "edgecolors": "white", "linewidths": 0.5}
    size = 36 if len(curve.times) <= 20 else 12
    ax.scatter(*np.reshape(curve.targets, (-1, 3)).T, s=size, c="C0", label="targets", **marks)
    ax.scatter(*points[0].T, s=45, c="black", marker="s", label="template", **marks)
    ax.legend(loc="lower left", fontsize="small", frameon=False)
    ax.figure.colorbar(line, ax=ax, label="speed", shrink=0.6)

    _face(ax, points, radius)


def draw_directions(vectors: Array, ax: Any) -> None:
    """Draw the direction of each member's vector, given as (time, member, 3)."""
    with np.errstate(all="ignore"):
        points = vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
    ax.computed_zorder = False
    _globe(ax, 1)
    for path in points.transpose(1, 2, 0):
        ax.plot(*path, linewidth=1, zorder=3)
    _face(ax, np.nan_to_num(points), 1)


def _face(ax: Any, points: Array, radius: float) -> None:
    x, y, z = points.mean(axis=(0, 1))
    ax.view_init(np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)))
    ax.set(xlim=(-radius, radius), ylim=(-radius, radius), zlim=(-radius, radius))
    ax.set_proj_type("ortho")
    ax.set_box_aspect((1, 1, 1), zoom=1.55)
    ax.set_axis_off()


def _globe(ax: Any, radius: float) -> None:
    lat, lon = np.radians(np.mgrid[-90:91:5, 0:361:5])
    grid: Array = radius * np.array(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    ax.plot_surface(*grid, color="#c9d6e3", alpha=0.25, linewidth=0, shade=False, zorder=1)
    ax.plot_wireframe(*grid, rstride=6, cstride=6, color="0.72", linewidth=0.4, zorder=2)

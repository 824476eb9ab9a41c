"""Plots. Each draws on the axes that you give, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from integrators import Crossings, Result
from integrators.extend import histories
from poisson.extend import Layout, inner, printable, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

__all__ = [
    "coadjoint_sphere",
    "deformation",
    "invariants",
    "overview",
    "phase_portrait",
    "section",
    "sphere",
    "time_series",
    "work_precision",
]

_MOST_LABELS = 9
_MOST_MEMBERS = 20
_FLOOR = 1e-17  # Where a drift of exactly zero is drawn.


def time_series(run: Result, block: str, *, ax: Axes | None = None) -> Axes:
    """Each entry of one block against time, for up to 20 members of an ensemble."""
    ax, values = _axes(ax), run[block]
    labels = Layout({block: inner(run).summary.blocks.shapes[block]}).labels()
    order = np.argsort(run.t)
    values = values.reshape(len(run.t), -1, len(labels))[order, :_MOST_MEMBERS]
    lines = [
        ax.plot(run.t[order], values[:, :, i], color=f"C{i}", linewidth=1)[0]
        for i in range(len(labels))
    ]
    if 1 < len(labels) <= _MOST_LABELS:
        _legend(ax, lines, labels)
    ax.set(xlabel="t", ylabel=block)
    return ax


def invariants(run: Result, *, ax: Axes | None = None) -> Axes:
    """The drift of every known invariant against time, relative to the size of its terms."""
    ax, t, lines = _axes(ax), run.t[inner(run).order], {}
    for name, relative in histories(inner(run).columns(), inner(run).pages(), len(t)).items():
        (lines[name],) = ax.semilogy(t, np.maximum(relative, _FLOOR), linewidth=0.8)
    if lines:
        _legend(ax, list(lines.values()), list(lines))
    ax.set(xlabel="t", ylabel="relative drift")
    return ax


def overview(run: Result, *, figure: Figure | None = None) -> Figure:
    """One panel for each block, above the drift of the invariants."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(10, 7), layout="constrained")
    blocks = run.keys()
    columns = min(len(blocks), 3 if len(blocks) != 4 else 2)
    grid = figure.add_gridspec(-(-len(blocks) // columns) + 1, columns)
    for i, block in enumerate(blocks):
        time_series(run, block, ax=figure.add_subplot(grid[divmod(i, columns)]))
    invariants(run, ax=figure.add_subplot(grid[-1, :]))
    figure.suptitle(printable(f"{run.name} by {run.method.name}"), parse_math=False)
    return figure


def phase_portrait(run: Result, x: str, y: str, *, ax: Axes | None = None) -> Axes:
    """One variable against another, such as `"q[0]"` and `"p[0]"`, for up to 20 members."""
    layout = inner(run).summary.blocks
    states = run.y.reshape(len(run.t), -1, layout.size)[inner(run).order, :_MOST_MEMBERS]
    across, up = (states[..., _index(layout, name)] for name in (x, y))
    ax = _axes(ax)
    ax.plot(across, up, linewidth=0.8)
    ax.set(xlabel=x, ylabel=y)
    return ax


def section(crossings: Crossings, x: str, y: str, *, ax: Axes | None = None) -> Axes:
    """The Poincaré section `run.events[name]` in two variables, coloured by member."""
    across, up = (crossings.y[:, _index(inner(crossings), name)] for name in (x, y))
    ax = _axes(ax)
    colours: dict[str, Any] = {"c": crossings.member % 10, "cmap": "tab10", "vmin": 0, "vmax": 9}
    ax.scatter(across, up, s=1.5, linewidths=0, rasterized=len(across) > 10**4, **colours)
    ax.set(xlabel=x, ylabel=y)
    return ax


def coadjoint_sphere(run: Result, block: str = "mu", *, ax: Axes | None = None) -> Axes:
    """The direction of a block of three numbers on the unit sphere, for up to 20 members.

    For so(3) that sphere is the coadjoint orbit. `ax` must be made with `projection="3d"`.
    """
    from ._sphere import draw_directions

    values = run[block]
    if inner(run).summary.blocks.shapes[block] != (3,):
        raise ValueError(f"the block {block!r} must be a vector of three numbers")
    ax = _axes_3d(ax)
    draw_directions(values.reshape(len(run.t), -1, 3)[inner(run).order, :_MOST_MEMBERS], ax)
    return ax


def work_precision(sweeps: Mapping[str, ArrayLike], *, ax: Axes | None = None) -> Axes:
    """Time against error. Each named sweep has a row of (error, seconds) for each of its runs."""
    points = {str(name): np.asarray(rows, dtype=float) for name, rows in sweeps.items()}
    for name, rows in points.items():
        if rows.shape[1:] != (2,):
            raise ValueError(f"the sweep {name!r} must be rows of (error, seconds)")
    ax = _axes(ax)
    _legend(ax, [ax.loglog(*rows.T, ".-")[0] for rows in points.values()], list(points))
    ax.set(xlabel="error", ylabel="seconds")
    return ax


def sphere(curve: Any, *, ax: Axes | None = None) -> Axes:
    """A curve from `match_template` on its sphere, coloured by speed, with its targets.

    The template is one point of ℝ³ or several. `ax` must be made with `projection="3d"`. The view
    faces the middle of the curve, and the far side shows through.
    """
    from ._sphere import draw

    if np.shape(curve.template)[-1:] != (3,):
        raise ValueError(f"the template must be points of ℝ³, not shape {np.shape(curve.template)}")
    ax = _axes_3d(ax)
    draw(curve, ax)
    return ax


def _index(layout: Layout, variable: str) -> int:
    labels = layout.labels()
    label = str(variable).replace(" ", "")
    label += "[0]" * (layout.shapes.get(label) == (1,))
    if label not in labels:
        raise ValueError(unknown("variable", variable, labels))
    return labels.index(label)


def _axes_3d(ax: Axes | None) -> Axes:
    ax = _axes(ax, projection="3d")
    if ax.name != "3d":
        raise ValueError('ax must be made with projection="3d"')
    return ax


def deformation(curve: Any, t: Any = None, *, ax: Axes | None = None) -> Axes:
    """A square grid as a planar `match_template` curve has moved it at time t, or at the end."""
    from ._deformation import draw

    draw(curve, t, ax := _axes(ax))
    return ax


def _axes(ax: Axes | None, **options: Any) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained", subplot_kw=options)[1]


def _legend(ax: Axes, lines: Sequence[Any], labels: Sequence[str]) -> None:
    """Names stay plain text, even with a dollar sign or a leading underscore."""
    legend = ax.legend(lines, ["."] * len(lines), fontsize="small", ncols=1 + len(lines) // 5)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=printable(label), parse_math=False)

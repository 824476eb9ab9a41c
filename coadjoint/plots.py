"""Plots. Each draws on the axes that you give, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from integrators import Trajectory
from integrators._diagnostics.ledger import histories
from poisson._checks import printable
from poisson._layout import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["deformation", "invariants", "overview", "sphere", "time_series"]

_MOST_LABELS = 9
_MOST_MEMBERS = 20
_FLOOR = 1e-17  # Where a drift of exactly zero is drawn.


def time_series(run: Trajectory, block: str, *, ax: Axes | None = None) -> Axes:
    """Each entry of one block against time, for up to 20 members of an ensemble."""
    ax, values = _axes(ax), run[block]
    labels = Layout({block: run._summary.blocks.shapes[block]}).labels()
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


def invariants(run: Trajectory, *, ax: Axes | None = None) -> Axes:
    """The drift of every known invariant against time, relative to the size of its terms."""
    ax, t, lines = _axes(ax), run.t[run._order], {}
    for name, relative in histories(run._columns(), run._pages(), len(t)).items():
        (lines[name],) = ax.semilogy(t, np.maximum(relative, _FLOOR), linewidth=0.8)
    if lines:
        _legend(ax, list(lines.values()), list(lines))
    ax.set(xlabel="t", ylabel="relative drift")
    return ax


def overview(run: Trajectory, *, figure: Figure | None = None) -> Figure:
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


def sphere(curve: Any, *, ax: Axes | None = None) -> Axes:
    """A curve from `match_template` on its sphere, coloured by speed, with its targets.

    The template is one point of ℝ³ or several. `ax` must be made with `projection="3d"`. The view
    faces the middle of the curve, and the far side shows through.
    """
    from ._sphere import draw

    if np.shape(curve.template)[-1:] != (3,):
        raise ValueError(f"the template must be points of ℝ³, not shape {np.shape(curve.template)}")
    ax = _axes(ax, projection="3d")
    if ax.name != "3d":
        raise ValueError('ax must be made with projection="3d"')
    draw(curve, ax)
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

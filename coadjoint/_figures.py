"""Saving figures without a screen."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ._files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps", "webp")


def check_format(path: Path) -> str:
    """The picture format that a file's name asks for."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise ValueError(f"cannot plot to {path}: its name must end in .{', .'.join(_FORMATS)}")
    return kind


def save(draw: Callable[[Figure], object], path: Path) -> None:
    """Let `draw` fill a new figure, and write it to `path`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7), layout="constrained")
    draw(figure)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=check_format(path), dpi=120)

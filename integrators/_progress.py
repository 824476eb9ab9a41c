"""The progress bar."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from poisson.extend import printable

_DELAY = 1.0
_NOTEBOOK_COLUMNS = 79  # A notebook does not say how wide it is.


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function of the fraction done. A bar appears on standard error after a second."""
    began = time.monotonic()
    draw: Callable[[float], None] | None = None
    with ExitStack() as stack:

        def show(fraction: float) -> None:
            nonlocal draw
            if draw is None and fraction < 1 and time.monotonic() - began > _DELAY:
                draw = stack.enter_context(_bar(label))
            if draw is not None:
                draw(fraction)

        yield show


@contextmanager
def _bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True, emoji=False)
    bar = Progress(console=console, disable=console.is_jupyter)
    task = bar.add_task(escape(printable(label)), total=1)
    if not console.is_jupyter:
        with bar:
            yield lambda fraction: bar.update(task, completed=fraction)
        return

    # Rich's own display needs ipywidgets there, but every notebook obeys a carriage return.
    plain = Console(force_jupyter=False, color_system=None, width=_NOTEBOOK_COLUMNS, emoji=False)
    shown = ""

    def redraw(fraction: float) -> None:
        nonlocal shown
        bar.update(task, completed=fraction)
        with plain.capture() as captured:
            plain.print(bar.get_renderable())
        if (line := captured.get().partition("\n")[0]) != shown:
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
            shown = line

    try:
        yield redraw
    finally:
        print(file=sys.stderr)

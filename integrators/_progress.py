"""The progress bar."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from poisson._checks import printable

_DELAY = 1.0


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function of the fraction done. A bar appears on standard error after a second."""
    began = time.monotonic()
    bar: Any = None
    with ExitStack() as stack:

        def show(fraction: float) -> None:
            nonlocal bar
            if bar is None and fraction < 1 and time.monotonic() - began > _DELAY:
                from rich.console import Console
                from rich.markup import escape
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True, emoji=False)))
                bar.add_task(escape(printable(label)), total=1)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=fraction)

        yield show

"""The files that `coadjoint run` writes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from integrators import Result

from .._figures import check_format, save
from .._files import check_outputs, opened, write_rows


@dataclass(frozen=True)
class Outputs:
    """Where the table and the plot go. Both are checked before any work is done."""

    table: Path | None
    plot: Path | None
    store: Path | None

    def __post_init__(self) -> None:
        check_outputs({"--csv": self.table, "--plot": self.plot})
        for path in filter(None, (self.table, self.plot)) if self.store else ():
            if self.store and path.resolve().is_relative_to(self.store.resolve()):
                raise ValueError(f"cannot write {path}: it would be part of the store")
        if self.plot is not None:
            check_format(self.plot)

    def write(self, run: Result) -> None:
        if self.table is not None:
            _write_table(run, self.table)
        if self.plot is not None:
            from ..plots import overview

            save(lambda figure: overview(run, figure=figure), self.plot)

    def write_partial(self, run: Result) -> Path | None:
        """Keep an unfinished run under a new name, so that no finished one is lost."""
        if self.table is None or (self.table.exists() and not self.table.is_file()):
            return None
        names = (self.table.with_stem(f"{self.table.stem}.partial{i or ''}") for i in count())
        path = next(name for name in names if not name.exists())
        _write_table(run, path)
        return path


def _write_table(run: Result, path: Path) -> None:
    labels = run._summary.blocks.labels()
    header = [label.replace(",", "][") for label in labels]
    y = run.y
    if y.ndim > 2:
        raise ValueError("--csv takes one run, not an ensemble")
    with opened(path) as file:
        write_rows(file, [["t", *header]])
        for first in range(0, len(run.t), 4096):
            rows = slice(first, first + 4096)
            write_rows(file, np.column_stack([run.t[rows], y[rows]]).tolist())

"""Writing files so that an error never damages what was there."""

from __future__ import annotations

import csv
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO


def check_writable(path: Path) -> None:
    """Raise now what writing to `path` would raise after the work."""
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    folder = path.resolve().parent
    if not path.exists() and not folder.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise ValueError(f"cannot write {path}: permission denied")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Check that each option's file can be written, and is neither another's nor an input."""
    sources = {os.path.realpath(path) for path in inputs if path is not None and path.is_file()}
    taken: dict[str, str] = {}
    for option, path in outputs.items():
        if path is None:
            continue
        check_writable(path)
        real = os.path.realpath(path)
        if real in sources:
            raise ValueError(f"{option} would overwrite the input {path}")
        if taken.setdefault(real, option) != option:
            raise ValueError(f"{taken[real]} and {option} must name different files")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the body succeeds."""
    if path.exists() and not path.is_file():  # A pipe or a device has nothing to lose.
        yield path
        return
    target = path.resolve()
    temporary = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def opened(path: Path | None) -> Iterator[TextIO]:
    """A text file that is written whole or not at all, or standard output for None."""
    if path is None:
        yield sys.stdout
        return
    with replacing(path) as temporary, open(temporary, "w", newline="", encoding="utf-8") as file:
        yield file


def write_rows(file: TextIO, rows: Iterable[Sequence[Any]], separator: str = ",") -> None:
    csv.writer(file, delimiter=separator, lineterminator="\n").writerows(rows)

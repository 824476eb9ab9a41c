"""Numbers and paths as people type them on a command line."""

from __future__ import annotations

import re
from collections.abc import Iterable
from math import isqrt
from pathlib import Path
from typing import Any

import click

FILE = click.Path(dir_okay=False, path_type=Path)


def assignments(texts: Iterable[str], option: str) -> dict[str, list[float]]:
    """Parse NAME=1,2,3. Brackets, spaces and semicolons are allowed, and nothing is evaluated."""
    found = {}
    for text in texts:
        name, equals, rest = text.partition("=")
        name = name.strip()
        if not equals or not name:
            raise ValueError(f"{option} takes NAME=VALUES, such as q=1,0, not {text!r}")
        if name in found:
            raise ValueError(f"{option} sets {name!r} twice")
        found[name] = numbers(rest, f"{option} {name}")
    return found


def numbers(text: str, what: str) -> list[float]:
    """Parse a list of numbers. Those written as integers stay integers."""
    bare = re.sub(r"[\[\]()]", " ", text).replace("\N{MINUS SIGN}", "-").strip()
    words = re.split(r"\s*[,;]\s*|\s+", bare)
    try:
        return [
            int(word) if re.fullmatch(r"[+-]?\d{1,15}", word) else float(word) for word in words
        ]
    except ValueError:
        raise ValueError(f"{what} must be numbers separated by commas, not {text!r}") from None


def as_argument(name: str, values: list[float]) -> Any:
    """One number, a list, or for a tensor given in full, a square matrix."""
    side = isqrt(len(values))
    if name in ("inertia", "metric") and side * side == len(values) and side > 2:
        return [values[i : i + side] for i in range(0, len(values), side)]
    return values[0] if len(values) == 1 else values

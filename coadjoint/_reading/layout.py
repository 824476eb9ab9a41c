"""Finding the separator, the header and the first row among a file's titles and comments."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import groupby, islice

from .cells import SEPARATORS, is_blank, is_value, split, uncommented, used_width
from .names import role, unit

_SAMPLE = 200  # The lines that decide the layout.


@dataclass(frozen=True)
class Layout:
    """`first` is the index of the first line of data. `names` is empty without a header."""

    separator: str
    width: int
    first: int
    names: tuple[str, ...]
    commented: bool


def holds_cells(line: str) -> bool:
    """Whether a line is neither blank nor a comment."""
    return not is_blank(line) and uncommented(line) is None


def find_layout(lines: list[str], separators: tuple[str, ...] = SEPARATORS) -> Layout | None:
    """The layout, or None if no line holds numbers."""
    sample = list(islice((i for i, line in enumerate(lines) if holds_cells(line)), _SAMPLE))
    splits = {s: {i: split(lines[i], s) for i in sample} for s in separators}
    separator = max(separators, key=lambda s: sum(map(_values, splits[s].values())))
    rows = splits[separator]
    shapes = Counter((used_width(row), _values(row)) for row in rows.values() if _values(row))
    if not shapes:
        return None
    width, values = max(shapes, key=lambda shape: (shapes[shape] * shape[1], shape))
    first = next(i for i, row in rows.items() if _is_data(row, width, values))

    # The header is the line with the most known names. A tie goes to the later, uncommented one.
    headers = [
        (sum(role(name) is not None for name in names), i in rows, i, names)
        for i in range(max(0, first - _SAMPLE), first)
        if (names := _header(lines[i], separator, width))
    ]
    if not headers:
        return Layout(separator, width, first, (), False)
    _, plain, line, names = max(headers)
    for i in (i for i in rows if line < i < first):
        if _values(rows[i]):  # A damaged row, which must be reported and not skipped.
            first = i
            break
        if len(rows[i]) == len(names):  # A row of units.
            names = list(map(_with_unit, names, rows[i]))
    names = names[: max(used_width(names), width)]
    return Layout(separator, len(names), first, tuple(names), not plain)


def _values(cells: list[str]) -> int:
    return sum(map(is_value, cells))


def _is_data(cells: list[str], width: int, values: int) -> bool:
    found = _values(cells)
    if 2 * found > sum(map(bool, cells)):
        return True
    return len(cells) >= width and (found >= values or is_value(cells[0]))


def _header(line: str, separator: str, width: int) -> list[str]:
    """The names in a line that could be the header, or none."""
    comment = uncommented(line)
    for between in dict.fromkeys((separator, *SEPARATORS)):
        names = split(line if comment is None else comment, between)
        if between == " ":
            names = _joined(names)
        groups = groupby(names, lambda name: role(name) is not None)
        runs = [list(run) for is_known, run in groups if is_known]
        known = sum(map(len, runs))
        if len(names) > width >= 4 and comment is not None and known == width and len(runs) == 1:
            inside = names[0] != runs[0][0] or 2 * known <= len(names)
            names = runs[0] if inside else names  # The names stand in a sentence.
        # Known names make a header at any width: to pass over it could swap wxyz and xyzw.
        if known >= 3 and 2 * known > used_width(names):
            return names
        fits = between == separator and used_width(names) <= width <= len(names)
        optional = between == separator != " " and known >= 2  # Last columns are mostly empty.
        prose = comment is not None and separator == " " and known < min(2, width)
        full = 2 * sum(map(bool, names)) > width and 2 * _values(names) < width
        if (fits or optional) and full and not prose:
            return names
    return []


def _with_unit(name: str, cell: str) -> str:
    written = cell.strip("[]()-= ")
    return f"{name.removesuffix('[]').strip()} [{written}]" if written and not unit(name) else name


def _joined(words: list[str]) -> list[str]:
    """Join "time [s]" into one name, and drop a label such as "columns:"."""
    names: list[str] = []
    for word in words[1:] if words and words[0].endswith(":") else words:
        if names and word.startswith(("[", "(")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names

"""Rows of plain text as HTML tables of a bounded size."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from poisson.extend import printable

Row = tuple[str, ...]

MOST_ROWS = 24  # Of one table, so that it fits a screen.
_MOST_CHARACTERS = 500  # Of one cell. The library's own messages are shorter.
_LEFT = 'style="text-align:left"'


class Table(NamedTuple):
    """The `header` is the library's own text, and may be empty. The `rows` may hold any text."""

    header: Row
    rows: Sequence[Row]


def html(*tables: Table) -> str:
    """Those of the tables that have rows, one below the other."""
    return "<div>" + "".join(_table(table) for table in tables if table.rows) + "</div>"


def _table(table: Table) -> str:
    header = "".join(f"<th {_LEFT}>{title}</th>" for title in table.header)
    head = f"<thead><tr>{header}</tr></thead>" if header else ""
    body = "\n".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in _abridged(table.rows))
    return f"<table>{head}<tbody>\n{body}\n</tbody></table>"


def _abridged(rows: Sequence[Row]) -> Sequence[Row]:
    if len(rows) <= MOST_ROWS:
        return rows
    kept = MOST_ROWS // 2
    return [*rows[:kept], (f"… {len(rows) - 2 * kept:,} more",), *rows[-kept:]]


def _cell(text: str) -> str:
    """MathJax leaves a <code> element alone.

    Nothing less stops it from typesetting `$x$` or `\\(x\\)`: it reads `&#36;` as a dollar too, and
    JupyterLab does not always heed the class `tex2jax_ignore`.
    """
    if len(text) > _MOST_CHARACTERS:
        text = text[:_MOST_CHARACTERS] + "…"
    return f'<td {_LEFT}><code style="background:none">{escape(printable(text))}</code></td>'

"""`coadjoint list`."""

from __future__ import annotations

import json
from typing import Any

import click
from rich.console import Console
from rich.table import Table

from integrators import methods

from .catalogue import CATALOGUE, build, options

_OF_A_METHOD = ("name", "order", "poisson", "symmetric", "needs")


def show(as_json: bool) -> None:
    found = {
        "systems": [_describe(name) for name in CATALOGUE],
        "methods": [{key: getattr(m, key) for key in _OF_A_METHOD} for m in methods().values()],
    }
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    console = Console(markup=False, emoji=False, highlight=False)
    for title, rows in found.items():
        table = Table(title=title.capitalize(), title_justify="left", box=None, pad_edge=False)
        for column in rows[0]:
            table.add_column(column, no_wrap=column == "name")
        for row in rows:
            table.add_row(*map(_cell, row.values()))
        console.print(table, "")


def _describe(name: str) -> dict[str, Any]:
    system = build(name, {}, {})
    return {
        "name": name,
        "summary": CATALOGUE[name].summary,
        "blocks": list(system.space.blocks),
        "parameters": list(dict.fromkeys([*options(name), *system.parameters])),
    }


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ", ".join(value) if isinstance(value, list) else str(value)

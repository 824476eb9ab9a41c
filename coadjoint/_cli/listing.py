"""`coadjoint list`."""

from __future__ import annotations

import json
from typing import Any

import click

from .catalogue import CATALOGUE, FLAGS, build, options


@click.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
def list_command(as_json: bool) -> None:
    """Show the systems and the methods."""
    from integrators import methods

    found: dict[str, list[dict[str, Any]]] = {
        "systems": [_describe(name) for name in CATALOGUE],
        "methods": [
            {
                key: getattr(method, key)
                for key in ("name", "order", "poisson", "symmetric", "needs")
            }
            for method in methods().values()
        ],
    }
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, emoji=False, highlight=False)
    for title, rows in found.items():
        table = Table(title=title.capitalize(), title_justify="left", box=None, pad_edge=False)
        for column in rows[0]:
            table.add_column(column, no_wrap=column == "name")
        for row in rows:
            table.add_row(*map(_cell, row.values()))
        console.print(table, "")


def _describe(name: str) -> dict[str, Any]:
    system = build(name, {})
    settable = [
        key for key in dict.fromkeys([*options(name), *system.parameters]) if key not in FLAGS
    ]
    return {
        "name": name,
        "summary": CATALOGUE[name].summary,
        "blocks": list(system.space.blocks),
        "parameters": settable,
    }


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ", ".join(value) if isinstance(value, list) else str(value)

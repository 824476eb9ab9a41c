"""Warnings and errors, each as one line on standard error."""

from __future__ import annotations

import click


def say(kind: str, message: str) -> None:
    from poisson.extend import printable

    click.echo(f"coadjoint: {kind}: {printable(' '.join(message.split()))}", err=True)

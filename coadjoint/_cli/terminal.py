"""Values as people type them on a command line, and messages to those people."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator

import click


def say(kind: str, message: str) -> None:
    """Print a warning or an error as one line on standard error."""
    from poisson.extend import printable

    click.echo(f"coadjoint: {kind}: {printable(' '.join(message.split()))}", err=True)


def pairs(
    texts: Iterable[str], option: str, form: str, key: Callable[[str], str] = str
) -> Iterator[tuple[str, str]]:
    """The two sides of each NAME=VALUE. No two names may have one `key`."""
    seen = set()
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not (name := name.strip()):
            raise ValueError(f"{option} takes {form}, not {text!r}")
        if key(name) in seen:
            raise ValueError(f"{option} sets {name!r} twice")
        seen.add(key(name))
        yield key(name), value


def numbers(text: str, what: str) -> list[float]:
    """Parse 1,2,3, with any brackets, spaces or semicolons. Integers stay integers."""
    bare = re.sub(r"[\[\]()]", " ", text).replace("\N{MINUS SIGN}", "-").strip()
    words = re.split(r"\s*[,;]\s*|\s+", bare)
    try:
        return [
            int(word) if re.fullmatch(r"[+-]?\d{1,15}", word) else float(word) for word in words
        ]
    except ValueError:
        raise ValueError(f"{what} must be numbers separated by commas, not {text!r}") from None

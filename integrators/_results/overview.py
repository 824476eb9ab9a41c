"""What a run holds, as tables. None of them needs its outputs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import Layout, shown

from .markup import MOST_ROWS, Row, Table
from .outcome import Outcome

_MOST_NUMBERS = 2**20  # To read for one table. A disk gives that many in a moment.
_UNREAD = "not read"
_DIRECTIONS = {-1: "falling", 0: "any", 1: "rising"}


def contents(outcome: Outcome) -> list[Table]:
    """The blocks, parameters, invariants, events and failures."""
    invariants = [(column.name, column.kind, str(column.shape)) for column in outcome.columns()]
    return [
        Table(("block", "shape", "type"), list(_blocks(outcome))),
        Table(("parameter", "shape", "values"), list(_parameters(outcome))),
        Table(("invariant", "kind", "shape"), invariants),
        Table(("event", "direction", "terminal", "crossings"), list(_events(outcome))),
        Table(("failed member", "time", "cause"), list(_failures(outcome))),
    ]


def _shape(outcome: Outcome, layout: Layout, name: str, *leading: int) -> str:
    members = [len(outcome.heads)] if outcome.summary.is_ensemble else []
    return str((*leading, *members, *layout.shapes[name]))


def _blocks(outcome: Outcome) -> Iterator[Row]:
    blocks = shown(outcome.summary.blocks)
    for name in blocks.shapes:
        kind = "complex" if name in blocks.complex else "real"
        yield name, _shape(outcome, blocks, name, len(outcome.t)), kind


def _parameters(outcome: Outcome) -> Iterator[Row]:
    layout = outcome.summary.parameters
    is_small = 0 < len(outcome.heads) * layout.size <= _MOST_NUMBERS
    values = layout.unpack(outcome.parameters) if is_small else {}
    for name in layout.shapes:
        yield name, _shape(outcome, layout, name), _range(values[name]) if is_small else _UNREAD


def _range(values: Array) -> str:
    values = np.ravel(values)
    if not values.size:
        return ""
    if np.all(values == values[0]):
        return f"{values[0]:.6g}"
    if np.iscomplexobj(values):
        return f"of modulus {_range(abs(values))}"
    return f"{values.min():.6g} to {values.max():.6g}"


def _events(outcome: Outcome) -> Iterator[Row]:
    is_small = outcome.event_numbers() <= _MOST_NUMBERS
    crossings = outcome.events() if is_small else {}
    for name, direction, is_terminal in outcome.summary.events:
        count = f"{len(crossings[name]):,}" if is_small else _UNREAD
        yield name, _DIRECTIONS[direction], "yes" if is_terminal else "no", count


def _failures(outcome: Outcome) -> Iterator[Row]:
    """The first few, which leave a row to count the others."""
    failed = outcome.failed()
    listed = failed[: MOST_ROWS - 1].tolist()
    for member in listed:
        failure = outcome.failure(member)
        yield str(member), f"{failure.time:.9g}", failure.cause
    if len(failed) > len(listed):
        yield (f"… {len(failed) - len(listed):,} more",)

"""What `coadjoint spline` and `coadjoint match` share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from .values import numbers

if TYPE_CHECKING:
    from .._reading.columns import Selection

_UNITS = click.Choice(["ns", "us", "ms", "s", "min", "h", "d"])
_OPTIONS = (
    click.option("--column", multiple=True, metavar="ROLE=NAME", help="The column for one role."),
    click.option("--where", multiple=True, metavar="NAME=VALUE", help="Use only these rows."),
    click.option("--time-unit", type=_UNITS, help="The unit of the file's times."),
    click.option(
        "--order",
        type=click.IntRange(1, 3),
        default=2,
        show_default=True,
        help="1 is geodesic, 2 cubic and 3 minimum-jerk.",
    ),
    click.option("--metric", metavar="VALUES", help="The inertia: a diagonal, or all its rows."),
    click.option("--json", "as_json", is_flag=True, help="Print a summary as JSON, for programs."),
)


def shared_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def selection(column: Iterable[str], where: Iterable[str], time_unit: str | None) -> Selection:
    from .._reading.columns import Selection

    roles = _pairs(column, "--column", "ROLE=NAME, such as time=Age")
    return Selection(roles, _pairs(where, "--where", "NAME=VALUE, such as plate=701"), time_unit)


def metric_matrix(text: str | None, size: int) -> Any:
    """The matrix for --metric, from one number, a diagonal or all of its entries."""
    import numpy as np

    if text is None:
        return None
    values = np.array(numbers(text, "--metric"), dtype=float)
    if len(values) not in (1, size, size**2):
        raise ValueError(f"--metric needs 1, {size} or {size**2} numbers here, not {len(values)}")
    return values.reshape(size, size) if len(values) > size else np.diag(values * np.ones(size))


@contextmanager
def reporting_failure() -> Iterator[None]:
    """Turn a fit that does not converge into one line and the exit status 1."""
    from integrators import ConvergenceError

    try:
        yield
    except ConvergenceError as error:
        raise click.ClickException(str(error)) from None


def _pairs(texts: Iterable[str], option: str, form: str) -> dict[str, str]:
    found = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not name:
            raise ValueError(f"{option} takes {form}, not {text!r}")
        if name.lower() in found:
            raise ValueError(f"{option} sets {name!r} twice")
        found[name.lower()] = value
    return found

"""Times. They stay exact decimals until the first has been subtracted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np

from coadjoint_compiler import Array
from poisson.extend import brief

from . import names
from .cells import NUMBER
from .columns import Columns
from .dates import EXACT, format_date, parse_date
from .table import Table, read_table
from .text import MOST_LINES

_UNITS = (  # Each with its length in seconds, and its other spellings.
    ("ns", "1e-9", "nsec nanosecond"),
    ("us", "1e-6", "µs μs usec microsecond"),
    ("ms", "1e-3", "msec millisecond"),
    ("s", "1", "sec second"),
    ("min", "60", "minute"),
    ("h", "3600", "hr hour"),
    ("d", "86400", "day"),
)
_SECONDS = {unit: Decimal(seconds) for unit, seconds, _ in _UNITS}
_SPELLINGS = {
    spelling: unit
    for unit, _, words in _UNITS
    for word in words.split()
    for spelling in (unit, word, f"{word}s")
}
# As Unix time, 1e11 s is the year 5138, and 1e17 ns to 1e19 ns are 1973 to 2286.
_MOST_SECONDS, _UNIX_NANOSECONDS = 10**11, (10**17, 10**19)


@dataclass(frozen=True)
class Clock:
    """How a file writes times. A stamp is a time in the file's own unit."""

    origin: Decimal
    unit: str = "s"
    zoned: bool | None = None  # None for numbers. For dates, whether they name a zone.
    decimals: int = 0

    def elapsed(self, stamps: Sequence[Decimal]) -> Array:
        """The seconds since the origin."""
        with localcontext(EXACT):
            return np.array([float((t - self.origin) * _SECONDS[self.unit]) for t in stamps])

    def text(self, stamp: Decimal) -> str:
        """A stamp in full, with at least as many decimals as the file has."""
        whole, _, fraction = f"{stamp:f}".partition(".")
        text = f"{whole}.{fraction.rstrip('0').ljust(self.decimals, '0')}".rstrip(".")
        return text if self.zoned is None else format_date(Decimal(text), self.zoned)

    def parse(self, text: str, option: str) -> Decimal:
        """One time from the command line, written as the file's are."""
        if self.zoned is None and NUMBER.fullmatch(text) and "," not in text:
            return Decimal(text)
        if (date := parse_date(text)) and date[1] == self.zoned:
            return date[0]
        raise ValueError(f"{option} takes a time like {self.text(self.origin)}, not {brief(text)}")

    def every(self, rate: float, end: Decimal) -> list[Decimal]:
        """Stamps at a rate in hertz, from the origin up to `end`."""
        with localcontext(EXACT):
            step = 1 / (Decimal(repr(rate)) * _SECONDS[self.unit])
            steps = (end - self.origin + self._grain(step) / 2) / step
        if steps >= MOST_LINES:
            raise ValueError(f"--rate {rate:g} gives more than {MOST_LINES:,} rows")
        return self._grid(step, int(steps) + 1, end)

    def spread(self, count: int, end: Decimal) -> list[Decimal]:
        """Evenly spaced stamps, the origin and `end` among them."""
        step = EXACT.divide(EXACT.subtract(end, self.origin), count - 1)
        return [*self._grid(step, count - 1, end), end]

    def _grid(self, step: Decimal, count: int, end: Decimal) -> list[Decimal]:
        """Stamps are rounded before the curve is sampled, so that the written times are true."""
        with localcontext(EXACT):
            grain = self._grain(step)
            offsets = ((k * step / grain).to_integral_value() * grain for k in range(count))
            return [min(self.origin + offset, end) for offset in offsets]

    def _grain(self, step: Decimal) -> Decimal:
        """About a nanosecond, or less where the step needs it. Whole nanoseconds stay whole."""
        finest = _SECONDS["ns"] / _SECONDS[self.unit]
        if self.unit != "ns" or step < 1:
            finest = min(finest, step / 10**6)
        return Decimal(1).scaleb(finest.adjusted())


@dataclass(frozen=True)
class Times:
    """A column of times, none before the one above it."""

    table: Table
    stamps: list[Decimal]
    clock: Clock

    def refuse_repeats(self, advice: str) -> None:
        same = np.diff(self.clock.elapsed(self.stamps)) == 0
        if same.any():
            row = int(same.argmax())
            raise ValueError(
                f"{self.table.path}, lines {self.table.lines[row]} and {self.table.lines[row + 1]}"
                f": the time {self.clock.text(self.stamps[row])} is repeated. {advice}"
            )


def read_times(
    table: Table, column: int, unit: str | None, *, usual: str = "s", any_unit: bool = False
) -> Times:
    """Read a column in `unit`, or else in the header's unit, or else in the `usual` one.

    With `any_unit`, a header's unit that is longer than a second is left as it is.
    """
    zoned = None
    if NUMBER.fullmatch(table.rows[0][column]):
        stamps = [Decimal(numeral) for numeral in table.numerals(column)]
        table.refuse(np.array([s.adjusted() > 30 for s in stamps]), "the time is too large")
        unit = unit or _unit(table, column, stamps, usual, any_unit)
    else:
        (stamps, zoned), unit = _dates(table, column), "s"
    decimals = min(30, max(0, *(-int(stamp.as_tuple().exponent) for stamp in stamps)))
    for row in range(1, len(stamps)):
        if stamps[row] < stamps[row - 1]:
            raise table.error(
                row,
                f"the time {table.rows[row][column]} comes before {table.rows[row - 1][column]} on "
                f"line {table.lines[row - 1]}. Times must not decrease"
                + (": sort the rows, or pick a series with --where" if table.layout.names else ""),
            )
    return Times(table, stamps, Clock(stamps[0], unit, zoned, decimals))


def read_times_file(path: Path, unit: str | None, *, like: Clock | None = None) -> Times:
    """Read one time on each line, or a table's column of times: the first, without a header.

    If the header gives no unit, the times have that of the clock that they are `like`.
    """
    table = read_table(path, one_column=True)
    named = table.layout.names and table.layout.width > 1
    found = Columns(table, {})
    if named and not found.has("time"):
        raise ValueError(f"{path} needs a column named 'time'; {table.listing()}")
    column = found.need("time")[0] if named else 0
    if like is not None and names.unit(table.name(column)) not in _SPELLINGS:
        unit = like.unit
    return read_times(table, column, unit)


def converted(times: Times, clock: Clock) -> list[Decimal]:
    """The same moments as stamps of another clock."""
    if times.clock.zoned != clock.zoned:
        raise times.table.error(0, f"times must be written like {clock.text(clock.origin)}")
    with localcontext(EXACT):
        return [stamp * _SECONDS[times.clock.unit] / _SECONDS[clock.unit] for stamp in times.stamps]


def _unit(table: Table, column: int, stamps: list[Decimal], usual: str, any_unit: bool) -> str:
    written = names.unit(table.name(column))
    unit = _SPELLINGS.get(written)
    if any_unit and written and unit not in ("ns", "us", "ms"):
        return "s"
    if unit:
        return unit
    size, whole = math.fabs(stamps[0]), all(stamp == int(stamp) for stamp in stamps)
    if not written and whole and _UNIX_NANOSECONDS[0] <= size < _UNIX_NANOSECONDS[1]:
        return "ns"
    serial = names.key(table.name(column)).startswith("date")  # A spreadsheet counts days.
    if not written and not serial and (whole if usual == "ns" else size < _MOST_SECONDS):
        return usual
    raise table.error(
        0,
        f"the unit of the time {table.rows[0][column]} in {table.label(column)} is not clear. "
        f"Give it with --time-unit {'|'.join(_SECONDS)}",
    )


def _dates(table: Table, column: int) -> tuple[list[Decimal], bool]:
    dates: list[tuple[Decimal, bool]] = []
    for row, cells in enumerate(table.rows):
        date = parse_date(cells[column])
        if date is None:
            wanted = "a date" if row else "a finite number or a date"
            raise table.error(
                row, f"the time {brief(cells[column])} must be {wanted} like 2024-01-31T12:00:00"
            )
        if dates and date[1] != dates[0][1]:
            raise table.error(row, "either every date or none must give its time zone")
        dates.append(date)
    return [seconds for seconds, _ in dates], dates[0][1]

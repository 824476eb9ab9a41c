"""Dates as exact seconds since 1970."""

from __future__ import annotations

import re
from datetime import datetime, timedelta
from decimal import ROUND_FLOOR, Context, Decimal

EXACT = Context(prec=120)  # Sums of times lose no digit in it.

_EPOCH = datetime(1970, 1, 1)
_DATE = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d\d?)\.(\d\d?)\.(\d{4}))"
    r"(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,30}))?)?"
    r" ?(Z|UTC|([+-])([01]\d)(?::?([0-5]\d))?)?)?",
    re.I | re.A,
)


def parse_date(text: str) -> tuple[Decimal, bool] | None:
    """The seconds, and whether a zone is given. None if this is no date of a certain meaning."""
    found = _DATE.fullmatch(text)
    if found is None:
        return None
    day = found.group(1, 2, 3) if found[1] else found.group(6, 5, 4)
    year, month, date, hour, minute, second = (int(n or 0) for n in (*day, *found.group(7, 8, 9)))
    try:
        seconds = (datetime(year, month, date, hour, minute, second) - _EPOCH) // timedelta(0, 1)
    except ValueError:
        return None
    if found[12]:
        seconds -= int(f"{found[12]}60") * (60 * int(found[13]) + int(found[14] or 0))
    fraction = Decimal(f"0.{found[10]}") if found[10] else 0
    return EXACT.add(seconds, fraction), bool(found[11])


def format_date(seconds: Decimal, zoned: bool) -> str:
    """The ISO 8601 form, in UTC if the dates had zones."""
    whole = seconds.to_integral_value(ROUND_FLOOR)
    fraction = f"{EXACT.subtract(seconds, whole):f}".lstrip("-")[1:]
    try:
        return (_EPOCH + timedelta(0, int(whole))).isoformat() + fraction + "Z" * zoned
    except OverflowError:
        raise ValueError("a date lies outside the years 1 to 9999") from None

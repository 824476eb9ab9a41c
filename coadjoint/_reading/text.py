"""From the bytes of a file to its lines."""

from __future__ import annotations

import codecs
from pathlib import Path

MOST_BYTES = 128 * 2**20
MOST_LINES = 2_000_000
LONGEST_LINE = 100_000

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook. Save the table as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
}
_PLAIN = {"\r\n": "\n", "\r": "\n", "\ufeff": "", "\u200b": "", "\xa0": " ", "\N{MINUS SIGN}": "-"}


def read_lines(path: Path) -> list[str]:
    """Every line of a text file or a pipe, whatever its encoding and line ends."""
    text = _decode(_read(path), path).rstrip("\x1a")
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    if text.count("\n") > MOST_LINES:
        raise ValueError(f"{path} has more than the limit of {MOST_LINES:,} lines")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_LINE:
            raise ValueError(f"{path}, line {number}: the limit is {LONGEST_LINE:,} characters")
    return lines


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MOST_BYTES:
            with open(path, "rb") as file:
                data = file.read(MOST_BYTES + 1)  # A pipe does not tell its size.
            if len(data) <= MOST_BYTES:
                return data
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    raise ValueError(f"{path} is larger than the limit of {MOST_BYTES >> 20} MiB")


def _decode(data: bytes, path: Path) -> str:
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"{path} is {what}")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:1024]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:  # UTF-16 without its mark.
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ValueError(f"{path} is neither plain text nor whole {encoding.upper()}") from None
        # Numbers are the same in every legacy code page, so only names and titles depend on this.
        return error.object.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")

"""What an object file needs from outside.

LLVM's engine does not report a function that it cannot find. The code just crashes when it gets
there. Its objects are 64-bit Mach-O on macOS, and 64-bit ELF elsewhere, Windows included.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator

_MACH_O = b"\xcf\xfa\xed\xfe"
_SYMBOL_TABLE = 2  # SHT_SYMTAB in ELF, and LC_SYMTAB in Mach-O.
_MACH_O_UNDEFINED = 1  # N_UNDF | N_EXT
_FROM_THE_LINKER = {"", "_GLOBAL_OFFSET_TABLE_", ".TOC."}


def undefined_symbols(code: bytes) -> set[str]:
    """The C names that an object file uses, and does not define."""
    return set(_of_mach_o(code) if code.startswith(_MACH_O) else _of_elf(code)) - _FROM_THE_LINKER


def _of_elf(code: bytes) -> Iterator[str]:
    order = "<" if code[5] == 1 else ">"
    first, stride, count = struct.unpack_from(f"{order}40xQ10xHH", code)
    sections = [
        struct.unpack_from(f"{order}4xI16xQQI", code, first + i * stride) for i in range(count)
    ]
    for kind, start, size, link in sections:
        if kind == _SYMBOL_TABLE:
            names = sections[link][1]
            for name, section in struct.iter_unpack(f"{order}I2xH16x", code[start : start + size]):
                if not section:
                    yield _string(code, names + name)


def _of_mach_o(code: bytes) -> Iterator[str]:
    commands, place = struct.unpack_from("<16xI", code)[0], 32
    for _ in range(commands):
        kind, size = struct.unpack_from("<II", code, place)
        if kind == _SYMBOL_TABLE:
            start, count, names = struct.unpack_from("<8xIII", code, place)
            for name, flags in struct.iter_unpack("<IB11x", code[start : start + 16 * count]):
                if flags == _MACH_O_UNDEFINED:
                    yield _string(code, names + name).removeprefix("_")
        place += size


def _string(code: bytes, start: int) -> str:
    return code[start : code.index(0, start)].decode()

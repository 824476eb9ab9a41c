"""Putting a new store in its folder, which stays the folder that it was."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .disk import make_folder, sync_folder, sync_tree

_ROOT = "zarr.json"
_DRAFT, _READY = ".coadjoint-draft-", ".coadjoint-ready"
# What operating systems put on an empty volume, or in an empty folder.
_LITTER = {"lost+found", "System Volume Information", "$RECYCLE.BIN", ".DS_Store", ".Trashes",
           ".fseventsd", ".Spotlight-V100", ".TemporaryItems"}  # fmt: skip


def fill_if_vacant(path: Path, create: Callable[[Path], None]) -> bool:
    """If there is no folder or an empty one, give it what `create` writes, and return True.

    That is written to a draft inside, which is renamed when it is whole. Its entries then move up,
    with the root's metadata last. After a crash among those moves, the next call completes them.
    """
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not path.exists():
        make_folder(path)
    is_ours = False
    if path.is_dir() and all(_is_nothing(entry.name) for entry in path.iterdir()):
        draft = path / (_DRAFT + secrets.token_hex(6))
        try:
            create(draft)
            sync_tree(draft)
            draft.rename(path / _READY)
            is_ours = not (path / _ROOT).exists()
            sync_folder(path)
        except OSError:
            if not ((path / _READY).exists() or (path / _ROOT).exists()):
                raise  # Or else another run was quicker.
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    if (path / _READY).is_dir():
        _move_up(path)
    return is_ours


def _is_nothing(name: str) -> bool:
    return name in _LITTER or name.startswith(_DRAFT)


def _move_up(path: Path) -> None:
    ready = path / _READY
    with suppress(FileNotFoundError):  # Another run may be making the same moves.
        entries = sorted(ready.iterdir(), key=lambda entry: entry.name == _ROOT)
        for entry in () if (path / _ROOT).exists() else entries:
            if entry.name == _ROOT:
                sync_folder(path)
            with suppress(FileNotFoundError):
                entry.rename(path / entry.name)
    sync_folder(path)
    for spent in (ready, *path.glob(_DRAFT + "*")):
        shutil.rmtree(spent, ignore_errors=True)

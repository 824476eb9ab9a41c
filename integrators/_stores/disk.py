"""Each file is on the disk before the next is begun, so that a power cut keeps their order."""

from __future__ import annotations

import asyncio
import os
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from zarr.storage import LocalStore

# Windows cannot replace a file while a reader has it open. These are the waits before new tries.
_WAITS = (0.01, 0.1, 0.5, 2.0) if sys.platform == "win32" else ()


class SyncedStore(LocalStore):  # type: ignore[misc]
    """Zarr's own store does not sync, and needs hard links, which some file systems lack."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):  # Only one process at a time makes arrays.
            await self.set(key, value)

    def set_sync(self, key: str, value: Any) -> None:
        self._check_writable()
        write(self.root / key, value.as_numpy_array().data)


class DraftStore(SyncedStore):
    """For a folder that nothing reads yet. Syncing it all at once, by `sync_tree`, is quicker."""

    def set_sync(self, key: str, value: Any) -> None:
        (self.root / key).parent.mkdir(parents=True, exist_ok=True)
        (self.root / key).write_bytes(value.as_numpy_array().data)


def sync_tree(path: Path) -> None:
    """Put a folder on the disk, with all that is in it."""
    for entry in path.iterdir():
        if entry.is_dir():
            sync_tree(entry)
        else:
            with entry.open("r+b") as file:
                _sync(file.fileno())
    sync_folder(path)


def write(path: Path, content: bytes | memoryview) -> None:
    """After a crash at any moment, the file has all of its old content or all of the new."""
    make_folder(path.parent)
    draft = path.with_name(f"{path.name}.{secrets.token_hex(6)}.partial")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            _sync(file.fileno())
        _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def make_folder(path: Path) -> None:
    """And those above it."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """Put a folder's list of names on the disk. Windows and some mounts have no way to."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # There, fsync leaves the data in the drive's cache.
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _replace(source: Path, target: Path) -> None:
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait)
    return os.replace(source, target)

"""One writer at a time. The operating system lets go of a lock if its process dies.

A call of `solve` holds the store's lock, but its workers can outlive it. So each also holds its
batch's lock, and writes only while the store names that call as its owner.
"""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

_FOLDER = "checkpoint/records"  # An array's folder, where Zarr does not look.
LOCK, _OWNER = f"{_FOLDER}/lock", f"{_FOLDER}/owner"
# The seconds to wait for a worker to stop: before writing, and before returning from Ctrl-C.
_PATIENCE, _BRIEFLY = 60.0, 0.5


class Dismissed(RuntimeError):
    """The call that a worker wrote for has ended."""


@dataclass(frozen=True)
class Permit:
    """The right to write, for as long as one call of `solve` lasts."""

    path: Path
    token: str

    def check(self) -> None:
        """Raise `Dismissed` if that call has ended."""
        with suppress(FileNotFoundError):
            if (self.path / _OWNER).read_text() == self.token:
                return
        raise Dismissed(f"{self.path} is no longer this run's to write")

    @contextmanager
    def for_batch(self, first_member: int) -> Iterator[None]:
        """Be the only writer of one batch."""
        self.check()
        with FileLock(self.path / f"{LOCK}-{first_member}"):
            self.check()
            yield


def locked(path: Path, file: str = LOCK, wait: float = 0.0) -> AbstractContextManager[object]:
    """Take a lock, to be held by `with`, or raise a `ValueError` if another run has it."""
    try:
        return FileLock(path / file).acquire(timeout=wait)
    except Timeout:
        raise ValueError(f"another run is writing to {path}") from None


@contextmanager
def owned(path: Path) -> Iterator[Permit]:
    """Dismiss any earlier call's workers, and afterwards our own. The store must be `locked`."""
    permit = Permit(path, secrets.token_hex(16))
    try:
        (path / _OWNER).write_text(permit.token)
        _wait_for_workers(path, _PATIENCE)
        yield permit
    finally:
        with suppress(OSError, ValueError):
            (path / _OWNER).write_text("")
            _wait_for_workers(path, _BRIEFLY)


def _wait_for_workers(path: Path, wait: float) -> None:
    for file in sorted(path.glob(f"{LOCK}-*")):
        with locked(path, f"{_FOLDER}/{file.name}", wait):
            pass

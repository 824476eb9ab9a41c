"""How much memory this process can still have."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ALWAYS_FITS = 10**7  # Doubles. Importing the library takes more than these do.
_SHARE = 0.8  # The rest is for temporary arrays, and for other processes.
_ROOT = Path("/")
# By type of file system: the controller's name in /proc/self/cgroup, and the file of its limit.
_CGROUPS = {"cgroup": ("memory", "memory.limit_in_bytes"), "cgroup2": ("", "memory.max")}


def check_memory(numbers: int, advice: str = "") -> None:
    """Refuse at once what would not fit."""
    if numbers > _ALWAYS_FITS:
        room, source = min(_rooms())
        if 8 * numbers > _SHARE * room:
            raise MemoryError(
                f"the output would take {8e-9 * numbers:.3g} GB, and {source} leaves "
                f"{1e-9 * max(room, 0):.3g} GB. {advice}"
            )


def _rooms() -> Iterator[tuple[int, str]]:
    """Each limit in bytes, less what this process already has of it, and its name."""
    import psutil

    used = psutil.Process().memory_info()
    yield psutil.virtual_memory().total - used.rss, "this machine's memory"
    for limit in _container_limits():
        yield limit - used.rss, "the memory limit of this container or job"
    if sys.platform == "linux":  # Windows has no such limits, and macOS does not enforce them.
        import resource

        for kind, taken, name in (
            (resource.RLIMIT_AS, used.vms, "the limit on address space (ulimit -v)"),
            (resource.RLIMIT_DATA, used.data, "the limit on data (ulimit -d)"),
        ):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken, name


def _container_limits() -> Iterator[int]:
    """Those of this process's control group, and of the groups above it, which bind it too."""
    groups: dict[str, PurePosixPath] = {}
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for line in _text(_ROOT / "proc/self/mountinfo").splitlines():
        mount, _, source = line.partition(" - ")
        controller, file = _CGROUPS.get(source.partition(" ")[0], (None, ""))
        if controller not in groups:
            continue
        # A container sees only its own branch of the tree, mounted as if it were the root.
        (branch, folder), group = mount.split()[3:5], groups[controller]
        below = group.relative_to(branch) if group.is_relative_to(branch) else PurePosixPath()
        for level in (below, *below.parents):
            limit = _text(_ROOT / folder.lstrip("/") / level / file).strip()
            if limit.isdigit():  # Otherwise it is "max", or absent.
                yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""

"""Limits on memory, and notebooks."""

import builtins
import subprocess
import sys
from types import SimpleNamespace

import models
import numpy as np
import psutil
import pytest
from helpers import shared

from integrators import _memory, _progress, solve

GB = 10**9
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory"
V2 = "42 32 0:39 {} /sys/fs/cgroup rw,nosuid - cgroup2 cgroup2 rw"
NO_LIMIT = 2**63 - 4096
# The lines of /proc/self/cgroup and mountinfo, and the files under /sys/fs/cgroup.
CONTAINERS = {
    "v2, Docker": ("0::/", V2.format("/"), {"memory.max": GB}),
    "v2, a limit higher up": (
        "0::/job/step",
        V2.format("/"),
        {"job/memory.max": GB, "job/step/memory.max": "max", "other/memory.max": 1},
    ),
    "v1, Docker": (
        "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a",
        V1.format("/docker/a"),
        {"memory/memory.limit_in_bytes": GB},
    ),
    "v1 beside v2, Slurm": (
        "4:memory:/slurm/job:7\n0::/",
        f"{V1.format('/')}\n{V2.format('/')}",
        {"memory/memory.limit_in_bytes": NO_LIMIT, "memory/slurm/job:7/memory.limit_in_bytes": GB},
    ),
}


def ask_for_2_4_gb():
    solve(shared(models.oscillator), (0, 1), np.ones((10**4, 2)), t_eval=np.linspace(0, 1, 10**4))


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """16 GB, of which this process holds 0.2, and no control groups."""
    used = SimpleNamespace(rss=GB // 5, vms=GB, data=GB // 2)
    memory = SimpleNamespace(total=16 * GB)
    monkeypatch.setattr(_memory, "_ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: used)
    return memory


@pytest.mark.skipif(sys.platform == "win32", reason="its file names have no colons")
@pytest.mark.parametrize("name", CONTAINERS)
def test_a_container_s_limit_is_kept(name, machine, tmp_path):
    _memory.check_memory(3 * 10**8)
    groups, mounts, limits = CONTAINERS[name]
    files = {f"sys/fs/cgroup/{path}": limit for path, limit in limits.items()}
    for path, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n", encoding="utf-8")
    _memory.check_memory(5 * 10**7)
    with pytest.raises(MemoryError, match=r"2.4 GB, .* container or job leaves 0.8 GB.*store="):
        ask_for_2_4_gb()


def test_memory_is_known_without_posix(machine, monkeypatch):
    machine.total = 2 * GB
    monkeypatch.setattr(_memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delattr("os.sysconf", raising=False)
    with pytest.raises(MemoryError, match=r"this machine's memory leaves 1\.8 GB"):
        ask_for_2_4_gb()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "option"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_a_limit_on_address_space_is_kept(kind, option):
    import resource

    kind, used = getattr(resource, kind), psutil.Process().memory_info()
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, ((used.vms if option == "-v" else used.data) + GB, before[1]))
    try:
        _memory.check_memory(5 * 10**7)
        with pytest.raises(MemoryError, match=f"ulimit {option}"):
            ask_for_2_4_gb()
    finally:
        resource.setrlimit(kind, before)


def test_a_notebook_without_widgets_gets_a_bar(monkeypatch, capsys):
    shell = type("ZMQInteractiveShell", (), {})()
    monkeypatch.setattr(builtins, "get_ipython", lambda: shell, raising=False)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setattr(_progress, "_DELAY", 0)
    with _progress.progress_bar("top [1]") as show:
        show(0.25)
        early = capsys.readouterr().err
        show(1.0)
    late = capsys.readouterr().err
    assert early.startswith("\rtop [1] ━") and "25%" in early and "\n" not in early
    assert late.startswith("\r") and "100%" in late and late.endswith("\n")
    assert late.count("━") == 4 * early.count("━")


def test_a_first_run_loads_no_slow_library():
    script = (
        "import sys, integrators, systems; s = systems.nhp(); "
        "integrators.solve(s, (0, 1), s.example); "
        "print(*sorted({'scipy', 'zarr', 'matplotlib', 'xarray'} & sys.modules.keys()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""

"""Stores on every kind of folder and file system, through power cuts, and with stray workers."""

import errno
import os
import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import numpy as np
import old_stores
import pytest
from helpers import shared
from numpy.testing import assert_allclose, assert_array_equal

from integrators import open_store, solve
from integrators._running.runner import Runner
from integrators._stores import disk, locks


def swing(store, start=(1, 0), end=2, **options):
    system = shared(old_stores.oscillator)
    return solve(system, (0, end), start, step=0.1, store=store, **options)


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def refusing(number):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    return refuse


def test_a_result_keeps_to_its_own_folder(tmp_path, monkeypatch):
    runs = []
    for q in (1, 2):
        (tmp_path / str(q)).mkdir()
        monkeypatch.chdir(tmp_path / str(q))
        runs.append(swing("run.zarr", (q, 0), progress=lambda _: os.chdir(tmp_path)))
        monkeypatch.chdir(tmp_path / str(q))
    assert [run["q"][0, 0] for run in runs] == [1, 2]


def test_an_empty_folder_is_used_as_it_is(tmp_path, monkeypatch):
    folder = tmp_path / "volume"
    folder.mkdir(0o700)
    (folder / "lost+found").mkdir()
    monkeypatch.chdir(folder)
    before = folder.stat()
    assert_array_equal(swing(".").y, swing(None).y)
    assert os.path.samestat(folder.stat(), before) and folder.stat().st_mode == before.st_mode
    assert {"zarr.json", "lost+found"} <= set(os.listdir("."))
    assert os.listdir(tmp_path) == ["volume"] and not list(folder.glob(".*"))


def test_a_store_that_was_half_put_in_place_is_completed(tmp_path, monkeypatch):
    def rename(source, target):
        if target.name == "q":
            raise SystemExit
        return os.rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "rename", rename)
        swing(tmp_path)
    assert not (tmp_path / "zarr.json").exists()
    assert_array_equal(swing(tmp_path).y, swing(None).y)


def test_hard_links_are_not_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", refusing(errno.EPERM))
    path, _ = old_stores.unpacked(1, tmp_path)
    assert old_stores.single(path, 6).complete and old_stores.single(tmp_path / "new").complete


@pytest.mark.parametrize("version", [1, 2])
def test_a_finished_store_may_be_read_only(version, tmp_path, monkeypatch):
    path, _ = old_stores.unpacked(version, tmp_path)
    before = contents(path)
    assert old_stores.single(path).complete and contents(path) == before
    monkeypatch.setattr(filelock.FileLock, "acquire", refusing(errno.EROFS))
    monkeypatch.setattr(disk, "write", refusing(errno.EROFS))
    assert_array_equal(old_stores.single(path).y, open_store(path).y)
    with pytest.raises(OSError, match=f"cannot write.*{os.strerror(errno.EROFS)}"):
        old_stores.single(path, 8)
    assert contents(path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot sync a folder")
def test_all_that_a_record_vouches_for_is_on_the_disk_before_it(tmp_path, monkeypatch):
    """A file's content is safe once it is synced, and its name once its folder is."""
    safe, unsafe_folders, records, replace = set(), set(), [], os.replace

    def sync(descriptor):
        safe.add(os.fstat(descriptor).st_ino)
        unsafe_folders.discard(os.fstat(descriptor).st_ino)

    def watched(source, target):
        assert os.stat(source).st_ino in safe
        if target.exists():  # Its number may be given to another file.
            safe.remove(target.stat().st_ino)
        if target.is_relative_to(tmp_path.resolve() / "checkpoint/records"):
            records.append(set(unsafe_folders))
        replace(source, target)
        unsafe_folders.add(target.parent.stat().st_ino)

    monkeypatch.setattr(disk, "_sync", sync)
    monkeypatch.setattr(os, "replace", watched)
    old_stores.single(tmp_path)
    assert records and not any(records) and not unsafe_folders
    assert all(file.stat().st_ino in safe for file, data in contents(tmp_path).items() if data)


def test_a_crash_at_any_write_of_an_upgrade_loses_nothing(tmp_path, monkeypatch):
    path, _ = old_stores.unpacked(1, tmp_path)
    first, copies, write, turn = open_store(path).y, [], disk.write, threading.Lock()

    def write_and_copy(file, content):
        with turn:
            write(file, content)
            locked = shutil.ignore_patterns("lock*")  # Windows would refuse to read them.
            copies.append(shutil.copytree(path, tmp_path / str(len(copies)), ignore=locked))

    with monkeypatch.context() as patch:
        patch.setattr(disk, "write", write_and_copy)
        whole = old_stores.single(path, 8)
    for copy in copies:
        assert_array_equal(open_store(copy).y[: len(first)], first)
    for copy in (*copies[:3], copies[-4]):  # The upgrade, and events that no record vouches for.
        run = old_stores.single(copy, 8)
        assert_array_equal(run.y, whole.y)
        assert_allclose(run.events["zero"].t, np.arange(np.pi / 4, 8, np.pi / 2), atol=1e-10)


def test_a_worker_that_outlives_its_call_writes_no_more(tmp_path, monkeypatch):
    """The second batch's worker is about to save at Ctrl-C, and wakes during the next call."""
    stuck, woken, calls, take_stock = threading.Event(), threading.Event(), [], Runner.take_stock
    wait, starts = locks._wait_for_workers, np.c_[np.linspace(1, 2, 33), np.zeros(33)]
    options = {"events": {"zero": old_stores.position}, "end": 9}

    def stall(run):
        if len(run.work.records) == 1 and not stuck.is_set():
            stuck.set()
            assert woken.wait(60)
        take_stock(run)

    def interrupt(_):
        assert stuck.wait(60)
        raise KeyboardInterrupt

    def wake_and_wait(*arguments):
        woken.set()
        wait(*arguments)
        assert isinstance(calls[1].exception(60), locks.Dismissed)

    class Pool(ThreadPoolExecutor):
        def submit(self, *arguments):
            calls.append(super().submit(*arguments))
            return calls[-1]

    monkeypatch.setattr(Runner, "take_stock", stall)
    monkeypatch.setattr(locks, "_BRIEFLY", 0)
    with Pool(2) as pool:
        try:
            with pytest.raises(KeyboardInterrupt):
                swing(tmp_path, starts, **options, executor=pool, progress=interrupt)
            with monkeypatch.context() as patch, pytest.raises(ValueError, match="is writing"):
                patch.setattr(locks, "_PATIENCE", 0)
                swing(tmp_path, starts, **options)
            monkeypatch.setattr(locks, "_wait_for_workers", wake_and_wait)
            run = swing(tmp_path, starts, **options, executor=pool)
        finally:
            woken.set()
    whole = swing(None, starts, **options)
    assert_array_equal(run.y, whole.y)
    assert_array_equal(run.events["zero"].y, whole.events["zero"].y)

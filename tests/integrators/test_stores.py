"""Stored runs: resuming, extending, refusing and surviving."""

import json
import multiprocessing
import pickle
import sys
import time

import models
import numpy as np
import pytest
import xarray
from helpers import shared
from numpy.testing import assert_allclose, assert_array_equal

import systems
from integrators import Event, IntegrationError, methods, open_store, solve
from integrators._methods import catalogue
from integrators._running import slicing
from poisson import Canonical, System

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot limit a file's size")


def top(store, end=50, **options):
    system = shared(systems.second_order_top)
    options = {"state": system.example, "step": 0.1} | options
    return solve(system, (0, end), store=store, **options)


def contents(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


def assert_same(stored, whole):
    assert stored.complete
    assert_array_equal(stored.t, whole.t)
    assert_array_equal(stored.y, whole.y)
    for name in whole:
        assert_array_equal(stored.final[name], whole.final[name])
    assert_array_equal(stored.steps, whole.steps)
    for name, crossings in whole.events.items():
        assert_array_equal(stored.events[name].y, crossings.y)
        assert_array_equal(stored.events[name].t, crossings.t)
    assert {k: d.absolute for k, d in stored.report().drifts.items()} == {
        k: d.absolute for k, d in whole.report().drifts.items()
    }


class Killed(BaseException):
    """Unlike Ctrl-C, this gives the run no chance to save."""


def killed_after(rounds):
    seen = []

    def progress(fraction):
        seen.append(fraction)
        if len(seen) > rounds:
            raise Killed

    return progress


FAMILIES = [
    (systems.second_order_top, {"step": 0.03, "method": "strang"}),
    (systems.second_order_top, {"tol": 1e-9, "method": "yoshida4"}),
    (systems.second_order_top, {"step": 0.1, "method": "rk4", "driver": "numpy"}),
    (systems.kepler, {"step": 0.02, "time_scale": lambda q: (q @ q) ** 0.75}),
    (systems.kepler, {"step": 0.05, "events": {"tick": lambda t: np.sin(9 * t)}}),
    (models.forced_pendulum, {"step": 0.03, "method": "nystrom4"}),
    (models.inseparable, {"step": 0.03, "method": "gauss4"}),
    (models.inseparable, {"step": 0.03, "method": "poisson-midpoint4"}),
    (models.inseparable, {"step": 0.03, "method": "discrete-gradient"}),
    (models.tumbling_body, {"step": 0.03, "method": "collective4"}),
    (models.tumbling_body, {"step": 0.03, "method": "isospectral"}),
    (models.swinging_lagrangian, {"step": 0.03, "method": "galerkin-lobatto4"}),
    (models.screw_lagrangian, {"step": 0.03, "method": "variational-cayley"}),
    (systems.spherical_pendulum, {"step": 0.03, "method": "rattle"}),
]


@pytest.mark.parametrize(("model", "options"), FAMILIES, ids=lambda x: getattr(x, "__name__", ""))
def test_a_resumed_run_is_the_unbroken_one_bit_for_bit(model, options, tmp_path, monkeypatch):
    system, store = shared(model), tmp_path / "run.zarr"
    arguments, options = (system, (1, -9), system.example), options | {"t_eval": [0.3, -4.01, -8.7]}
    whole = solve(*arguments, **options)
    advance = slicing.Slicer._advance_from
    monkeypatch.setattr(slicing.Slicer, "_advance_from", lambda s, size, _: advance(s, size, 9))
    done = []
    for _ in range(2):
        with pytest.raises(Killed):
            solve(*arguments, **options, store=store, checkpoint=1e-9, progress=killed_after(1))
        done.append(open_store(store).steps)
    assert 0 < done[0] < done[1] < whole.steps
    assert_same(solve(*arguments, **options, store=store), whole)


@pytest.fixture(scope="module")
def processes():
    if "forkserver" not in multiprocessing.get_all_start_methods():
        pytest.skip("without a fork server, each of many children would import everything anew")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["integrators", "systems", "zarr", "llvmlite.binding"])
    return context


@pytest.mark.slow
def test_twenty_kills_lose_no_checkpointed_row(processes, tmp_path):
    import children

    whole, store, rows = children.long_run(), tmp_path / "run.zarr", [0]
    for kill, delay in enumerate(np.random.default_rng(0).uniform(0, 0.05, 20)):
        ours, theirs = processes.Pipe()
        child = processes.Process(target=children.long_run_that_reports, args=(store, theirs))
        child.start()
        for _ in range(1 + (kill < 3)):  # By its second report a child has saved, however slow.
            assert ours.poll(60) and ours.recv() >= 0
        time.sleep(delay)
        child.kill()
        child.join()
        found = open_store(store)
        assert_array_equal(found.y, whole.y[: len(found.t)])
        assert len(found.t) >= rows[-1]
        rows.append(len(found.t))
    assert len(set(rows)) > 2
    assert_same(children.long_run(store), whole)


@pytest.mark.slow
@on_posix
def test_a_full_disk_leaves_the_last_checkpoint(processes, tmp_path):
    import children

    store, (ours, theirs) = tmp_path / "run.zarr", processes.Pipe()
    child = processes.Process(target=children.long_run_on_a_small_disk, args=(store, theirs))
    child.start()
    assert ours.poll(60)
    assert "last checkpoint" in ours.recv()
    child.join()
    found, whole = open_store(store), children.long_run()
    assert len(found.t) > 0
    assert not found.complete
    assert_array_equal(found.y, whole.y[: len(found.t)])
    assert_same(children.long_run(store), whole)


def test_ctrl_c_saves_the_work_so_far(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        top(tmp_path / "run.zarr", 1e9, progress=interrupt)
    assert caught.value.trajectory.steps == open_store(tmp_path / "run.zarr").steps > 0


@pytest.mark.parametrize("stepping", [{}, {"step": None, "tol": 1e-11}])
def test_a_later_end_extends_the_run(stepping, tmp_path):
    store, times = tmp_path / "run.zarr", np.arange(0, 50, 0.37)
    short = top(store, 20.05, t_eval=times[times < 20], **stepping).y
    long, whole = top(store, t_eval=times, **stepping), top(None, t_eval=times, **stepping)
    assert_array_equal(long.y[: len(short)], short)
    if stepping:
        assert abs(long.y - whole.y).max() < 1e-8
    else:
        assert_same(long, whole)


@pytest.mark.parametrize("stepping", [{}, {"step": None, "tol": 1e-11, "max_step": 0.2}])
@pytest.mark.slow
def test_events_are_stored_once_across_windows_and_extensions(stepping, tmp_path):
    events = {
        "tick": lambda t: np.sin(99 * t / 17),
        "stop": Event(lambda t: t - 45.04, terminal=True),
    }
    options, store = stepping | {"events": events}, tmp_path / "run.zarr"
    times, ticks = np.arange(0, 50, 0.01), np.arange(1, 84) * np.pi * 17 / 99
    assert len(top(store, 0.55, t_eval=times[:55], **options).events["tick"]) == 1
    run = top(store, t_eval=np.delete(times, 55), **options)
    assert_allclose(run.events["tick"].t, ticks, atol=1e-12)
    assert run.complete
    assert run.t[-1] <= run.t_span[1] == pytest.approx(45.04)
    assert_array_equal(run.final["xi"], run.events["stop"]["xi"][0])


def test_default_times_are_kept_and_added_to(tmp_path):
    store = tmp_path / "run.zarr"
    first = top(store, 200).t
    run = top(store, 400)
    assert_array_equal(run.t[:1001], first)
    assert_same(run, top(None, 400, t_eval=run.t))
    before = contents(store)
    assert_same(top(store, 400), run)
    assert contents(store) == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"method": "strang"}, "the method.*strang"),
        ({"step": 0.2}, "step"),
        ({"state": np.arange(9.0) / 9}, "the start"),
        ({"parameters": {"omega": 2}}, "parameters"),
        ({"end": 10}, "end time"),
        ({"t_eval": [0.123]}, "output times"),
    ],
)
def test_another_run_is_refused_and_the_store_untouched(change, named, tmp_path):
    store = tmp_path / "run.zarr"
    top(store)
    before = contents(store)
    with pytest.raises(ValueError, match=f"another run.*{named}"):
        top(store, **change)
    assert contents(store) == before


@pytest.mark.parametrize(
    "other",
    [
        lambda q, p: p**2 / 2 + q**2 / 2 + 1e-9 * q**4,
        lambda q, p: p**2 / 2 + q**2 / 2 + np.maximum(q - 500, 0) ** 3,
    ],
)
def test_another_hamiltonian_is_refused(other, tmp_path):
    def run(hamiltonian):
        system = System(Canonical("q", "p", 1), hamiltonian)
        return solve(system, (0, 1), [1, 0], step=0.1, store=tmp_path / "run.zarr")

    run(lambda q, p: p**2 / 2 + q**2 / 2)
    with pytest.raises(ValueError, match="equations"):
        run(other)


def test_auto_resumes_with_the_stored_method(tmp_path, monkeypatch):
    stored, times = top(tmp_path, 20, t_eval=[20]).method.name, {"t_eval": [20, 50]}
    whole = top(None, **times)
    monkeypatch.setattr(catalogue, "_chooser", lambda _: lambda *_: methods()["strang"])
    assert top(None, **times).method.name == "strang" != stored
    assert_same(top(tmp_path, **times), whole)
    assert open_store(tmp_path).method.name == stored


def test_a_second_writer_is_refused(tmp_path):
    def write_too(_):
        with pytest.raises(ValueError, match="another run is writing"):
            top(tmp_path / "run.zarr")
        tried.append(True)

    tried = []
    top(tmp_path / "run.zarr", progress=write_too)
    assert tried


def test_what_is_no_store_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(ValueError, match="not a store"):
            top(path)
    assert contents(tmp_path) == {tmp_path / "notes.txt": b"mine"}
    with pytest.raises(ValueError, match="no store"):
        open_store(tmp_path / "absent")


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    top(tmp_path / "run.zarr")
    metadata = json.loads((file := tmp_path / "run.zarr/zarr.json").read_text())
    metadata["attributes"]["coadjoint"]["format"] = 99
    file.write_text(json.dumps(metadata))
    with pytest.raises(ValueError, match="upgrade"):
        open_store(tmp_path / "run.zarr")


def test_a_lost_chunk_is_an_error_and_not_a_row_of_nan(tmp_path):
    top(tmp_path / "run.zarr")
    (tmp_path / "run.zarr/xi/c/0/0").unlink()
    with pytest.raises(ValueError, match="damaged"):
        open_store(tmp_path / "run.zarr")["xi"]


def test_xarray_opens_an_ensemble(tmp_path):
    options = {"parameters": {"omega": np.linspace(1, 2, 70)}, "t_eval": [0, 1.23, 50]}
    run, whole = top(tmp_path / "run.zarr", **options), top(None, **options)
    assert_same(run, whole)
    assert_same(pickle.loads(pickle.dumps(run)), whole)
    data = xarray.open_zarr(tmp_path / "run.zarr", consolidated=False, chunks=None)
    assert data["xi"].dims[:2] == ("t", "member")
    assert_array_equal(data["xi"].sel(t=1.23), whole["xi"][1])


def test_failures_are_stored(tmp_path):
    system = System(Canonical("q", "p", 1), lambda q, p: p**2 / 2 - q**4)
    with pytest.warns(RuntimeWarning, match="1 of 2 members failed"):
        solve(system, (0, 5), [[1, 0], [0, 0]], store=tmp_path / "both.zarr")
    run = open_store(tmp_path / "both.zarr")
    assert list(run.failures) == [0]
    assert np.isnan(run["q"][-1, :, 0]).tolist() == [True, False]
    for _ in range(2):
        with pytest.raises(IntegrationError) as caught:
            solve(system, (0, 5), [1, 0], store=tmp_path / "one.zarr")
        assert caught.value.time == pytest.approx(0.927037, abs=1e-5)
        assert np.isfinite(caught.value.trajectory.y).all()


def test_what_cannot_fit_in_memory_points_to_a_store():
    with pytest.raises(MemoryError, match=r"GB.*store="):
        top(None, parameters={"omega": np.ones(10**6)}, t_eval=np.linspace(0, 50, 10**5))

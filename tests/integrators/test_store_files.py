"""Stores of every released format open, and damaged ones give a result or a clear error."""

import json
import tempfile
import warnings
from pathlib import Path
from random import Random

import numpy as np
import old_stores
import pytest
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from integrators import open_store, solve
from integrators._results.schema import FORMAT, NEWEST_FORMAT
from poisson import Canonical, System

FORMATS = pytest.mark.parametrize("version", range(1, NEWEST_FORMAT + 1))


@FORMATS
def test_an_old_run_opens_and_carries_on(version, tmp_path):
    path, _ = old_stores.unpacked(version, tmp_path)
    assert xarray.open_zarr(path, consolidated=False, chunks=None)["q"].shape == (11, 1)
    for end, get in ((5, open_store), (8, lambda path: old_stores.single(path, 8))):
        run, t = get(path), np.arange(2 * end + 1) / 2
        assert run.complete and run.parameters == {"k": 4}
        assert_array_equal(run.t, t)
        assert_allclose(run.y, np.c_[np.cos(2 * t), -2 * np.sin(2 * t)], atol=1e-10)
        assert_allclose(run.final["q"], np.cos(2 * end), atol=1e-10)
        assert_allclose(run.events["zero"].t, np.arange(np.pi / 4, end, np.pi / 2), atol=1e-10)
        report = run.report()
        assert (report.system, report.method.name, report.tol) == (
            "oscillator",
            "nystrom8-fine" if version < 3 else "exact",
            1e-11,
        )
        assert 0 < report["energy"].relative < 1e-11


@FORMATS
def test_an_old_ensemble_opens_and_carries_on(version, tmp_path):
    _, path = old_stores.unpacked(version, tmp_path)
    for end, get in ((5, open_store), (8, lambda path: old_stores.ensemble(path, 8))):
        run, t = get(path), np.arange(end + 1)
        assert_allclose(run["q"][:, 0], np.c_[np.cos(t), np.sin(t)], atol=1e-12)
        assert np.isnan(run["q"][2:, 1]).all() and run.steps[0] == 20 * end
        assert list(run.failures) == [1] and run.report().failures == 1
        assert run.failures[1].time == pytest.approx(np.pi / 8**0.5, abs=0.05)


@pytest.mark.parametrize("version", range(3, NEWEST_FORMAT + 1))
def test_old_runs_with_complex_blocks_or_impacts_carry_on(version, tmp_path):
    old_stores.unpacked(version, tmp_path)
    waves, start = old_stores.waves(tmp_path / "waves.zarr", 4), np.array([1j, 2])
    assert_allclose(waves["psi"], start * np.exp(-1j * np.outer(range(5), [1, 4])), atol=1e-8)
    bouncing, turn = old_stores.bouncing(tmp_path / "bouncing.zarr", 6), np.sqrt(0.99)
    t = bouncing.t
    free = np.exp(-0.1 * t) * (np.cos(turn * t) + 0.1 / turn * np.sin(turn * t))
    assert_allclose(bouncing["q"][:, 0], abs(free), atol=1e-9)
    assert bouncing.report().impacts == 2


@pytest.mark.parametrize("version", range(2, NEWEST_FORMAT + 1))
def test_an_old_store_knows_its_formula_however_that_is_traced_now(version, tmp_path):
    old_stores.unpacked(version, tmp_path)
    assert old_stores.formula(tmp_path / "formula.zarr").complete


def oscillator(change):
    def hamiltonian(q, p, k):
        return p * p / 2 + k * q**2 / 2 + change(q)

    return System(Canonical("q", "p", 1), hamiltonian, parameters={"k": 4.0})


@FORMATS
@pytest.mark.parametrize(
    "change",
    [
        lambda q: np.maximum(q - 500, 0) ** 3,
        # Format 1 has no sample under this bump, and lists none of its numbers.
        lambda q: np.maximum(0.5 - abs(2 * (2 * q + 1)), 0) ** 2,
    ],
)
def test_an_old_store_refuses_another_hamiltonian(version, change, tmp_path):
    path, _ = old_stores.unpacked(version, tmp_path)
    options = {"tol": 1e-11, "events": {"zero": old_stores.position}, "t_eval": [5], "store": path}
    assert solve(oscillator(lambda q: 0), (0, 5), [1, 0], **options).complete
    # From format 3 on the sample has the exact method, which the changed H cannot have.
    with pytest.raises(ValueError, match="another run.*" + ("equations", "method")[version >= 3]):
        solve(oscillator(change), (0, 5), [1, 0], **options)


def test_records_are_read_by_the_names_of_their_columns(tmp_path):
    """As if from a release that lacks one column, has another, and lists them backward."""
    whole = old_stores.ensemble(old_stores.unpacked(FORMAT, tmp_path / "a")[1], 8)
    root = zarr.open_group(path := old_stores.unpacked(FORMAT, tmp_path / "b")[1], mode="r+")
    saved, array = root.attrs["coadjoint"], root["checkpoint/records"]
    names, widths = zip(*saved["columns"], strict=True)
    groups = dict(zip(names, np.split(array[:], np.cumsum(widths)[:-1], axis=1), strict=True))
    groups["LATER"] = groups.pop("ALARM_CAUSE") + 7
    array[:] = np.hstack([*groups.values()][::-1])
    root.attrs["coadjoint"] = saved | {
        "columns": [[k, v.shape[1]] for k, v in groups.items()][::-1]
    }
    assert open_store(path).steps[0] == 100
    for old, new in zip(everything(whole), everything(old_stores.ensemble(path, 8)), strict=True):
        assert_array_equal(new, old)


JUNK = [None, True, 0, -1, 2, 10**12, 10**30, 0.5, float("nan"), "", "x", "../t", [], [[]], {}]
JUNK += [[10**9, 10**9], [0], [-1], [["q", [-1]]], "\x1b[2J", {"name": "numcodecs.pickle"}]


def places(value):
    """Every (container, key) within some JSON."""
    keys = value if isinstance(value, dict) else range(len(value)) if type(value) is list else ()
    for key in list(keys)[:40]:
        yield value, key
        yield from places(value[key]) if key != "fingerprints" else ()


def damage(store, random):
    """Change one file, and say whether that was a chunk."""
    files = sorted(file for file in store.rglob("*") if file.is_file() and file.stat().st_size)
    file = random.choice(files + [store / "zarr.json"] * len(files))
    content, how = file.read_bytes(), random.randrange(12 if file.suffix else 3)
    where = random.randrange(len(content))
    if how == 0:
        file.unlink()
    elif how == 1:
        file.write_bytes(content[:where])
    elif how == 2:
        file.write_bytes(content[:where] + bytes([content[where] ^ 64]) + content[where + 1 :])
    else:
        container, key = random.choice(list(places(tree := json.loads(content))))
        container[key] = random.choice(JUNK)
        if how == 3:
            del container[key]
        file.write_text(json.dumps(tree))
    return not file.suffix


def everything(run):
    report = run.report()
    assert "\x1b" not in str(report) and json.dumps(report.to_dict())
    ends = [*run.initial.values(), *run.final.values(), *run.parameters.values()]
    crossings = [found.y for found in run.events.values()]
    drifts = [drift.absolute for drift in report.drifts.values()]
    return [run.complete, run.t, run.y, run.steps, len(run.failures), *ends, *crossings, *drifts]


@given(st.integers(0, 2**32))
def test_a_damaged_store_gives_a_result_or_a_value_error(seed):
    random = Random(seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        store = random.choice(old_stores.unpacked(FORMAT, Path(folder)))
        before = everything(open_store(store))
        in_a_chunk = damage(store, random)
        try:
            after = everything(open_store(store))
        except (ValueError, MemoryError) as error:
            assert store.name in str(error) or "GB" in str(error)
            return
    for old, new in zip(before, after, strict=True) if in_a_chunk else ():
        assert_array_equal(new, old)

"""`to_xarray` gives what xarray shows of the same run's store."""

import pickle
import sys

import numpy as np
import old_stores
import pytest
import xarray
import zarr
from helpers import shared
from numpy.testing import assert_array_equal

from integrators import Event, IntegrationError, open_store, solve
from poisson import Canonical, Complex, System

pytestmark = pytest.mark.filterwarnings("ignore:.* members failed")

CHECKPOINT_ONLY = {"batch", "window", "records", "columns", "fingerprints", "extremes"}


def spring(q="q", p="p", shape=1):
    def hamiltonian(k, **blocks):
        return np.sum(blocks[p] ** 2 + k * blocks[q] ** 4) / 2

    return System(Canonical(q, p, shape), hamiltonian, parameters={"k": 1.0})


def waves():
    return System(Complex("psi", 2), lambda psi, c: abs(c * psi[0]) ** 2, parameters={"c": 1j})


def driven():
    return System(Canonical("q", "p", ()), lambda q, p, t: p**2 / 2 + t * q)


def damped():
    return System(
        Canonical("q", "p", 1), lambda q, p: (p**2 + q**2) / 2, force=lambda p: {"p": -0.2 * p}
    )


def run_of(system=None, start=(1, 0), span=(0, 2), **options):
    options = {"step": 0.125, "method": "rk4", "driver": "numpy"} | options
    try:
        return solve(system or shared(spring), span, start, **options)
    except IntegrationError as error:
        return error.trajectory


STOP = {"stop": Event(lambda q: q[0] - 0.5, direction=-1, terminal=True)}
RUNS = {
    "single": {},
    "backward": {"span": (2, 0), "t_eval": [1.5, 0.3]},
    "no outputs": {"t_eval": []},
    "ensemble of one": {"start": [[1, 0]]},
    "swept in two batches": {"parameters": {"k": np.linspace(1, 2, 33)}, "span": (0, 0.25)},
    "complex": {"system": waves, "start": {"psi": [[1j, 2], [1, 0]]}},
    "matrices": {"system": lambda: spring(shape=(2, 3)), "start": np.linspace(0, 1, 12)},
    "scalars and no invariant": {"system": driven},
    "force": {"system": damped},
    "named like a dimension": {"system": lambda: spring("q", "q_0_axis")},
    "events": {"events": {"zero": old_stores.position}},
    "stopped": {"events": STOP},
    "one member stopped": {"events": STOP, "start": [[1, 0], [0.1, 0]]},
    "failed": {"parameters": {"k": -9}},
    "one member failed": {"parameters": {"k": [1, -9]}},
    "all members failed": {"parameters": {"k": [-2, -90]}},
}


def shown_by_xarray(path):
    data = xarray.open_zarr(path, consolidated=False, chunks=None)
    saved = data.attrs["coadjoint"]
    return data.assign_attrs(coadjoint={k: saved[k] for k in saved.keys() - CHECKPOINT_ONLY})


def assert_same(found, expected):
    xarray.testing.assert_identical(found, expected)
    assert {k: v.dtype for k, v in found.variables.items()} == {
        k: v.dtype for k, v in expected.variables.items()
    }


@pytest.mark.parametrize("options", RUNS.values(), ids=RUNS)
def test_a_dataset_is_what_xarray_shows_of_the_store(options, tmp_path):
    if "system" in options:
        options = options | {"system": options["system"]()}
    stored = run_of(store=tmp_path, **options)
    expected = shown_by_xarray(tmp_path)
    assert_same(run_of(**options).to_xarray(), expected)
    assert_same(stored.to_xarray(), expected)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stores_of_every_format(version, tmp_path):
    for path in old_stores.unpacked(version, tmp_path):
        run = open_store(path)
        assert_same(run.to_xarray(), shown_by_xarray(path))
        assert_array_equal(run.to_xarray()["q"], run["q"])


def test_times_in_any_order_stay_in_it():
    run = run_of(t_eval=[2, 0, 1])
    in_order = run_of(t_eval=[0, 1, 2]).to_xarray()
    assert_same(run.to_xarray(), in_order.sel(t=[2, 0, 1]))


def test_a_stored_run_is_read_in_parts_and_a_lost_chunk_is_an_error(tmp_path):
    run = run_of(store=tmp_path, **RUNS["swept in two batches"])
    whole = run["q"]
    (tmp_path / "q/c/0/1/0").unlink()  # The last member's.
    q = pickle.loads(pickle.dumps(run.to_xarray()))["q"]
    for key in (np.s_[::-2, :32], np.s_[-1, 5, 0], np.s_[[2, 0], 3], np.s_[:0]):
        assert_array_equal(q[key], whole[key])
    with pytest.raises(ValueError, match="damaged: some of 'q' is missing"):
        q[1, 30:].load()


def test_a_store_whose_extension_was_cut_off_gives_the_shorter_run(tmp_path):
    expected = run_of(store=tmp_path).to_xarray().load()
    zarr.open_array(tmp_path / "q").resize((40, 1))
    assert_same(open_store(tmp_path).to_xarray(), expected)


@pytest.mark.parametrize("name", ["member", "invariants"])
def test_a_name_that_a_store_refuses_is_refused(name, tmp_path):
    system = spring(name)
    for attempt in (lambda: run_of(system, store=tmp_path), run_of(system).to_xarray):
        with pytest.raises(ValueError, match=f"keeps the name '{name}' for itself"):
            attempt()


def test_a_missing_xarray_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ModuleNotFoundError, match="needs xarray: pip install"):
        run_of().to_xarray()

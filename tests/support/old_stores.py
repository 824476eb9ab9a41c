"""The runs that `tests/data/format-N.zip` holds. Those files are never written again.

`python tests/support/old_stores.py` adds the file of a new format.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

from helpers import ROOT, shared

import systems
from integrators import solve
from integrators._stores.layout import FORMAT
from poisson import Canonical, System


def oscillator():
    return System(
        Canonical("q", "p", 1),
        lambda q, p, k: (p @ p + k * (q @ q)) / 2,
        parameters={"k": 4.0},
        name="oscillator",
    )


def _position(q):
    return q[0]


def single(store, end=5):
    """q = cos 2t."""
    times, events = [t / 2 for t in range(2 * end + 1)], {"zero": _position}
    return solve(
        shared(oscillator), (0, end), [1, 0], tol=1e-11, t_eval=times, events=events, store=store
    )


def ensemble(store, end=5):
    """A circular orbit, and a body that falls into the centre."""
    start, times = {"q": [1, 0], "p": [[0, 1], [0, 0]]}, range(end + 1)
    with warnings.catch_warnings(action="ignore"):
        return solve(shared(systems.kepler), (0, end), start, step=0.05, t_eval=times, store=store)


def unpacked(version, folder):
    shutil.unpack_archive(ROOT / f"tests/data/format-{version}.zip", folder)
    return folder / "single.zarr", folder / "ensemble.zarr"


if __name__ == "__main__":
    target = ROOT / f"tests/data/format-{FORMAT}"
    assert not target.with_suffix(".zip").exists(), "a released format's file must stay as it is"
    with tempfile.TemporaryDirectory() as scratch:
        single(Path(scratch, "single.zarr"))
        ensemble(Path(scratch, "ensemble.zarr"))
        shutil.make_archive(target, "zip", scratch)

"""The runs that `tests/data/format-N.zip` holds. Those files are never written again.

`python tests/support/old_stores.py` adds the file of a new format.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
from helpers import ROOT, shared

import systems
from integrators import Event, solve
from integrators._results.schema import NEWEST_FORMAT
from poisson import Canonical, Complex, System


def oscillator():
    return System(
        Canonical("q", "p", 1),
        lambda q, p, k: (p @ p + k * (q @ q)) / 2,
        parameters={"k": 4.0},
        name="oscillator",
    )


def position(q):
    return q[0]


def single(store, end=5):
    """q = cos 2t."""
    times, events = [t / 2 for t in range(2 * end + 1)], {"zero": position}
    return solve(
        shared(oscillator), (0, end), [1, 0], tol=1e-11, t_eval=times, events=events, store=store
    )


def ensemble(store, end=5):
    """A circular orbit, and a body that falls into the centre."""
    start, times = {"q": [1, 0], "p": [[0, 1], [0, 0]]}, range(end + 1)
    with warnings.catch_warnings(action="ignore"):
        return solve(shared(systems.kepler), (0, end), start, step=0.05, t_eval=times, store=store)


def assorted():
    """Many of NumPy's functions. However they come to be traced, the store must know them."""

    def hamiltonian(q, p, t):
        r, mass = np.linalg.norm(q), np.eye(3) + np.outer(q, q)
        smooth = np.exp(-((q - 30) ** 2)) + np.tanh(q) * np.cos(t) + np.log1p(q**2) + np.arctan(q)
        kinked = np.maximum(0, q - 5) ** 2.5 + abs(q - 7) + np.clip(q, -9, 9) + np.sign(q - 8)
        inside = np.where((r < 4) & (q[0] > -6), r**3, 1 / r) + np.hypot(q[0], 2) + 2 ** q[1]
        stairs = q % 3 + q // 3 + np.rint(q / 5) + np.trunc(q / 7) + np.interp(q, [2, 4], [1, 3])
        terms = smooth + kinked + stairs + 1 / np.cosh(q) ** 2
        return p @ np.linalg.solve(mass, p) / 2 + np.sum(terms) + inside

    return System(Canonical("q", "p", 3), hamiltonian)


def formula(store):
    """From format 2 on."""
    start = [1, 0.5, 0.5, 0, 1, 0]
    return solve(assorted(), (0, 0.02), start, step=0.01, method="rk4", driver="numpy", store=store)


def waves(store, end=2):
    """From format 3 on. ψ turns at the rate |ψ|²."""
    system = System(Complex("psi", 2), lambda psi: np.sum(abs(psi) ** 4) / 2)
    return solve(system, (0, end), {"psi": [1j, 2]}, step=0.1, t_eval=range(end + 1), store=store)


def bouncing(store, end=2):
    """From format 3 on. A damped oscillator between q = 0 and q = 1."""
    system = System(
        Canonical("q", "p", 1), lambda q, p: (p**2 + q**2) / 2, force=lambda p: {"p": -0.2 * p}
    )
    events = {"wall": Event(position, action=lambda p: {"p": -p})}
    return solve(system, (0, end), [1, 0], t_eval=range(end + 1), events=events, store=store)


def unpacked(version, folder):
    shutil.unpack_archive(ROOT / f"tests/data/format-{version}.zip", folder)
    return folder / "single.zarr", folder / "ensemble.zarr"


if __name__ == "__main__":
    target = ROOT / f"tests/data/format-{NEWEST_FORMAT}"
    assert not target.with_suffix(".zip").exists(), "a released format's file must stay as it is"
    with tempfile.TemporaryDirectory() as scratch:
        single(Path(scratch, "single.zarr"))
        ensemble(Path(scratch, "ensemble.zarr"))
        formula(Path(scratch, "formula.zarr"))
        waves(Path(scratch, "waves.zarr"))
        bouncing(Path(scratch, "bouncing.zarr"))
        shutil.make_archive(target, "zip", scratch)

"""Threads, the cost of storing, and memory at large sizes.

python benchmarks/scale.py [--steps 1e9]
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable

import numpy as np
from overheads import PEAK, in_new_process

import systems
from integrators import solve

MEASURED = """
import tempfile, time, numpy as np, systems
from integrators import solve
star, began = systems.henon_heiles(), time.perf_counter()
with tempfile.TemporaryDirectory() as folder:
    {}.report()
peak = {}
print(f"peak {{peak:.0f}} MB, {{time.perf_counter() - began:.0f}} s")
"""
MANY_STEPS = "solve(star, (0, {} / 64), star.example, step=1 / 64, method='strang', store=folder)"
MANY_MEMBERS = (
    "solve(star, (0, 100), np.random.default_rng(0).uniform(-0.2, 0.2, (10**6, 4)), step=0.25,"
    " t_eval=np.linspace(0, 100, 41), store=folder)"
)


def best_times(*calls: Callable[[], object], repeats: int) -> np.ndarray:
    """The repeats take turns, so a busy machine slows all alike."""
    seconds = np.empty((repeats, len(calls)))
    for i, k in np.ndindex(seconds.shape):
        began = time.perf_counter()
        calls[k]()
        seconds[i, k] = time.perf_counter() - began
    return seconds.min(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=float, default=1e9)
    steps, top = parser.parse_args().steps, systems.second_order_top()

    def ensemble(workers: int) -> Callable[[], object]:
        options = {"parameters": {"omega": np.linspace(1, 2, 1024)}, "t_eval": [5e3]}
        return lambda: solve(top, (0, 5e3), top.example, step=0.25, workers=workers, **options)

    one, two = best_times(ensemble(1), ensemble(2), repeats=7)
    print(f"1,024 members: {one:.2f} s on one thread, {two:.2f} s on two, {one / two:.2f} times")

    def long_run(store: str | None = None) -> None:
        solve(top, (0, 5e6), top.example, step=0.25, store=store)

    def stored_run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            long_run(folder)

    plain, stored = best_times(long_run, stored_run, repeats=3)
    print(f"2e7 steps: {plain:.2f} s in memory, {stored:.2f} s stored, {stored / plain - 1:+.1%}")
    print(
        f"{steps:g} steps:", in_new_process("-c", MEASURED.format(MANY_STEPS.format(steps), PEAK))
    )
    print("1e6 stored members:", in_new_process("-c", MEASURED.format(MANY_MEMBERS, PEAK)))


if __name__ == "__main__":
    main()

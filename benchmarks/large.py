"""One Strang step of large systems typed in NumPy, beside what a user would run instead.

Set OPENBLAS_NUM_THREADS=1, so that matrix products use one core as the rest does.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
import rebound

import systems
from integrators import solve
from poisson import Canonical, LiePoisson, System, so

LEAST_SECONDS, REPEATS = 0.3, 3
Steps = Callable[[int], object]  # Takes so many.
random = np.random.default_rng(0)


def per_step(steps: Steps) -> tuple[float, float]:
    """The seconds for each further step, and those of a first call."""

    def timed(count: int) -> float:
        began = time.perf_counter()
        steps(count)
        return time.perf_counter() - began

    first, count = timed(2), 8
    while timed(count) < LEAST_SECONDS:
        count *= 2
    short, long = (min(timed(n) for _ in range(REPEATS)) for n in (count, 3 * count))
    return (long - short) / (2 * count), first


def ours(make: Callable[[], System], start: Any, step: float, **options: Any) -> Steps:
    system, options = cache(make), {"method": "strang", "workers": 1, "track": False} | options
    return lambda n: solve(system(), (0, n * step), start, step=step, t_eval=[], **options)


@numba.njit(fastmath=True)
def leapfrog(q: np.ndarray, p: np.ndarray, steps: int) -> None:
    n, tension = len(q), np.empty(len(q) + 1)
    for _ in range(steps):
        for i in range(n):
            q[i] += 0.05 * p[i]
        for i in range(1, n):
            stretch = q[i] - q[i - 1]
            tension[i] = stretch + stretch**3
        tension[0] = tension[n] = (q[0] - q[-1]) + (q[0] - q[-1]) ** 3
        for i in range(n):
            p[i] += 0.05 * (tension[i + 1] - tension[i])


def chain(n: int) -> tuple[Steps, Steps]:
    def hamiltonian(q: np.ndarray, p: np.ndarray) -> Any:
        stretch = np.roll(q, 1) - q
        return p @ p / 2 + np.sum(stretch**2 / 2 + stretch**4 / 4)

    start = 0.3 * random.normal(size=(2, n))
    mine = ours(lambda: System(Canonical("q", "p", n), hamiltonian), start.ravel(), 0.05)
    return mine, lambda count: leapfrog(*start.copy(), count)


def gravity(n: int, workers: int = 1) -> tuple[Steps, Steps]:
    (i, j), (q, v) = np.triu_indices(n, 1), random.normal(size=(2, n, 3))

    def hamiltonian(q: np.ndarray, p: np.ndarray) -> Any:
        return np.sum(p**2) / 2 - np.sum(1 / np.linalg.norm(q[i] - q[j], axis=1))

    peer = rebound.Simulation()
    for (x, y, z), (vx, vy, vz) in zip(q, v, strict=True):
        peer.add(m=1, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)
    peer.integrator, peer.dt = "leapfrog", 1e-9
    space, start = Canonical("q", "p", (n, 3)), {"q": q, "p": v}
    return ours(lambda: System(space, hamiltonian), start, 1e-9, workers=workers), peer.steps


def two_threads(n: int) -> tuple[Steps, Steps]:
    return gravity(n, 2)[0], gravity(n)[0]


def spins(n: int) -> tuple[Steps, None]:
    space, start = LiePoisson(so(3), "s", copies=n), random.normal(size=3 * n)
    return ours(lambda: System(space, lambda s: -np.sum(s * np.roll(s, 1, 0))), start, 0.05), None


def euler_flow(n: int) -> tuple[Steps, Steps]:
    system, matrix = systems.zeitlin(n), random.normal(size=(n, n)) + 1j
    mine = ours(lambda: system, system.example, 0.01, method="isospectral")
    return mine, lambda count: [(matrix @ matrix).size for _ in range(count)]


# Each kind with its peer and its sizes.
KINDS: dict[str, tuple[Callable[[int], Any], str, list[int]]] = {
    "chain": (chain, "Numba", [5, 20, 40, 41, 64, 500, 4096, 10**5, 10**6]),
    "gravity": (gravity, "REBOUND", [4, 8, 13, 14, 20, 50, 500, 5000]),
    "threads": (two_threads, "one thread", [2000, 5000]),
    "spins": (spins, "", [5, 26, 27, 100, 10**4]),
    "euler": (euler_flow, "one product", [128]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS))
    print("| Kind | Size | First result, s | Ours, µs | Peer | Its µs | Our speed ÷ its |")
    print("|---" * 7 + "|")
    for kind in parser.parse_args().kinds:
        make, peer, sizes = KINDS[kind]
        for n in sizes:
            steps, peers = make(n)
            (mine, first), theirs = per_step(steps), per_step(peers)[0] if peers else np.nan
            cells = f"{first:.1f} | {1e6 * mine:.3g} | {peer} | {1e6 * theirs:.3g}"
            print(f"| {kind} | {n} | {cells} | {theirs / mine:.2f} |", flush=True)


if __name__ == "__main__":
    main()

"""What a run costs besides its steps: compiling, calling, and memory.

python benchmarks/overheads.py
"""

from __future__ import annotations

import statistics
import subprocess
import sys
import timeit
from functools import partial

from problems import PROBLEMS

from integrators import solve

FIRST_RESULT = """
import time
from integrators import solve
from poisson import Canonical, LiePoisson, System, so
began = time.perf_counter()
space = LiePoisson(so(3), "mu") + Canonical("xi", "pi", 3)
solve(System(space, lambda mu, xi, pi: pi @ pi / 2 + mu @ xi), (0, 10), [0.5] * 9)
print(time.perf_counter() - began)
"""

LARGE_FIRST_RESULT = """
import time, numpy as np, poisson, systems
from integrators import solve
began = time.perf_counter()
root = np.random.default_rng(0).normal(size=(6, 6))
system = systems.spline(poisson.se(3), order=4, metric=np.eye(6) + root @ root.T / 6)
solve(system, (0, 1), system.example)
print(time.perf_counter() - began)
"""

HEYOKA_FIRST_RESULT = """
import time, heyoka as hy
hy.llvm_state.set_diskcache_enabled(False)
began = time.perf_counter()
y = hy.make_vars(*"abcdefghi")
turn = [y[3 + (i + 1) % 3] * y[(i + 2) % 3] - y[3 + (i + 2) % 3] * y[(i + 1) % 3] for i in range(3)]
rates = turn + y[6:] + [-m for m in y[:3]]
hy.taylor_adaptive(list(zip(y, rates)), [0.5] * 9, tol=1e-10).propagate_until(10.0)
print(time.perf_counter() - began)
"""

# Linux's own figure, in MB. That of `getrusage` would include the parent's peak.
PEAK = 'int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e3'

LONG_RUN = f"""
import sys, systems
from integrators import solve
top, steps = systems.second_order_top(), float(sys.argv[1])
run = solve(top, (0, 0.7 * steps), top.example, step=0.7)
peak, error = {PEAK}, abs(top.energy(run.states) - top.energy(run.initial))
print("peak %.1f MB, Casimir %.1e," % (peak, run.report()["|mu|^2"].relative),
      "energy error %.2e in the first tenth" % error[:100].max(),
      "and %.2e in the last" % error[-100:].max())
"""


def in_new_process(*arguments: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def main() -> None:
    for name, code in (("coadjoint", FIRST_RESULT), ("heyoka", HEYOKA_FIRST_RESULT)):
        seconds = statistics.median(float(in_new_process("-c", code)) for _ in range(7))
        print(f"NHP from its equations to a first result, {name}: {seconds:.2f} s")

    seconds = statistics.median(float(in_new_process("-c", LARGE_FIRST_RESULT)) for _ in range(3))
    print(f"The 4-spline on se(3) with a full metric, to a first result: {seconds:.1f} s")

    problem = PROBLEMS["nhp"]
    system = problem.system()
    start = {name: block.tolist() for name, block in system.space.unpack(problem.start).items()}
    for options in ({"step": 0.1}, {"tol": 1e-10}):
        call = partial(solve, system, (0, 1), start, **options)
        seconds = min(timeit.repeat(call, number=100, repeat=41)) / 100
        print(f"A repeated solve of NHP to t = 1 with {options}: {1e3 * seconds:.3f} ms")

    for line in ("--help", "run nhp"):
        call = partial(in_new_process, "-m", "coadjoint", *line.split())
        print(
            f"coadjoint {line}: {statistics.median(timeit.repeat(call, number=1, repeat=7)):.2f} s"
        )

    for steps in ("1e4", "1e8"):
        print(f"{steps} steps of the second-order top: {in_new_process('-c', LONG_RUN, steps)}")


if __name__ == "__main__":
    main()

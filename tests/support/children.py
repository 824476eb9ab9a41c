"""What tests run in other processes."""

import signal

import numpy as np

import systems
from integrators import solve


def long_run(store=None, progress=False):
    system = systems.second_order_top()
    return solve(
        system, (0, 2e5), system.example, step=0.1, t_eval=np.linspace(0, 2e5, 9999),
        store=store, checkpoint=0.001, progress=progress,
    )  # fmt: skip


def long_run_that_reports(store, pipe):
    long_run(store, pipe.send)


def long_run_on_a_small_disk(store, pipe):
    """Writing fails with an `OSError` after the third round, as it does on a full disk."""
    import resource  # Windows has none.

    rounds = []

    def fill_the_disk(fraction):
        rounds.append(fraction)
        if len(rounds) == 3:
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    try:
        long_run(store, fill_the_disk)
    except OSError as error:
        pipe.send(str(error))

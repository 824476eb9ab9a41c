"""Ensembles give the same numbers however they are shared out."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import shared
from numpy.testing import assert_array_equal

import systems
from integrators import solve
from integrators._drivers import native


def ensemble(end=30, **options):
    system = shared(systems.henon_heiles)
    start = np.random.default_rng(0).uniform(-0.2, 0.2, (200, 4))
    return solve(system, (0, end), start, t_eval=np.linspace(0, end, 7), **options)


@pytest.mark.parametrize("stepping", [{"step": 0.1}, {"tol": 1e-9}])
def test_threads_change_nothing(stepping):
    options = stepping | {"events": {"section": lambda q: q[0]}}
    alone = ensemble(workers=1, **options)
    with ThreadPoolExecutor(3) as pool:
        for run in (ensemble(workers=3, **options), ensemble(executor=pool, **options)):
            assert_array_equal(run.y, alone.y)
            assert_array_equal(run.events["section"].y, alone.events["section"].y)
            assert_array_equal(run.events["section"].member, alone.events["section"].member)


@pytest.mark.slow
def test_processes_write_their_own_chunks(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_array_equal(ensemble(executor=pool, store=tmp_path / "run.zarr").y, ensemble().y)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_a_dask_cluster_may_lose_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    def lose_a_worker(fraction):
        if not lost:
            lost.append(fraction)
            cluster.workers[0].process.process._process.kill()

    lost, options = [], {"end": 1e4, "step": 0.1}
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        run = ensemble(**options, executor=client, store=tmp_path / "a", progress=lose_a_worker)
        in_memory = ensemble(executor=client)
    assert lost[0] < 0.5
    assert_array_equal(run.y, ensemble(**options).y)
    assert_array_equal(in_memory.y, ensemble().y)


def test_what_is_no_executor_is_refused():
    with pytest.raises(TypeError, match="executor must be"):
        ensemble(executor=4)


def test_threads_build_one_driver_between_them(monkeypatch):
    built, build = [], native._Code.__init__
    monkeypatch.setattr(native._Code, "__init__", lambda *a: build(*a) or built.append(a))
    system, options = systems.kepler(k=1.25), {"parameters": {"k": np.linspace(1, 2, 99)}}
    with ThreadPoolExecutor(6) as pool:
        solve(system, (0, 1), system.example, executor=pool, **options)
    assert len(built) == 1

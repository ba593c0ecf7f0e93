import itertools
import multiprocessing
import os
import signal
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import rpgt

VALUES = {"λ": np.linspace(0.01, 0.1, 400), "α": np.linspace(0.5, 1, 400)}


def assert_same_as_alone(system, executor):
    alone, shared = (rpgt.sweep(system, VALUES, executor=each) for each in (None, executor))
    assert all((alone[name] == shared[name]).all() for name in alone)
    alone, shared = (
        rpgt.simulate(system, 5, replications=30_000, executor=each) for each in (None, executor)
    )
    assert dict(alone) == dict(shared)


@pytest.mark.slow
def test_process_pool(series):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same_as_alone(series, pool)
        with pytest.raises(rpgt.ModelError, match="at λ = -1"):
            rpgt.sweep(series, {"λ": [1, -1]}, executor=pool)
        with pytest.warns(rpgt.ModelWarning, match="r < 0"):
            rpgt.sweep(rpgt.example("correlated_with_rest"), {"r": [-0.5, 0]}, executor=pool)


@pytest.mark.slow
def test_dask_cluster_that_loses_workers(series, tmp_path):
    def die_once(mark, function, *arguments):
        if not os.path.exists(mark):
            open(mark, "w").close()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return function(*arguments)

    class Killing(Executor):
        """Kills the worker in the middle of one task of the sweep, and of one of the simulation."""

        def submit(self, function, *arguments):
            if (number := next(numbers)) in (3, 14):
                return inner.submit(
                    die_once, str(tmp_path / f"killed{number}"), function, *arguments
                )
            return inner.submit(function, *arguments)

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        inner, numbers = client.get_executor(), itertools.count()
        before = set(client.run(os.getpid).values())
        assert_same_as_alone(series, Killing())
        assert not before <= set(client.run(os.getpid).values())
    assert len(list(tmp_path.glob("killed*"))) == 2

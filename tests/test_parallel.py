import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import METHODS, SQUARE, bowl, bowls

from pbnb_core import Optimizer, PBnB, minimize


@pytest.mark.parametrize("name", ["GuidedSearch", "PBnB"])
def test_all_workers_are_kept_busy_also_between_stages(name):
    everyone = threading.Barrier(8, timeout=60)  # breaks unless eight evaluations run at once

    def objective(x):
        everyone.wait()
        return bowl(x)

    with ThreadPoolExecutor(8) as pool:
        result = minimize(objective, SQUARE, METHODS[name], noisy=False, budget=64, executor=pool, seed=0)
    assert result.n_evaluations == 64


def test_processes_and_vectorised_jobs():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert bowl(minimize(bowl, SQUARE, budget=50, executor=pool, seed=0).x) < 0.01
        assert (
            minimize(bowls, SQUARE, PBnB(), budget=900, executor=pool, vectorized=True).n_evaluations == 900
        )


def test_results_in_flight_are_recorded_when_the_objective_raises(tmp_path):
    lock, calls, finished = threading.Lock(), [], []

    def objective(x):
        with lock:
            calls.append(x)
            if len(calls) == 20:
                raise ZeroDivisionError
            finished.append(x)
        return bowl(x)

    with ThreadPoolExecutor(4) as pool:
        with pytest.raises(ZeroDivisionError):
            minimize(objective, SQUARE, budget=60, executor=pool, checkpoint=tmp_path / "run")
        assert Optimizer.load(tmp_path / "run").result().n_evaluations == len(finished)
        assert (
            minimize(objective, SQUARE, budget=60, executor=pool, checkpoint=tmp_path / "run").n_evaluations
            == 60
        )
    assert len(finished) == 60


def die_once(marker, x):
    try:
        os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return bowl(x) + np.random.default_rng().normal(0, 0.01)
    os._exit(1)


def test_dask_with_a_worker_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, distributed.Client(cluster) as client:
        for executor in (client, client.get_executor()):
            result = minimize(
                partial(die_once, tmp_path / "died"), SQUARE, PBnB(), budget=60, executor=executor, seed=0
            )
            # Replications of one point are separate tasks, so no two values are the same.
            assert (
                len({record["value"] for record in result.evaluation_records()}) == 60 and not result.n_failed
            )
    assert (tmp_path / "died").exists()

import os
import threading
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import METHODS, SQUARE, bowl, bowls

from pbnb_core import Integer, Optimizer, PBnB, minimize
from pbnb_core.driver.executors import connect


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


@pytest.mark.parametrize("ending", [SystemExit, GeneratorExit])
def test_results_in_flight_outlive_any_exception(ending):
    class Executor:
        def __init__(self):
            self.max_workers, self.futures = 3, []

        def submit(self, function, x):
            self.futures.append(future := Future())
            if len(self.futures) == 3:
                self.futures[0].set_exception(ending())
                self.futures[1].set_result(1.0)
                future.set_result(2.0)
            return future

    told = []
    with pytest.raises(ending):
        minimize(bowl, SQUARE, budget=9, executor=Executor(), callback=lambda run: told.append(run.pending))
    assert [len(pending) for pending in told] == [2, 1]


@pytest.mark.parametrize("methods", [{}, {"done": lambda: True}], ids=["result alone", "done and result"])
def test_jobs_that_work_in_their_result_run_as_if_in_turn(methods):
    executor = SimpleNamespace(submit=lambda f, x: SimpleNamespace(result=partial(f, x), **methods))
    runs = [minimize(bowl, SQUARE, budget=15, seed=0, executor=e) for e in (executor, None)]
    assert runs[0].evaluation_records() == runs[1].evaluation_records()


def test_jobs_without_callbacks_are_polled_and_other_things_refused():
    def submit(function, x):
        looks = iter([False] * 4)
        return SimpleNamespace(done=lambda: next(looks, True), result=partial(function, x))

    assert minimize(bowl, SQUARE, budget=5, executor=SimpleNamespace(submit=submit)).n_evaluations == 5
    with pytest.raises(TypeError, match="result"):
        minimize(bowl, SQUARE, budget=5, executor=SimpleNamespace(submit=lambda f, x: f(x)))


class KilledWorker(Exception):
    pass


class OneWorker:
    """As on Dask, a job that kills the worker takes the other one with it."""

    max_workers = 2

    def __init__(self):
        self.held = []

    def submit(self, function, x):
        self.held.append(x)
        company, looks = self.held, iter([False])

        def result():
            self.held = []
            if any(np.any(other["k"] == 3) for other in company):
                raise KilledWorker
            return function(x)

        return SimpleNamespace(done=lambda: next(looks, True), result=result)


@pytest.mark.parametrize("vectorized", [False, True])
def test_only_the_point_that_kills_a_worker_fails(vectorized):
    options = {"noisy": False, "budget": 12, "vectorized": vectorized, "seed": 0}
    result = minimize(lambda x: x["k"], {"k": Integer(0, 11)}, PBnB(), executor=OneWorker(), **options)
    values = {record["params_k"]: record["value"] for record in result.evaluation_records()}
    assert len(values) > 8 and [k for k, value in values.items() if value != k] == [3]


@pytest.fixture
def empty_client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="inproc://", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


SHARED = {}  # Dask pickles an objective even for workers in this process


def meet(x):
    SHARED["on_start"]()
    SHARED["pair"].wait()
    return bowl(x)


@pytest.mark.parametrize("adaptive", [False, True])
def test_dask_workers_that_come_late_get_work(empty_client, adaptive):
    cluster = empty_client.cluster
    SHARED.update(pair=threading.Barrier(2, timeout=30), on_start=lambda: adaptive or cluster.scale(2))
    if adaptive:
        cluster.adapt(minimum=0, maximum=2, interval="50ms", target_duration="1ms")
    else:
        threading.Timer(0.1, cluster.scale, [1]).start()
    assert minimize(meet, SQUARE, budget=2, executor=empty_client).n_evaluations == 2


def test_a_dask_job_on_trial_is_not_run_twice(empty_client):
    def objective(x):
        with pytest.raises(Exception, match="worker died"):
            once(x)  # as Dask would after a death, with the first run unfinished
        return x

    once = connect(empty_client).without_reruns(objective)
    assert once(1) == once(1) == 1


def test_a_local_cluster_that_dropped_its_last_worker_gets_it_back(empty_client):
    cluster = empty_client.cluster
    cluster.scale(1)
    empty_client.wait_for_workers(1)
    cluster.sync(cluster.workers.popitem()[1].close)
    assert minimize(bowl, SQUARE, budget=2, executor=empty_client).n_evaluations == 2


def test_closing_a_dask_client_ends_the_run(empty_client):
    closing = threading.Timer(0.3, empty_client.close)
    closing.start()
    with pytest.raises((CancelledError, OSError, RuntimeError)):
        minimize(bowl, SQUARE, budget=2, executor=empty_client)
    closing.join()

"""Evaluating an optimizer's queries: in turn, in arrays, or on an executor."""

import logging
import os
import queue
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.checks import as_value, as_values
from pbnb_core.optimizer import Optimizer
from pbnb_core.queries import NoMoreQueries

logger = logging.getLogger("pbnb")

Objective = Callable[[Any], Any]
Outcomes = Generator[tuple[Array, Array], None, None]


class Jobs:
    """A job is the ids of some queries, and the one argument that the objective takes for them."""

    def __init__(self, optimizer: Optimizer, vectorized: bool) -> None:
        self._optimizer, self._vectorized = optimizer, vectorized
        self.stopped = False
        self._backlog = deque(optimizer._ledger.pending().tolist())  # out when a resumed run stopped

    def next(self) -> tuple[Array, Any] | None:
        optimizer = self._optimizer
        try:
            if self.stopped or optimizer.done:
                return None
            if self._vectorized:
                backlog, self._backlog = np.array(self._backlog), deque()
                batch = optimizer._batch(backlog) if len(backlog) else optimizer.ask_batch()
                return batch.ids, batch.x
            query = optimizer._query(self._backlog.popleft()) if self._backlog else optimizer.ask()
        except NoMoreQueries:
            return None
        return np.array([query.id]), query.x

    def values(self, ids: Array, returned: Any) -> Array:
        return as_values(returned, len(ids)) if self._vectorized else np.array([as_value(returned)])


def in_turn(objective: Objective, jobs: Jobs) -> Outcomes:
    while (job := jobs.next()) is not None:
        yield job[0], jobs.values(job[0], objective(job[1]))


def _worker_count(executor: Any) -> int:
    """Executors have no common way to tell their size."""
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):  # Dask, whose workers come and go
        return max(1, sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _worker_died(error: BaseException) -> bool:
    return type(error).__name__ == "KilledWorker"  # by name, since Dask is optional


def in_parallel(objective: Objective, jobs: Jobs, executor: Any) -> Outcomes:
    """Keep one job running on each worker. After an error, still collect those that are paid for."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    # Dask would otherwise take replications for one task, and evaluate it once.
    submit = executor.submit
    if hasattr(executor, "_client"):
        submit = executor._client.get_executor(**executor._kwargs | {"pure": False}).submit
    running: dict[Any, tuple[Array, Any]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    first_error: BaseException | None = None
    try:
        while True:
            try:
                workers = _worker_count(executor)
                while first_error is None and len(running) < workers and (job := jobs.next()) is not None:
                    future = submit(objective, job[1])
                    running[future] = job
                    future.add_done_callback(finished.put)
            except Exception as error:
                first_error = first_error or error
            if not running:
                break
            future = finished.get()
            ids, _ = running.pop(future)
            try:
                values = jobs.values(ids, future.result())
            except Exception as error:
                if not _worker_died(error):
                    first_error = first_error or error
                    continue
                logger.warning("A point kept killing its workers and counts as failed: %s", error)
                values = np.full(len(ids), np.nan)
            yield ids, values
    except KeyboardInterrupt:
        for future, (ids, _) in running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                yield ids, jobs.values(ids, future.result())
        raise
    finally:
        for future in running:
            future.cancel()
    if first_error is not None:
        raise first_error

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
from pbnb_core.engine import LARGEST_BATCH
from pbnb_core.interrupts import Interrupts
from pbnb_core.optimizer import Optimizer
from pbnb_core.queries import NoMoreQueries

logger = logging.getLogger("pbnb")

Objective = Callable[[Any], Any]
Outcomes = Generator[tuple[Array, Array], None, None]


class Jobs:
    """A job is the ids of some queries, and the one argument that the objective takes for them."""

    def __init__(self, optimizer: Optimizer, vectorized: bool) -> None:
        self._optimizer, self._vectorized = optimizer, vectorized
        self._backlog = deque(optimizer._ledger.pending().tolist())  # out when a resumed run stopped
        self.stopped = False

    def next(self, workers: int = 1) -> tuple[Array, Any] | None:
        optimizer = self._optimizer
        if self.stopped or optimizer.done:
            return None
        try:
            if not self._vectorized:
                query = optimizer._query(self._backlog.popleft()) if self._backlog else optimizer.ask()
                return np.array([query.id]), query.x
            backlog, self._backlog = np.array(self._backlog), deque()
            batch = optimizer._batch(backlog) if len(backlog) else optimizer.ask_batch(self._size(workers))
            return batch.ids, batch.x
        except NoMoreQueries:
            return None

    def _size(self, workers: int) -> int | None:
        """A worker's share of what is left of the stage, or of a twentieth of the run so far."""
        if workers == 1:
            return None
        wanted = self._optimizer._engine.n_free_slots or min(len(self._optimizer._ledger) // 20, 50 * workers)
        return min(1 + wanted // workers, LARGEST_BATCH)

    def values(self, ids: Array, returned: Any) -> Array:
        return as_values(returned, len(ids)) if self._vectorized else np.array([as_value(returned)])


def in_turn(objective: Objective, jobs: Jobs, interrupts: Interrupts) -> Outcomes:
    while (job := jobs.next()) is not None:
        yield job[0], jobs.values(job[0], interrupts.allowing(objective, job[1]))


def _connect(executor: Any) -> tuple[Callable[..., Any], Callable[[], int]]:
    """How to submit a job, and how to count the workers. Executors have no common way to tell."""
    client = getattr(executor, "_client", executor)
    if not hasattr(client, "nthreads"):
        return executor.submit, lambda: getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    # Dask would take the replications of a point for one task, and its workers come and go.
    options = getattr(executor, "_kwargs", {}) | {"pure": False}
    return client.get_executor(**options).submit, lambda: max(1, sum(client.nthreads().values()))


def in_parallel(objective: Objective, jobs: Jobs, interrupts: Interrupts, executor: Any) -> Outcomes:
    """Keep one job running on each worker. After an error, still collect those that are paid for."""
    submit, count_workers = _connect(executor)
    running: dict[Any, Array] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    first_error: BaseException | None = None
    try:
        while True:
            try:
                workers = count_workers()
                while first_error is None and len(running) < workers and (job := jobs.next(workers)):
                    running[future := submit(objective, job[1])] = job[0]
                    future.add_done_callback(finished.put)
            except Exception as error:
                first_error = first_error or error
            if not running:
                break
            try:
                future = interrupts.allowing(finished.get)
            except KeyboardInterrupt:
                for future, ids in running.items():
                    if future.done() and not future.cancelled() and future.exception() is None:
                        yield ids, jobs.values(ids, future.result())
                raise
            ids = running.pop(future)
            try:
                values = jobs.values(ids, future.result())
            except (Exception, KeyboardInterrupt) as error:
                if type(error).__name__ != "KilledWorker":  # by name, since Dask is optional
                    first_error = first_error or error
                    continue
                logger.warning("A point kept killing its workers and counts as failed: %s", error)
                values = np.full(len(ids), np.nan)
            yield ids, values
    finally:
        for future in running:
            future.cancel()
    if first_error is not None:
        raise first_error

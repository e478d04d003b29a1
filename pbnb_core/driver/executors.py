"""Executors of several shapes behind one interface. Their private names are used here alone."""

import contextlib
import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Collection
from typing import Any

logger = logging.getLogger("pbnb")

RECOUNT_SECONDS = 0.2  # how long a worker that has just joined may stay idle
POLL_SECONDS = 0.01  # for jobs that cannot say when they end
PATIENCE_SECONDS = 60  # between warnings that there is no worker


class Task:
    """What an executor's `submit` returned: a future, or anything else with a `result()`."""

    def __init__(self, handle: Any) -> None:
        if not hasattr(handle, "result"):
            raise TypeError(f"executor.submit must return a job with a result() method, not {handle!r}")
        self._handle, self.result = handle, handle.result
        # Any other may do its work in `result()`, as those of Nevergrad's sequential executor do.
        self.is_future = hasattr(handle, "add_done_callback")

    def done(self) -> bool:
        return not hasattr(self._handle, "done") or self._handle.done()

    def cancel(self) -> None:
        with contextlib.suppress(Exception):  # not all can, and the run's own error matters more
            self._handle.cancel()


def lost_its_workers(error: BaseException) -> bool:
    return type(error).__name__ == "KilledWorker"  # by name, since Dask is optional


class Pool:
    """Anything whose `submit(function, argument)` returns a job with a `result()`."""

    def __init__(self, executor: Any) -> None:
        self._executor, self._news = executor, threading.Event()

    def capacity(self) -> int:
        """How many jobs to keep out. Executors have no common way to tell."""
        counts = (getattr(self._executor, name, 0) for name in ("_max_workers", "max_workers", "num_workers"))
        return next((count for count in counts if isinstance(count, int) and count > 0), os.cpu_count() or 1)

    def submit(self, function: Callable[[Any], Any], argument: Any) -> Task:
        task = Task(handle := self._executor.submit(function, argument))
        if task.is_future:
            handle.add_done_callback(lambda _: self._news.set())
        return task

    def without_reruns(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """`function` for one job, which is not to be run again if its worker dies."""
        return function

    def wait(self, tasks: Collection[Task]) -> Task | None:
        """A task that has ended, or `None` when it is time to count the workers again."""
        self._news.clear()
        if not any(map(Task.done, tasks)):
            self._news.wait(RECOUNT_SECONDS if all(task.is_future for task in tasks) else POLL_SECONDS)
        return next(filter(Task.done, tasks), None)


class DaskPool(Pool):
    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        if client.asynchronous:
            raise TypeError("executor must be a blocking Dask client, not one with asynchronous=True")
        # Dask would take the replications of a point for one task.
        super().__init__(client.get_executor(**options | {"pure": False}))
        self._client, self._warn_at = client, time.monotonic() + PATIENCE_SECONDS

    def capacity(self) -> int:
        """A job for each thread. An adaptive cluster grows only with a backlog, so it gets one."""
        threads = self._client.nthreads()
        total = sum(threads.values())
        if not hasattr(self._client.cluster, "_adaptive"):  # managed elsewhere, and perhaps adaptive
            return total + 1
        adaptive = self._client.cluster._adaptive
        may_grow = adaptive is not None and len(threads) < adaptive.maximum
        return max(1, 2 * total if may_grow else total)

    def without_reruns(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Each rerun would kill another worker, and a cluster can give up on one that keeps dying."""
        name = f"pbnb-{uuid.uuid4()}"

        # Both are local, so that they travel by value to workers that lack this package.
        class KilledWorker(Exception):
            pass

        def once(argument: Any) -> Any:
            from distributed import Event

            if (started := Event(name)).is_set():
                raise KilledWorker("its worker died while it ran alone")
            started.set()
            try:
                return function(argument)
            finally:
                started.clear()

        return once

    def wait(self, tasks: Collection[Task]) -> Task | None:
        if (ended := super().wait(tasks)) is not None:
            return ended
        if self._client.status == "closed":  # nothing will end its tasks now
            for task in tasks:
                task.cancel()
        else:
            self._see_to_workers()
        return None

    def _see_to_workers(self) -> None:
        from distributed import LocalCluster

        cluster = self._client.cluster
        if isinstance(cluster, LocalCluster) and cluster.worker_spec and not cluster.workers:
            # It drops a worker that is down again 15 seconds after a crash, and would never replace it.
            cluster.scale(len(cluster.worker_spec))
        if time.monotonic() > self._warn_at:
            self._warn_at = time.monotonic() + PATIENCE_SECONDS
            if not self._client.scheduler_info().get("workers"):
                logger.warning("The Dask cluster has no workers. The run waits until one joins.")


def connect(executor: Any) -> Pool:
    client = getattr(executor, "_client", executor)  # client.get_executor() hides its client and options
    if hasattr(client, "nthreads"):
        return DaskPool(client, getattr(executor, "_kwargs", {}))
    return Pool(executor)

"""Evaluating an optimizer's queries: in turn, in arrays, or on an executor."""

import logging
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Rows
from pbnb_core.common.calls import Call
from pbnb_core.common.outcomes import SHARED_NOISE, SHARED_NOISE_REMARK
from pbnb_core.driver.executors import Task, connect, lost_its_workers
from pbnb_core.driver.generators import Watch
from pbnb_core.driver.interrupts import Interrupts
from pbnb_core.interface.optimizer import Optimizer
from pbnb_core.interface.queries import NoMoreQueries
from pbnb_core.interface.reader import Told
from pbnb_core.machine.engine import LARGEST_BATCH

logger = logging.getLogger("pbnb")

Job = tuple[Array, Call]
Outcomes = Generator[tuple[Rows, Told], None, None]


class Jobs:
    """A job is the ids of some queries, and the call that evaluates them."""

    def __init__(self, optimizer: Optimizer, vectorized: bool, call: Callable[[Any, Any], Call]) -> None:
        self._optimizer, self._vectorized, self._call = optimizer, vectorized, call
        self.context = optimizer._engine.context
        self._backlog = deque(optimizer._ledger.pending().tolist())  # out when a resumed run stopped
        self.stopped = False

    def next(self, workers: int = 1) -> Job | None:
        optimizer = self._optimizer
        if self.stopped or optimizer.done:
            return None
        try:
            if not self._vectorized:
                query = optimizer._query(self._backlog.popleft()) if self._backlog else optimizer.ask()
                return np.array([query.id]), self._call(query.x, query.seed)
            backlog, self._backlog = np.array(self._backlog), deque()
            if len(backlog):
                return self._again(backlog)
            batch = optimizer.ask_batch(self._size(workers))
            return batch.ids, self._call(batch.x, batch.seeds)
        except NoMoreQueries:
            return None

    def note_shared_noise(self) -> None:
        self._optimizer._ledger.notes.setdefault(SHARED_NOISE, {"seen": np.ones(1)})
        self._optimizer._say_once(SHARED_NOISE_REMARK)

    def _again(self, ids: Rows) -> Job:
        batch = self._optimizer._batch(ids)
        return ids, self._call(batch.x, batch.seeds)

    def halves(self, job: Job) -> list[Job]:
        return [job] if len(job[0]) == 1 else [self._again(ids) for ids in np.array_split(job[0], 2)]

    def _size(self, workers: int) -> int | None:
        """A worker's share of what is left of the stage, or of a twentieth of the run so far."""
        if workers == 1:
            return None
        wanted = self._optimizer._engine.n_free_slots or min(len(self._optimizer._ledger) // 20, 50 * workers)
        return min(1 + wanted // workers, LARGEST_BATCH)

    def values(self, ids: Rows, returned: Any) -> Told:
        return (
            self._optimizer._reader.batch(returned, len(ids))
            if self._vectorized
            else self._optimizer._reader.one(returned)
        )


def in_turn(jobs: Jobs, interrupts: Interrupts) -> Outcomes:
    while (job := jobs.next()) is not None:
        yield job[0], jobs.values(job[0], interrupts.allowing(*job[1]))


class _Flight:
    """The jobs that are out on an executor.

    Dask blames a worker's death on every job that the worker held. Such a job is only a suspect: it
    runs again with no other job out, and a batch in halves, until one point is left to blame.
    """

    def __init__(self, jobs: Jobs, executor: Any) -> None:
        self._jobs, self.pool = jobs, connect(executor)
        self.running: dict[Task, Job] = {}
        self._suspects: list[Job] = []
        self._alone: Task | None = None  # the latest task, if it has had no company
        self._on_trial = False
        # Other executors' workers may lack this package.
        self._watch = Watch(
            jobs.context.noisy and isinstance(executor, ProcessPoolExecutor), jobs.context.is_seeded
        )

    def fill(self) -> None:
        if not self.running:
            self._on_trial = bool(self._suspects)
            if self._on_trial:
                job = self._suspects.pop()
                self._submit(self.pool.without_reruns(job[1].function), job)
        if self._on_trial or self._suspects:
            return
        workers = self.pool.capacity()
        while len(self.running) < workers and (new := self._jobs.next(workers)):
            if self._submit(new[1].function, new).done():  # its value should inform the next point
                break

    def _submit(self, function: Callable[[Any], Any], job: Job) -> Task:
        task = self.pool.submit(self._watch.around(function), job[1].argument)
        self._alone = None if self.running else task
        self.running[task] = job
        return task

    def collect(self, task: Task, interrupts: Interrupts) -> tuple[Rows, Told] | None:
        """The outcome of a job that has ended, unless it has to run again."""
        ids, _ = job = self.running.pop(task)
        try:
            returned = task.result() if task.is_future else interrupts.allowing(task.result)
        except Exception as error:
            if not lost_its_workers(error):
                raise
            if task is not self._alone or len(ids) > 1:
                self._suspects += self._jobs.halves(job)
                return None
            logger.warning("A point kept killing its workers and counts as failed: %s", error)
            return ids, Told(np.array([np.nan]), [])
        returned = self._watch.unwrapped(returned)
        if self._watch.saw_copies:
            self._jobs.note_shared_noise()
        return ids, self._jobs.values(ids, returned)


def in_parallel(jobs: Jobs, interrupts: Interrupts, executor: Any) -> Outcomes:
    """Keep one job running on each worker. After an error, still collect those that are paid for."""
    flight = _Flight(jobs, executor)
    errors: list[BaseException] = []

    def collect(task: Task) -> list[tuple[Rows, Told]]:
        try:
            return [outcome] if (outcome := flight.collect(task, interrupts)) else []
        except BaseException as error:  # an objective may also call sys.exit
            errors.append(error)
            return []

    try:
        while True:
            try:
                if not errors:
                    flight.fill()
            except (Exception, SystemExit) as error:
                errors.append(error)
            if not flight.running:
                break
            try:
                task = interrupts.allowing(flight.pool.wait, flight.running)
            except KeyboardInterrupt:
                for task in [task for task in flight.running if task.is_future and task.done()]:
                    yield from collect(task)
                raise
            if task is not None:
                yield from collect(task)
    finally:
        for task in flight.running:
            task.cancel()
    if errors:
        raise errors[0]

"""The state machine, in the unit cube: it runs a method's steps against the ledger."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pbnb_core.common.arrays import Array, Point, Points, Rows, Values, distinct_rows, row_keys
from pbnb_core.common.ledger import NO_STAGE, REPLICATION, Ledger
from pbnb_core.common.outcomes import BUDGET, StopReason
from pbnb_core.common.readings import Reading
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.within import Within
from pbnb_core.machine.slots import Slots
from pbnb_core.methods.base import GIVEN, Context, Explore, Method, Report, Search, Stage

logger = logging.getLogger("pbnb")

LARGEST_BATCH = 65_536
PATIENCE = 20  # spare queries, and three for each worker, before a user hears what an audit waits for

T = TypeVar("T")


class Engine:
    """Callers validate their input first: nothing here refuses a call."""

    def __init__(self, method: Method, context: Context) -> None:
        self.method, self.context = method, context
        self.ledger: Ledger = context.ledger
        self._search: Search | None = None
        self.ledger.knows_observations = not method._proves
        if method._proves and (self.ledger.n_observed or len(self.ledger.revised())):
            self.ledger.reindex()

    def restart(self) -> None:
        """Replay the method at the next call, because the ledger was filled from outside."""
        self._search = None

    def atomically(self, change: Callable[..., T], *arguments: Any) -> T:
        """Call `change`, which leaves no trace unless it returns. It must not settle or nest.

        The method is lost with it and replayed, so its own state needs no such care.
        """
        self.repair()
        self.ledger.undo_to = self.ledger.mark()
        try:
            outcome = change(*arguments)
            self.ledger.undo_to = None
            return outcome
        except BaseException:
            self.repair()
            raise

    def repair(self) -> None:
        """Undo a change that was cut short. Readers call this too, for a repair can be interrupted."""
        if self.ledger.undo_to is not None:
            self.restart()
            self.ledger.undo()

    def reseed(self, seed: int) -> None:
        """Draw other points from here on. Staged methods start again, with the old results as hints."""
        self.repair()
        self.restart()
        self.context.reseed(seed)
        self.ledger.notes = {name: note for name, note in self.ledger.notes.items() if name.startswith(GIVEN)}

    def settle(self) -> Search:
        """Run the method as far as the results allow, from its start if it has been lost."""
        self.repair()
        search = self._search
        if search is not None and self._ended_in_vain and self.ledger.any_worked:
            search = None  # the objective has been mended
        # Until the method returns it counts as lost, for an exception would kill its generator.
        self._search = None
        if search is None:
            search = self.method._start(self.context)
            self._steps, self._n_stages = search.steps(), 0
            self._waiting: Slots | Explore | None = None
            self._ended: StopReason | None = None
            self._ended_in_vain: bool = False
            self._early: dict[int, list[Array]] = {}  # rows of stages that have not begun here
            is_reworked = self.context.noisy and self.ledger.has_a_revised_audit
            self._drawn: list[Rows] | None = [] if is_reworked else None  # the rows that stages have used
            self._file_early(self.ledger.told.data)
            self._file_early(self.ledger.pending())
            self._step(None)
        while self._ended is None and self._wait_is_over():
            self._step(self._waiting.values() if isinstance(self._waiting, Slots) else np.empty(0))
        self._search = search
        return search

    def _unused_draws(self, stage: Stage) -> Rows:
        """An audit that is worked out again takes another course, on which its old draws still serve."""
        rows = self.ledger.audit_draws(slice(stage.fresh_after, None))
        is_used = np.isin(rows, np.concatenate([rows[:0], *(self._drawn or [])]))
        return rows[~is_used & (self.ledger.stage.data[rows] >= stage.least_number)]

    def _wait_is_over(self) -> bool:
        if isinstance(self._waiting, Explore):
            is_noted = self._waiting.or_note in self.ledger.notes
            return len(self.ledger.told) >= self._waiting.until or is_noted or self._all_known()
        return self._waiting is not None and self._waiting.complete

    def _all_known(self) -> bool:
        return not self.ledger.n_pending and self.context.exhausted

    def _step(self, values: Values | None) -> None:
        if self._drawn is not None and isinstance(self._waiting, Slots):
            self._drawn.append(self._waiting.rows)
        try:
            step = next(self._steps) if values is None else self._steps.send(values)
        except StopIteration as stop:
            self._waiting, self._ended, self._ended_in_vain = None, stop.value, not self.ledger.any_worked
            logger.info("The method ended. %s", stop.value)
            return
        if isinstance(step, Stage):
            self._n_stages = max(self._n_stages, step.least_number)
            self._waiting = Slots(step, self._n_stages, self.context)
            early = self._early.pop(self._n_stages, None)
            if self._drawn is not None and step.fresh_after is not None:
                self._waiting.take_in_turn(self._unused_draws(step))
            elif early:
                self._waiting.absorb(np.concatenate(early))
            self._n_stages += 1
        else:
            self._waiting = step

    def _file_early(self, rows: Rows) -> None:
        stages = self.ledger.stage.data[rows]
        rows, stages = rows[stages >= self._n_stages], stages[stages >= self._n_stages]
        if len(rows):
            order = np.argsort(stages, kind="stable")
            numbers, starts = np.unique(stages[order], return_index=True)
            for number, group in zip(numbers.tolist(), np.split(rows[order], starts[1:]), strict=True):
                self._early.setdefault(number, []).append(group)

    @property
    def budget_left(self) -> float:
        return np.inf if self.context.budget is None else self.context.budget - self.ledger.n_spent

    @property
    def stop_reason(self) -> StopReason | None:
        self.settle()
        if self._ended is not None:
            return self._ended
        return BUDGET if self.budget_left <= 0 and not self.ledger.n_pending else None

    @property
    def n_free_slots(self) -> int:
        self.settle()
        return self._waiting.n_free if isinstance(self._waiting, Slots) else 0

    @property
    def stage_is_held_up(self) -> bool:
        """Whether the method has nothing left to hand out and waits for results."""
        self.settle()
        return isinstance(self._waiting, Slots) and not self._waiting.n_free

    @property
    def stage_number(self) -> int:
        """That of the stage under way."""
        return self._n_stages - 1

    def straggler(self) -> int | None:
        """A query that has held up an audit while many spare ones were handed out."""
        waiting, ledger = self._waiting, self.ledger
        if not isinstance(waiting, Slots) or not waiting.by_row or waiting.n_free:
            return None
        spare = ledger.stage.data[-(PATIENCE + 3 * max(self.context.most_pending, ledger.n_pending)) :]
        out = ledger.pending() if (spare != waiting.number).all() else np.empty(0, dtype=int)
        return next(iter(out[ledger.stage.data[out] == waiting.number].tolist()), None)

    def refusal(self) -> str | None:
        """Why nothing can be handed out now, if so."""
        if (reason := self.stop_reason) is not None:
            return f"the run is done ({reason})"
        if self.budget_left <= 0:
            return "the whole budget is handed out: tell or cancel the pending queries"
        if self.context.exhausted:
            return "every point of the space is handed out: tell or cancel the pending queries"
        return None

    def hand_out(
        self, n: int | None, deliver: Callable[[Array], Any] = np.asarray, within: Within | None = None
    ) -> Any:
        """Up to `n` new pending rows, or as many as the method can use now. Ignores the budget.

        Returns what `deliver` makes of the rows. If that fails, they were never handed out.
        """
        search = self.settle()
        return self.atomically(lambda: deliver(self._new_rows(search, n, within)))

    def _new_rows(self, search: Search, n: int | None, within: Within | None) -> Array:
        start, waiting = len(self.ledger), self._waiting
        if isinstance(waiting, Slots) and waiting.n_free:
            rows = waiting.hand_out(n or int(min(LARGEST_BATCH, self.budget_left)))
            self.ledger.index(rows)
            if n is None or len(rows) == n:
                return rows
        while not self.context.exhausted and len(self.ledger) < start + (n or 1):
            wanted = None if n is None else start + n - len(self.ledger)
            points = search.propose(wanted) if within is None else search.propose_within(within, wanted)
            points = points[: wanted or int(min(LARGEST_BATCH, self.budget_left))]
            if not len(points) or not len(points := self._unseen(points, within or self.context.cube)):
                break
            self.ledger.index(rows := self.ledger.add(points, np.arange(len(points)), *search.labels(points)))
            self._file_early(rows)
        return np.arange(start, len(self.ledger))

    def hand_out_anyway(self) -> int:
        """One row, for frameworks that always expect a point: a repeat, if all are known."""
        rows = self.hand_out(1)
        if not len(rows):
            point, labels = self._worth_repeating(), (REPLICATION, NO_STAGE, 0, self.context.fresh_seeds(1))
            rows = self.atomically(self.ledger.add, point[None], np.arange(1), *labels)
        return int(rows[0])

    def _worth_repeating(self) -> Point:
        """A point that has only failed, once or twice, or else the best."""
        points, values = self.ledger.results()
        first, kind = distinct_rows(np.vstack([points, self.ledger.coordinates(self.ledger.pending())]))
        failed = self.ledger.read().have_failed(self.ledger.told.data, values)
        tries = np.bincount(kind)
        only_failed = np.flatnonzero(
            (np.bincount(kind[: len(points)], failed, len(first)) == tries) & (tries < 3)
        )
        if len(only_failed):
            return points[first[only_failed[np.argmin(tries[only_failed])]]]
        best = self.report().incumbent
        return self.ledger.points.data[0] if best is None else best.point

    def _unseen(self, points: Points, cube: Cube) -> Array:
        """Without noise, the new ones among `points`, or else any one new point."""
        known = self.ledger.known
        if known is None:
            return points

        def new(candidates: Points) -> Array:
            candidates = candidates[[key not in known for key in row_keys(candidates)]]
            return candidates[distinct_rows(candidates)[0]]

        if len(points := new(points)):
            return points
        rng = self.context.rng("unseen", self.context.ticket)
        points = new(cube.uniform(64, rng))
        if not len(points):
            points = new(
                cube.uniform(100_000, rng) if cube.listing is None else rng.permutation(cube.listing)
            )
        return points[:1]

    def cancel(self, rows: Rows) -> None:
        self.atomically(self._cancel, rows)

    def _cancel(self, rows: Rows) -> None:
        self.ledger.cancel(rows)
        if self._search is not None and self._drawn is not None:
            self.restart()  # later draws of those points move up
        elif self._search is not None and isinstance(self._waiting, Slots):
            self._waiting.release(rows)

    def revise(self, change: Callable[[Ledger], None], is_news: bool = False) -> None:
        """Make any change to the ledger. Unless it only brings news, the method is then replayed."""

        def revised() -> None:
            change(self.ledger)
            self.ledger.reindex()
            if not is_news or (self._search is not None and isinstance(self._waiting, Slots)):
                self.restart()

        self.atomically(revised)

    def record(self, rows: Rows, values: Values, readings: list[Reading]) -> None:
        self.atomically(self.ledger.enter, rows, values, readings)

    def adopt(self, points: Points, told: tuple[Values, list[Reading]] | None, *labels: Array | int) -> Rows:
        """Enter evaluations that were not handed out here, with their reasons, stages, slots and seeds.

        They stay pending unless they are `told`.
        """
        return self.atomically(self._adopt, points, told, labels)

    def _adopt(self, points: Points, told: tuple[Values, list[Reading]] | None, labels: Any) -> Rows:
        rows = self.ledger.add(points, np.arange(len(points)), *labels)
        if told is not None:
            self.ledger.enter(rows, *told)
        if self._search is not None:
            self._file_early(rows)
        self._claim_slots(rows)
        return rows

    def claim_slots(self, rows: Rows) -> None:
        """Let rows from outside stand for the points they evaluate, unless others already do."""
        self.atomically(self._claim_slots, rows)

    def _claim_slots(self, rows: Rows) -> None:
        self.ledger.index(rows)
        if self._search is not None and isinstance(self._waiting, Slots):
            self._waiting.absorb(rows)

    def report(self, within: Within | None = None) -> Report:
        if within is not None:
            return self.atomically(self.settle().report_within, within)
        out_of_budget, waiting = self.stop_reason is BUDGET, self._waiting
        cut_short = (
            waiting.values() if isinstance(waiting, Slots) and (out_of_budget or waiting.by_row) else None
        )
        return self.atomically(self.settle().report, cut_short)  # it may be halfway through a model's fit

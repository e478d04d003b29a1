"""`ConfirmedSearch` as a run: a search, and then a stage for each round of the race."""

import itertools
import zlib
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Column, Point, Points, Rows, distinct_rows
from pbnb_core.common.ledger import AUDIT, CANCELLED, OBSERVED, Note
from pbnb_core.common.outcomes import ALL_FAILED, FAILURES_BEFORE_GIVING_UP
from pbnb_core.geometry.partition import Partition
from pbnb_core.methods.base import Context, Explore, Labels, Report, Search, Stage, Steps
from pbnb_core.methods.guided.confirmed import reports
from pbnb_core.methods.guided.confirmed.finalists import runners_up
from pbnb_core.methods.guided.confirmed.race import Draws, Memory, Rules, Standing
from pbnb_core.methods.guided.confirmed.settings import located
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.search.best_point import BestPointSearch
from pbnb_core.model.surrogate import rung
from pbnb_core.model.threads import single_threaded

NOTE = "finalists"
LOOKS = 64  # at the race, each time its rounds double
NOT_RUN = -1


class Confirming(Search):
    """Round r is stage r, and a finalist's number is its slot. Spare workers run the rounds to come."""

    def __init__(
        self, context: Context, rules: Rules, baseline: Any, finalists: Any, after: int | None
    ) -> None:
        super().__init__(context)
        self.ledger, self._rules, self._after = context.ledger, rules, after
        self._count, listed = (finalists, []) if isinstance(finalists, int) else (0, finalists)
        given = [located(context.space, one, "the finalist") for one in listed]
        given += [] if baseline is None else [located(context.space, baseline, "the baseline")]
        self._given, self._has_a_baseline = given, baseline is not None
        self._points: Points | None = None  # the finalists, once they are frozen
        self._has_ended = False

    @cached_property
    def _search(self) -> BestPointSearch:
        return BestPointSearch(self.context, None, "mean")

    # The search

    def _start_of_the_race(self) -> int:
        if self._after is not None or (budget := self.context.budget) is None:
            return self._after or 0
        race = budget // 3 if self.context.noisy else self._count + self._has_a_baseline
        return self.ledger.n_observed + max(budget - race, 1)

    def _searched(self) -> Generator[Explore, Array, Note | None]:
        n, ledger = 0, self.ledger
        while True:
            yield Explore(n := max(n + 1, self._start_of_the_race()))
            if (is_exhausted := len(ledger.told) < n) or n >= self._start_of_the_race():
                # By a fixed count of results, so that it makes no difference when the run is looked at.
                observed = np.flatnonzero(ledger.reason.data[ledger.told.data] == OBSERVED)
                if note := self._frozen(min(max(n, observed.max(initial=0) + 1), len(ledger.told))):
                    return note
                if is_exhausted or n >= FAILURES_BEFORE_GIVING_UP:
                    return None

    @single_threaded()
    def _frozen(self, n: int) -> Note | None:
        posterior = self._search.answers.at(n)
        if posterior is None or (best := recommend(self.context, posterior)) is None:
            return None
        taken = [best.point, *(point for point, _ in self._given)]
        return {"points": np.vstack([best.point, runners_up(self.cube, posterior, taken, self._count - 1)])}

    # The race

    def _line_up(self, chosen: list[Point]) -> None:
        """A setting that is named twice runs once."""
        points = np.array([*chosen, *(point for point, _ in self._given)])
        first, kind = distinct_rows(np.where(self.cube.active(points), points, -1).round(13))
        self._points = points[first]
        self._settings = {int(at): x for at, (_, x) in zip(kind[len(chosen) :], self._given, strict=True)}
        self._rules = self._rules._replace(baseline=int(kind[-1]) if self._has_a_baseline else None)
        self._rows, self._runners = Column(np.int32, len(first)), np.arange(len(first))
        self._memory, self._n_judged = Memory.at_the_start(len(first)), 0
        # Far from any ticket, and from other races: these finalists may come of a run with the same seed.
        self._first_ticket = 2**30 + zlib.crc32(self._points.tobytes()) % 2**29

    def _seed(self, round_: int, finalist: int) -> int:
        own = finalist * (not self.context.is_seeded)
        return self.context.fresh_seed(self._first_ticket + round_ * len(self._memory.beaten_by) + own)

    def steps(self) -> Steps:
        notes = self.ledger.notes
        if self._count and NOTE not in notes:
            if (note := (yield from self._searched())) is None:
                return ALL_FAILED
            notes[NOTE] = note
        self._line_up(list(notes[NOTE]["points"]) if self._count else [])
        assert self._points is not None
        for number in itertools.count():
            runners = self._runners
            seeds = np.array([self._seed(number, one) for one in runners.tolist()])
            rows = yield Stage(self._points[runners], audit=True, by_row=True, slots=runners, seeds=seeds)
            self._rows.append(self._round(rows))
            if rung(number + 1, LOOKS) == number + 1:
                self._standing = standing = self._judged(self._rows.data)
                self._memory, self._runners, self._n_judged = standing.memory, standing.runners(), number + 1
                if reason := reports.ending(standing):
                    self._has_ended = True
                    return reason
        raise AssertionError

    def _round(self, rows: Rows) -> Rows:
        """A row for each finalist, from the first of those of the runners."""
        whole = np.full(len(self._memory.beaten_by), NOT_RUN)
        whole[self._runners[: len(rows)]] = rows
        return whole

    def _judged(self, rows: Rows) -> Standing:
        ledger, ran = self.ledger, rows != NOT_RUN
        # A draw that stands in for one that was too slow is a failure, since slow ones may be the bad ones.
        counts = ran & ((ledger.reason.data[rows] == AUDIT) | (not self.context.noisy))

        def table(column: Array) -> Array:
            spread = np.full(rows.shape, np.nan)
            spread[counts] = column
            return spread

        constraints = {name: table(one) for name, one in ledger.read().constraints(rows[counts]).items()}
        return Standing(
            self._rules, Draws(ran, table(ledger.value.data[rows[counts]]), constraints), self._memory
        )

    def _ahead(self) -> Iterator[tuple[int, int]]:
        """The rounds and finalists that no query stands for yet, beyond the round under way."""
        ledger, now = self.ledger, len(self._rows)
        rows = np.flatnonzero((ledger.stage.data > now) & (ledger.state.data != CANCELLED))
        taken = set(zip(ledger.stage.data[rows].tolist(), ledger.slot.data[rows].tolist(), strict=True))
        places = ((number, one) for number in itertools.count(now + 1) for one in self._runners.tolist())
        return (place for place in places if place not in taken)

    @property
    def _is_racing(self) -> bool:
        return self._points is not None and self.context.noisy and not self._has_ended

    def propose(self, n: int | None) -> Array:
        if self._points is not None and self._is_racing:
            return self._points[[one for _, one in itertools.islice(self._ahead(), n or len(self._runners))]]
        if not self._count:
            return np.empty((0, self.cube.dim))
        for point, _ in self._given:
            if not (np.abs(self.ledger.points.data - point) < 1e-13).all(axis=1).any():
                return point[None]
        return self._search.propose(n)

    def labels(self, points: Points) -> Labels:
        if not self._is_racing:
            return self._search.labels(points)
        places = list(itertools.islice(self._ahead(), len(points)))
        rounds, finalists = np.transpose(places)
        return Labels(AUDIT, rounds, finalists, np.array([self._seed(*place) for place in places]))

    def report(self, cut_short: Array | None) -> Report:
        found = self._search.report(None) if self._count else Report(None, Partition(self.cube), [])
        if self._points is None or (self._count and not len(self._rows)):
            return replace(found, remarks=(self._why_no_race(), *found.remarks))
        rows = self._rows.data
        if cut_short is not None and len(cut_short):
            rows = np.vstack([rows, self._round(cut_short)])
        standing = self._standing if 0 < self._n_judged == len(rows) else self._judged(rows)
        return reports.report(self.context, found, standing, self._points, self._settings, self._flaw(rows))

    def _why_no_race(self) -> str:
        if self._points is not None:
            return "Nothing is proved yet, since the first round of the race is not complete."
        return f"Nothing is proved yet, since the race begins at {self._start_of_the_race():,} evaluations."

    def _flaw(self, rows: Rows) -> str | None:
        rows = rows[rows != NOT_RUN]
        is_stopped = self.ledger.read().were_stopped(rows, self.ledger.value.data[rows]).any()
        return reports.STOPPED if is_stopped and not self._rules.value_range else None

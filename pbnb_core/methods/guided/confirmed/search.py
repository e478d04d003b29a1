"""`ConfirmedSearch` as a run: a search, and then a stage for each round of the race."""

import itertools
import zlib
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Column, Points, Rows, distinct_rows
from pbnb_core.common.ledger import AUDIT, CANCELLED
from pbnb_core.common.outcomes import ALL_FAILED, FAILURES_BEFORE_GIVING_UP
from pbnb_core.geometry.partition import Partition
from pbnb_core.methods import incumbents
from pbnb_core.methods.base import Context, Explore, Labels, Report, Search, Stage, Steps
from pbnb_core.methods.guided.confirmed import reports
from pbnb_core.methods.guided.confirmed.finalists import finalists
from pbnb_core.methods.guided.confirmed.race import Draws, Memory, Rules, Standing
from pbnb_core.methods.guided.confirmed.settings import located
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.search.best_point import BestPointSearch
from pbnb_core.model.surrogate import rung
from pbnb_core.model.threads import single_threaded

NOTE = "finalists"
LOOKS = 64  # at the race, each time its rounds double
FEWEST_ROUNDS, MOST_EXPECTED_ROUNDS = 6, 30  # the first can show a clear difference
NOT_RUN = -1
NEARER = 0.5  # of the search's evaluations, whose losses by chance may strike the leader too
DWARFS = 10  # times the range of the leader's values


class Confirming(Search):
    """Round r is stage r, and a finalist's number is its slot. Spare workers run the rounds to come."""

    def __init__(self, context: Context, rules: Rules, baseline: Any, field: Any, after: int | None) -> None:
        super().__init__(context)
        self.ledger, self._rules, self._after = context.ledger, rules, after
        self._count, listed = (field, []) if isinstance(field, int) else (0, field)
        given = [located(context, one, "the finalist") for one in listed]
        given += [] if baseline is None else [located(context, baseline, "the baseline")]
        self._given, self._has_a_baseline = given, baseline is not None
        self._points: Points | None = None  # the finalists, once they are frozen
        self._under_way, self._has_ended = -1, False  # the round that is a stage

    @cached_property
    def _search(self) -> BestPointSearch:
        return BestPointSearch(self.context, None, "mean")

    # The search

    def _start_of_the_race(self) -> int:
        if self._after is not None or (budget := self.context.budget) is None:
            return self._after or 0
        race = budget // 3 if self.context.noisy else self._count + self._has_a_baseline
        return self.ledger.n_observed + max(budget - race, 1)

    def _searched(self) -> Generator[Explore, Array, bool]:
        """Whether there are finalists."""
        ledger, n = self.ledger, 0
        while NOTE not in ledger.notes:
            yield Explore(n := max(n + 1, self._start_of_the_race()), NOTE)
            is_exhausted, is_due = len(ledger.told) < n, len(ledger.told) >= self._start_of_the_race()
            if NOTE not in ledger.notes and (is_exhausted or is_due) and not self._freeze():
                if is_exhausted or len(ledger.told) >= FAILURES_BEFORE_GIVING_UP:
                    return False
                n = len(ledger.told)
        return True

    @single_threaded()
    def _freeze(self) -> bool:
        posterior = self._search.answers.at(len(self.ledger.told))
        if posterior is None or (best := recommend(self.context, posterior)) is None:
            return False
        left = (self.context.budget or np.inf) - self.ledger.n_spent
        rounds = int(
            np.clip(left / (self._count + self._has_a_baseline), FEWEST_ROUNDS, MOST_EXPECTED_ROUNDS)
        )
        points = finalists(self.context, posterior, best.point, self._given, self._count, rounds)
        self.ledger.notes[NOTE] = {"points": points}
        return True

    # The race

    def _line_up(self) -> None:
        """A setting that is named twice runs once."""
        points = np.array([*(self.ledger.notes[NOTE]["points"] if self._count else ()), *self._given])
        first, kind = distinct_rows(np.where(self.cube.active(points), points, -1).round(13))
        self._points = points[first]
        self._rules = self._rules._replace(baseline=int(kind[-1]) if self._has_a_baseline else None)
        self._rows, self._runners = Column(np.int32, len(first)), np.arange(len(first))
        self._memory, self._n_judged = Memory.at_the_start(len(first)), 0
        # Far from any ticket, and from other races: these finalists may come of a run with the same seed.
        self._first_ticket = 2**30 + zlib.crc32(self._points.tobytes()) % 2**29

    def _seed(self, round_: int, finalist: int) -> int:
        own = finalist * (not self.context.is_seeded)
        return self.context.fresh_seed(self._first_ticket + round_ * len(self._memory.beaten_by) + own)

    def steps(self) -> Steps:
        if self._count and not (yield from self._searched()):
            return ALL_FAILED
        if self._points is None:
            self._line_up()
        assert self._points is not None
        for number in itertools.count():
            runners, self._under_way = self._runners, number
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
        ledger, now = self.ledger, self._under_way
        rows = np.flatnonzero((ledger.stage.data > now) & (ledger.state.data != CANCELLED))
        taken = set(zip(ledger.stage.data[rows].tolist(), ledger.slot.data[rows].tolist(), strict=True))
        places = ((number, one) for number in itertools.count(now + 1) for one in self._runners.tolist())
        return (place for place in places if place not in taken)

    @property
    def _is_racing(self) -> bool:
        return self._points is not None and self.context.noisy and not self._has_ended

    def propose(self, n: int | None) -> Array:
        # Queries that are out count too, or many workers would leave the race nothing of the budget.
        left = self._start_of_the_race() - len(self.ledger.told) - self.ledger.n_pending
        if self._points is None and self.context.noisy and left <= 0 and self._freeze():
            self._line_up()
        if self._points is not None and self._is_racing:
            return self._points[[one for _, one in itertools.islice(self._ahead(), n or len(self._runners))]]
        if not self._count:
            return np.empty((0, self.cube.dim))
        for point in self._given:
            if not (np.abs(self.ledger.points.data - point) < 1e-13).all(axis=1).any():
                return point[None]
        points = self._search.propose(n if left <= 0 else n and min(n, left))
        return points[:left] if left > 0 else points

    def labels(self, points: Points) -> Labels:
        if not self._is_racing:
            return self._search.labels(points)
        places = list(itertools.islice(self._ahead(), len(points)))
        rounds, finalists = np.transpose(places)
        return Labels(AUDIT, rounds, finalists, np.array([self._seed(*place) for place in places]))

    def report(self, cut_short: Array | None) -> Report:
        found = self._search.report(None) if self._count else Report(None, Partition(self.cube), [])
        rows = np.empty((0, 0), dtype=int) if self._points is None else self._rows.data
        if cut_short is not None and len(cut_short) and (len(rows) or not self._count):
            rows = np.vstack([rows, self._round(cut_short)])
        if self._points is None or not len(rows):
            best = found.incumbent or incumbents.recommend(self.context, None)
            return replace(
                found, incumbent=best, remarks=(self._why_no_race(), *self._waits(), *found.remarks)
            )
        standing = self._standing if 0 < self._n_judged == len(rows) else self._judged(rows)
        found = reports.report(self.context, found, standing, self._points, self._flaw(rows, standing))
        return replace(found, remarks=(*self._waits(), *found.remarks))

    def _waits(self) -> list[str]:
        ledger, out = self.ledger, self.ledger.pending()
        out, later = (
            out[ledger.stage.data[out] == self._under_way],
            ledger.stage.data[ledger.told.data] > self._under_way,
        )
        if self._under_way < 0 or self._has_ended or not len(out) or not later.any():
            return []
        return [f"The race waits for query {out[0]}. {later.sum():,} later runs count once it is back."]

    def _why_no_race(self) -> str:
        if self._points is None:
            return (
                f"Nothing is proved yet, since the race begins at {self._start_of_the_race():,} evaluations."
            )
        foreign = " Observations, and the trials of a run with other settings, are no part of it."
        return "Nothing is proved yet, since the first round of the race is not complete." + foreign * bool(
            self.ledger.n_observed
        )

    def _flaw(self, rows: Rows, standing: Standing) -> str | None:
        if self._rules.value_range:
            return None
        rows = rows[rows != NOT_RUN]
        if self.ledger.read().were_stopped(rows, self.ledger.value.data[rows]).any():
            return reports.STOPPED
        if self._count and self.context.noisy and len(losses := self._losses_before_the_race(standing)):
            return reports.UNSEEN.format(losses[0])
        return None

    @single_threaded()
    def _losses_before_the_race(self, standing: Standing) -> Rows:
        """Those that struck near the leader by chance, and dwarf all that its runs in the race have shown."""
        posterior, own = self._search.answers.at(len(self.ledger.told)), standing.values[:, standing.leader]
        outliers = posterior and posterior.objective.outliers
        if self._points is None or not posterior or not outliers or not standing.has_a_value[standing.leader]:
            return np.empty(0, dtype=int)
        results, (low, high) = posterior.results, np.nanquantile(own, [0, 1])
        offsets = self.cube.offsets(results.points, self._points[standing.leader])
        distances = np.linalg.norm(offsets / posterior.gp.kernel.lengths, axis=1)
        is_before = self.ledger.reason.data[results.rows] != AUDIT
        is_near = is_before & (distances <= np.quantile(distances[is_before], NEARER))
        is_far = (outliers.slips | outliers.recurring) & (results.values > high + DWARFS * (high - low))
        return results.rows[is_near & is_far]

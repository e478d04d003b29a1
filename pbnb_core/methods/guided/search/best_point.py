"""`GuidedSearch` as a run: a first design, then the schedule's picks, until a tolerance is met."""

from collections import Counter
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Points, row_keys
from pbnb_core.common.ledger import CANCELLED
from pbnb_core.common.outcomes import ALL_FAILED, EXHAUSTED, FAILURES_BEFORE_GIVING_UP, StopReason
from pbnb_core.common.readings import CORRECTED
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.within import Within
from pbnb_core.methods.base import Context, Explore, Report, Steps
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.remarks import remarks_on
from pbnb_core.methods.guided.search import front_reports, reports
from pbnb_core.methods.guided.search.branches import in_a_new_branch
from pbnb_core.methods.guided.search.design import Designing
from pbnb_core.methods.guided.search.from_sources import agreement
from pbnb_core.methods.guided.search.gain import gain_bound
from pbnb_core.methods.guided.search.restricted import is_poor, likely_to_fail, recommend_within, shortlisted
from pbnb_core.methods.guided.search.round import Round, horizon
from pbnb_core.methods.guided.search.schedule import Schedule
from pbnb_core.methods.guided.search.seeding import Seeding, best_uses
from pbnb_core.methods.guided.shared import MOST_DESIGNED
from pbnb_core.model import tuning
from pbnb_core.model.failures import in_outage
from pbnb_core.model.surrogate import SurrogateModel, rung
from pbnb_core.model.threads import single_threaded

FIRST_ITERATION = 32  # results; each later one has twice as many
LOOKS = 6  # at the tolerance, each time the results double

FAILS = "Every allowed setting has failed or is likely to. The value is what the model expects if it works."
CONVERGED = StopReason("converged: the model's bound on what may still be gained is within the tolerance.")


class BestPointSearch(Designing):
    def __init__(self, context: Context, tolerance: float | None, statistic: str) -> None:
        count, self._tolerance, self._statistic = len(context.signs), tolerance, statistic
        make = partial(SurrogateModel, context.cube, context.ledger, n_objectives=count, statistic=statistic)
        model, self.answers = (make(focused=count == 1, to_answer=to_answer) for to_answer in (False, True))
        self._broad, self._broad_answers = (
            make(focused=False, to_answer=to_answer, is_broad=True) for to_answer in (False, True)
        )
        super().__init__(context, model)
        for other in (self.answers, self._broad, self._broad_answers):
            other.shares_sources_with(model)
        self._reports = reports if count == 1 else front_reports
        self._schedule: Schedule | None = None
        self._scheduled_for = self.cube
        self._uses = (0, 0)  # a count of results, and the best uses of a seed then
        self._history: dict[int, dict[str, Any] | None] = {}

    def steps(self) -> Steps:
        n = FIRST_ITERATION
        while True:
            if self._tolerance is not None and (yield from self._watch(n // 2, n)):
                return CONVERGED
            yield Explore(n)
            if len(self.ledger.told) < n:
                if self._forget_outages(or_ongoing=True):
                    continue
                return EXHAUSTED
            if n >= FAILURES_BEFORE_GIVING_UP and not self.ledger.any_worked:
                return ALL_FAILED
            n *= 2

    def _watch(self, start: int, end: int) -> Generator[Explore, Array, bool]:
        """Whether the bound on the gain is within the tolerance, at two looks in a row."""
        notes, was_within = self.ledger.notes, False
        n_corrected = len(self.ledger.read().revisions(CORRECTED)[0])
        name = "converged" + f"-{n_corrected}" * bool(n_corrected)  # a correction opens the question again
        for n in np.geomspace(start, end, LOOKS + 1).round().astype(int).tolist():
            yield Explore(n)
            if len(self.ledger.told) < n:
                break
            if name in notes:  # a run that has ended stays so, whatever a later model thinks
                if n >= notes[name]["results"][0]:
                    return True
                continue
            is_ripe = n >= tuning.RIPE + tuning.RIPE_PER_AXIS * self.model.embedding.n_free
            is_recent = len(self.ledger.told) < n * 2 ** (3 / LOOKS)  # else later looks will judge
            is_within = is_ripe and is_recent and self._gain(n) <= (self._tolerance or 0)
            if is_within and was_within:
                notes[name] = {"results": np.array([n])}
                return True
            was_within = is_within
        return False

    def _gain(self, n: int) -> float:
        best = recommend(self.context, posterior) if (posterior := self.answers.at(n)) else None
        if posterior is None or best is None or np.isnan(best.value) or not posterior.is_feasible.any():
            return np.inf
        return gain_bound(self.cube, posterior, best.point, self.context.rng("gain"))

    def _explore(self) -> None:
        self.cube.explore(
            np.vstack([self.ledger.points.data[:1], *self.context.hints]), self.context.rng("thin")
        )

    def _forget_outages(self, or_ongoing: bool = False) -> bool:
        """Without noise, let settings that failed only in outages be asked again, if there are any."""
        ledger, known = self.ledger, self.ledger.known
        if known is None or not self.cube.finite or not np.isnan(ledger.value.data[ledger.told.data]).any():
            return False
        points, values = ledger.results()
        failed = ledger.read().have_failed(ledger.told.data, values)
        tries = Counter(row_keys(np.vstack([points, ledger.coordinates(ledger.pending())])))
        ended, any_time = (
            Counter(row_keys(points[in_outage(points, failed, flag)])) for flag in (False, or_ongoing)
        )
        keys = [key for key in any_time if tries[key] == 1 or tries[key] == ended[key] == 2]
        return bool([known.pop(key) for key in keys if key in known])

    def _points(self, but_first: int) -> Points:
        """Those that are pending or told, in the order asked, but for so many of the first results."""
        is_wanted = self.ledger.state.data != CANCELLED
        is_wanted[self.ledger.told.data[:but_first]] = False
        return self.cube.canonical(self.ledger.coordinates(np.flatnonzero(is_wanted)))

    def propose(self, n: int | None) -> Points:
        return self.propose_within(self.cube, n)

    @single_threaded()
    def propose_within(self, cube: Cube, n: int | None) -> Points:
        """By default, as many as the model would not learn from before its next update."""
        self._explore()
        self._forget_outages()
        ticket, n_told = self.context.ticket, len(self.ledger.told)
        if self.is_designing():
            return self.designed_within(cube, n)
        if self.cube.conditions and n_told < MOST_DESIGNED:
            point = in_a_new_branch(cube, self._points(0), self.context.rng("branch", ticket))
            if len(point):
                return point
        if (posterior := self.model.at(horizon(self.ledger))) is None:
            return self.designed_within(cube, n or 1)
        if is_poor(cube, posterior):
            posterior = self._broad.at(posterior.n) or posterior
        waiting, seeding = self._points(posterior.n), self._seeding()
        count = n or rung(n_told + 1 + n_told // tuning.UPDATES, tuning.UPDATES) - n_told
        for turn in range(ticket, ticket + count):
            schedule = self._schedule
            if (
                schedule is None
                or self._scheduled_for is not cube
                or schedule.now.posterior.n != posterior.n
                or not schedule.now.catch_up(waiting)
            ):
                schedule = self._schedule = Schedule(Round(self.context, cube, posterior, waiting))
                self._scheduled_for = cube
            if seeding:
                schedule.now.companions = seeding.companions()
            waiting = np.vstack([waiting, schedule.pick(turn, self.context.rng("pick", turn))])
            if seeding:
                seeding.take(waiting[-1])
        return waiting[-count:]

    @single_threaded()
    def seeds_for(self, points: Points) -> Array:
        if (seeding := self._seeding()) is None:
            return super().seeds_for(points)
        return np.array([seeding.take(point) for point in points])

    def _seeding(self) -> Seeding | None:
        if not self.context.is_seeded:
            return None
        if self.is_designing() or (posterior := self.model.at(horizon(self.ledger))) is None:
            return Seeding(self.context, self.design_size)
        if self._uses[0] != posterior.n:
            self._uses = posterior.n, best_uses(self.context, posterior)
        return Seeding(self.context, self._uses[1])

    def _iterations(self, n_told: int) -> list[dict[str, Any]]:
        """A line of history for each doubling of the results. The search itself has no need of them."""
        counts = [
            FIRST_ITERATION << doublings for doublings in range((n_told // FIRST_ITERATION).bit_length())
        ]
        for n in set(counts) - self._history.keys():
            posterior, rng = self.model.at(n), self.context.rng("bound", n)
            self._history[n] = (
                None if posterior is None else self._reports.iteration(self.cube, posterior, rng)
            )
        return [row for n in counts if (row := self._history[n])]

    def report(self, cut_short: Array | None) -> Report:
        self._explore()
        n = len(self.ledger.told)
        posterior, history = self.answers.at(n), partial(self._iterations, n)
        report = self._reports.report(self.context, posterior, history, is_ripe=n >= 2 * self.design_size)
        remarks = (*report.remarks, *agreement(self.ledger, posterior))
        return replace(report, statistic=self._statistic, remarks=remarks)

    def report_within(self, cube: Within) -> Report:
        """The regions are those of the whole space."""
        whole, n = self.report(None), len(self.ledger.told)
        if (posterior := self.answers.at(n)) is None:
            return whole
        on_sources = agreement(self.ledger, posterior)
        if is_poor(cube, posterior):
            posterior = self._broad_answers.at(n) or posterior
        if len(self.context.signs) == 1:
            best = recommend_within(self.context, cube, posterior)
            remarks = (*remarks_on(self.context, posterior, best.point), *on_sources)
            remarks = (FAILS,) * bool(likely_to_fail(cube, posterior, best.point[None])[0]) + remarks
            return replace(whole, incumbent=best, remarks=remarks, gain=None)
        part = shortlisted(cube, posterior, set(), self.context.rng("shortlist"))
        found = front_reports.report(self.context, posterior, [], n >= 2 * self.design_size, part)
        return replace(
            whole, incumbent=found.incumbent, front=found.front, remarks=(*found.remarks, *on_sources)
        )

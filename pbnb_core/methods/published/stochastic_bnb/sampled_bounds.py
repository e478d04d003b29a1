"""Stochastic branch and bound where the bounds and the values are random draws."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Column, Point, Rows, Values
from pbnb_core.common.formatting import up
from pbnb_core.common.outcomes import ALL_FAILED, BUDGET, FAILURES_BEFORE_GIVING_UP, RESOLVED, Guarantee
from pbnb_core.common.statistics import mean_interval
from pbnb_core.methods.base import Context, Incumbent, Report, Stage, Steps
from pbnb_core.methods.incumbents import best_noisy
from pbnb_core.methods.published.best_first import BEATEN, NOTHING_LEFT, SPLITS, Work
from pbnb_core.methods.published.stochastic_bnb.settings import StochasticSettings
from pbnb_core.methods.published.stochastic_bnb.user_bounds import UserBounds, lemmas
from pbnb_core.methods.refutations import refutation, reopened
from pbnb_core.methods.tally import RISK, Tally

SETTLING_DRAWS = 16  # of a record box that cannot be split, before the search believes it
OVERRULED = "There is no accuracy estimate: it was made for a point that another has clearly beaten."


class SampledBounds(UserBounds):
    """Each box has a running mean of its bound, and one of the objective at its point."""

    def __init__(self, settings: StochasticSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.point, self.upper = Column(float, self.cube.dim), Column(float)
        self.bound_draws, self.upper_draws = Column(float), Column(float)
        self._grow(np.zeros(1), np.zeros(1))
        self.incumbent: Incumbent | None = None
        self.guarantees: dict[str, Guarantee] = {}
        self._floors = np.empty(0)  # at the end, what each box's bound is clearly above
        self._spread = 0.0  # of one draw of a bound
        self._remark = "The accuracy estimate and the deletion are made when the search ends."

    def _grow(self, upper: Array, draws: Array) -> None:
        self.point.extend(np.nan, len(upper))
        self.upper.extend(upper)
        self.bound_draws.extend(draws)
        self.upper_draws.extend(draws)

    def _uppers(self, boxes: Rows) -> Array:
        return np.where(self.upper_draws.data[boxes] > 0, self.upper.data[boxes], math.inf)

    @property
    def best_value(self) -> float:
        return (
            self.incumbent.value if self.incumbent else float(self._uppers(self.live).min(initial=math.inf))
        )

    def _average(self, means: Column, draws: Column, boxes: Rows, values: Values) -> None:
        boxes, values = boxes[~np.isnan(values)], values[~np.isnan(values)]
        draws.data[boxes] += 1
        weight, before = 1 / draws.data[boxes], np.nan_to_num(means.data[boxes], neginf=0.0)
        means.data[boxes] = weight * values + (1 - weight) * before

    def _refresh_bounds(self, boxes: Rows) -> None:
        bounds = self.draw_bounds(boxes)
        again = (self.bound_draws.data[boxes] > 0) & np.isfinite(bounds)
        if again.any():
            self._spread += (np.abs(bounds - self.bound.data[boxes])[again].mean() - self._spread) / 4
        self._average(self.bound, self.bound_draws, boxes, bounds)

    def assess(self, boxes: Rows) -> Work:
        self._refresh_bounds(boxes)
        new = boxes[np.isnan(self.point.data[boxes, 0]) & (self.bound.data[boxes] < math.inf)]
        self.point.data[new], found = self.select(new)
        self.bound.data[new[~found]] = math.inf
        self.prune(self.bound.data[self.live] == math.inf)
        boxes = boxes[self.bound.data[boxes] < math.inf]
        self._average(self.upper, self.upper_draws, boxes, (yield from self.evaluate(self.point.data[boxes])))

    def steps(self) -> Steps:
        reason = yield from self._search()
        if not len(self.live):
            return NOTHING_LEFT
        if self.best_value == math.inf:
            return ALL_FAILED
        point = yield from self._race()
        yield from self._conclude(point)
        return reason

    @property
    def _allowance(self) -> float:
        return (self.context.budget or math.inf) - self.settings.final_draws - self.n_evaluations

    def _search(self) -> Steps:
        """Section 2.2. It leaves part of a budget for the race and the final draws."""
        lazy, refreshed_at = self.settings.refresh == "lazy", 2
        reserved = 0.4 * (self.context.budget or 0) if lazy else 0
        yield from self.assess(self.live)
        while len(self.live) and (
            self.best_value < math.inf or self.n_evaluations < FAILURES_BEFORE_GIVING_UP
        ):
            self.log()
            if self.n_splits >= self.max_splits:
                return SPLITS
            # A box that one unlucky draw has put back is given the benefit of the doubt.
            doubt = lazy * self._spread / np.sqrt(self.bound_draws.data[self.live])
            boxes = self.record_boxes(self.bound.data[self.live] - doubt, 0.05 * lazy)
            can = self.can_split(boxes)
            if not can[0] and self.bound_draws.data[boxes[0]] >= SETTLING_DRAWS:
                return RESOLVED
            if self._allowance - reserved < (2 * len(boxes) if lazy else len(self.live) + 1):
                return BUDGET
            # The paper's averages run on from parent to part; the lazy rule starts each part afresh.
            self._grow(
                self.upper.data[boxes[can]].repeat(2),
                (not lazy) * self.bound_draws.data[boxes[can]].repeat(2),
            )
            parts = self.split(boxes[can])
            if lazy and len(self.live) >= 2 * refreshed_at:
                refreshed_at = len(self.live)
                self._refresh_bounds(np.setdiff1d(self.live, parts))
            yield from self.assess(np.concatenate([parts, boxes[~can]]) if lazy else self.live)
        return RESOLVED

    def _race(self) -> Generator[Stage, Array, Array]:
        """The point of lowest upper estimate. Lazy estimates rest on few draws, so their leaders get more."""
        if self.settings.refresh == "all":
            return self.point.data[self.live[np.argmin(self._uppers(self.live))]]
        boxes = np.flatnonzero(self.upper_draws.data > 0)
        effort = min(self._allowance, max(self.n_evaluations, 200))
        count = int(np.clip(effort / 16, 1, len(boxes)))
        per_round = effort / max(1, math.ceil(math.log2(count)))
        while len(boxes := boxes[np.argsort(self.upper.data[boxes], kind="stable")[:count]]) > 1:
            draws = max(1, int(per_round / count))
            values = yield from self.evaluate(self.point.data[boxes], draws, seen=True)
            for column in values.reshape(count, draws).T:
                self._average(self.upper, self.upper_draws, boxes, column)
            count = (count + 1) // 2
        return self.point.data[boxes[0]]

    def _conclude(self, point: Point) -> Work:
        """Lemmas 3.2 and 3.3, on fresh draws, since the old ones chose the point and the boxes."""
        n, alpha = self.settings.final_draws, self.settings.alpha
        values = yield from self.evaluate(point[None], n, seen=True)
        if len(usable := values[~np.isnan(values)]):
            self.incumbent = Incumbent(
                point.copy(), float(usable.mean()), mean_interval(usable), "replications"
            )
        if len(usable) < n:
            self._remark = "Nothing is guaranteed: evaluations of the recommended point failed."
            return
        draws = np.array([self.draw_bounds(self.live) for _ in range(n)])
        bounds = self.bound.data[self.live] = draws.mean(axis=0)
        spreads = np.where(np.isfinite(draws), draws, 0).std(axis=0, ddof=1)
        margin = special.stdtrit(n - 1, 1 - alpha) / math.sqrt(n)
        gap = values.mean() + margin * values.std(ddof=1) - (bounds - margin * spreads).min()
        sigma = max(self.settings.sigma or 0.0, spreads.max(), values.std(ddof=1))
        doomed = bounds > values.mean() + 2 * sigma / math.sqrt(n * alpha / 2)
        if doomed.all() or gap < -1e-9 * abs(values.mean()):
            self._remark = "Nothing is guaranteed: the recommended point is better than every box's bound."
            return
        self._floors = self.bound.data.copy()
        self._floors[self.live] += special.stdtrit(n - 1, RISK / len(bounds)) * spreads / math.sqrt(n)
        self.prune(doomed)
        normal = f"Draws are independent, and a mean of {n} is close to normal."
        source = "sigma" if sigma == self.settings.sigma else "the largest that was measured"
        limited = f"Draws are independent, and none has a standard deviation above {up(sigma)} ({source})."
        self.guarantees = lemmas(
            max(0.0, gap), 1 - alpha, (*self.conditions, normal), (*self.conditions, limited)
        )

    def report(self, cut_short: Array | None) -> Report:
        tally = Tally(self.context.ledger)
        ceilings = tally.ceilings()
        best = best_noisy(tally, ceilings, self.incumbent)
        report = Report(best, reopened(self.partition, best), self.full_history())
        if not self.guarantees:
            return replace(report, remarks=(self._remark,))
        is_beaten = self.is_beaten(self._floors, tally.points, ceilings)
        if obstacle := BEATEN if is_beaten else refutation(self.context.ledger, self.partition, best):
            return replace(report, remarks=(f"Nothing is guaranteed: {obstacle}.",))
        if best is not self.incumbent:
            return replace(report, guarantees={"deletion": self.guarantees["deletion"]}, remarks=(OVERRULED,))
        return replace(report, guarantees=dict(self.guarantees))

"""Stochastic branch and bound, after Norkin, Pflug and Ruszczyński (1996)."""

import decimal
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy import special

from pbnb_core.arrays import Array, Column
from pbnb_core.checks import (
    as_value,
    as_values,
    check_callable,
    check_count,
    check_not_negative,
    check_option,
    check_share,
)
from pbnb_core.methods.base import Context, Incumbent, Method, Report, Search, Steps
from pbnb_core.methods.best_first import EMPTY_BOXES, NOTHING_LEFT, SPLITS, BestFirst, Work
from pbnb_core.methods.incumbents import best_exact, recommend
from pbnb_core.outcomes import ALL_FAILED, BUDGET, FAILURES_BEFORE_GIVING_UP, RESOLVED, Guarantee
from pbnb_core.statistics import mean_interval

SETTLING_DRAWS = 16  # of a record box that cannot be split, before the search believes it


@dataclass(frozen=True)
class StochasticBranchAndBound(Method):
    """Branch and bound with a lower bound of your own, exact or sampled.

    Norkin, Pflug and Ruszczyński, "A branch and bound method for stochastic global optimization",
    IIASA WP-96-065. With `noisy=False` the bound and the objective are taken to be exact.

    Args:
        lower_bound: `lower_bound(box, rng)` gives a number whose expectation is at most the
            objective's on `box`, or infinity if the box is infeasible. To maximise, it gives an upper
            bound, or minus infinity. `box` is as in `Region.bounds`. It must take all its randomness
            from `rng`, or a run cannot be resumed or shared.
        select: `select(box)` gives a promising feasible point in the box. The default is its centre.
        vectorized: Both take a sequence of boxes, an (n, dim, 2) array for a list space, and return one.
        refresh: Under noise, "all" estimates every box again at every split, as the paper does, at
            quadratic cost. "lazy" does so only when the boxes have doubled.
        resolution: Stop when the record box has no side longer than this share of the space's.
        max_splits: Stop after splitting so many boxes.
        alpha: The error rate of the accuracy estimate, and of the final deletion.
        final_draws: The fresh draws, of each bound and of the best point, that those two rest on.
        sigma: A known limit on the standard deviation of any one draw. By default it is estimated.
    """

    lower_bound: Callable[[Any, np.random.Generator], Any]
    _: KW_ONLY
    select: Callable[[Any], Any] | None = None
    vectorized: bool = False
    refresh: str = "lazy"
    resolution: float = 1e-3
    max_splits: int = 100_000
    alpha: float = 0.05
    final_draws: int = 40
    sigma: float | None = None

    def __post_init__(self) -> None:
        check_callable("lower_bound", self.lower_bound)
        if self.select is not None:
            check_callable("select", self.select)
        check_option("refresh", self.refresh, ("lazy", "all"))
        check_share("resolution", self.resolution)
        check_share("alpha", self.alpha)
        check_count("max_splits", self.max_splits)
        check_count("final_draws", self.final_draws, 2)
        if self.sigma is not None:
            check_not_negative("sigma", self.sigma)

    def _start(self, context: Context) -> Search:
        return (_Sampled if context.noisy else _Exact)(self, context)


class _UserBounds(BestFirst):
    """Calls the user's two functions."""

    def __init__(self, settings: StochasticBranchAndBound, context: Context) -> None:
        super().__init__(context, settings.max_splits, settings.resolution)
        self.settings = settings

    def _boxes(self, boxes: Array) -> Any:
        return self.context.space.bounds(self.partition.lower[boxes], self.partition.upper[boxes])

    def draw_bounds(self, boxes: Array) -> Array:
        function, given = self.settings.lower_bound, self._boxes(boxes)
        if self.settings.vectorized:
            bounds = as_values(function(given, self.rng), len(boxes))
        else:
            bounds = np.array([as_value(function(box, self.rng)) for box in given])
        if np.isnan(bounds).any():
            raise ValueError(f"lower_bound gave NaN or None for the box {given[np.argmax(np.isnan(bounds))]}")
        return self.context.sign * bounds

    def select(self, boxes: Array) -> tuple[Array, Array]:
        """A point for each box, and whether it has one."""
        select, given = self.settings.select, self._boxes(boxes)
        if select is None or not len(boxes):
            return self.inner_points(boxes)
        points = self.context.space.encode(
            select(given) if self.settings.vectorized else [select(box) for box in given]
        )
        if len(points) != len(boxes):
            raise ValueError(f"select gave {len(points)} points for {len(boxes)} boxes")
        found = self.cube.feasible(points)
        points[~found], found[~found] = self.inner_points(boxes[~found])
        return points, found

    @property
    def conditions(self) -> tuple[str, ...]:
        return ("lower_bound is valid on every box.", *(EMPTY_BOXES,) * self.assumed_empty)


class _Exact(_UserBounds):
    _best, _refuted = math.inf, False

    @property
    def best_value(self) -> float:
        return self._best

    def steps(self) -> Steps:
        return self.close_the_gap(tolerance=0.0)

    def assess(self, boxes: Array) -> Work:
        bounds = self.bound.data[boxes] = np.maximum(self.draw_bounds(boxes), self.bound.data[boxes])
        boxes = boxes[(bounds <= self._best) & (bounds < math.inf)]  # the others are not worth an evaluation
        points, found = self.select(boxes)
        self.bound.data[boxes[~found]] = math.inf
        values = yield from self.evaluate(points[found])
        self._best = float(np.fmin.reduce(values, initial=self._best))
        bounds = self.bound.data[self.partition.locate(points[found])]
        self._refuted |= bool(
            (np.isfinite(bounds) & (values < bounds - 1e-7 * np.maximum(1e-3, np.abs(values)))).any()
        )

    def report(self, cut_short: Array | None) -> Report:
        best, partition, history = best_exact(self.context.ledger), self.partition.copy(), self.full_history()
        if self._refuted or best is None:
            remark = (
                "a point was better than the bound of its box" if self._refuted else "no point had a value"
            )
            return Report(best, partition, history, remarks=(f"Nothing is guaranteed: {remark}.",))
        gap = max(0.0, best.value - self.lowest_bound)
        return Report(
            best, partition, history, guarantees=_guarantees(gap, 1.0, self.conditions, self.conditions)
        )


def _rounded_up(number: float) -> str:
    return f"{float(decimal.Context(3, decimal.ROUND_CEILING).create_decimal(repr(float(number)))):g}"


def _guarantees(
    gap: float, probability: float, for_accuracy: tuple[str, ...], for_deletion: tuple[str, ...]
) -> dict[str, Guarantee]:
    return {
        "accuracy": Guarantee(
            f"The recommended point is within {_rounded_up(gap)} of the optimal value.",
            probability,
            for_accuracy,
            gap,
        ),
        "deletion": Guarantee("The undecided boxes hold an optimal point.", probability, for_deletion),
    }


class _Sampled(_UserBounds):
    """Each box has a running mean of its bound, and one of the objective at its point."""

    def __init__(self, settings: StochasticBranchAndBound, context: Context) -> None:
        super().__init__(settings, context)
        self.point, self.upper = Column(float, self.cube.dim), Column(float)
        self.bound_draws, self.upper_draws = Column(float), Column(float)
        self._grow(np.zeros(1), np.zeros(1))
        self.incumbent: Incumbent | None = None
        self.guarantees: dict[str, Guarantee] = {}
        self._spread = 0.0  # of one draw of a bound
        self._remark = "The accuracy estimate and the deletion are made when the search ends."

    def _grow(self, upper: Array, draws: Array) -> None:
        self.point.extend(np.nan, len(upper))
        self.upper.extend(upper)
        self.bound_draws.extend(draws)
        self.upper_draws.extend(draws)

    def _uppers(self, boxes: Array) -> Array:
        return np.where(self.upper_draws.data[boxes] > 0, self.upper.data[boxes], math.inf)

    @property
    def best_value(self) -> float:
        return (
            self.incumbent.value if self.incumbent else float(self._uppers(self.live).min(initial=math.inf))
        )

    def _average(self, means: Column, draws: Column, boxes: Array, values: Array) -> None:
        boxes, values = boxes[~np.isnan(values)], values[~np.isnan(values)]
        draws.data[boxes] += 1
        weight, before = 1 / draws.data[boxes], np.nan_to_num(means.data[boxes], neginf=0.0)
        means.data[boxes] = weight * values + (1 - weight) * before

    def _refresh_bounds(self, boxes: Array) -> None:
        bounds = self.draw_bounds(boxes)
        again = (self.bound_draws.data[boxes] > 0) & np.isfinite(bounds)
        if again.any():
            self._spread += (np.abs(bounds - self.bound.data[boxes])[again].mean() - self._spread) / 4
        self._average(self.bound, self.bound_draws, boxes, bounds)

    def assess(self, boxes: Array) -> Work:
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

    def _race(self) -> Any:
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

    def _conclude(self, point: Array) -> Work:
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
        self.prune(doomed)
        normal = f"Draws are independent, and a mean of {n} is close to normal."
        source = "sigma" if sigma == self.settings.sigma else "the largest that was measured"
        limited = f"Draws are independent, and none has a standard deviation above {sigma:.3g} ({source})."
        self.guarantees = _guarantees(
            max(0.0, gap), 1 - alpha, (*self.conditions, normal), (*self.conditions, limited)
        )

    def report(self, cut_short: Array | None) -> Report:
        incumbent, remarks = (
            recommend(self.context, self.incumbent),
            () if self.guarantees else (self._remark,),
        )
        return Report(
            incumbent,
            self.partition.copy(),
            self.full_history(),
            guarantees=dict(self.guarantees),
            remarks=remarks,
        )

"""Stochastic branch and bound, after Norkin, Pflug and Ruszczyński (1996)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pbnb_core.common.arrays import Array, Rows
from pbnb_core.methods.base import Context, Report, Search, Steps
from pbnb_core.methods.incumbents import best_exact
from pbnb_core.methods.published.best_first import BEATEN, Work
from pbnb_core.methods.published.stochastic_bnb.sampled_bounds import SampledBounds
from pbnb_core.methods.published.stochastic_bnb.settings import StochasticSettings
from pbnb_core.methods.published.stochastic_bnb.user_bounds import UserBounds, lemmas
from pbnb_core.methods.refutations import exact_values, refutation, reopened, with_rounding


@dataclass(frozen=True)
class StochasticBranchAndBound(StochasticSettings):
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

    def _start(self, context: Context) -> Search:
        return (SampledBounds if context.noisy else _Exact)(self, context)


class _Exact(UserBounds):
    _best = math.inf

    @property
    def best_value(self) -> float:
        return self._best

    def steps(self) -> Steps:
        return self.close_the_gap(tolerance=0.0)

    def assess(self, boxes: Rows) -> Work:
        bounds = self.bound.data[boxes] = np.maximum(self.draw_bounds(boxes), self.bound.data[boxes])
        boxes = boxes[(bounds <= self._best) & (bounds < math.inf)]  # the others are not worth an evaluation
        points, found = self.select(boxes)
        self.bound.data[boxes[~found]] = math.inf
        values = yield from self.evaluate(points[found])
        self._best = float(np.fmin.reduce(values, initial=self._best))

    def report(self, cut_short: Array | None) -> Report:
        ledger = self.context.ledger
        best, (points, values) = best_exact(ledger), exact_values(ledger)
        report = Report(best, reopened(self.partition, best), self.full_history())
        if best is None:
            return replace(report, remarks=("Nothing is guaranteed: no point had a value.",))
        is_beaten = self.is_beaten(self.bound.data, points, with_rounding(values))
        if obstacle := BEATEN if is_beaten else refutation(ledger, self.partition, best):
            return replace(report, remarks=(f"Nothing is guaranteed: {obstacle}.",))
        gap = max(0.0, best.value - self.lowest_bound)
        guarantees = lemmas(gap, 1.0, self.conditions, self.conditions)
        if best.value not in ledger.value.data[ledger.asked(ledger.told.data)]:
            remark = "The recommended point is an observation, so its accuracy is not proved."
            return replace(report, guarantees={"deletion": guarantees["deletion"]}, remarks=(remark,))
        return replace(report, guarantees=guarantees)

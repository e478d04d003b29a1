"""Carrying out an audit. Nothing here looks at the model."""

import copy
import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import Array, Rows, Values, rank_in_group
from pbnb_core.common.ledger import AUDIT
from pbnb_core.common.readings import CONSTRAINT
from pbnb_core.geometry.partition import MAINTAINED
from pbnb_core.methods.base import Context, Stage
from pbnb_core.methods.guided.certifying import quantiles, shares
from pbnb_core.methods.guided.certifying.bets import BOUNDED, EXACT, GOOD, MEAN, Bets
from pbnb_core.methods.guided.certifying.plan import LEVELS, SIDES, Plan

# Of the points that seem to be needed, how many a round takes: more overshoots, fewer has workers wait.
EXACT_ROUND, NOISY_ROUND = 0.6, 0.3
SMALLEST_ROUND = 0.03  # of the points so far, and four more
FORECAST_WEIGHT = 0.04  # of a sample's most points, that the plan's forecast counts for beside real ones
FOR_PURITY = 0.25  # of what the pruned set gets, which the maintained set gets at least under a threshold
USED_UP = 0.9  # of the draws that were made before a correction: some of them no longer serve
RARE = 10  # robust deviations from the others of its block, from which a draw is a rare large value


def _skews(blocks: Array) -> Array:
    """For (n, draws, outputs) blocks: what rare large values add to each mean."""
    gaps = blocks - np.median(blocks, axis=1, keepdims=True)
    is_rare = np.abs(gaps) > RARE * 1.4826 * np.median(np.abs(gaps), axis=1, keepdims=True)
    return np.where(is_rare, gaps, 0).mean(axis=1)


class Audit:
    """Its bounds hold whenever it is read or stopped. Points are numbered in the order they entered."""

    def __init__(self, plan: Plan, context: Context, span: slice = slice(0, None)) -> None:
        """The `span` is that of the results after its plan, and before the next."""
        self.plan, self._context, self._span = plan, context, span
        self._sample, self._places = np.empty(0, dtype=int), np.empty(0, dtype=int)  # places in the plan
        self._scores, self._firsts = np.empty(0), np.empty(0)  # of the points that have had a draw
        self._bets, self._counts = (
            Bets(plan.test.goal, plan.patience, 1 + len(plan.constraints)),
            np.empty(0, dtype=int),
        )
        self._shares = np.ones(4)  # the best bounds so far
        self._blocks: list[tuple[Rows, Array, Array]] = []  # their points, their means and `_skews`
        self._n_draws = 0  # in a finite space without noise, some were evaluated before
        self.n_evaluations = self.n_failed = 0
        self.is_void = False

    def steps(self, least_number: int = 0) -> Generator[Stage, Array, None]:
        """Until the target is met, or is no longer worth its cost."""
        plan, pools = self.plan, self.plan.points(self._context)
        self._room, points = np.array([len(pool) for pool in pools]), np.vstack(pools)
        while max(self.error_bounds()) > plan.target and not self.is_void and self._plan_stage():
            rows = np.flatnonzero(self._counts)
            counts = self._counts[rows] * plan.test.block
            stage = Stage(
                points[self._places[rows]],
                counts,
                audit=True,
                by_row=True,
                least_number=least_number,
                fresh_after=self._span.start,
            )
            self._take((yield stage))

    def _wanted(self) -> tuple[Array, int]:
        """Each point's next draws, and their sum with one for each new point, whose place must not count."""
        is_new = np.arange(len(self._sample)) >= len(self._scores)
        counts = is_new.astype(int) if self.plan.test.kind == EXACT else self._bets.wanted()
        return counts, int(np.where(is_new, 1, counts).sum())

    def _plan_stage(self) -> bool:
        """The open points go on. New ones enter when there are none, or when workers would be idle."""
        width, (counts, total) = self.plan.width, self._wanted()
        if (idle := -total % width) or not total:
            self._enter(self._next_sizes(least=idle or width, most=idle if total else math.inf))
            counts, total = self._wanted()
        # A whole number of turns for the workers. What is cut off waits for the next stage.
        most = counts.sum() if width == 1 else max(total // width, 1) * width
        self._counts = np.diff(np.minimum(np.cumsum(counts), most), prepend=0)
        return bool(total)

    def _enter(self, sizes: Array) -> None:
        sample = np.arange(4).repeat(sizes)
        # Mixed evenly, so that a stage that is cut short is still of use.
        sample = sample[np.argsort((rank_in_group(sample) + 0.5) / sizes[sample], kind="stable")]
        places = (np.cumsum(self._room) - self._room + self._entered)[sample] + rank_in_group(sample)
        self._sample, self._places = np.append(self._sample, sample), np.append(self._places, places)
        if self.plan.test.kind != EXACT:
            self._bets.add(self.plan.odds[places], SIDES[sample])

    def with_first(self, rows: Rows) -> "Audit":
        """A copy that has also taken the first rows of the stage under way."""
        audit = copy.copy(self)
        audit._bets, audit._blocks = copy.deepcopy(self._bets), list(self._blocks)
        audit._take(rows)
        return audit

    def _take(self, rows: Rows) -> None:
        ledger, plan, test = self._context.ledger, self.plan, self.plan.test
        values, distinct, (least, most) = ledger.value.data[rows], np.unique(rows), test.value_range
        constraints = [ledger.read().column(CONSTRAINT + name, distinct) for name in plan.constraints]
        self._n_draws += len(rows)
        self.n_evaluations += int(np.count_nonzero(ledger.reason.data[distinct] == AUDIT))
        self.n_failed += int(np.isnan(ledger.value.data[distinct]).sum())
        self.is_void = test.kind == BOUNDED and bool(((values < least) | (values > most)).any())
        draws = np.column_stack(
            [values, *(column[np.searchsorted(distinct, rows)] for column in constraints)]
        )
        if test.kind != EXACT:  # a draw that stands in for one that was too slow is a loss
            draws[ledger.reason.data[rows] != AUDIT] = np.nan
        if len(draws := draws[: len(draws) // test.block * test.block]):
            blocks = draws.reshape(-1, test.block, draws.shape[1])
            if test.kind == MEAN:
                owners = np.arange(len(self._counts)).repeat(self._counts)[: len(blocks)]
                self._blocks.append((owners, blocks.mean(axis=1), _skews(blocks)))
            self._score(blocks.mean(axis=1))

    def _score(self, draws: Array) -> None:
        plan, n_scored = self.plan, len(self._scores)
        counts = np.diff(np.minimum(np.cumsum(self._counts), len(draws)), prepend=0)
        sample = self._sample.repeat(counts)
        limits = np.outer(plan.levels[LEVELS[sample]], np.arange(draws.shape[1]) == 0)
        payoffs = plan.test.payoffs(draws, limits, SIDES[sample])
        firsts = (np.cumsum(counts) - counts)[n_scored:][counts[n_scored:] > 0]
        self._firsts = np.append(self._firsts, draws[firsts, 0])
        if plan.test.kind == EXACT:
            is_right = np.where(SIDES[sample] == GOOD, payoffs.min(axis=1), payoffs.max(axis=1)) > 0
            self._scores = np.append(self._scores, is_right)
        else:
            self._bets.play(counts, payoffs)
            self._scores = self._bets.scores[: len(self._firsts)]
        by_sample = zip(self._by_sample(self._scores), plan.risks, plan.stakes, strict=True)
        bounds = [
            shares.upper_bound(scores, plan.test.reach, risk, stake) for scores, risk, stake in by_sample
        ]
        self._shares = np.minimum(self._shares, bounds)

    def _by_sample(self, numbers: Values) -> list[Values]:
        return [numbers[self._sample[: len(numbers)] == sample] for sample in range(4)]

    @property
    def _entered(self) -> Array:
        return np.bincount(self._sample, minlength=4)

    def _next_sizes(self, least: float, most: float) -> Array:
        """The points to add to each sample: none if the audit is to end, else about `least` to `most`."""
        plan, taken = self.plan, np.bincount(self._sample[: len(self._scores)], minlength=4)
        spent = np.array([shares.log_factors(scores) for scores in self._by_sample(self._scores)])
        weights = FORECAST_WEIGHT * plan.sizes[:, None] + 10
        now = replace(plan, sizes=self._room, logs=(weights * plan.logs + spent) / (weights + taken[:, None]))
        outlook = now.outlook(plan.worth, taken, spent)
        if outlook.bound > plan.target:
            if not plan.stay_from <= self._n_draws < plan.stay_until and not self._has_draws_in_hand():
                return np.zeros(4, dtype=int)
            outlook = now.outlook(max(plan.stay_until - self._n_draws, plan.stay_until / 4), taken, spent)
        # Where the forecast is too rough to tell what helps, all samples grow a little.
        sizes = outlook.sizes if outlook.cost else SMALLEST_ROUND * (self._room - self._entered)
        sizes = sizes.astype(float)
        if math.isnan(plan.delta):
            sizes[1] = max(sizes[1], FOR_PURITY * sizes[0] * plan.costs[0] / plan.costs[1])
        part = EXACT_ROUND if plan.test.kind == EXACT else NOISY_ROUND
        total = min(max(part * sizes.sum(), 4 + SMALLEST_ROUND * taken.sum(), least), most)
        return np.clip(np.ceil(sizes * total / (sizes.sum() or 1)).astype(int), 0, self._room - self._entered)

    def _has_draws_in_hand(self) -> bool:
        """One that is worked out again must not give up on draws that are paid for.

        Their number depends on values that it has not used, so it may decide nothing but when to stop.
        """
        ledger = self._context.ledger
        would_stop = ledger.has_a_revised_audit and not self._wanted()[1]
        return would_stop and self.n_evaluations < USED_UP * len(ledger.audit_draws(self._span))

    def error_bounds(self) -> tuple[float, float]:
        pruned, maintained = self.plan.errors(list(self._shares))
        return float(np.fmin(pruned, self.plan.delta)), float(maintained)

    def purity(self) -> float:
        least, most = self.plan.volumes[:, MAINTAINED]
        if not most:
            return 1.0
        if math.isnan(self.plan.delta):
            return float(1 - self._shares[1])
        return max(1 - self.error_bounds()[1] / least, 0.0) if least else 0.0

    def is_refuted(self) -> bool:
        """Whether rare values, which a usual block lacks, misplace more points than is stated."""
        if not self._blocks:
            return False
        owners, means, all_skews = map(np.concatenate, zip(*self._blocks, strict=True))
        for sample, bound in enumerate(self._shares):
            rows = np.flatnonzero((self._sample[owners] == sample) & np.isfinite(means).all(axis=1))
            if not len(rows):
                continue
            skews, firsts = (
                all_skews[rows],
                means[rows[np.unique(owners[rows], return_index=True)[1]]],
            )
            limits = self.plan.levels[LEVELS[sample]] * (np.arange(means.shape[1]) == 0)
            as_drawn, in_full = (
                (values <= limits).all(axis=1) == (SIDES[sample] == GOOD)
                for values in (firsts, firsts + skews.mean(axis=0) - np.median(skews, axis=0))
            )
            if np.mean(as_drawn & ~in_full) > bound:
                return True
        return False

    def missed_share(self) -> float:
        """Of the pruned set, the share that seems to be good, or could not be shown not to be."""
        scores = self._by_sample(self._scores)[0]
        return float(np.mean(scores < 0.1)) if len(scores) else 0.0

    def quantile_interval(self) -> tuple[float, float]:
        pruned, maintained, undecided, _ = self._by_sample(self._firsts)
        return quantiles.interval(self.plan, [maintained, undecided, pruned])

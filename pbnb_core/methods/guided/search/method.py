"""The default method: branch and bound on a model's bounds. See docs/guided.md."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from pbnb_core.common.arrays import Array, row_keys
from pbnb_core.common.outcomes import ALL_FAILED, EXHAUSTED, FAILURES_BEFORE_GIVING_UP
from pbnb_core.geometry.partition import UNDECIDED, Partition
from pbnb_core.methods.base import Context, Explore, Method, Report, Search, Steps, history_row
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.search.bounding import bound, bound_cautiously, leaders
from pbnb_core.methods.guided.shared import Guided
from pbnb_core.methods.guided.tabulated import Table
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.model.candidates import around, lowest_mean
from pbnb_core.model.failures import in_outage
from pbnb_core.model.global_model import GlobalModel
from pbnb_core.model.surrogate import Posterior, SurrogateModel

FIRST_DESIGN = 6  # Sobol points, plus one for each parameter
FIRST_ITERATION = 32  # results; each later one has twice as many
BATCH_DIVISOR = 20  # a batch is this small a part of the results: larger ones cost less, and learn later
LARGEST_BATCH = 800
CANDIDATES = 300  # around the best point, and as many around the other leaders
EXPLORATION = 2.5  # deviations in the lower confidence bound: more explores, fewer refines
OTHER_BASINS_FROM = 100  # results; before that the confidence bound explores enough
BLIND_SHARE = 0.05  # of the points, which go anywhere in case the model is confidently wrong
PATIENCE, PATIENCE_PER_AXIS = 30, 6  # results for which an unbeaten trust region keeps its full share
DESCRIBED_SHARE = 0.1

NO_NOISE = "Repeats gave the same values, so the objective is taken to have no noise."
ALL_KNOWN = "Every setting has been evaluated, so the undecided ones are exactly the best."
MODEL_OPINION = "The regions are a model's opinion. GuidedLevelSet can certify them."


@dataclass(frozen=True)
class GuidedSearch(Method):
    """Finds the best point in 50 to 5,000 evaluations, and the boxes that may still hold the optimum.

    It needs no settings and no budget, and can be stopped at any time. It proves nothing: the
    boxes and the value's interval are a model's opinion.
    """

    _ends_by_itself: ClassVar[bool] = False

    def _start(self, context: Context) -> Search:
        return _Search(context)


class _Search(Guided):
    def __init__(self, context: Context) -> None:
        model = SurrogateModel(context.cube, context.ledger)
        super().__init__(context, model, first_design=FIRST_DESIGN + context.cube.dim)
        self._partition = Partition(self.cube)
        self._history: list[dict[str, Any]] = []

    def steps(self) -> Steps:
        """An iteration ends when the results have doubled. Each prunes afresh, so no pruning is final."""
        n = FIRST_ITERATION
        while True:
            yield Explore(n)
            if len(self.ledger.told) < n:
                if self._forget_outages():
                    continue
                return EXHAUSTED
            posterior = self.model.at(n)
            if posterior is not None:
                self._partition = bound(
                    self.cube, posterior, posterior.points[:0], self.context.rng("bound", n), 2
                )
                best = posterior.gp.warp.undo(posterior.gp.fitted.min())
                self._history.append(history_row(n, float(best), self._partition.status_shares()))
            elif n >= FAILURES_BEFORE_GIVING_UP and not self.ledger.any_worked:
                return ALL_FAILED
            n *= 2

    def _forget_outages(self) -> bool:
        """Without noise, let settings whose one try fell in an outage be asked again, if there are any."""
        ledger, known = self.ledger, self.ledger.known
        if known is None or not self.cube.finite or not np.isnan(ledger.value.data[ledger.told.data]).any():
            return False
        points, values = ledger.results()
        tries = Counter(row_keys(np.vstack([points, ledger.coordinates(ledger.pending())])))
        keys = row_keys(points[in_outage(points, np.isnan(values))])
        forgotten = [known.pop(key) for key in keys if tries[key] == 1 and key in known]
        return bool(forgotten)

    def propose(self, n: int | None) -> Array:
        self._forget_outages()
        return super().propose(n)

    def may_repeat(self, posterior: Posterior) -> bool:
        return not posterior.is_exact and not posterior.repeats.are_refused

    def choose(self, posterior: Posterior, at_least: int, rng: np.random.Generator) -> Array:
        size = min(max(at_least, 2, posterior.n // BATCH_DIVISOR), LARGEST_BATCH)
        region = TrustRegion(self.cube, posterior.gp, exact=not self.may_repeat(posterior))
        first = self._second_look(posterior, region)
        if region.is_surprising and (n_near := self._effort_near(posterior, region, size - len(first), rng)):
            candidates = self.usable(posterior, region.candidates(200 + n_near, rng), rng)
            first = np.vstack([first, region.pick(candidates, n_near, self.pending())])
        return np.vstack([first, self._choose_by_model(posterior, size - len(first), rng)])

    def _second_look(self, posterior: Posterior, region: TrustRegion) -> Array:
        """The best point again, if it is surprisingly good or the objective may be free of noise."""
        is_due = self.context.noisy and (
            posterior.repeats.call_for_another
            or (self.may_repeat(posterior) and region.is_surprising and region.count < 2)
        )
        is_out = (self.pending() == region.point).all(axis=1).any()
        return region.point[None][: int(is_due and not is_out)]

    def _effort_near(
        self, posterior: Posterior, region: TrustRegion, size: int, rng: np.random.Generator
    ) -> int:
        """Half of a batch, and less as its centre goes unbeaten for long."""
        unbeaten, patience = len(posterior.gp.data) - region.row, PATIENCE + PATIENCE_PER_AXIS * self.cube.dim
        return int(size / 2 * min(1, patience / unbeaten) + rng.random())

    def _choose_by_model(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Array:
        cube, partition = self.cube, self._partition
        if not size:
            return np.empty((0, cube.dim))
        count = max(CANDIDATES, size)
        best = lowest_mean(cube, posterior, rng, rounds=2)
        centres = np.vstack([np.tile(best, (count, 1)), leaders(posterior, count, rng)])
        candidates = [
            best,
            around(cube, centres, posterior.gp.kernel.lengths, rng),
            partition.sample(partition.leaves(UNDECIDED), count // 4, rng),
            cube.snap(rng.random((count // 4, cube.dim))),
        ]
        acquisition = self.acquisition(posterior, np.vstack(candidates), rng)
        acquisition.aim_at_minimum(rng)

        def lower_bound() -> Array:
            return EXPLORATION * np.sqrt(acquisition.variance) - acquisition.mean

        def lower_bound_where_unknown() -> Array:
            sds = np.sqrt(acquisition.variance)
            return np.where(sds >= 0.5 * np.quantile(sds, 0.95), sds - acquisition.mean, -np.inf)

        # Picks go where the optimum may be, where most is learned about it, and to other basins.
        turns = [lower_bound, acquisition.information] * 3 + [lower_bound_where_unknown] * (
            posterior.n > OTHER_BASINS_FROM
        )
        merits = itertools.cycle(turns)
        points = acquisition.candidates[
            acquisition.pick(size, lambda: next(merits)(), self.may_repeat(posterior))
        ]
        if (blind := rng.random(len(points)) < BLIND_SHARE).any():
            points[blind] = cube.uniform(int(blind.sum()), rng)
        return points

    def report(self, cut_short: Array | None) -> Report:
        posterior = self.posterior()
        best = recommend(self.context, posterior)
        report = Report(best, Partition(self.cube), list(self._history), remarks=(MODEL_OPINION,))
        if posterior is None or best is None:
            return report
        noticed = (NO_NOISE,) * (posterior.is_exact and self.context.noisy)
        if (
            np.ptp(posterior.gp.data.targets) == 0
            and posterior.n >= self.first_design
            and not posterior.failures.any
        ):
            return replace(
                report, remarks=("Every value so far is the same, so no point is better than another.",)
            )
        described = replace(report, delta=DESCRIBED_SHARE, predict=GlobalModel(posterior))
        if posterior.is_exact and (table := Table.of(self.cube, posterior.points, posterior.values)):
            return replace(described, partition=table.optimum, remarks=(*noticed, ALL_KNOWN), is_exact=True)
        if posterior.n < self.first_design:
            return report
        boxes = partial(bound_cautiously, self.cube, posterior, best.point, self.context.rng("report"))
        return replace(described, partition=boxes, remarks=(*noticed, MODEL_OPINION))

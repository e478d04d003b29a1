"""`GuidedSearch` for several objectives."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Points, Values
from pbnb_core.geometry.partition import UNDECIDED, Partition
from pbnb_core.methods.base import Incumbent, Report, history_row
from pbnb_core.methods.guided.recommendation import with_constraints
from pbnb_core.methods.guided.search.best_point import (
    CANDIDATES,
    DESCRIBED_SHARE,
    WORTH_A_TRY,
    BestPointSearch,
    batch_size,
)
from pbnb_core.methods.guided.search.bounding import MOST_SORTED
from pbnb_core.methods.guided.search.front_model import FrontModel
from pbnb_core.model.acquisition import BatchAcquisition
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

OPTIMISM = (3.0, 1.0)  # deviations, by turns: more explores, fewer refines
HOPE = 2.0  # deviations better than expected, at which candidates are bred
LINE_SHARE = 0.2  # of the picks, which go to a random stretch of the front, since gains crowd on its edges
WIDE_SHARE = 0.25  # of the batches, which look for new stretches of the front more than they refine it
SEARCH_ROUNDS, FINAL_ROUNDS = 2, 16  # of evolution on the models

MODEL_OPINION = "The front and the regions are a model's opinion."
ALL_KNOWN = "Every setting has been tried, so the undecided ones are exactly those that no other beats."


class FrontSearch(BestPointSearch):
    def _prune(self, posterior: Posterior, rng: np.random.Generator) -> dict[str, Any]:
        with single_threaded():
            model = FrontModel(self.cube, posterior)
            self._partition = model.bound(model.evaluated, 2, rng)
        row = history_row(posterior.n, np.nan, self._partition.status_shares())
        return {name: figure for name, figure in row.items() if name != "value"}

    def choose(self, posterior: Posterior, at_least: int, rng: np.random.Generator) -> Points:
        """First a repeat, while any output may be free of noise."""
        outputs: list[Any] = [posterior, *posterior.others, *posterior.constraints]
        first = np.empty((0, self.cube.dim))
        if self.context.noisy and any(output.repeats.call_for_another for output in outputs):
            first = rng.choice(FrontModel(self.cube, posterior).evaluated, 1)
        return np.vstack(
            [first, self._choose_by_model(posterior, batch_size(posterior, at_least) - len(first), rng)]
        )

    def _pick(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Points:
        """The points that would add most hypervolume, were they as good as they may be."""
        if not posterior.is_feasible.any() or np.isnan(posterior.results.values).all():
            return super()._pick(posterior, size, rng)
        cube, model, count = self.cube, FrontModel(self.cube, posterior), max(CANDIDATES, size)
        hopeful = model.evolved(SEARCH_ROUNDS, -HOPE, WORTH_A_TRY, rng)
        near = model.offspring(np.vstack([hopeful, model.evaluated]), count, rng)
        undecided = self._partition.sample(self._partition.leaves(UNDECIDED), count // 4, rng)
        anywhere = cube.snap(rng.random((count // 4, cube.dim)))
        candidates = self.choices(posterior, np.vstack([hopeful, near, undecided, anywhere]), rng)
        pending = self.pending()
        outputs = [BatchAcquisition(one.gp, candidates, pending) for one in model.objectives]
        means = np.column_stack([output.mean for output in outputs])
        chances = posterior.constraints.chance(np.vstack([candidates, pending]))
        is_expected = (chances >= 0.5) & (np.arange(len(means)) >= len(candidates))
        volume = model.wide if rng.random() < WIDE_SHARE else model.close
        covered = volume.reach(np.vstack([model.fitted, means[is_expected]])).max(axis=0)
        optimism = itertools.cycle(rng.permutation(OPTIMISM))

        def gains() -> Values:
            sds = np.sqrt([output.variance for output in outputs]).T
            hopes = means - next(optimism) * sds
            if rng.random() < LINE_SHARE:
                volumes = model.close.along(hopes, rng)
            else:
                volumes = volume.gains(hopes, covered) + 1e-9 * sds.sum(axis=1)
            best = np.argmax((volumes * chances)[: len(candidates)])
            # What it is expected to add is then no gain for the later picks.
            np.maximum(covered, volume.reach(means[best, None])[0] * (chances[best] >= 0.5), out=covered)
            return volumes * chances

        return candidates[outputs[0].pick(size, gains, self.may_repeat(posterior), others=outputs[1:])]

    @single_threaded()
    def report(self, cut_short: Array | None) -> Report:
        self._explore()
        report = Report(None, Partition(self.cube), list(self._history), remarks=(MODEL_OPINION,))
        if (posterior := self.posterior()) is None or np.isnan(posterior.results.values).all():
            return report
        model, rng = FrontModel(self.cube, posterior), self.context.rng("report")
        is_designed = posterior.n >= self.fewest_to_judge
        may_guess = is_designed and posterior.is_feasible.any() and not posterior.failures.is_local
        front = model.front(FINAL_ROUNDS if may_guess and not self.context.recommend_evaluated else 0, rng)
        row, is_exact = front.balanced, not np.ptp(front.intervals[front.balanced], axis=1).any()
        best = Incumbent(
            front.points[row],
            front.values[row, 0],
            tuple(front.intervals[row, 0]),
            "exact" if is_exact else "model",
        )
        report = replace(report, incumbent=best, front=front)
        if posterior.constraints:
            report = replace(
                report, incumbent=with_constraints(posterior, best), feasibility=posterior.constraints.chance
            )
        if not is_designed:
            return report
        is_known = posterior.declared_exact and self.context.exhausted and not self.ledger.n_pending
        return replace(
            report,
            partition=partial(self._final_boxes, model, front.points),
            remarks=(ALL_KNOWN if is_known and self.cube.size <= MOST_SORTED else MODEL_OPINION,),
            delta=DESCRIBED_SHARE,
            predict=partial(model.distance, front.points),
        )

    @single_threaded()
    def _final_boxes(self, model: FrontModel, front: Points) -> Partition:
        return model.bound(front, 8, self.context.rng("boxes"))

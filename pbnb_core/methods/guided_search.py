"""The default method: branch and bound on a model's bounds. See docs/guided.md."""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.cube import Cube
from pbnb_core.methods.base import Context, Explore, Method, Report, Search, Steps, history_row
from pbnb_core.methods.guided import Guided
from pbnb_core.outcomes import ALL_FAILED, EXHAUSTED, FAILURES_BEFORE_GIVING_UP
from pbnb_core.partition import UNDECIDED, Partition
from pbnb_core.surrogate.boxing import enclose
from pbnb_core.surrogate.candidates import around, lowest_mean
from pbnb_core.surrogate.model import Belief, Model
from pbnb_core.surrogate.threads import single_threaded

LARGEST_BATCH = 800
DESCRIBED_SHARE = USEFUL_SHARE = 0.1
BLIND_SHARE = 0.05  # of the points, which go anywhere in case the model is confidently wrong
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


def _leaders(belief: Belief, n: int, rng: np.random.Generator) -> Array:
    """Evaluated points from the better half, the best ones most often."""
    order = np.argsort(belief.process.fitted)
    return belief.process.evidence.points[order[(len(order) * 0.5 * rng.random(n) ** 3).astype(int)]]


def _bound(
    cube: Cube, belief: Belief, rng: np.random.Generator, rounds: int, spared: float = 0.0
) -> Partition:
    """Keep the boxes in which some probe's optimistic bound beats the incumbent's pessimistic one.

    The model's best `spared` share of the space is kept too.
    """
    process, lengths, size = belief.process, belief.process.kernel.lengths, 400
    with single_threaded():
        contenders = lowest_mean(cube, belief, rng, rounds)[None]
        mean, sd = process.predict(contenders)
        bar, level = mean + 2 * np.sqrt(sd**2 + 0.02 * process.noise(mean)), -np.inf
        if spared:
            mean = process.mean(probes := cube.uniform(10 * size, rng))
            level = np.quantile(mean, spared)
            contenders = np.vstack([contenders, probes[mean <= level]])
        for centres in (_leaders(belief, size, rng), *[None] * rounds):
            probes = around(cube, rng.choice(contenders, size) if centres is None else centres, lengths, rng)
            probes = np.vstack([probes, cube.snap(rng.random((size // 4, cube.dim)))])
            mean, sd = process.predict(probes)
            probes = probes[(mean - 2 * sd <= bar) | (mean <= level)]
            contenders = np.vstack(
                [contenders, probes[cube.feasible(probes) & (belief.hazard(probes) < 0.9)]]
            )
    return enclose(cube, contenders, 0.03 * np.minimum(lengths, 1), most_cuts=cube.dim + 12 * rounds)


def _bound_cautiously(cube: Cube, belief: Belief, rng: np.random.Generator) -> Partition:
    """A model is overconfident along a flat valley, so spare as much as leaves the answer useful."""
    for spared in (0.015, 0.005, 0.001, 0.0):
        partition = _bound(cube, belief, rng, 8, spared)
        if partition.status_shares()[UNDECIDED] <= USEFUL_SHARE:
            break
    return partition


class _Search(Guided):
    def __init__(self, context: Context) -> None:
        model = Model(context.cube, context.ledger)
        super().__init__(context, model, first_design=6 + context.cube.dim)
        self._partition = Partition(self.cube)
        self._history: list[dict[str, Any]] = []

    def steps(self) -> Steps:
        """An iteration ends when the results have doubled. Each prunes afresh, so no pruning is final."""
        n = 32
        while True:
            yield Explore(n)
            if len(self.ledger.told) < n:
                return EXHAUSTED
            belief = self.model.at(n)
            if belief is not None:
                self._partition = _bound(self.cube, belief, self.context.rng("bound", n), rounds=2)
                best = belief.process.warp.undo(belief.process.fitted.min())
                self._history.append(history_row(n, float(best), self._partition.status_shares()))
            elif n >= FAILURES_BEFORE_GIVING_UP:
                return ALL_FAILED
            n *= 2

    def choose(self, belief: Belief, at_least: int, rng: np.random.Generator) -> Array:
        cube, partition = self.cube, self._partition
        size = min(max(at_least, 2, belief.n // 20), LARGEST_BATCH)
        count = max(300, size)
        best = lowest_mean(cube, belief, rng, rounds=2)
        centres = np.vstack([np.tile(best, (count, 1)), _leaders(belief, count, rng)])
        candidates = [
            best,
            around(cube, centres, belief.process.kernel.lengths, rng),
            partition.sample(partition.leaves(UNDECIDED), count // 4, rng),
            cube.snap(rng.random((count // 4, cube.dim))),
        ]
        shortlist = self.shortlist(belief, np.vstack(candidates), rng)
        shortlist.aim_at_minimum(rng)

        def promise() -> Array:
            return 2.5 * np.sqrt(shortlist.variance) - shortlist.mean

        def promise_elsewhere() -> Array:
            sds = np.sqrt(shortlist.variance)
            return np.where(sds >= 0.5 * np.quantile(sds, 0.95), sds - shortlist.mean, -np.inf)

        # Picks go where the optimum may be, where most is learned about it, and to other basins.
        turns = [promise, shortlist.information] * 3 + [promise_elsewhere] * (belief.n > 100)
        merits = itertools.cycle(turns)
        points = shortlist.pick(size, lambda: next(merits)(), may_repeat=self.context.noisy)
        if (blind := rng.random(len(points)) < BLIND_SHARE).any():
            points[blind] = cube.uniform(int(blind.sum()), rng)
        return points

    def report(self, cut_short: Array | None) -> Report:
        belief = self.belief()
        report = Report(
            self.recommend(belief), Partition(self.cube), list(self._history), remarks=(MODEL_OPINION,)
        )
        if belief is None or belief.n < self.first_design:
            return report
        if np.ptp(belief.process.evidence.targets) == 0:
            return replace(
                report, remarks=("Every value so far is the same, so no point is better than another.",)
            )
        boxes = partial(_bound_cautiously, self.cube, belief, self.context.rng("report"))
        return replace(report, partition=boxes, delta=DESCRIBED_SHARE, predict=belief.process.predict)

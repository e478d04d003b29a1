"""The default method: branch and bound on a model's bounds. See docs/guided.md."""

import itertools
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from pbnb_core.arrays import Array, row_keys
from pbnb_core.cube import Cube
from pbnb_core.methods.base import Context, Explore, Method, Report, Search, Steps, history_row
from pbnb_core.methods.guided import Guided
from pbnb_core.methods.tabulated import Table
from pbnb_core.outcomes import ALL_FAILED, EXHAUSTED, FAILURES_BEFORE_GIVING_UP
from pbnb_core.partition import PRUNED, UNDECIDED, Partition
from pbnb_core.surrogate.boxing import enclose
from pbnb_core.surrogate.candidates import around, lowest_mean
from pbnb_core.surrogate.hazard import in_outage
from pbnb_core.surrogate.model import Belief, Model
from pbnb_core.surrogate.standout import Standout
from pbnb_core.surrogate.survey import Survey
from pbnb_core.surrogate.threads import single_threaded

LARGEST_BATCH = 800
DESCRIBED_SHARE = USEFUL_SHARE = 0.1
BLIND_SHARE = 0.05  # of the points, which go anywhere in case the model is confidently wrong
MOST_SORTED = 2000  # settings, up to which a result's boxes follow single ones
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


def _leaders(belief: Belief, n: int, rng: np.random.Generator) -> Array:
    """Evaluated points from the better half, the best ones most often."""
    order = np.argsort(belief.process.fitted)
    return belief.process.evidence.points[order[(len(order) * 0.5 * rng.random(n) ** 3).astype(int)]]


def _bound(
    cube: Cube, belief: Belief, kept: Array, rng: np.random.Generator, rounds: int, spared: float = 0.0
) -> Partition:
    """Keep the boxes in which some probe's optimistic bound beats the incumbent's pessimistic one.

    The points `kept` and the model's best `spared` share of the space are kept too.
    """
    process, lengths, size = belief.process, belief.process.kernel.lengths, 400

    def may_work(points: Array) -> Array:
        return points[cube.feasible(points) & ~belief.hazard.is_closed(points)]

    with single_threaded():
        contenders = lowest_mean(cube, belief, rng, rounds)[None]
        mean, sd = process.predict(contenders)
        bar, level = mean + 2 * np.sqrt(sd**2 + 0.02 * process.noise(mean)), -np.inf
        contenders = np.vstack([contenders, kept])
        if spared and len(probes := may_work(cube.uniform(10 * size, rng))):
            level = np.quantile(mean := process.mean(probes), spared)
            contenders = np.vstack([contenders, probes[mean <= level]])
        for centres in (_leaders(belief, size, rng), *[None] * rounds):
            probes = around(cube, rng.choice(contenders, size) if centres is None else centres, lengths, rng)
            probes = np.vstack([probes, cube.snap(rng.random((size // 4, cube.dim)))])
            mean, sd = process.predict(probes)
            contenders = np.vstack([contenders, may_work(probes[(mean - 2 * sd <= bar) | (mean <= level)])])
    return enclose(cube, contenders, 0.03 * np.minimum(lengths, 1), most_cuts=cube.dim + 12 * rounds)


def _bound_cautiously(cube: Cube, belief: Belief, best: Array, rng: np.random.Generator) -> Partition:
    """A model is overconfident along a flat valley, so spare as much as leaves the answer useful."""
    evidence = belief.process.evidence
    kept = np.vstack([best, evidence.points[(evidence.targets == evidence.targets.min()) & belief.is_exact]])
    for spared in (0.015, 0.005, 0.001, 0.0):
        partition = _bound(cube, belief, kept, rng, 8, spared)
        if partition.status_shares()[UNDECIDED] <= USEFUL_SHARE:
            break
    if cube.size > MOST_SORTED or cube.listing is None:
        return partition
    # In a small space, each setting that is known to fail or to be worse can be left out by itself.
    points = cube.listing
    known, sds = evidence.overrule(points, np.zeros(len(points)), np.ones(len(points)))
    is_worse = (sds == 0) & (known > evidence.targets.min()) & belief.is_exact
    status = np.where(
        is_worse | belief.hazard.is_closed(points), PRUNED, partition.status[partition.locate(points)]
    )
    return Partition.of_points(cube, points, status)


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
                if self._forget_outages():
                    continue
                return EXHAUSTED
            belief = self.model.at(n)
            if belief is not None:
                self._partition = _bound(
                    self.cube, belief, belief.points[:0], self.context.rng("bound", n), 2
                )
                best = belief.process.warp.undo(belief.process.fitted.min())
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

    def may_repeat(self, belief: Belief) -> bool:
        return not belief.is_exact and not belief.repeats.are_refused

    def choose(self, belief: Belief, at_least: int, rng: np.random.Generator) -> Array:
        size = min(max(at_least, 2, belief.n // 20), LARGEST_BATCH)
        standout = Standout(self.cube, belief.process, exact=not self.may_repeat(belief))
        first = self._second_look(belief, standout)
        if standout.is_surprising and (n_near := self._effort_near(belief, standout, size - len(first), rng)):
            candidates = self.usable(belief, standout.candidates(200 + n_near, rng), rng)
            first = np.vstack([first, standout.pick(candidates, n_near, self.pending())])
        return np.vstack([first, self._choose_by_model(belief, size - len(first), rng)])

    def _second_look(self, belief: Belief, standout: Standout) -> Array:
        """The best point again, if it is surprisingly good or the objective may be free of noise."""
        is_due = self.context.noisy and (
            belief.repeats.call_for_another
            or (self.may_repeat(belief) and standout.is_surprising and standout.count < 2)
        )
        is_out = (self.pending() == standout.point).all(axis=1).any()
        return standout.point[None][: int(is_due and not is_out)]

    def _effort_near(self, belief: Belief, standout: Standout, size: int, rng: np.random.Generator) -> int:
        """Half of a batch, and less as the standout goes unbeaten for long."""
        unbeaten, patience = len(belief.process.evidence) - standout.row, 30 + 6 * self.cube.dim
        return int(size / 2 * min(1, patience / unbeaten) + rng.random())

    def _choose_by_model(self, belief: Belief, size: int, rng: np.random.Generator) -> Array:
        cube, partition = self.cube, self._partition
        if not size:
            return np.empty((0, cube.dim))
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
        points = shortlist.candidates[shortlist.pick(size, lambda: next(merits)(), self.may_repeat(belief))]
        if (blind := rng.random(len(points)) < BLIND_SHARE).any():
            points[blind] = cube.uniform(int(blind.sum()), rng)
        return points

    def report(self, cut_short: Array | None) -> Report:
        belief = self.belief()
        best = self.recommend(belief)
        report = Report(best, Partition(self.cube), list(self._history), remarks=(MODEL_OPINION,))
        if belief is None or best is None:
            return report
        noticed = (NO_NOISE,) * (belief.is_exact and self.context.noisy)
        if (
            np.ptp(belief.process.evidence.targets) == 0
            and belief.n >= self.first_design
            and not belief.hazard.any
        ):
            return replace(
                report, remarks=("Every value so far is the same, so no point is better than another.",)
            )
        described = replace(report, delta=DESCRIBED_SHARE, predict=Survey(belief))
        if belief.is_exact and (table := Table.of(self.cube, belief.points, belief.values)):
            return replace(described, partition=table.optimum, remarks=(*noticed, ALL_KNOWN), is_exact=True)
        if belief.n < self.first_design:
            return report
        boxes = partial(_bound_cautiously, self.cube, belief, best.point, self.context.rng("report"))
        return replace(described, partition=boxes, remarks=(*noticed, MODEL_OPINION))

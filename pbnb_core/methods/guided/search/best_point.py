"""`GuidedSearch` for one objective."""

from collections import Counter
from collections.abc import Generator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Point, Points, row_keys
from pbnb_core.common.outcomes import ALL_FAILED, EXHAUSTED, FAILURES_BEFORE_GIVING_UP, StopReason
from pbnb_core.common.readings import CONSTRAINT
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import UNDECIDED, Partition
from pbnb_core.methods.base import Context, Explore, Report, Steps, history_row
from pbnb_core.methods.guided.boundary import best_evaluated, constrained_optimum
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.search import picks, rivals
from pbnb_core.methods.guided.search.bounding import bound, bound_cautiously
from pbnb_core.methods.guided.search.gain import gain_bound
from pbnb_core.methods.guided.shared import Guided
from pbnb_core.methods.guided.tabulated import Table
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.model.candidates import around, leaders, lowest_mean
from pbnb_core.model.failures import in_outage
from pbnb_core.model.global_model import GlobalModel
from pbnb_core.model.results import Results
from pbnb_core.model.surrogate import Posterior, SurrogateModel

FIRST_DESIGN = 3  # Sobol points, plus one for every two parameters
OUTCOME_DESIGN = 8  # times as many, while there are only two different values
EARLY = 40  # results, before which each point is chosen alone, and none blindly or twice
FIRST_REPEAT = 10  # results, before which a test for noise would be spent on a poor point
FIRST_ITERATION = 32  # results; each later one has twice as many
BATCH_DIVISOR = 20  # a batch is this small a part of the results: larger ones cost less, and learn later
LARGEST_BATCH = 800
CANDIDATES = 300  # around the best point, and as many around the other leaders
BLIND_SHARE = 0.05  # of the points, which go anywhere in case the model is confidently wrong
PATIENCE, PATIENCE_PER_AXIS = 30, 6  # results for which an unbeaten trust region keeps its full share
TRIAL_MARGIN = 1.5  # deviations inside an exact constraint: more trials are feasible, but less good
WORTH_A_TRY = 0.3  # the chance of being feasible, for a pick that does not weigh it
FEW_FINISHED = 30
DESCRIBED_SHARE = 0.1
LOOKS = 6  # at the tolerance, each time the results double
LEAST_RESULTS, LEAST_PER_AXIS = 20, 6  # before which a model's confidence means little

CONVERGED = StopReason("converged: the model's bound on what may still be gained is within the tolerance.")
NO_NOISE = "Repeats gave the same values, so the objective is taken to have no noise."
ALL_KNOWN = "Every setting has been evaluated, so the undecided ones are exactly the best."
ALL_TRIED = "Every setting has been tried. The undecided ones are the best that worked, and some never did."
ALL_THE_SAME = "Every value so far is the same, so no point is better than another."
MODEL_OPINION = (
    "The regions are a model's opinion. Undecided boxes may hold the optimum. Pruned means that a box cannot "
    "hold the optimum, and it may still be good: GuidedLevelSet and OperatingWindow certify where it is good."
)


def batch_size(posterior: Posterior, at_least: int) -> int:
    is_alone = posterior.n < EARLY and not posterior.constraints and not posterior.others
    return min(max(at_least, 1 if is_alone else 2, posterior.n // BATCH_DIVISOR), LARGEST_BATCH)


class BestPointSearch(Guided):
    def __init__(self, context: Context, tolerance: float | None) -> None:
        count, self._tolerance = len(context.signs), tolerance
        model = SurrogateModel(context.cube, context.ledger, n_objectives=count, focused=count == 1)
        super().__init__(context, model, first_design=FIRST_DESIGN + context.cube.dim // 2)
        self.fewest_to_judge = 2 * self.first_design  # results, before which no box is pruned or described
        self._partition = Partition(self.cube)
        self._history: list[dict[str, Any]] = []

    def steps(self) -> Steps:
        """An iteration ends when the results have doubled. Each prunes afresh, so no pruning is final."""
        n = FIRST_ITERATION
        while True:
            if self._tolerance is not None and (yield from self._watch(n // 2, n)):
                return CONVERGED
            yield Explore(n)
            if len(self.ledger.told) < n:
                if self._forget_outages(or_ongoing=True):
                    continue
                return EXHAUSTED
            posterior = self.model.at(n)
            if posterior is not None:
                self._explore()
                self._history.append(self._prune(posterior, self.context.rng("bound", n)))
            elif n >= FAILURES_BEFORE_GIVING_UP and not self.ledger.any_worked:
                return ALL_FAILED
            n *= 2

    def _watch(self, start: int, end: int) -> Generator[Explore, Array, bool]:
        """Whether the bound on the gain is within the tolerance, at two looks in a row."""
        notes, was_within = self.ledger.notes, False
        for n in np.geomspace(start, end, LOOKS + 1).round().astype(int).tolist():
            yield Explore(n)
            if len(self.ledger.told) < n:
                break
            if "converged" in notes:  # a run that has ended stays so, whatever a later model thinks
                if n >= notes["converged"]["results"][0]:
                    return True
                continue
            is_ripe = n >= LEAST_RESULTS + LEAST_PER_AXIS * self.cube.dim
            is_within = is_ripe and self._gain(self.model.refitted(n)) <= (self._tolerance or 0)
            if is_within and was_within:
                notes["converged"] = {"results": np.array([n])}
                return True
            was_within = is_within
        return False

    def _gain(self, posterior: Posterior | None) -> float:
        best = None if posterior is None else recommend(self.context, posterior)
        if posterior is None or best is None or np.isnan(best.value) or not posterior.is_feasible.any():
            return np.inf
        return gain_bound(self.cube, posterior, best.point, self.context.rng("gain"))

    def _prune(self, posterior: Posterior, rng: np.random.Generator) -> dict[str, Any]:
        """Returns the iteration's line of history."""
        self._partition = bound(self.cube, posterior, np.empty((0, self.cube.dim)), rng, 2)
        feasible = posterior.gp.fitted[posterior.is_feasible]
        best = posterior.gp.warp.undo(feasible.min()) if len(feasible) else np.nan
        return history_row(posterior.n, float(best), self._partition.status_shares())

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

    def propose(self, n: int | None) -> Array:
        self._explore()
        self._forget_outages()
        return super().propose(n)

    def is_designing(self) -> bool:
        """Feasible islands, the ends of a front and rare wins are easily missed, and get a longer design."""
        n, ledger = len(self.ledger.told), self.ledger
        if n < self.first_design or n >= OUTCOME_DESIGN * self.first_design:
            return n < self.first_design
        if len(self.context.signs) > 1 or any(key.startswith(CONSTRAINT) for key in ledger.keys):
            return n < self.fewest_to_judge
        values = ledger.results()[1]
        return not np.isnan(values).any() and len(np.unique(values)) <= 2

    def may_repeat(self, posterior: Posterior) -> bool:
        outputs: list[Any] = [posterior, *posterior.others, *posterior.constraints]
        return not all(output.is_exact for output in outputs) and not posterior.repeats.are_refused

    def choose(self, posterior: Posterior, at_least: int, rng: np.random.Generator) -> Array:
        size = batch_size(posterior, at_least)
        region = TrustRegion(self.cube, posterior.gp, not self.may_repeat(posterior), posterior.is_feasible)
        first = self._second_look(posterior, region)
        if region.is_surprising and (n_near := self._effort_near(posterior, region, size - len(first), rng)):
            candidates = self.usable(posterior, region.candidates(200 + n_near, rng), rng)
            candidates = candidates[posterior.constraints.chance(candidates) > WORTH_A_TRY]
            first = np.vstack([first, region.pick(candidates, n_near, self.pending())])
        first = np.vstack([first, self._for_rivals(posterior, size - len(first), rng)])
        return np.vstack([first, self._choose_by_model(posterior, size - len(first), rng)])

    def _for_rivals(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Points:
        def usable(points: Points) -> Points:
            points = self.usable(posterior, points, rng)
            return points[posterior.constraints.chance(points) > WORTH_A_TRY]

        if not (count := int(rivals.share_of_picks(self.cube, posterior) * size + rng.random())):
            return np.empty((0, self.cube.dim))
        return rivals.Rivals(self.cube, posterior).pick(count, usable, rng)

    def _second_look(self, posterior: Posterior, region: TrustRegion) -> Array:
        """The best point again, if it is surprisingly good or the objective may be free of noise."""
        outputs: list[Any] = [posterior, *posterior.constraints]
        is_due = (
            self.context.noisy
            and not posterior.repeats.are_refused
            and not _has_few_finished(posterior.results)
            and (
                (posterior.n >= FIRST_REPEAT and any(output.repeats.call_for_another for output in outputs))
                or (posterior.is_exact and not region.was_repeated)
                or (self.may_repeat(posterior) and region.is_surprising and region.count < 2)
            )
        )
        is_out = (self.pending() == region.point).all(axis=1).any()
        return region.point[None][: int(is_due and not is_out)]

    def _effort_near(
        self, posterior: Posterior, region: TrustRegion, size: int, rng: np.random.Generator
    ) -> int:
        """Half of a batch, and less as its centre goes unbeaten for long."""
        unbeaten, patience = len(posterior.gp.data) - region.row, PATIENCE + PATIENCE_PER_AXIS * self.cube.dim
        return int(size / 2 * min(1, patience / unbeaten) + rng.random())

    def _choose_by_model(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Points:
        if not size:
            return np.empty((0, self.cube.dim))
        points = self._pick(posterior, size, rng)
        if (blind := rng.random(len(points)) < BLIND_SHARE * (size > 1 or posterior.n >= EARLY)).any():
            points[blind] = self.cube.uniform(int(blind.sum()), rng)
        return points

    def _pick(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Points:
        if posterior.constraints:
            return self._within_constraints(posterior, size, rng)
        best = lowest_mean(self.cube, posterior, rng, rounds=2)
        return picks.unconstrained(self._choice(posterior, best, size, rng))

    def _choice(self, posterior: Posterior, best: Point, size: int, rng: np.random.Generator) -> picks.Choice:
        cube, partition, count = self.cube, self._partition, max(CANDIDATES, size)
        centres = np.vstack([np.tile(best, (count, 1)), leaders(posterior, count, rng)])
        near = around(cube, centres, posterior.gp.kernel.lengths, rng)
        undecided = partition.sample(partition.leaves(UNDECIDED), count // 4, rng)
        anywhere = cube.snap(rng.random((count // 4, cube.dim)))
        candidates = self.choices(posterior, np.vstack([best, near, undecided, anywhere]), rng)
        if posterior.n < EARLY:
            tried = set(row_keys(posterior.gp.data.points))
            is_new = [key not in tried for key in row_keys(candidates)]
            candidates = candidates[is_new] if any(is_new) else candidates
        return picks.Choice(posterior, candidates, self.pending(), size, self.may_repeat(posterior), rng)

    def _within_constraints(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Points:
        gp, start = posterior.gp, posterior.gp.data.points[best_evaluated(posterior)]
        margins = np.array([TRIAL_MARGIN * one.is_exact for one in posterior.constraints])
        best = constrained_optimum(self.cube, posterior, start, margins, rng, rounds=1)
        is_met = posterior.constraints.chance(best[None])[0] >= 0.5
        to_beat = gp.fitted[posterior.is_feasible].min(
            initial=gp.mean(best[None])[0] if is_met else gp.fitted.max()
        )
        choice = self._choice(posterior, best, size, rng)
        if size == 1 or len(choice.candidates) == 1 or (choice.candidates[0] != best).any():
            return picks.constrained(choice, to_beat)
        # The optimum itself comes first, so that there is an evaluated point as good as the model's.
        pending = np.vstack([choice.pending, best])
        rest = replace(choice, candidates=choice.candidates[1:], pending=pending, size=size - 1)
        return np.vstack([best, picks.constrained(rest, to_beat)])

    def report(self, cut_short: Array | None) -> Report:
        self._explore()
        posterior = self.model.refitted(len(self.ledger.told))
        best = recommend(self.context, posterior)
        report = Report(best, Partition(self.cube), list(self._history), remarks=(MODEL_OPINION,))
        if posterior is None or best is None:
            return report
        report = replace(report, feasibility=posterior.constraints.chance if posterior.constraints else None)
        is_flat = (
            np.ptp(posterior.gp.data.targets) == 0
            and not posterior.failures.any
            and not posterior.constraints
        )
        if is_flat and posterior.n >= self.fewest_to_judge and not np.isnan(best.value):
            return replace(report, remarks=(ALL_THE_SAME,))
        noticed = (NO_NOISE,) * (best.basis == "exact" and self.context.noisy)
        described = replace(report, delta=DESCRIBED_SHARE, predict=GlobalModel(posterior))
        if best.basis == "exact" and (table := _table(self.cube, posterior)):
            remark = ALL_KNOWN if not posterior.failures.any else ALL_TRIED
            return replace(
                described,
                partition=table.optimum,
                remarks=(*noticed, remark),
                is_exact=True,
                gain=lambda: 0.0,
            )
        if posterior.n < self.fewest_to_judge:
            return report
        gain = partial(gain_bound, self.cube, posterior, best.point, self.context.rng("gain"))
        described = replace(
            described, gain=gain if posterior.is_feasible.any() and not np.isnan(best.value) else None
        )
        boxes = partial(bound_cautiously, self.cube, posterior, best.point, self.context.rng("report"))
        return replace(described, partition=boxes, remarks=(*noticed, MODEL_OPINION))


def _has_few_finished(results: Results) -> bool:
    """Where runs are stopped early, a repeat of a good one costs as much as many new ones."""
    return bool(results.stopped.any() and np.count_nonzero(~results.stopped) < FEW_FINISHED)


def _table(cube: Cube, posterior: Posterior) -> Table | None:
    results = posterior.results
    if not cube.finite or results.stopped.any():
        return None
    chances = posterior.constraints.chance(results.points)
    is_clear = np.isin(chances, (0, 1)) | results.failed
    values = np.where(chances == 1, results.values, np.nan)
    return Table.of(cube, results.points, values) if is_clear.all() else None

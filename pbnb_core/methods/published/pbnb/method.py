"""Probabilistic branch and bound, after Zabinsky, Wang, Prasetio, Ghate and Yen (2011)."""

import math
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Rows
from pbnb_core.common.checks import check_count, check_option, check_share
from pbnb_core.common.formatting import percent_up
from pbnb_core.common.outcomes import ALL_FAILED, ITERATIONS, RESOLVED, TIES, Guarantee
from pbnb_core.common.statistics import draws_to_hit
from pbnb_core.geometry.partition import PRUNED, UNDECIDED
from pbnb_core.methods.base import Context, Method, Report, Search, Steps
from pbnb_core.methods.incumbents import recommend
from pbnb_core.methods.published.pbnb.witnesses import Witnesses, least_hits, median_ceiling
from pbnb_core.methods.published.sampled_boxes import SampledBoxes
from pbnb_core.methods.refutations import refutation, reopened

MOST_TIED_BOXES = 200
UNSURE = "The incumbent is not claimed to be good: its draws do not set it apart from the first sample."


@dataclass(frozen=True)
class PBnB(Method):
    """Prunes boxes until a small region is left that holds some of the best `delta` share.

    Zabinsky et al., "Adaptive probabilistic branch and bound for level set approximation", Winter
    Simulation Conference 2011. It needs 1e3 to 1e7 evaluations.

    Args:
        delta: The share of the space that counts as good.
        alpha: The error rate. A false guarantee is stated in at most 2·alpha of runs.
        branches: The parts that a box is split into.
        schedule: "halved" spends alpha / 2**k in iteration k; "fixed" spends alpha / max_iterations.
        max_iterations: Stop after so many. The fixed schedule needs it.
        resolution: A box whose diagonal is below this share of the space's is not split.
    """

    delta: float = 0.1
    alpha: float = 0.05
    branches: int = 3
    _: KW_ONLY
    schedule: str = "halved"
    max_iterations: int | None = None
    resolution: float = 0.01

    def __post_init__(self) -> None:
        for name in ("delta", "alpha", "resolution"):
            check_share(name, getattr(self, name))
        check_count("branches", self.branches, 2)
        check_option("schedule", self.schedule, ("halved", "fixed"))
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)
        elif self.schedule == "fixed":
            raise ValueError('schedule="fixed" needs max_iterations, over which alpha is spread')

    def _risk(self, iteration: int) -> float:
        if self.schedule == "fixed":
            return self.alpha / (self.max_iterations or 1)
        return max(self.alpha * 0.5**iteration, 1e-300)

    def _start(self, context: Context) -> Search:
        return _Search(self, context)


class _Search(SampledBoxes):
    def __init__(self, settings: PBnB, context: Context) -> None:
        super().__init__(context)
        self.settings = settings
        self.undersampled = self.keeps_good_points = self.record_is_good = False

    def steps(self) -> Steps:
        settings, table = self.settings, self.table
        self.too_large(settings.branches * draws_to_hit(settings.delta, settings._risk(1)), 1)
        self._branch()
        while True:
            # Step 1: sample and rank.
            boxes = self.partition.leaves(UNDECIDED)
            risk = settings._risk(len(self.history) + 1)
            wanted = draws_to_hit(settings.delta, risk)
            rivals = max(1, len(boxes) - 1)
            replications = math.ceil(math.log2(2 * rivals / risk)) if self.context.noisy else 1
            if reason := self.too_large(wanted * len(boxes), replications):
                return reason
            drawn = self.top_up(boxes, wanted)
            values = yield from self.replicate(self.entry, replications)
            if not self.history:
                self.undersampled = bool(((drawn > 0) & (drawn < wanted)).any())
                witnesses = self._witnesses(boxes, wanted, values.reshape(-1, replications))
            means = table.means(self.entry)
            if not np.isfinite(means).any():
                return ALL_FAILED
            best = self.entry[np.argmin(means)]
            yield from self.confirm_best(best)

            # Step 2: prune a box if its best point's best draw loses to the incumbent's worst.
            leads_box = means == self.box_min(means, self.box)
            best_draws = self.box_min(np.where(leads_box, table.least[self.entry], np.inf), boxes)
            n_tied = np.count_nonzero(self.box_min(means, boxes) == means.min())
            self.decide(boxes[best_draws > table.greatest[best]], PRUNED)
            self._verify(witnesses, best)
            self.log_iteration(means.min(), replications=replications)

            # Steps 3 to 5: branch, and stop when no box can be.
            if self._is_flat() or n_tied > MOST_TIED_BOXES:
                return TIES
            self._branch()
            sides = self.partition.sides(self.partition.leaves(UNDECIDED))
            if not self.branchable(sides, settings.resolution).any() and self._may_stop(boxes):
                return RESOLVED
            if len(self.history) == settings.max_iterations:
                return ITERATIONS

    def _witnesses(self, boxes: Rows, wanted: int, draws: Array) -> Witnesses:
        delta, alpha = self.settings.delta, self.settings.alpha
        # The fewest hits come if the good set is in the largest box. A constraint hides how large that is.
        largest = 1.0 if self.cube.constrained else self.partition.volumes(boxes).max()
        hits = max(1, least_hits(max(1, len(self.entry)), wanted * delta / largest, alpha))
        return Witnesses(draws, np.bincount(self.entry), hits, alpha / 2)

    def _verify(self, witnesses: Witnesses, best: int) -> None:
        """The paper overlooks that the luckiest of many points wins its draws, so its claims are tested."""
        if turn := len(self.confirmations):
            ceiling = median_ceiling(self.confirmations[-1], self.settings.alpha / (2 * turn * (turn + 1)))
        else:
            ceiling = self.table.greatest[best] if self.table.greatest[best] < LARGEST else math.inf
        rivals = witnesses.rivals(best, ceiling)
        self.record_is_good = len(rivals) < witnesses.count
        self.keeps_good_points = int(np.count_nonzero(~np.isin(rivals, self.entry))) < witnesses.count

    def _may_stop(self, sampled: Array) -> bool:
        """Single values are compared once before the end; the paper would stop with them unranked."""
        return not self.cube.finite or bool(np.isin(self.partition.leaves(UNDECIDED), sampled).all())

    def _is_flat(self) -> bool:
        entries = self.entry[self.table.count[self.entry] > 0]
        least, greatest = self.table.least[entries].min(), self.table.greatest[entries].max()
        return least == greatest and len(np.unique(entries)) > 1

    def _branch(self) -> None:
        boxes = self.partition.leaves(UNDECIDED)
        sides = self.partition.sides(boxes)
        can = self.branchable(sides, self.settings.resolution)
        tie_break = 1 + 1e-9 * self.rng.random(sides.shape)
        self.branch(boxes[can], np.argmax(sides * tie_break, axis=1)[can], self.settings.branches)

    def report(self, cut_short: Array | None) -> Report:
        best = recommend(self.context, self.confirmed)
        report = Report(best, reopened(self.partition, best), list(self.history))
        if obstacle := refutation(self.context.ledger, self.partition, best) or self._obstacle():
            return replace(report, remarks=(f"The paper's bounds are not claimed: {obstacle}.",))
        return replace(
            report, guarantees=self._guarantees(), remarks=() if self.record_is_good else (UNSURE,)
        )

    def _obstacle(self) -> str | None:
        if self.any_failed:
            return "evaluations failed, and they may have hidden good points"
        if not self.history:
            return "the first iteration has not finished"
        if self.undersampled:
            return "the constraint left a box with too few points"
        if self.settings.alpha >= 0.5:
            return "they say nothing for an alpha of 0.5 or more"
        if not self.keeps_good_points:
            return "the draws do not show that the incumbent beats the points that were pruned"
        return None

    def _guarantees(self) -> dict[str, Guarantee]:
        probability = 1 - 2 * self.settings.alpha
        good = f"the best {percent_up(self.settings.delta, 6)} of the space"
        good += ", by the median of each setting's runs" * self.context.noisy
        given: tuple[str, ...] = (
            "Draws are independent, and points rank as their medians do: "
            "the noise is symmetric, or the same everywhere."
            if self.context.noisy
            else "The objective is free of noise.",
        )
        if self.cube.constrained:
            given += ("A box in which no feasible point was found has none.",)
        statements = {"keeps_good_points": f"The undecided boxes hold part of {good}."}  # Theorem 3
        if self.record_is_good:
            statements["record_is_good"] = f"The last iteration's incumbent lies in {good}."  # Theorem 5
            statements["pruning_concentrates"] = (  # Theorem 4, as far as it follows from that
                f"Each pruning raised the share of good points, or the last incumbent lies in {good}."
            )
        return {name: Guarantee(statement, probability, given) for name, statement in statements.items()}

"""PBnB with confidence intervals, after Huang and Zabinsky (2013)."""

import math
from collections.abc import Generator
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Rows, Values, rank_in_group
from pbnb_core.common.checks import check_count, check_not_negative, check_share
from pbnb_core.common.outcomes import (
    ALL_FAILED,
    ITERATIONS,
    RESOLVED,
    TIES,
    Certificate,
    StopReason,
    Threshold,
)
from pbnb_core.common.statistics import draws_to_hit, quantile_ranks
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED
from pbnb_core.methods.base import Context, Method, Report, Search, Stage, Steps
from pbnb_core.methods.incumbents import recommend
from pbnb_core.methods.published.sampled_boxes import MAX_EVALUATIONS, SampledBoxes
from pbnb_core.methods.refutations import breaks_a_level_set, refutation, reopened

NARROW = StopReason("width: the quantile's interval is as narrow as was asked.")
RELOCATED = (
    "The threshold's range is the paper's interval. It has the paper's confidence only if earlier "
    "iterations misplaced nothing at all, which the run cannot check."
)
VACUOUS = (
    "The certificate allows the whole good set to be pruned, since epsilon is not below delta. "
    "Use a smaller epsilon."
)
OVERSHOT = StopReason(
    "overshot: the decided boxes leave the quantile no room in the undecided ones. "
    "A smaller epsilon decides more carefully."
)


@dataclass(frozen=True)
class PBnBWithCI(Method):
    """Sorts boxes into those inside the best `delta` share and those outside, and bounds its quantile.

    Huang and Zabinsky, "Adaptive probabilistic branch and bound with confidence intervals for level
    set approximation", Winter Simulation Conference 2013. It needs 1e5 evaluations or more.

    Args:
        delta: The share of the space that counts as good.
        alpha: The error rate.
        epsilon: The share of the space that may be wrongly pruned, and wrongly maintained. It says
            little unless it is well below `delta`.
        branches: The parts that a box is split into.
        max_iterations: Stop after so many. Each one splits the undecided boxes once.
        resolution: No box is made whose diagonal is below this share of the space's.
        width: Stop once the quantile's interval is no wider.
        replications: With noise, the draws that every point gets.
        max_replications: The most draws that a point gets.
        indifference: Differences in value that are too small to be worth replications.

    With noise there is a certificate only if the paper's replication rule fitted within
    `max_replications`, which takes few points or little noise.
    """

    delta: float = 0.1
    alpha: float = 0.05
    epsilon: float = 0.025
    branches: int = 2
    _: KW_ONLY
    max_iterations: int | None = None
    resolution: float = 0.01
    width: float | None = None
    replications: int = 5
    max_replications: int = 100
    indifference: float = 0.0

    def __post_init__(self) -> None:
        for name in ("delta", "alpha", "epsilon", "resolution"):
            check_share(name, getattr(self, name))
        check_count("branches", self.branches, 2)
        check_count("replications", self.replications, 2)
        check_count("max_replications", self.max_replications, self.replications)
        check_not_negative("indifference", self.indifference)
        if self.max_iterations is not None:
            check_count("max_iterations", self.max_iterations)
        if self.width is not None:
            check_not_negative("width", self.width)

    def _start(self, context: Context) -> Search:
        return _Search(self, context)


def _order_statistic(values: Values, rank: int) -> float:
    if not 1 <= rank <= len(values):
        return -math.inf if rank < 1 else math.inf
    return float(np.partition(values, rank - 1)[rank - 1])


class _Search(SampledBoxes):
    def __init__(self, settings: PBnBWithCI, context: Context) -> None:
        super().__init__(context)
        self.settings = settings
        self.threshold: Threshold | None = None
        self.rule_met = True
        self.best_mean = math.inf

    def steps(self) -> Steps:
        settings, table, partition = self.settings, self.table, self.partition
        first_draws = settings.replications if self.context.noisy else 1
        risk = settings.alpha / settings.branches
        self.too_large(settings.branches * draws_to_hit(settings.epsilon, risk), first_draws)
        self._branch()
        while True:
            # Step 1. Equation (6), with a tolerance of epsilon times each box's own volume.
            boxes, wanted = partition.leaves(UNDECIDED), draws_to_hit(settings.epsilon, risk)
            if reason := self.too_large(wanted * len(boxes), first_draws):
                return reason
            maintained, undecided, _ = partition.status_shares(effort=40_000)
            share = (settings.delta - maintained) / max(undecided, 1e-300)  # equation (11)
            if not 0 < share < 1:
                return RESOLVED if min(abs(share), abs(share - 1)) < 1e-9 else OVERSHOT
            pooled = self._sample(boxes, wanted)
            yield from self.replicate(self.entry, first_draws)
            if not np.isfinite(table.means(self.entry)).any():
                return ALL_FAILED

            # Steps 2 and 3: replicate, order, and bound the quantile.
            ranks = quantile_ranks(len(pooled), share, risk)
            if self.context.noisy:
                yield from self._second_stage(pooled, ranks, risk)
            means = table.means(self.entry)
            low, high = (_order_statistic(table.means(pooled), rank) for rank in ranks)
            estimate = _order_statistic(table.means(pooled), math.ceil(share * len(pooled)))
            # Even in the right order, estimates are not the true values, so noise widens the interval.
            interval = self._widened(pooled, ranks, risk) if self.context.noisy else (low, high)
            if means.min() < self.best_mean:
                self.best_mean = means.min()
                yield from self.confirm_best(self.entry[np.argmin(means)])

            # Step 4, equation (8).
            least, greatest = self.box_min(means, boxes), -self.box_min(-means, boxes)
            self.decide(boxes[(least > high) | (least == np.inf)], PRUNED)
            self.decide(boxes[(greatest < low) & (least < np.inf)], MAINTAINED)
            self.threshold = Threshold(estimate, *interval)
            self.log_iteration(self.best_mean, threshold_low=interval[0], threshold_high=interval[1])

            # Step 5.
            if self._on_plateau(estimate):
                return TIES
            if settings.width is not None and interval[1] - interval[0] <= settings.width:
                return NARROW
            if len(self.history) == settings.max_iterations:
                return ITERATIONS
            if not self._branch():
                return RESOLVED
            risk = max(risk / settings.branches, 1e-300)

    def _sample(self, boxes: Rows, wanted: int) -> Array:
        """Top up the boxes, and return entries that are uniform on their union (Theorem 2)."""
        volumes = self.partition.feasible_volumes(boxes)
        counts = np.zeros(len(self.partition), dtype=np.intp)
        if volumes.min() > volumes.max() * (1 - 1e-9) or not volumes.any():
            counts[boxes] = wanted
        else:
            total = int(wanted * volumes.sum() / volumes.max())
            counts[boxes] = self.rng.multinomial(total, volumes / volumes.sum())
        self.top_up(boxes, np.maximum(counts[boxes], wanted))
        return self.entry[rank_in_group(self.box) < counts[self.box]]

    def _second_stage(
        self, pooled: Array, ranks: tuple[int, int], risk: float
    ) -> Generator[Stage, Array, None]:
        """The paper's rule if it is affordable; otherwise draws only where a decision hangs on them."""
        settings, table, entries = self.settings, self.table, np.unique(self.entry)
        entries = entries[table.count[entries] > 0]
        spread = -2 * special.ndtri(risk / 2) * math.sqrt(table.variances(entries).max())
        gap = np.diff(np.sort(table.means(entries))).min(initial=math.inf)

        def needed(difference: float) -> float:
            return (
                0.0 if spread == 0 else math.inf if difference < spread * 1e-9 else (spread / difference) ** 2
            )

        if needed(gap) <= min(settings.max_replications, MAX_EVALUATIONS / len(entries)):
            # The rule trusts a gap that may itself be luck, so the order must also be borne out.
            total = max(math.ceil(needed(gap)), settings.replications)
            while True:
                yield from self.replicate(entries, total)
                if self._order_is_clear(entries, risk):
                    return
                if total == settings.max_replications:
                    break
                total = min(2 * total, settings.max_replications)
        self.rule_met = False
        most = math.ceil(min(needed(max(gap, settings.indifference)), settings.max_replications))
        total = settings.replications
        while total < most:
            total = min(2 * total, most)
            low, high = (_order_statistic(table.means(pooled), rank) for rank in ranks)
            means, margins = table.means(self.entry), self._margins(self.entry, risk)
            # One point that is clearly on a side already rules out the opposite decision for its box.
            may_prune = self.box_min(means + margins, self.box) > high
            may_maintain = -self.box_min(margins - means, self.box) < low
            near_high, near_low = means - margins <= high, means + margins >= low
            unsure = (near_high & near_low) | (may_prune & near_high) | (may_maintain & near_low)
            if np.count_nonzero(unsure) * total / 2 > MAX_EVALUATIONS:
                return
            yield from self.replicate(self.entry[unsure & np.isfinite(means)], total)

    def _order_is_clear(self, entries: Rows, risk: float) -> bool:
        """Whether Student's intervals, for all the points and looks at once, keep apart."""
        entries = entries[np.argsort(self.table.means(entries))]
        counts, looks = self.table.count[entries], 1 + math.log2(self.settings.max_replications)
        spread = -special.stdtrit(np.maximum(counts - 1, 1), risk / (2 * looks * len(entries)))
        margins = spread * np.sqrt(self.table.variances(entries) / counts)
        return bool((np.diff(self.table.means(entries)) >= margins[1:] + margins[:-1]).all())

    def _margins(self, entries: Rows, risk: float) -> Array:
        """Half-widths of the means. A few draws can understate a variance, so it is floored."""
        variances = self.table.variances(entries)
        variances = np.maximum(variances, np.median(variances))
        return -special.ndtri(risk / 2) * np.sqrt(variances / np.maximum(self.table.count[entries], 1))

    def _widened(self, pooled: Array, ranks: tuple[int, int], risk: float) -> tuple[float, float]:
        means, margins = self.table.means(pooled), self._margins(pooled, risk)
        return _order_statistic(means - margins, ranks[0]), _order_statistic(means + margins, ranks[1])

    def _on_plateau(self, quantile: float) -> bool:
        """Whether most of what is undecided ties with the quantile, so that splitting cannot help."""
        tied = self.table.means(self.entry) == quantile
        return len(np.unique(self.entry[tied])) > 1 and tied.mean() > 0.5

    def _branch(self) -> bool:
        boxes, parts = self.partition.leaves(UNDECIDED), self.settings.branches
        sides = self.partition.sides(boxes)
        axes = np.argmax(sides.round(12), axis=1)
        sides[np.arange(len(boxes)), axes] /= parts
        can = self.branchable(sides, self.settings.resolution)
        self.branch(boxes[can], axes[can], parts)
        return bool(can.any())

    def report(self, cut_short: Array | None) -> Report:
        best, ledger, delta = (
            recommend(self.context, self.confirmed),
            self.context.ledger,
            self.settings.delta,
        )
        report = Report(best, reopened(self.partition, best), list(self.history), self.threshold, delta=delta)
        if (
            obstacle := refutation(ledger, self.partition, best) or self._obstacle()
        ) or self.threshold is None:
            return replace(report, remarks=(f"There is no certificate: {obstacle}.",))
        alpha, epsilon, noisy = self.settings.alpha, self.settings.epsilon, self.context.noisy
        given = (
            "The noise is normal and independent; the paper's replication rule was met."
            if noisy
            else "The objective is free of noise.",
        )
        # Theorems 4 and 6, or Corollaries 10 and 11, each bound one side; both hold by the union bound.
        confidence = max(0.0, 2 * (1 - alpha) ** (3 if noisy else 2) - 1)
        maintained = self.partition.status_shares()[MAINTAINED]
        purity = max(1 - epsilon / float(maintained), 0.0) if maintained else 1.0
        certificate = Certificate(confidence, epsilon, epsilon, given, purity)
        threshold, remarks = self.threshold, (VACUOUS,) * (epsilon >= delta)
        if len(self.history) > 1 and self.history[-2]["undecided"] < 1 - 1e-9:
            remarks += (RELOCATED,)
        else:
            threshold = replace(threshold, confidence=(1 - alpha) ** (1 + noisy), assumptions=given)
        if breaks_a_level_set(ledger, self.partition, delta, epsilon, threshold):
            return replace(report, remarks=("There is no certificate: the run's own values refute it.",))
        return replace(report, certificate=certificate, threshold=threshold, remarks=remarks)

    def _obstacle(self) -> str | None:
        if self.any_failed:
            return "evaluations failed, and they may have hidden good points"
        if self.threshold is None:
            return "the first iteration has not finished"
        if self.cube.constrained:
            return "under a constraint the volumes are estimates, which the paper does not allow for"
        if not self.rule_met:
            return "the paper's replication rule needs more draws than max_replications. Try GuidedLevelSet"
        return None

"""A level set that a model finds and fresh samples certify. See docs/internals/proofs.md."""

from dataclasses import dataclass, replace
from functools import partial

from pbnb_core.common.arrays import Array
from pbnb_core.common.outcomes import EXHAUSTED, StopReason, Threshold
from pbnb_core.geometry.partition import MAINTAINED, UNDECIDED, Partition
from pbnb_core.methods.base import Context, Report, Search
from pbnb_core.methods.guided.certifying.audit import Audit
from pbnb_core.methods.guided.certifying.search import CertifyingSearch
from pbnb_core.methods.guided.certifying.stop_reasons import CERTIFIED, LOOSE, PLATEAU
from pbnb_core.methods.guided.level_set import reports
from pbnb_core.methods.guided.level_set.planner import LevelSetPlanner
from pbnb_core.methods.guided.level_set.settings import FINEST_DEFAULT, LevelSetSettings
from pbnb_core.methods.refutations import broken_assumption
from pbnb_core.model.threads import single_threaded

MOST_UNDECIDED = 0.5  # of the space, in a run that is called certified
HOLLOW_SHARE = 0.2  # left undecided after an obstacle, beyond which the obstacle is the news


@dataclass(frozen=True)
class GuidedLevelSet(LevelSetSettings):
    """Finds the best `delta` share of the space, or all that meets a `threshold`, and certifies it.

    It stops when both error bounds are within `epsilon`, or says what stands in the way. Once its
    audit has begun it states valid bounds at any moment, and a larger budget goes on from there.

    Args:
        delta: The share of the space that counts as good.
        alpha: The chance that the certificate is false.
        epsilon: The share of the space that may be wrongly pruned, and wrongly maintained. The default
            is a quarter of the good share, and at most 0.025.
        statistic: Under noise, whether a point's value is the "median" or the "mean" of its draws.
            "auto" takes the mean if there is a `value_range` or most values are 0 or 1, else the median.
        value_range: Limits that no value exceeds. They make the test for the mean exact.
        threshold: In place of `delta`: good means at least as good as this value, and within every
            measured constraint.
    """

    def _start(self, context: Context) -> Search:
        return _Search(self, context, first_design=max(24, 8 * context.cube.dim))


class _Search(CertifyingSearch):
    settings: GuidedLevelSet
    planner: LevelSetPlanner
    new_planner = LevelSetPlanner

    def verdict(self, audit: Audit, obstacle: StopReason | None, n: int) -> StopReason | None:
        plan, (lost, misplaced) = audit.plan, audit.error_bounds()
        undecided = plan.volumes[0, UNDECIDED]
        # Leaving most things undecided meets any epsilon, and is no success.
        is_hollow = obstacle is PLATEAU or (obstacle and undecided > max(HOLLOW_SHARE, 8 * plan.target))
        if max(lost, misplaced) > plan.target or is_hollow or obstacle is EXHAUSTED:
            return None
        good = (
            self.settings.delta
            if self.settings.threshold is None
            else plan.volumes[0, MAINTAINED] - misplaced
        )
        if self.settings.threshold is not None and lost >= good:
            is_any_good = (
                not self.context.noisy and reports.known_sides(self.context, self.settings, n)[1].any()
            )
            if not plan.volumes[1, MAINTAINED] and undecided <= plan.target and not is_any_good:
                return CERTIFIED  # that next to nothing is good
            if self.settings.epsilon is None and plan.target > FINEST_DEFAULT and obstacle is None:
                return None  # a finer epsilon can still tell
        return LOOSE if lost >= good or undecided > MOST_UNDECIDED else CERTIFIED

    def report(self, cut_short: Array | None) -> Report:
        audits, settings = self.audits_now(cut_short), self.settings
        report = replace(
            self.bare_report(audits), delta=settings.delta if settings.threshold is None else None
        )
        valid, missing = self.valid(audits)
        if not broken_assumption(self.ledger) and (table := reports.table(self.context, settings)):
            return reports.exact(report, table, settings)
        if valid:
            audit = min(
                reversed(valid), key=lambda audit: max(max(audit.error_bounds()) / audit.plan.target, 1)
            )
            return reports.certified(report, self.context, audit, self.certificate(audit), settings)
        is_waiting = cut_short is not None and bool(audits)
        return self._uncertified(report, missing, audits[-1].plan.partition if is_waiting else None)

    def _uncertified(self, report: Report, missing: str, boxes: Partition | None) -> Report:
        remark = f"There is no certificate: {missing}. The regions are a model's opinion."
        report, posterior = replace(report, remarks=(remark, *report.remarks)), self.posterior()
        if posterior is None:
            return report
        with single_threaded():
            estimate = self.planner.estimate(posterior)
        if report.threshold is None:
            report = replace(report, threshold=Threshold(estimate.quantile, *estimate.figures()[-2:]))  # type: ignore[arg-type]
        sketch = partial(
            reports.sketch, estimate, self.planner.least_undecided(estimate), self.context.rng("sketch")
        )
        return reports.with_boxes(report, self.context, boxes or sketch, self.settings)

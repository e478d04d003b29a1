"""A level set that a model finds and fresh samples certify. See docs/guided.md."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from pbnb_core.common.arrays import Array, Values
from pbnb_core.common.ledger import AUDIT
from pbnb_core.common.outcomes import BUDGET, EXHAUSTED, StopReason, Threshold
from pbnb_core.common.readings import CURVE, STANDARD_ERROR
from pbnb_core.geometry.partition import UNDECIDED, Partition
from pbnb_core.methods.base import Context, Report, Search, Stage, Steps, history_row
from pbnb_core.methods.guided.level_set import reports
from pbnb_core.methods.guided.level_set.audit import Audit
from pbnb_core.methods.guided.level_set.estimate import DOOMED
from pbnb_core.methods.guided.level_set.plan import VOLUMES_PART, Plan
from pbnb_core.methods.guided.level_set.planner import AuditPlanner
from pbnb_core.methods.guided.level_set.point_tests import BOUNDED
from pbnb_core.methods.guided.level_set.settings import LevelSetSettings
from pbnb_core.methods.guided.level_set.stop_reasons import (
    CERTIFIED,
    FAILURES,
    LOOSE,
    NOISE,
    OBSTACLES,
    OUT_OF_RANGE,
    PLANNED_BUDGET,
    PLATEAU,
    ROUGH,
    STOPPED_EARLY,
)
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.shared import Guided
from pbnb_core.methods.guided.tabulated import Table
from pbnb_core.methods.refutations import repeats_differ
from pbnb_core.model.acquisition import BatchAcquisition
from pbnb_core.model.candidates import around
from pbnb_core.model.surrogate import Posterior, SurrogateModel
from pbnb_core.model.threads import single_threaded

RISK_PARTS = (0.75, 0.15, 0.07, 0.03)  # of alpha, for each attempt at a certificate
NEAR_MISS = 1.3  # a bound within this multiple of epsilon gets a larger sample, not a new search
MOST_UNDECIDED = 0.5  # of the space, in a run that is called certified
HOLLOW_SHARE = 0.2  # left undecided after an obstacle, beyond which the obstacle is the news
STRADDLE_SDS = 1.96  # more explores, fewer follows the boundary that is known
BATCH_DIVISOR = 6  # a batch is this small a part of the results: larger ones cost less, and learn later


@dataclass(frozen=True)
class GuidedLevelSet(LevelSetSettings):
    """Finds the best `delta` share of the space, and certifies it with fresh random samples.

    It stops when both error bounds are within `epsilon`, or says what stands in the way. With a
    budget it returns the best certificate that the budget buys.

    Args:
        delta: The share of the space that counts as good.
        alpha: The chance that the certificate is false.
        epsilon: The share of the space that may be wrongly pruned, and wrongly maintained. The default
            is a quarter of `delta`, and at most 0.025.
        statistic: Under noise, whether a point's value is the "median" or the "mean" of its draws.
            "auto" takes the mean if there is a `value_range` or every value is 0 or 1, else the median.
        value_range: Limits that no value exceeds. They make the test for the mean exact.
    """

    _hears: ClassVar[tuple[str, ...]] = (STANDARD_ERROR, CURVE)

    def _start(self, context: Context) -> Search:
        return _Search(self, context)


def _model_row(
    n: float, value: float, maintained: float, uncertain_share: float, low: float, high: float
) -> dict[str, Any]:
    shares = np.array([maintained, uncertain_share, 1 - maintained - uncertain_share])
    return history_row(int(n), value, shares, threshold_low=low, threshold_high=high, basis="model")


class _Search(Guided):
    def __init__(self, settings: GuidedLevelSet, context: Context) -> None:
        model = SurrogateModel(
            context.cube,
            context.ledger,
            rank=320 if context.noisy else 400,
            fit_size=300,
            softness=10,
            focused=False,
            with_constraints=False,
        )
        super().__init__(context, model, first_design=max(32, 8 * context.cube.dim))
        self.settings, self._planner = settings, AuditPlanner(settings, context, model)
        self._audits: list[Audit] = []
        self._running: Audit | None = None
        self._history: list[dict[str, Any]] = []

    def steps(self) -> Steps:
        settings, notes = self.settings, self.ledger.notes
        n, risk_left = 0, settings.alpha
        for attempt, part in enumerate(RISK_PARTS):
            if (name := f"audit-{attempt}") not in notes:
                outcome = yield from self._planner.search(n, attempt, settings.alpha * part, risk_left)
                if isinstance(outcome, StopReason):
                    return outcome
                notes[name] = outcome
            plan, (n, obstacle) = Plan.from_note(self.cube, notes[name]), notes[name]["search"].tolist()
            self._history += [_model_row(*row) for row in notes[name]["trail"].tolist()]
            risk_left -= plan.risk / (1 - VOLUMES_PART * self.cube.constrained) + plan.reserve
            rng = self.context.rng("audit", plan.nonce)
            n = yield from self._run(audit := Audit(plan, settings.delta, rng), n)
            if plan.reserve and 1 < max(audit.error_bounds()) / settings.epsilon < NEAR_MISS:
                n = yield from self._run(audit := Audit(plan, settings.delta, rng, first=audit), n)
            if self._left_its_range(plan, n):
                return OUT_OF_RANGE
            if OBSTACLES[obstacle] is EXHAUSTED:
                return EXHAUSTED
            reason, self._planner.unseen = OBSTACLES[obstacle], audit.found_in_pruned()
            # Leaving most things undecided meets any epsilon, and is no success.
            is_hollow = reason is PLATEAU or (
                reason and plan.volumes[0, UNDECIDED] > max(HOLLOW_SHARE, 8 * settings.epsilon)
            )
            if max(audit.error_bounds()) <= settings.epsilon and not is_hollow:
                is_loose = (
                    audit.error_bounds()[0] >= settings.delta or plan.volumes[0, UNDECIDED] > MOST_UNDECIDED
                )
                return LOOSE if is_loose else CERTIFIED
            if self._audit_was_stopped() and f"audit-{attempt + 1}" not in notes:
                return STOPPED_EARLY
            if reason is not None:
                return PLANNED_BUDGET if reason is BUDGET else reason
        return FAILURES if audit.n_failed else NOISE if self.context.noisy else ROUGH

    def _audit_was_stopped(self) -> bool:
        rows = self.ledger.told.data[self.ledger.reason.data[self.ledger.told.data] == AUDIT]
        return bool(self.ledger.read().were_stopped(rows, self.ledger.value.data[rows]).any())

    def _left_its_range(self, plan: Plan, first: int | None = None) -> bool:
        values, (least, most) = self.ledger.results(first)[1], plan.test.value_range
        return plan.test.kind == BOUNDED and bool(((values < least) | (values > most)).any())

    def _run(self, audit: Audit, n: int) -> Generator[Stage, Array, int]:
        self._running = audit
        yield from audit.steps()
        self._running, n = None, n + audit.n_evaluations
        self._audits.append(audit)
        (low, high), (pruned, maintained) = audit.quantile_interval(), audit.error_bounds()
        row = history_row(
            n,
            0.0,
            audit.plan.partition.status_shares(),
            threshold_low=low,
            threshold_high=high,
            basis="audit",
        )
        self._history.append(
            row
            | {
                "value": self._history[-1]["value"],
                "wrongly_pruned": pruned,
                "wrongly_maintained": maintained,
            }
        )
        return n

    def choose(self, posterior: Posterior, at_least: int, rng: np.random.Generator) -> Array:
        """Points whose side of the level is most in doubt. Under noise, a large batch repeats them."""
        gp, noisy, size = posterior.gp, self.context.noisy, max(at_least, 6, posterior.n // BATCH_DIVISOR)
        picks = min(size, 100 if noisy else 300)
        draws = -(-size // picks) if noisy else 1
        probes = self._planner.probes[: len(self._planner.probes) // 2]
        means = np.where(posterior.failures(probes) < DOOMED, gp.mean(probes), gp.data.targets.max())
        level = np.quantile(means, self.settings.delta)

        def straddle(means: Values, sds: Values) -> Array:
            return STRADDLE_SDS * sds - np.abs(means - level)

        points = self.cube.uniform(max(1000, 16 * picks), rng)
        points = points[np.argsort(-straddle(*gp.predict(points)))[: max(200, 3 * picks)]]
        nearby = around(self.cube, points[: len(points) // 2], gp.kernel.lengths, rng, (0.02, 0.3))
        candidates = self.choices(posterior, np.vstack([points, nearby]), rng)
        acquisition = BatchAcquisition(gp, candidates, self.pending())
        rows = acquisition.pick(
            picks, lambda: straddle(acquisition.mean, np.sqrt(acquisition.variance)), noisy, draws
        )
        chosen = acquisition.candidates[rows]
        # A few uniform points look for good pockets that the model has no inkling of.
        return rng.permutation(np.vstack([chosen, self.cube.uniform(1 + picks // 10, rng)])).repeat(
            draws, axis=0
        )

    def report(self, cut_short: Array | None) -> Report:
        posterior, running = self.posterior(), self._running
        # An audit counts its draws, some of which a small space without noise has evaluated before.
        history = [
            row | {"n_evaluations": min(row["n_evaluations"], len(self.ledger.told))}
            for row in self._history + [_model_row(*row) for row in self._planner.trail]
        ]
        report = Report(
            recommend(self.context, posterior), Partition(self.cube), history, delta=self.settings.delta
        )
        if repeats_differ(self.ledger):
            missing = "noisy=False was given, but a point gave different values"
            return self._uncertified(report, posterior, missing)
        if (
            posterior
            and posterior.declared_exact
            and not posterior.results.stopped.any()
            and (table := Table.of(self.cube, posterior.results.points, posterior.results.values))
        ):
            return reports.exact(report, table, self.settings.delta)
        audits = self._audits + (
            [running] if running and cut_short is not None and running.has_looked else []
        )
        if valid := [audit for audit in audits if not self._left_its_range(audit.plan)]:
            return reports.certified(
                report, self.context, min(valid, key=lambda audit: max(audit.error_bounds())), self.settings
            )
        if audits:
            missing = "a value lay outside value_range, or outside 0 to 1 where all others were 0 or 1"
        elif running:
            missing = f"the audit of {running.plan.sizes.sum():,} points has not finished"
        else:
            missing = "the search has not yet reached its audit"
        return self._uncertified(report, posterior, missing)

    def _uncertified(self, report: Report, posterior: Posterior | None, missing: str) -> Report:
        remark = f"There is no certificate: {missing}. The regions are a model's opinion."
        report = replace(report, remarks=(remark,))
        if posterior is None:
            return report
        with single_threaded():
            estimate = self._planner.estimate(posterior)
        undecided = self._planner.least_undecided(estimate)
        sketch = partial(reports.sketch, estimate, undecided, self.context.rng("sketch"))
        boxes = self._running.plan.partition if self._running else sketch
        return reports.with_boxes(
            report, self.context, boxes, Threshold(estimate.quantile, *estimate.figures()[-2:])
        )

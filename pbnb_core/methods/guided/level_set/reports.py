"""What a level set states: exactly, by an audit, or as a model's opinion."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pbnb_core.common.arrays import Mask, Points
from pbnb_core.common.outcomes import Certificate, Threshold
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, Partition
from pbnb_core.methods.base import Context, Report
from pbnb_core.methods.guided.level_set.audit import Audit
from pbnb_core.methods.guided.level_set.estimate import LevelSetEstimate
from pbnb_core.methods.guided.level_set.point_tests import BOUNDED, EXACT, MEAN, SIGN
from pbnb_core.methods.guided.level_set.settings import LevelSetSettings
from pbnb_core.methods.guided.tabulated import Table
from pbnb_core.model.threads import single_threaded

MOST_REOPENED = 100
ALL_KNOWN = (
    "Every setting has been evaluated, so the answer is exact. Undecided settings tie where the good share "
    "ends, or are too large to fit in it, or hang on evaluations that failed."
)
TIED_REMARK = (
    "Values tie near the threshold. Only as many of the tied points count as good as fill the best share, "
    "so others with the same value may be pruned."
)
ASSUMPTIONS = {
    EXACT: "The objective is free of noise.",
    SIGN: "Sign test: draws are independent, and a point's value is their median. "
    'That is their mean only if the noise is symmetric; for skewed noise use statistic="mean".',
    BOUNDED: "Test for the mean: draws are independent and lie within value_range.",
    MEAN: "Student's test for the mean: draws are independent, and a mean of 20 or more is close to normal.",
}

Boxes = Partition | Callable[[], Partition]


def exact(report: Report, table: Table, delta: float) -> Report:
    partition, low, high = table.level_set(delta)
    given, estimate = (ASSUMPTIONS[EXACT],), high if math.isfinite(high) else float(np.nanmax(table.values))
    return replace(
        report,
        partition=partition,
        threshold=Threshold(estimate, low, high, 1.0, given),
        certificate=Certificate(1.0, 0.0, 0.0, given),
        remarks=(ALL_KNOWN,),
    )


def certified(report: Report, context: Context, audit: Audit, settings: LevelSetSettings) -> Report:
    confidence, given = 1 - settings.alpha, (ASSUMPTIONS[audit.plan.test.kind],)
    low, high = audit.quantile_interval()
    threshold = Threshold(min(max(audit.plan.estimate, low), high), low, high, confidence, given)
    remarks = []
    if audit.n_failed:
        remarks.append(
            f"{audit.n_failed:,} of the audit's evaluations failed or were stopped, which counts against it."
        )
    if audit.error_bounds()[0] >= settings.delta:
        remarks.append("The certificate allows the whole good set to be pruned, so it says little.")
    values, counts = np.unique(context.ledger.results()[1], return_counts=True)
    if not context.noisy and (counts[(low <= values) & (values <= high)] > 4).any():
        remarks.append(TIED_REMARK)
    certificate = Certificate(confidence, *audit.error_bounds(), given)
    report = replace(report, certificate=certificate, remarks=tuple(remarks))
    return with_boxes(report, context, audit.plan.partition, threshold)


def sketch(estimate: LevelSetEstimate, undecided: float, rng: np.random.Generator) -> Partition:
    with single_threaded():
        return estimate.partition(max(undecided, estimate.uncertain_share), rng)


def with_boxes(report: Report, context: Context, boxes: Boxes, threshold: Threshold) -> Report:
    """The boxes, less the points whose values contradict them. Undeciding never weakens a bound."""
    (points, values), low = context.ledger.results(0 if context.noisy else None), threshold.low
    if (best := report.incumbent) is not None:
        points, values = np.vstack([best.point, points]), np.append(-np.inf, values)
        low = max(low, (best.value + threshold.estimate) / 2)  # a small audit leaves it far too low
    agreeing = partial(_reopened, boxes, points, values < low, values > threshold.high)
    return replace(report, partition=agreeing, threshold=threshold)


def _reopened(boxes: Boxes, points: Points, is_good: Mask, is_bad: Mask) -> Partition:
    partition = boxes if isinstance(boxes, Partition) else boxes()
    status = partition.status[partition.locate(points)]
    is_misplaced = (is_good & (status == PRUNED)) | (is_bad & (status == MAINTAINED))
    return partition.reopened(points[is_misplaced][:MOST_REOPENED])

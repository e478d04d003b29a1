"""What a level set states: exactly, by an audit, or as a model's opinion."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Mask, Points
from pbnb_core.common.outcomes import Certificate, Threshold
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, Partition
from pbnb_core.methods.base import Context, Report
from pbnb_core.methods.guided.certifying.audit import Audit
from pbnb_core.methods.guided.certifying.bets import EXACT
from pbnb_core.methods.guided.certifying.search import ASSUMPTIONS, failure_remarks
from pbnb_core.methods.guided.level_set.estimate import LevelSetEstimate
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
ALL_JUDGED = "Every setting has been evaluated, so the answer is exact. Undecided settings failed."

Boxes = Partition | Callable[[], Partition]


def known_sides(
    context: Context, settings: LevelSetSettings, first: int | None = None
) -> tuple[Points, Mask, Mask]:
    """The evaluated points, those whose values meet the threshold, and those whose values do not."""
    assert settings.threshold is not None
    (points, values), threshold = context.ledger.results(first), context.sign * settings.threshold
    excesses: Any = np.array(
        [values - threshold, *context.ledger.read().constraints(context.ledger.told.data[:first]).values()]
    )
    return points, (excesses <= 0).all(axis=0), (excesses > 0).any(axis=0)


def table(context: Context, settings: LevelSetSettings) -> Table | None:
    """If the run itself has evaluated the whole space. Under a threshold, 0 is good and 1 is not."""
    if context.noisy or not context.cube.finite:
        return None
    ledger, (points, values) = context.ledger, context.ledger.results()
    if np.isnan(values).all() or ledger.read().were_stopped(ledger.told.data, values).any():
        return None
    if settings.threshold is not None:
        values = np.select(known_sides(context, settings)[1:], [0, 1], np.nan)
    was_asked = np.isin(ledger.told.data, ledger.asked(ledger.told.data))
    return Table.of(context.cube, points[was_asked], values[was_asked])


def exact(report: Report, table: Table, settings: LevelSetSettings) -> Report:
    given = (ASSUMPTIONS[EXACT],)
    report = replace(report, certificate=Certificate(1.0, 0.0, 0.0, given, 1.0))
    if settings.threshold is not None:
        return replace(report, partition=table.split_at(0.5), remarks=(ALL_JUDGED,))
    partition, low, high = table.level_set(settings.delta)
    estimate = high if math.isfinite(high) else float(np.nanmax(table.values))
    return replace(
        report,
        partition=partition,
        threshold=Threshold(estimate, low, high, 1.0, given),
        remarks=(ALL_KNOWN,),
    )


def certified(
    report: Report, context: Context, audit: Audit, certificate: Certificate, settings: LevelSetSettings
) -> Report:
    remarks = failure_remarks(audit) + report.remarks
    if settings.threshold is None:
        low, high = audit.quantile_interval()
        estimate = min(max(audit.plan.quantile, low), high)
        report = replace(
            report, threshold=Threshold(estimate, low, high, certificate.confidence, certificate.assumptions)
        )
        if certificate.wrongly_pruned >= settings.delta:
            remarks += ("The certificate allows the whole good set to be pruned, so it says little.",)
        values, counts = np.unique(context.ledger.results()[1], return_counts=True)
        if not context.noisy and (counts[(low <= values) & (values <= high)] > 4).any():
            remarks += (TIED_REMARK,)
    return with_boxes(
        replace(report, certificate=certificate, remarks=remarks), context, audit.plan.partition, settings
    )


def sketch(estimate: LevelSetEstimate, undecided: float, rng: np.random.Generator) -> Partition:
    with single_threaded():
        return estimate.partition(max(undecided, estimate.uncertain_share), rng)


def with_boxes(report: Report, context: Context, boxes: Boxes, settings: LevelSetSettings) -> Report:
    """The boxes, less the points whose values contradict them. Undeciding never weakens a bound."""
    first, best, threshold = 0 if context.noisy else None, report.incumbent, report.threshold
    assert threshold is not None
    if settings.threshold is None:
        (points, values), low = context.ledger.results(first), threshold.low
        if best is not None:
            low = max(low, (best.value + threshold.estimate) / 2)  # a small audit leaves it far too low
        is_good, is_bad = values < low, values > threshold.high
    else:
        points, is_good, is_bad = known_sides(context, settings, first)
    if best is not None and (settings.threshold is None or best.value <= threshold.low):
        points, is_good, is_bad = (
            np.vstack([best.point, points]),
            np.append(True, is_good),
            np.append(False, is_bad),
        )
    return replace(report, partition=partial(_reopened, boxes, points, is_good, is_bad))


def _reopened(boxes: Boxes, points: Points, is_good: Mask, is_bad: Mask) -> Partition:
    partition = boxes if isinstance(boxes, Partition) else boxes()
    status = partition.status[partition.locate(points)]
    is_misplaced = (is_good & (status == PRUNED)) | (is_bad & (status == MAINTAINED))
    return partition.reopened(points[is_misplaced][:MOST_REOPENED])

"""Recommending a point without a model, and without believing its luck."""

from collections.abc import Generator

import numpy as np

from pbnb_core.arrays import LARGEST, Array, distinct_rows
from pbnb_core.ledger import Ledger
from pbnb_core.methods.base import Context, Incumbent, Stage
from pbnb_core.statistics import mean_interval

MOST_COMPARED = 200_000


def best_exact(ledger: Ledger) -> Incumbent | None:
    """The best evaluation of a noise-free objective."""
    values = ledger.value.data
    if np.isnan(values).all():
        return None
    row = np.nanargmin(values, keepdims=True)
    value = float(values[row[0]])
    return Incumbent(ledger.coordinates(row)[0], value, (value, value), "exact")


def best_mean(ledger: Ledger) -> Incumbent | None:
    """The point with the best mean, with an interval that holds for all the points at once."""
    rows = ledger.told.data[~np.isnan(ledger.value.data[ledger.told.data])][:MOST_COMPARED]
    if not len(rows):
        return None
    points, values = ledger.coordinates(rows), np.clip(ledger.value.data[rows], -LARGEST, LARGEST)
    first, kind = distinct_rows(points)
    counts = np.bincount(kind)
    means = np.bincount(kind, values) / counts
    best = np.argmin(np.where(counts >= min(2, counts.max()), means, np.inf))
    interval = mean_interval(values[kind == best], 0.05 / len(first))
    return Incumbent(points[first[best]], float(means[best]), interval, "replications")


def confirm(point: Array, draws: int) -> Generator[Stage, Array, Incumbent | None]:
    """Estimate a chosen point from fresh draws, since the ones that chose it flatter it."""
    values = yield Stage(point[None], draws, seen=True)
    values = np.clip(values[~np.isnan(values)], -LARGEST, LARGEST)
    return (
        Incumbent(point, float(values.mean()), mean_interval(values), "replications") if len(values) else None
    )


def recommend(context: Context, confirmed: Incumbent | None) -> Incumbent | None:
    return (confirmed or best_mean(context.ledger)) if context.noisy else best_exact(context.ledger)

"""Holding a method's claims against every value in the ledger, whenever and however it came."""

import numpy as np

from pbnb_core.common.arrays import Array, Points, Values, distinct_rows, group_min
from pbnb_core.common.ledger import Ledger
from pbnb_core.common.outcomes import SHARED_NOISE, Threshold
from pbnb_core.common.readings import ROUNDED
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.base import Incumbent


def exact_values(ledger: Ledger) -> tuple[Array, Array]:
    """The points that have a value of their very own, and those values."""
    points, values = ledger.results()
    is_own = ~np.isnan(values) & np.isnan(ledger.read().column(ROUNDED, ledger.told.data))
    return points[is_own], values[is_own]


def with_rounding(values: Values) -> Array:
    """The most that exact values can be, since two ways to compute a number differ in the last digits."""
    if not len(values):
        return values
    sizes, spread = np.abs(values), float(values.max()) - float(values.min())
    return values + 1e-7 * np.minimum(np.maximum(sizes, 1e-3), spread) + 1e-13 * sizes


def repeats_differ(ledger: Ledger) -> bool:
    """Whether an objective that was declared free of noise gave one point two values."""
    if ledger.known is None or len(ledger.known) == len(ledger) - len(ledger.cancelled):
        return False
    points, values = exact_values(ledger)
    first, kind = distinct_rows(points)
    return bool((values > group_min(kind, with_rounding(values), len(first))[kind]).any())


def broken_assumption(ledger: Ledger) -> str | None:
    """What voids any proof, if anything does."""
    if SHARED_NOISE in ledger.notes:
        return "the workers' draws were not independent"
    return (
        "one point gave different values, although noisy=False was declared"
        if repeats_differ(ledger)
        else None
    )


def breaks_a_bound(partition: Partition, bounds: Array, points: Points, ceilings: Values) -> bool:
    """Whether a point is below the bound of its box. One on a cut is in the boxes on both sides."""
    return any(
        (ceilings < bounds[partition.locate(side)]).any() for side in (points, np.nextafter(points, -1))
    )


def breaks_a_level_set(
    ledger: Ledger, partition: Partition, delta: float, epsilon: float, threshold: Threshold
) -> bool:
    """Whether over `epsilon` is known to be misplaced, or the threshold known to miss at a confidence."""
    maintained, _, pruned = partition.status_shares()
    misplaced, misses = [maintained - delta, pruned - (1 - delta)], False
    if ledger.known is not None and partition.cube.finite:  # then a value speaks for a whole cell
        points, values = exact_values(ledger)
        rows = distinct_rows(points)[0]
        rows = rows[np.argsort(values[rows])]
        points, values = points[rows], values[rows]
        below, above = partition.cube.cell_edges(points)
        volumes, status = (above - below).prod(axis=1), partition.status[partition.locate(points)]
        # The quantile is lowest if all the unknown points are good, and highest if none is.
        ranked, reached = np.r_[-np.inf, values, np.inf], np.r_[0, np.cumsum(volumes)]
        low, high = ranked[np.searchsorted(reached, [delta - (1 - reached[-1]) - 1e-12, delta + 1e-12])]
        misplaced.append(volumes[(status == PRUNED) & (values < low)].sum())
        misplaced.append(volumes[(status == MAINTAINED) & (values > high)].sum())
        misses = threshold.confidence is not None and (threshold.high < low or threshold.low > high)
    return bool(misses or max(misplaced) > epsilon + 1e-9)


def refutation(ledger: Ledger, partition: Partition, best: Incumbent | None) -> str | None:
    """What speaks against the claims of any method that prunes, if anything does."""
    if broken := broken_assumption(ledger):
        return broken
    if best is not None and partition.status[partition.locate(best.point[None])[0]] == PRUNED:
        left = partition.leaves()
        left = left[partition.status[left] != PRUNED]
        touches = (partition.lower[left] <= best.point) & (best.point <= partition.upper[left])
        if not touches.all(axis=1).any():
            return "the recommended point lies in a box that the search had pruned"
    return None


def reopened(partition: Partition, best: Incumbent | None) -> Partition:
    """A copy for a report, in which the recommended point is not pruned. The search's own is untouched."""
    partition = partition.copy()
    if best is not None and partition.status[box := partition.locate(best.point[None])[0]] == PRUNED:
        partition.status[box] = UNDECIDED
    return partition

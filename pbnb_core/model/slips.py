"""Values that seem to be mistyped: 963 or 9.63 for 96.3, or -96.3."""

from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import LARGEST, Mask, Points, Rows, Values
from pbnb_core.model.results import Results

FEWEST = 7  # values that show what size is usual
MOST_SLIPS, VALUES_PER_SLIP = 3, 12  # among the best values; more are no accident
SLIP = (5, 1500)  # times the next value: less is often a real lead, and more is a penalty


def _are_too_large(odd: Values, rest: Values) -> bool:
    """Both are sorted sizes."""
    is_apart = 3 * rest[-1] <= odd[0] and rest[-1] <= 2 * rest[-3]
    return bool(is_apart and SLIP[0] * rest[-1] <= odd[-1] <= SLIP[1] * rest[-1])


def _are_too_small(odd: Values, rest: Values) -> bool:
    """Or of the wrong sign."""
    is_apart = rest[0] - odd[-1] > rest[len(rest) // 2] - rest[0]
    is_shifted = (SLIP[0] * odd <= rest[0]) & (rest[0] <= SLIP[1] * odd)
    is_negated = (rest[0] <= -2 * odd) & (-odd <= 2 * rest[-1])
    return bool(rest[0] > 0 and is_apart and (is_shifted | is_negated).all())


def _are_borne_out(points: Points, sizes: Values, odd: Rows, rest: Rows) -> bool:
    """One is the nearest neighbour of another, or the trend of the rest leads to it."""
    for row in odd:
        distances = np.linalg.norm(points - points[row], axis=1)
        if distances[odd[odd != row]].min(initial=np.inf) <= distances[rest].min():
            return True
    terms = np.column_stack([np.ones(len(points)), points])
    if len(rest) < 2 * terms.shape[1] or sizes[odd[0]] > sizes[rest[0]]:
        return False
    foreseen = terms[odd] @ np.linalg.lstsq(terms[rest], sizes[rest])[0]
    return bool((foreseen < (sizes[odd] + sizes[rest].min()) / 2).all())


def slipped(points: Points, values: Values) -> Mask:
    """Values that are powers of ten from all the others, which keep to one size there.

    The worst value is one only if it is alone, since losses that recur are real.
    """
    is_slip, rows = np.zeros(len(values), dtype=bool), np.flatnonzero(~np.isnan(values))
    if len(rows) < FEWEST:
        return is_slip
    sizes = np.clip(values, -LARGEST, LARGEST) * (sign := np.sign(np.median(values[rows])))
    rows = rows[np.argsort(sizes[rows])]
    if sizes[rows[len(rows) // 5]] <= 0:  # around zero, ratios mean nothing
        return is_slip
    for side, are_odd in ((1, _are_too_large), (-1, _are_too_small)):
        most = min(1 + len(rows) // VALUES_PER_SLIP, MOST_SLIPS) if side * sign < 0 else 1
        for count in range(1, most + 1):
            odd, rest = np.split(rows, [-side * count])[::-side]
            if are_odd(sizes[odd], sizes[rest]) and not _are_borne_out(points, sizes, odd, rest):
                is_slip[odd] = True
    return is_slip


def lucky_slips(points: Points, values: Values) -> Mask:
    """A slip that is the worst value may be a cliff, but one that is the best must not be the answer."""
    is_slip = slipped(points, values)
    return is_slip & (values < np.nanmedian(values)) if is_slip.any() else is_slip


def without_lucky_slips(results: Results, is_vouched_for: Mask) -> Results:
    columns = [results.values, *(values for values, _ in results.others)]
    is_slip = np.any([lucky_slips(results.points, values) for values in columns], axis=0) & ~is_vouched_for
    if not is_slip.any():
        return results
    blank = np.where(is_slip, np.nan, 0)
    return replace(
        results,
        values=results.values + blank,
        estimates=results.estimates + blank,
        others=tuple((values + blank, errors) for values, errors in results.others),
    )

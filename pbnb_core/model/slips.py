"""A value whose decimal point seems to have slipped, such as 963 for 96.3."""

from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import LARGEST, Values
from pbnb_core.model.results import Results

FEWEST = 7  # values that show what size is usual
SLIP = (5, 1500)  # times the next value: less is often a real lead, and more is a penalty


def slipped(values: Values) -> int | None:
    """The position of a value that is powers of ten from all the others, which keep to one size there."""
    if len(rows := np.flatnonzero(~np.isnan(values))) < FEWEST:
        return None
    sizes = np.clip(values[rows], -LARGEST, LARGEST)
    sizes = sizes * np.sign(np.median(sizes))
    ranked = np.sort(sizes)
    if ranked[len(ranked) // 5] <= 0:  # around zero, ratios mean nothing
        return None
    if SLIP[0] * ranked[-2] <= ranked[-1] <= SLIP[1] * ranked[-2] and ranked[-2] <= 2 * ranked[-4]:
        return int(rows[np.argmax(sizes)])
    is_apart = ranked[1] - ranked[0] > ranked[max(len(ranked) // 2, 3)] - ranked[1]
    if SLIP[0] * ranked[0] <= ranked[1] <= SLIP[1] * ranked[0] and is_apart:
        return int(rows[np.argmin(sizes)])
    return None


def is_lucky(values: Values, row: int) -> bool:
    return bool(values[row] == np.nanmin(values))


def without_lucky_slips(results: Results) -> Results:
    """One that is the worst value may be a cliff, and stays. One that is the best needs a second."""
    columns = [results.values, *(values for values, _ in results.others)]
    rows = [row for values in columns if (row := slipped(values)) is not None and is_lucky(values, row)]
    if not rows:
        return results
    blank = np.where(np.isin(np.arange(len(results.values)), rows), np.nan, 0)
    return replace(
        results,
        values=results.values + blank,
        estimates=results.estimates + blank,
        others=tuple((values + blank, errors) for values, errors in results.others),
    )

"""What a run that was stopped early says about the value it would have reached.

Runs that went further show how a reading at those steps relates to the final value. No trend is
assumed, since steps may be the numbers of instances.
"""

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Mask, Rows, Values, distinct_rows, spread_over

MOST_STEPS = 256  # that are compared; longer curves are read in that many stretches
MOST_WITNESSES = 200  # runs that went further, for each regression
SLOPE_PRIOR = 2.0  # runs' worth of belief that the reading and the final value move alike
EXTRAPOLATION = 0.3  # the error of a prediction, as a share of its distance from the witnesses' mean


def _table(n: int, positions: Rows, steps: Array, numbers: Values) -> Array:
    """(n, steps): each run's readings, and NaN where it has none."""
    distinct, column = np.unique(steps, return_inverse=True)
    if len(distinct) > MOST_STEPS:  # finest at the start, where most runs are stopped
        edges = np.unique(np.geomspace(1, len(distinct), MOST_STEPS).astype(int))
        column = np.searchsorted(edges, column + 1, "right") - 1
    table = np.full((n, column.max() + 1), np.nan)
    table[positions, column] = np.where(np.isfinite(numbers), np.clip(numbers, -LARGEST, LARGEST), np.nan)
    return table


def _regress(readings: Values, finals: Values, new: Values) -> tuple[Values, Values, float]:
    """Predictions at `new`, their errors, and the witnesses' own variance about the line."""
    x, y = readings - readings.mean(), finals - finals.mean()
    prior = SLOPE_PRIOR / len(x) * (x @ x) * (x @ y >= 0)
    slope = (x @ y + prior * min(1.0, np.sqrt((y @ y) / (x @ x)))) / (x @ x + prior) if x.any() else 1.0
    misfit = float(((y - slope * x) ** 2).sum() + y.var()) / max(len(x) - 1, 1)
    shift = slope * (new - readings.mean())
    return finals.mean() + shift, np.sqrt(misfit + (EXTRAPOLATION * shift) ** 2), misfit


def final_values(
    values: Values, stopped: Mask, positions: Rows, steps: Array, numbers: Values
) -> tuple[Values, Values]:
    """The values, with estimates for the `stopped` runs, and the standard errors of those estimates."""
    table, finals = _table(len(values), positions, steps, numbers), np.clip(values, -LARGEST, LARGEST)
    reached, errors, runs = ~np.isnan(table), np.zeros(len(values)), np.flatnonzero(stopped)
    first, kind = distinct_rows(reached[runs].astype(float))
    # The longest first, so that they can bear witness for the shorter ones.
    for group in np.argsort(-reached[runs[first]].sum(axis=1), kind="stable"):
        rows, columns = runs[kind == group], np.flatnonzero(reached[runs[first[group]]])
        witnesses = np.flatnonzero(~np.isnan(finals))
        witnesses = witnesses[reached[np.ix_(witnesses, columns)].all(axis=1)]
        if not len(witnesses := witnesses[spread_over(len(witnesses), MOST_WITNESSES)]):
            continue
        # The last reading tells most of a learning curve, and the mean of a set of instances.
        fits = [
            _regress(
                table[np.ix_(witnesses, used)].mean(axis=1),
                finals[witnesses],
                table[np.ix_(rows, used)].mean(axis=1),
            )
            for used in (columns[-1:], columns)
        ]
        finals[rows], errors[rows], _ = min(fits, key=lambda fit: fit[2])
    return _bounded(finals, errors, values, stopped, table)


def _bounded(
    finals: Values, errors: Values, values: Values, stopped: Mask, table: Array
) -> tuple[Values, Values]:
    unexplained = np.flatnonzero(stopped & np.isnan(finals))
    if np.isnan(values).all():  # nothing has finished, so the last readings are all there is
        last = table.shape[1] - 1 - np.argmax(~np.isnan(table[unexplained, ::-1]), axis=1)
        finals[unexplained] = table[unexplained, last]
        return finals, errors
    # No run that went further has these steps, so all that is known is that they were thought poor.
    finals[unexplained], errors[unexplained] = np.nanmax(finals), np.nanstd(finals)
    # An estimate must not outdo every run that was allowed to finish.
    return np.where(stopped, np.maximum(finals, np.nanmin(values)), finals), errors

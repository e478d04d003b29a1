"""What a run that was stopped early says about the value it would have reached.

The finished runs bear witness: their final values are a multiple of their readings at those steps,
plus a smooth function of the setting. No trend is assumed, since steps may be the numbers of instances.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Points, Rows, Values, distinct_rows, spread_over
from pbnb_core.model import tuning
from pbnb_core.model.kernel import Kernel
from pbnb_core.model.results import Results
from pbnb_core.model.warps import Warp

MOST_STEPS = 256  # that are compared; longer curves are read in that many stretches
MOST_WITNESSES = 80
SLOPE = 1.0


class _Estimates(NamedTuple):
    means: Values
    sds: Values
    misfit: float  # of the witnesses, relative to the kernel's covariance


def _table(n: int, positions: Rows, steps: Array, numbers: Values) -> Array:
    """(n, steps): each run's readings, and NaN where it has none."""
    distinct, column = np.unique(steps, return_inverse=True)
    if len(distinct) > MOST_STEPS:  # finest at the start, where most runs are stopped
        edges = np.unique(np.geomspace(1, len(distinct), MOST_STEPS).astype(int))
        column = np.searchsorted(edges, column + 1, "right") - 1
    table, usable = np.full((n, column.max() + 1), np.nan), np.isfinite(numbers)
    table[positions[usable], column[usable]] = np.clip(numbers[usable], -LARGEST, LARGEST)
    return table


def _estimate(
    inverse: Array, weights: Array, left: Values, finals: Values, readings: Values, new: Values
) -> _Estimates:
    """At `new` readings. `weights` carry the witnesses' residuals there, and leave a variance of `left`."""
    readings, new, slope = readings - readings.mean(), new - readings.mean(), SLOPE
    spread, overlap, misfit = readings @ inverse @ readings, readings @ inverse @ finals, 1.0
    for _ in range(4):
        precision = spread / misfit + tuning.SLOPE_SD**-2
        slope = max((overlap / misfit + SLOPE / tuning.SLOPE_SD**2) / precision, 0)
        residuals = finals - slope * readings
        misfit = (residuals @ inverse @ residuals + tuning.MISFIT) / (len(finals) + 1)
    novelty = new - weights @ readings
    return _Estimates(
        weights @ finals + slope * novelty, np.sqrt(misfit * left + novelty**2 / precision), misfit
    )


class _Witnesses:
    """Finished runs, the best of them first if there are many. All values here are warped."""

    def __init__(self, results: Results, table: Array, kernel: Kernel, softness: float) -> None:
        rows = np.flatnonzero(~np.isnan(results.values))
        finals = np.clip(results.values[rows], -LARGEST, LARGEST)
        self.warp, self._kernel = Warp.of(finals, softness), kernel
        others = spread_over(len(rows), MOST_WITNESSES)
        chosen = np.union1d(
            np.argsort(finals)[: MOST_WITNESSES // 2], others[:: 1 + (len(others) < len(rows))]
        )
        self.finals, self._table = self.warp(finals[chosen]), table[rows[chosen]]
        self._inputs = kernel.embed(results.points[rows[chosen]])
        noise = kernel.noise(self.finals - self.finals.min()) + 1e-8 * kernel.variance(self._inputs)
        self._covariance = kernel(self._inputs, self._inputs) + np.diag(noise)

    def estimate(self, points: Points, table: Array) -> _Estimates:
        """For runs that all have readings at the same steps."""
        columns = np.flatnonzero(~np.isnan(table[0]))
        if not len(able := np.flatnonzero(~np.isnan(self._table[:, columns]).any(axis=1))):
            # All that is known is that they were thought poor.
            return _Estimates(np.full(len(points), self.finals.max()), np.ones(len(points)), np.inf)
        kernel, inverse = self._kernel, np.linalg.inv(self._covariance[np.ix_(able, able)])
        across = kernel(inputs := kernel.embed(points), self._inputs)[:, able]
        weights, prior = across @ inverse, kernel.variance(inputs) + kernel.noise(np.zeros(1))
        left = np.maximum(prior - (weights * across).sum(axis=1), 0)
        fits = []
        # The last reading tells most of a learning curve, and the mean of a set of instances.
        for used in (columns[-1:], columns):
            known, new = (self.warp(rows[:, used].mean(axis=1)) for rows in (self._table[able], table))
            fits.append(_estimate(inverse, weights, left, self.finals[able], known, new))
        return min(fits, key=lambda fit: fit.misfit)


def with_final_values(results: Results, kernel: Kernel, softness: float) -> Results:
    """The results, with an estimate and its error for each stopped run."""
    if results.curves is None:
        return results
    table, is_finished = _table(len(results.values), *results.curves), ~np.isnan(results.values)
    reached, estimates, errors = ~np.isnan(table), results.values.copy(), results.errors.copy()
    setting = distinct_rows(results.points)[1]  # beside a finished run of its own, an estimate adds nothing
    runs = np.flatnonzero(results.stopped & ~np.isin(setting, setting[is_finished]))
    if not is_finished.any():  # the last readings are all there is
        estimates[runs] = table[runs, table.shape[1] - 1 - np.argmax(reached[runs, ::-1], axis=1)]
    elif len(runs):
        witnesses, kind = _Witnesses(results, table, kernel, softness), distinct_rows(reached[runs] * 1.0)[1]
        for rows in (runs[kind == group] for group in range(kind.max() + 1)):
            means, sds, _ = witnesses.estimate(results.points[rows], table[rows])
            # An estimate must not outdo every run that was allowed to finish.
            means = np.clip(means + tuning.VERDICT * sds, witnesses.finals.min(), witnesses.finals.max() + 1)
            estimates[rows] = witnesses.warp.undo(means)
            errors[rows] = np.hypot(sds, 1e-3) / witnesses.warp.slope(estimates[rows])
    return replace(results, estimates=estimates, errors=errors)

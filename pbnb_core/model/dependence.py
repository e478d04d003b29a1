"""Signs that evaluations depend on when they were made: a changed objective, or noise that is shared."""

from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Points, Rows, Values, distinct_rows, spread_over
from pbnb_core.common.ledger import Ledger
from pbnb_core.common.statistics import robust_sd
from pbnb_core.geometry.cube import Cube
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.surrogate import SurrogateModel

FEWEST = 30  # values
MOST_COMPARED, MOST_RECENT, FIT_SIZE = 150, 1000, 120
SPLITS = np.linspace(0.2, 0.9, 8)
SHORTEST_START = 16  # values before a change, since a first design differs from what follows anyway
NOISE_RATIOS = np.geomspace(1e-6, 10, 22)[:, None]
CHANGE_EVIDENCE = 16  # a log likelihood ratio: less notices smaller changes, and some rough objectives
OWN_SHARE = 0.3  # of the covariance, that each period has to itself
MOST_DIMENSIONS = 200
LAGS = (1, 3, 7, 15, 31)  # for so many workers and one more
CLOSE = 0.2  # deviations, within which two residuals match
FEW_DRAWS = 4  # of a point, beyond which its residuals mostly repeat the model's error
LONG_TAIL = 2.8  # robust deviations for nine in ten residuals; normal noise has 1.6
FEW_LEVELS = 20  # of the values, below which they tie too often by chance
SHARED_SDS = 6  # of the excess of matches: fewer notice it sooner, and raise false alarms


def _log_likelihood(covariance: Array, targets: Values) -> float:
    """With the scale and the noise that fit best."""
    sizes, axes = np.linalg.eigh(covariance)
    variances = np.maximum(sizes, 0) + NOISE_RATIOS
    scales = ((targets @ axes) ** 2 / variances).mean(axis=1) + 1e-300
    return float(-(len(targets) * np.log(scales) + np.log(variances).sum(axis=1)).min() / 2)


class Series:
    """Evaluations in the order asked: `values[i]` is of `points[owners[i]]`."""

    def __init__(self, cube: Cube, points: Points, owners: Rows, values: Values) -> None:
        self._spread, self._n = spread_over(len(values), MOST_COMPARED), len(values)
        self._rows = np.union1d(self._spread, np.arange(max(self._n - MOST_RECENT, 0), self._n))
        self._cube, self._points = cube, cube.canonical(points[owners[self._rows]])
        self._values = np.clip(values[self._rows], -LARGEST, LARGEST)

    @cached_property
    def _gp(self) -> GaussianProcess | None:
        n = len(self._values)
        if n < FEWEST or self._cube.dim > MOST_DIMENSIONS:
            return None
        if max(np.mean(side * np.diff(self._values) >= 0) for side in (1, -1)) > 0.9:
            return None  # a table that was sorted by its values has no order in time
        ledger = Ledger.of_observations(self._points, self._values)
        posterior = SurrogateModel(self._cube, ledger, fit_size=FIT_SIZE, focused=False, to_answer=True).at(n)
        return posterior.gp if posterior else None

    def change(self) -> int | None:
        """About where two functions, one before and one after, fit far better than one."""
        if (gp := self._gp) is None:
            return None
        rows = np.searchsorted(self._rows, self._spread)
        targets, means = gp.warp(self._values[rows]), gp.mean(self._points[rows])
        # A few wild values must not pass for a period of their own.
        kept = np.sort(np.argsort(np.abs(targets - means))[: -1 - len(rows) // 30])
        rows, targets = rows[kept], targets[kept]
        inputs = gp.kernel.embed(self._points[rows])
        covariance, splits = (
            gp.kernel(inputs, inputs),
            np.maximum(SPLITS * len(rows), SHORTEST_START).astype(int),
        )
        are_late = np.arange(len(rows)) >= splits[:, None]
        fits = [
            _log_likelihood(covariance * (1 + OWN_SHARE * (one == one[:, None])), targets) for one in are_late
        ]
        evidence = max(fits) - _log_likelihood(covariance, targets)
        return int(self._rows[rows[splits[np.argmax(fits)]]]) if evidence > CHANGE_EVIDENCE else None

    def shares_noise(self) -> bool:
        """Whether evaluations that are close in time have matching noise far more often than others."""
        if (gp := self._gp) is None or len(np.unique(self._values)) < FEW_LEVELS:
            return False
        points, values = self._points[-MOST_RECENT:], self._values[-MOST_RECENT:]
        kind, means = distinct_rows(points)[1], gp.mean(points)
        residuals = values - gp.warp.undo(means)
        counts, scale = np.bincount(kind), robust_sd(residuals)
        # Misfit has long tails, and then residuals say nothing of the noise.
        is_telling = (counts[kind] <= FEW_DRAWS) & (np.quantile(np.abs(residuals), 0.9) < LONG_TAIL * scale)
        # Repeats share the model's error, so they match only if they tie, and are compared with repeats.
        lags = range(1, min(3 * LAGS[-1] + 9, len(values) // 2))
        same, tied, apart, close = np.transpose(
            [
                [
                    (is_same := kind[lag:] == kind[:-lag]).sum(),
                    (is_same & (values[lag:] == values[:-lag])).sum(),
                    (is_apart := ~is_same & is_telling[lag:] & is_telling[:-lag]).sum(),
                    (is_apart & (np.abs(residuals[lag:] - residuals[:-lag]) < CLOSE * scale)).sum(),
                ]
                for lag in lags
            ]
        )
        tests = ((same, tied), (apart, close))
        return any(_excess(pairs, matches, lag) > SHARED_SDS for pairs, matches in tests for lag in LAGS)


def _excess(pairs: Array, matches: Array, lag: int) -> float:
    """In deviations, by how much more often the pairs up to `lag` match than those at the next lags."""
    near, far = slice(lag), slice(lag, 3 * lag + 8)
    n_near, n_far = pairs[near].sum(), pairs[far].sum()
    if not n_near or not n_far:
        return 0.0
    pooled = (matches[near].sum() + matches[far].sum() + 1) / (n_near + n_far + 2)
    gap = matches[near].sum() / n_near - matches[far].sum() / n_far
    return float(gap / np.sqrt(pooled * (1 - pooled) * (1 / n_near + 1 / n_far)))

"""Confidence bounds, as plain functions on arrays."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from pbnb_core.common.arrays import Array, Values


def draws_to_hit(share: float, risk: float) -> int:
    """Uniform draws after which a set of volume `share` is missed with probability at most `risk`."""
    return math.ceil(math.log(risk) / math.log1p(-share))


def share_upper_bound(hits: Any, n: Any, risk: float) -> Array:
    """The one-sided Clopper-Pearson bound on a share, from `hits` in `n` independent draws."""
    misses = np.asarray(n - hits, dtype=float)
    return np.where(misses > 0, special.betaincinv(hits + 1.0, np.maximum(misses, 1e-9), 1 - risk), 1.0)


def quantile_ranks(n: int, share: float, risk: float) -> tuple[int, int]:
    """Ranks r and s, from 1, of the order statistics that enclose a quantile but for `risk`.

    A rank of 0 or n + 1 means that the sample is too small to bound that side.
    """
    return int(stats.binom.ppf(risk / 2, n, share)), int(stats.binom.isf(risk / 2, n, share)) + 1


def robust_sd(values: Values) -> float:
    """The deviation of the bulk, from the median distance to the median."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def mean_interval(values: Values, risk: float = 0.05) -> tuple[float, float]:
    """Student's interval for the mean of independent draws."""
    if len(values) < 2:
        return -math.inf, math.inf
    half = special.stdtrit(len(values) - 1, 1 - risk / 2) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)

"""What PBnB's first sample proves about the good set. The proof is in docs/internals/proofs.md."""

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import Array


def least_hits(n: int, expected: float, risk: float) -> int:
    """How many of `n` independent draws hit a set, but for `risk`, if `expected` do on average.

    The draws' chances may differ: up to the mean, equal ones are the worst case (Hoeffding 1956).
    """
    return int(min(stats.binom.ppf(risk, n, min(1.0, expected / n)), expected))


def median_ceiling(draws: Array, risk: float) -> float:
    """The order statistic that is at least the median but for `risk`, whatever the distribution."""
    below = int(stats.binom.isf(risk, len(draws), 0.5))
    return float(np.sort(draws)[below]) if below < len(draws) else np.inf


class Witnesses:
    """At least `count` sampled points are good and have a `low` no greater than their true value.

    `draws[i]` are the values of a point that was sampled `repeats[i]` times, and at least `hits` of
    those samples are good. `risk` is the chance that noise makes the count wrong.
    """

    def __init__(self, draws: Array, repeats: Array, hits: int, risk: float) -> None:
        # A point that was sampled again shares its noise with itself, so it counts once.
        good = 1 + int(np.searchsorted(np.cumsum(np.sort(repeats)[::-1]), hits))
        size = draws.shape[1]
        if size == 1:  # only without noise
            self.count, self.low = good, draws[:, 0]
            return
        counts = stats.binom.ppf(risk, good, stats.binom.sf(np.arange(size), size, 0.5))
        # A higher draw is closer to the true value, but fewer points have it below. Keep half of them.
        rank = max(0, int(np.count_nonzero(2 * counts >= good)) - 1)
        self.count, self.low = int(counts[rank]), np.partition(draws, rank, axis=1)[:, rank].copy()

    def rivals(self, best: int, ceiling: float) -> Array:
        """The points that can be witnesses if `best`, whose value is at most `ceiling`, is not good."""
        rivals = np.flatnonzero(self.low < ceiling)
        return rivals[rivals != best]

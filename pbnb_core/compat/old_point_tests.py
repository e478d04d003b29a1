"""The first release's sequential bounds on one point's true value.

A test looks at the draws a few times. Over all its looks, its lower bound exceeds the true value
with probability at most `beta`, and likewise its upper bound falls below it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special, stats

from pbnb_core.common.arrays import Array, Values
from pbnb_core.methods.guided.certifying.bets import BOUNDED, EXACT, MEAN


@cache
def sign_ranks(looks: tuple[int, ...], beta: float) -> tuple[int, ...]:
    """For each look, the rank of the draw that is the lower bound; 0 for none.

    The bound passes the median when fewer draws than its rank are below the median. The chance that
    this ever happens is followed exactly, for a fair coin.
    """
    alive, spent, seen, ranks = np.ones(1), 0.0, 0, []
    for n in looks:
        alive = np.convolve(alive, stats.binom.pmf(np.arange(n - seen + 1), n - seen, 0.5))
        early = min(0.5 ** looks[0], beta)  # so that the first look can clear a point
        allowed = early + (beta - early) * np.sqrt(n / looks[-1])
        rank = int(np.searchsorted(np.cumsum(alive), allowed - spent, side="right"))
        spent += alive[:rank].sum()
        alive[:rank], seen = 0, n
        ranks.append(rank)
    return tuple(ranks)


def _chernoff_lower(means: Values, n: int, risk: float) -> Array:
    """The least mean that draws within [0, 1] could have had (Hoeffding 1963, Theorem 1)."""
    low, high = np.zeros_like(means), means
    for _ in range(40):
        middle = (low + high) / 2
        too_far = n * (special.rel_entr(means, middle) + special.rel_entr(1 - means, 1 - middle)) > -np.log(
            risk
        )
        low, high = np.where(too_far, middle, low), np.where(too_far, high, middle)
    return low


@dataclass(frozen=True)
class PointTest:
    kind: int
    looks: tuple[int, ...] = (1,)
    value_range: tuple[float, float] = (0.0, 1.0)
    beta: float = 0.0

    def interval(self, draws: Array) -> tuple[Array, Array]:
        """Bounds from each row of draws. A failed draw counts against both."""
        low, high = self.value_range
        return self._lower(draws, low, high), -self._lower(-draws, -high, -low)

    def _lower(self, draws: Array, low: float, high: float) -> Array:
        n, risk = draws.shape[1], self.beta / len(self.looks)
        if self.kind == BOUNDED:
            shares = np.clip((np.nan_to_num(draws, nan=low) - low) / (high - low), 0, 1)
            return low + (high - low) * _chernoff_lower(shares.mean(axis=1), n, risk)
        if self.kind == MEAN:
            bounds = draws.mean(axis=1) + special.stdtrit(n - 1, risk) * draws.std(axis=1, ddof=1) / np.sqrt(
                n
            )
            return np.where(np.isnan(bounds), -np.inf, bounds)
        rank = 1 if self.kind == EXACT else sign_ranks(self.looks, self.beta)[self.looks.index(n)]
        ordered = np.sort(np.where(np.isnan(draws), -np.inf, draws), axis=1)
        return ordered[:, rank - 1] if rank else np.full(len(draws), -np.inf)

"""Sequential bounds on one point's true value.

A test looks at the draws a few times. Over all its looks, its lower bound exceeds the true value
with probability at most `beta`, and likewise its upper bound falls below it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal, special, stats

from pbnb_core.common.arrays import Array, Values

EXACT, SIGN, BOUNDED, MEAN = range(4)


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

    @classmethod
    def spanning(
        cls, kind: int, first: int, last: int, value_range: tuple[float, float], beta: float
    ) -> "PointTest":
        count = 1 + round(np.log(last / first) / np.log(1.5 if kind == SIGN else 2))
        return cls(
            kind, tuple(np.geomspace(first, last, count).round().astype(int).tolist()), value_range, beta
        )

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

    def forecast(self, margins: Array, failing: Array) -> tuple[Array, Array]:
        """The chance of clearing points `margins` noise deviations from a level, and the draws it takes."""
        if self.kind == EXACT:
            return (margins > 0) * (1 - failing), np.ones(len(margins))
        chance = special.ndtr(margins)
        cleared, draws = _power(self)
        grid = np.linspace(0, 1, len(draws))
        intact = (1 - failing) ** self.looks[0] if self.kind == MEAN else 1
        lost = 0 if self.kind == MEAN else failing
        settled = np.maximum(chance, 1 - chance) * (1 - failing)
        return (
            intact * np.interp(chance * (1 - lost), grid, cleared),
            np.interp(np.maximum(settled, 0.5), grid, draws),
        )


@cache
def _power(test: PointTest) -> tuple[Array, Array]:
    """The two figures of `forecast`, by the chance that one draw falls on the right side."""
    looks, chance = np.array(test.looks), np.linspace(0, 1, 201)[:, None]
    if test.kind == SIGN:
        alive, by_look = np.ones((len(chance), 1)), np.empty((len(chance), len(looks)))
        for look, (step, rank) in enumerate(
            zip(np.diff(looks, prepend=0), sign_ranks(test.looks, test.beta), strict=True)
        ):
            alive = signal.fftconvolve(alive, stats.binom.pmf(np.arange(step + 1), step, 1 - chance), axes=1)
            alive[:, :rank] = 0
            by_look[:, look] = 1 - alive.sum(axis=1)
    else:
        risk = test.beta / len(looks)
        needed = -special.ndtri(risk) if test.kind == MEAN else np.sqrt(-2 * np.log(risk))
        by_look = special.ndtr(special.ndtri(np.clip(chance, 0.002, 0.998)) * np.sqrt(looks) - needed)
    by_look = np.clip(np.maximum.accumulate(by_look, axis=1), 0, 1)
    unsettled = np.maximum(1 - by_look - by_look[::-1], 0)
    return by_look[:, -1], looks[0] + unsettled[:, :-1] @ np.diff(looks)

"""Upper bounds on means that hold after every number of draws at once. See docs/internals/proofs.md."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Mask, Values

# The prior on a mean, in deviations, is a mixture of half-normal ones. Any mixture is valid: the wide
# part decides clear cases in few draws, and the narrow one keeps long races efficient.
PRECISIONS, WEIGHTS = np.array([0.05, 2.0, 40.0]), np.array([0.2, 0.6, 0.2])
STAKES = np.array([0.9, 0.6, 0.3, 0.15, 0.07, 0.03, 0.01])[:, None]
WILDEST = 7  # a kurtosis that normal draws exceed about once in a thousand times, at any count
ENOUGH_WILD = 8  # far values, from which their mean is near-normal again
DUST = 1e-12  # of the values' size, which is rounding


@lru_cache(maxsize=4096)
def student_reach(n: int, risk: float) -> float:
    """How far above the mean of `n` normal draws the true mean may be, in their own deviations."""

    def log_wealth(reach: Array) -> Array:
        log_ratios = -np.log1p(-n / (n + PRECISIONS) * reach**2 / (1 + reach**2))
        sides = 2 * special.stdtr(n, np.sqrt(n * np.expm1(log_ratios)))
        factors = WEIGHTS * sides * np.sqrt(PRECISIONS / (n + PRECISIONS))
        return np.asarray(np.logaddexp.reduce(np.log(factors) + n / 2 * log_ratios, axis=1))

    low, high = 1e-4, 1e3
    for _ in range(3 * (n > 1)):  # each pass narrows it, and `high` always suffices
        reaches = np.geomspace(low, high, 32)
        if not (suffices := log_wealth(reaches[:, None]) >= -math.log(risk)).any():
            return math.inf
        first = int(np.argmax(suffices))
        low, high = reaches[max(first - 1, 0)], reaches[first]
    return float(high) if n > 1 else math.inf


class Columns(NamedTuple):
    """What the bounds need to know of some columns of draws, in which NaN is no draw."""

    counts: Array
    means: Values
    variances: Values
    high_tails: Values  # the roots of the fourth moments above the means
    spreads: Values  # deviations, widened where draws tie
    dust: Values

    @classmethod
    def of(cls, draws: Array, sizes: Values | float = 0.0, jumps: Values | float = 0.0) -> "Columns":
        """`sizes` are those of the numbers that the draws were worked out from.

        Draws that mostly tie hide their spread, so they count as if one more had made one of the `jumps`.
        """
        is_draw, dust = ~np.isnan(draws), DUST * (sizes + np.zeros(draws.shape[1]))
        counts = is_draw.sum(axis=0)
        means = np.where(is_draw, draws, 0).sum(axis=0) / (divisors := np.maximum(counts, 1))
        gaps, steps = np.where(is_draw, draws - means, 0), np.abs(np.diff(draws, axis=0))
        scale = np.maximum(np.abs(gaps).max(axis=0, initial=0), 1e-300)  # so that no power overflows
        squares = (gaps / scale) ** 2
        variances = squares.sum(axis=0) / divisors * scale**2
        ties = (steps <= dust).sum(axis=0) / np.maximum((steps >= 0).sum(axis=0), 1)
        return cls(
            counts,
            np.where(counts > 0, means, np.nan),
            variances,
            np.sqrt((squares**2 * (gaps > 0)).sum(axis=0) / divisors) * scale**2,
            np.sqrt(variances + (ties * jumps) ** 2 / divisors),
            dust,
        )

    def normal_bounds(self, risk: float) -> Values:
        reaches = np.array([student_reach(count, risk) for count in self.counts.tolist()])
        is_known = np.isfinite(reaches) & (self.spreads > 0) & ~self.are_wild
        return np.where(
            is_known, self.means + np.where(is_known, reaches, 0) * self.spreads + self.dust, np.inf
        )

    @property
    def are_wild(self) -> Mask:
        """Whether a few high values decide a mean, as they do not in normal draws."""
        limits = np.maximum(WILDEST, self.counts / ENOUGH_WILD)
        return np.asarray(self.high_tails > np.sqrt(limits) * (self.spreads**2 + self.dust**2))

    def betting_bounds(self, risk: float, top: float) -> Values:
        """For draws that are at most `top`, whatever their distribution."""
        n, room = np.maximum(self.counts, 1), np.maximum(top - np.nan_to_num(self.means), 1e-300)
        price, curvature = math.log(len(STAKES) / risk) / n, -STAKES - np.log1p(-STAKES)
        # The least share of the room at which a bettor with one of the stakes is sure to have won.
        a, b = STAKES + curvature + price, STAKES + 2 * price
        discriminants = b**2 - 4 * a * (price + curvature * (np.sqrt(self.variances) / room) ** 2)
        shares = np.where(discriminants >= 0, (b - np.sqrt(np.abs(discriminants))) / (2 * a), 1).min(axis=0)
        return np.where(self.counts > 0, np.minimum(self.means + shares * room + self.dust, top), top)

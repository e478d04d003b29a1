"""Scales on which a model can follow an output's values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pbnb_core.common.arrays import Array, Values
from pbnb_core.model import tuning

FINEST = 1e-120  # of the values' range, for the unit of a scale, so that squares on it do not overflow


@dataclass(frozen=True)
class Warp:
    """Linear up to the median and logarithmic above it, so that bad values cannot drown the good."""

    knee: float
    softness: float  # how far above the knee the logarithm sets in
    unit: float  # of the warped scale, on which values have a deviation of one

    @classmethod
    def of(cls, values: Values, softness: float) -> "Warp":
        least, low, knee = np.quantile(values, [0, 0.05, 0.5])
        gap = max(knee - low, (knee - least) / 100) or np.abs(values - knee).mean() or 1.0
        gap = max(gap, FINEST * max(np.ptp(values), FINEST**0.25))
        return cls(knee, softness * gap, float(cls(knee, softness * gap, gap)(values).std() or 1.0) * gap)

    @classmethod
    def linear(cls, values: Values) -> "Warp":
        span = max(np.ptp(values), FINEST)
        return cls(values.max(), span, float((values / span - values.max() / span).std() or 1.0) * span)

    def bent(self, values: Values, bend: float) -> "Warp":
        """The softness shrinks by the factor exp(`bend`), and the knee moves faster to the best value."""
        least = float(values.min())
        # Without this floor, ties for the best would gain any likelihood by being set far below the rest.
        floor = (
            tuning.SOFTNESS_FLOOR * (others.min() - least) if len(others := values[values > least]) else 0.0
        )
        knee = least + (self.knee - least) * math.exp(-2 * bend)
        softness = self.softness * math.exp(-bend) + floor
        warped = Warp(knee, softness, softness)(values)
        warped -= warped.sum() / len(values)  # a fit calls this often, and `std` is slow
        return Warp(knee, softness, (math.sqrt(warped @ warped / len(values)) or 1.0) * softness)

    def __call__(self, values: Values) -> Array:
        excess = (values - self.knee) / self.softness
        return np.where(excess > 0, np.log1p(np.abs(excess)), excess) * (self.softness / self.unit)

    def undo(self, warped: Array) -> Array:
        excess = warped * (self.unit / self.softness)
        is_bent = (excess > 0) & (excess < np.inf)  # an endless interval stays endless
        return self.knee + self.softness * np.where(is_bent, np.expm1(np.clip(excess, 0, 400)), excess)

    def ceiling(self, values: Values) -> float:
        """Values beyond a sevenfold leap are penalties. Lowering them spares the model their cliff."""
        excess = np.sort(np.maximum(values - self.knee, 0)) / self.softness
        leaps = np.flatnonzero(np.diff(np.log1p(excess)) > tuning.PENALTY_LEAP)
        return (
            self.knee + self.softness * (tuning.PENALTY_HEIGHT * excess[leaps[0]] + 0.1)
            if len(leaps)
            else np.inf
        )

    def slope(self, values: Values) -> Array:
        return 1 / self.unit / (1 + np.maximum(values - self.knee, 0) / self.softness)


@dataclass(frozen=True)
class SignedLog:
    """Linear near zero and logarithmic far from it on both sides, for an output whose sign matters."""

    softness: float
    gaps: tuple[float, float]  # below and above zero, as in `gaps_at`
    centre: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, values: Values, softness: float) -> "SignedLog":
        raw = cls(softness, gaps_at(values, 0.0))
        return replace(raw, centre=float(raw(values).mean()), unit=float(raw(values).std() or 1.0))

    def _parted(self, values: Values) -> Values:
        return values + np.where(values <= 0, *self.gaps)

    def __call__(self, values: Values) -> Values:
        return (np.arcsinh(self._parted(values) / self.softness) - self.centre) / self.unit

    @property
    def limit(self) -> float:
        """What parts the warped values of the two signs."""
        return -self.centre / self.unit

    def undo(self, warped: Values) -> Values:
        parted = self.softness * np.sinh(np.clip(warped * self.unit + self.centre, -400, 400))
        return parted - np.clip(parted, *self.gaps)

    def slope(self, values: Values) -> Values:
        return 1 / self.unit / np.hypot(self._parted(values), self.softness)


def gaps_at(values: Values, limit: float) -> tuple[float, float]:
    """Shifts for the values up to a limit and above it, where good ones pile up there as zero defects do.

    A smooth model would put half of such a plateau on the wrong side.
    """
    good, excesses = values[values <= limit], values[values > limit] - limit
    if not len(good) or np.count_nonzero(good == good.max()) < max(3, len(good) / 5):
        return 0.0, 0.0
    # The first results are spread out, where later ones crowd at the limit.
    gap = np.median(excesses[:12]) / 4 if len(excesses) else 1 + np.ptp(good)
    if limit - good.max() >= gap / 20:  # the limit may be one for the mean, as of wins and losses
        return 0.0, 0.0
    return -gap - (excesses.min() if len(excesses) else 0), gap


def clear_of(values: Values, limit: float) -> Values:
    return values + np.where(values <= limit, *gaps_at(values, limit))

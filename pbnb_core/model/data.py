"""Results in the form that a model takes: one row for each distinct point, on a tamer scale."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Points, Rows, Values, distinct_rows, row_keys

PENALTY_LEAP = 2  # in logarithms; smaller takes more steep slopes for penalties
PENALTY_HEIGHT = 1.2  # times the worst real value: still the worst, but no cliff
SOFTNESS_FLOOR = 0.1  # of the gap between the two best values
LEAST_ERROR = 1e-3  # of the largest, so that a value without an error weighs much, but not infinitely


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
        return cls(knee, softness * gap, float(cls(knee, softness * gap, gap)(values).std() or 1.0) * gap)

    def bent(self, values: Values, bend: float) -> "Warp":
        """The softness shrinks by the factor exp(`bend`), and the knee moves faster to the best value."""
        least = float(values.min())
        # Without this floor, ties for the best would gain any likelihood by being set far below the rest.
        floor = SOFTNESS_FLOOR * (values[values > least].min() - least) if (values > least).any() else 0.0
        knee, softness = (
            least + (self.knee - least) * math.exp(-2 * bend),
            self.softness * math.exp(-bend) + floor,
        )
        return Warp(knee, softness, float(Warp(knee, softness, softness)(values).std() or 1.0) * softness)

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
        leaps = np.flatnonzero(np.diff(np.log1p(excess)) > PENALTY_LEAP)
        return self.knee + self.softness * (PENALTY_HEIGHT * excess[leaps[0]] + 0.1) if len(leaps) else np.inf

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


@dataclass(frozen=True)
class TrainingData:
    """`targets` are warped means of `counts` values, whose squared deviations add up to `squares`.

    `medians` are warped too. Of two middle values they are the worse, so one lucky draw counts for nothing.
    """

    points: Points
    targets: Values
    medians: Array
    counts: Array
    squares: Array
    variances: Values  # of each target, as far as they are known: from standard errors and stopped runs
    warp: Warp | SignedLog
    is_binary: bool
    plain: Warp | None = None  # the warp before it was bent, if it was

    @classmethod
    def of(
        cls,
        points: Points,
        values: Values,
        softness: float,
        typical: Values | None = None,
        errors: Values | None = None,
    ) -> "TrainingData":
        """From results that include no failure. The scale suits the `typical` values, or else all."""
        values, groups = np.clip(values, -LARGEST, LARGEST), _Groups(points, errors)
        means = groups.means(values)
        typical = means if typical is None else np.clip(typical, -LARGEST, LARGEST)
        ceiling = Warp.of(typical, softness).ceiling(means)
        values = np.where(means[groups.kind] > ceiling, ceiling, values)
        return groups.warped(
            values, np.minimum(means, ceiling), Warp.of(np.minimum(typical, ceiling), softness)
        )

    @classmethod
    def warped(cls, points: Points, values: Values, warp: SignedLog) -> "TrainingData":
        groups = _Groups(points, None)
        return groups.warped(values, groups.means(values), warp)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Rows) -> "TrainingData":
        columns = ("points", "targets", "medians", "counts", "squares", "variances")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def bent(self, bend: float) -> "TrainingData":
        """The same results, with the warp that they were made with bent so far."""
        if not isinstance(plain := self.plain or self.warp, Warp) or self.is_binary:
            return self
        means, medians = self.warp.undo(self.targets), self.warp.undo(self.medians)
        warp = plain.bent(means, bend)
        stretch = (warp.slope(means) / self.warp.slope(means)) ** 2
        return replace(
            self,
            targets=warp(means),
            medians=warp(medians),
            squares=self.squares * stretch,
            variances=self.variances * stretch,
            warp=warp,
            plain=plain,
        )

    def rescaled(self, points: Points) -> "TrainingData":
        """The same results at other coordinates, with a mean of zero and a deviation of one."""
        centre, unit = self.targets.mean(), self.targets.std() or 1.0
        targets, medians = (self.targets - centre) / unit, (self.medians - centre) / unit
        squares, variances = self.squares / unit**2, self.variances / unit**2
        return replace(
            self,
            points=points,
            targets=targets,
            medians=medians,
            squares=squares,
            variances=variances,
            plain=None,
        )

    @cached_property
    def _target_at(self) -> dict[bytes, float]:
        return dict(
            zip(
                row_keys(self.points),
                np.where(self.variances > 0, np.nan, self.targets).tolist(),
                strict=True,
            )
        )

    def overrule(self, points: Points, means: Values, sds: Values) -> tuple[Array, Array]:
        """A prediction for an objective without noise, with what is known in place of what is guessed."""
        known = np.array([self._target_at.get(key, np.nan) for key in row_keys(points)])
        return np.where(np.isnan(known), means, known), sds * np.isnan(known)


class _Groups:
    """Results by point. One with a smaller standard error weighs more in its point's mean."""

    def __init__(self, points: Points, errors: Values | None) -> None:
        first, self.kind = distinct_rows(points)
        self._points, self._counts = points[first], np.bincount(self.kind)
        self._errors, self._weights = np.zeros(len(points)), np.ones(len(points))
        if errors is not None and errors.any():
            self._errors = np.minimum(errors, LARGEST)
            self._weights = np.maximum(self._errors / self._errors.max(), LEAST_ERROR) ** -2
        self._totals = np.bincount(self.kind, self._weights)

    def means(self, values: Values) -> Values:
        return np.bincount(self.kind, values * self._weights) / self._totals

    def warped(self, values: Values, means: Values, warp: Warp | SignedLog) -> TrainingData:
        kind, counts, slopes = self.kind, self._counts, warp.slope(means)[self.kind]
        shares, errors = self._weights / self._totals[kind], (self._errors * slopes) ** 2
        variances = np.bincount(kind, shares**2 * errors)
        # Only the scatter that the known errors do not explain is noise for the model to learn.
        explained = np.bincount(kind, errors * (1 - 2 * shares) + variances[kind])
        squares = np.maximum(np.bincount(kind, ((values - means[kind]) * slopes) ** 2) - explained, 0)
        medians = values[np.lexsort((values, kind))[np.cumsum(counts) - (counts + 1) // 2]]
        medians, is_binary = (
            np.where(np.bincount(kind, errors) > 0, means, medians),
            len(np.unique(values)) <= 2,
        )
        return TrainingData(
            self._points, warp(means), warp(medians), counts, squares, variances, warp, is_binary
        )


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

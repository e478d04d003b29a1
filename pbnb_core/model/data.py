"""Results in the form that a model takes: one row for each distinct point, on a tamer scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Points, Rows, Values, distinct_rows, row_keys

PENALTY_LEAP = 2  # in logarithms; smaller takes more steep slopes for penalties
PENALTY_HEIGHT = 1.2  # times the worst real value: still the worst, but no cliff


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

    def __call__(self, values: Values) -> Array:
        excess = (values - self.knee) / self.softness
        return np.where(excess > 0, np.log1p(np.abs(excess)), excess) * (self.softness / self.unit)

    def undo(self, warped: Array) -> Array:
        excess = warped * (self.unit / self.softness)
        return self.knee + self.softness * np.where(excess > 0, np.expm1(np.clip(excess, 0, 400)), excess)

    def ceiling(self, values: Values) -> float:
        """Values beyond a sevenfold leap are penalties. Lowering them spares the model their cliff."""
        excess = np.sort(np.maximum(values - self.knee, 0)) / self.softness
        leaps = np.flatnonzero(np.diff(np.log1p(excess)) > PENALTY_LEAP)
        return self.knee + self.softness * (PENALTY_HEIGHT * excess[leaps[0]] + 0.1) if len(leaps) else np.inf

    def slope(self, values: Values) -> Array:
        return 1 / self.unit / (1 + np.maximum(values - self.knee, 0) / self.softness)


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
    warp: Warp
    is_binary: bool

    @classmethod
    def of(
        cls, points: Points, values: Values, softness: float, typical: Array | None = None
    ) -> "TrainingData":
        """From results that include no failure. The scale suits the `typical` values, or else all."""
        values = np.clip(values, -LARGEST, LARGEST)
        first, kind = distinct_rows(points)
        counts = np.bincount(kind)
        means = np.bincount(kind, values) / counts
        typical = means if typical is None else np.clip(typical, -LARGEST, LARGEST)
        ceiling = Warp.of(typical, softness).ceiling(means)
        values, means = np.where(means[kind] > ceiling, ceiling, values), np.minimum(means, ceiling)
        warp = Warp.of(np.minimum(typical, ceiling), softness)
        squares = np.bincount(kind, ((values - means[kind]) * warp.slope(means)[kind]) ** 2)
        medians = values[np.lexsort((values, kind))[np.cumsum(counts) - (counts + 1) // 2]]
        return cls(
            points[first], warp(means), warp(medians), counts, squares, warp, len(np.unique(values)) <= 2
        )

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Rows) -> "TrainingData":
        columns = ("points", "targets", "medians", "counts", "squares")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def rescaled(self, points: Points) -> "TrainingData":
        """The same results at other coordinates, with a mean of zero and a deviation of one."""
        centre, unit = self.targets.mean(), self.targets.std() or 1.0
        targets, medians = (self.targets - centre) / unit, (self.medians - centre) / unit
        return replace(self, points=points, targets=targets, medians=medians, squares=self.squares / unit**2)

    @cached_property
    def _target_at(self) -> dict[bytes, float]:
        return dict(zip(row_keys(self.points), self.targets.tolist(), strict=True))

    def overrule(self, points: Points, means: Values, sds: Values) -> tuple[Array, Array]:
        """A prediction for an objective without noise, with what is known in place of what is guessed."""
        known = np.array([self._target_at.get(key, np.nan) for key in row_keys(points)])
        return np.where(np.isnan(known), means, known), sds * np.isnan(known)

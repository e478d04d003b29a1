"""Results in the form that a model takes: one row for each distinct point, on a tamer scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbnb_core.arrays import LARGEST, Array, distinct_rows, row_keys


@dataclass(frozen=True)
class Warp:
    """Linear up to the median and logarithmic above it, so that bad values cannot drown the good."""

    knee: float
    softness: float
    unit: float

    @classmethod
    def of(cls, values: Array, softness: float) -> "Warp":
        least, low, knee = np.quantile(values, [0, 0.05, 0.5])
        gap = max(knee - low, (knee - least) / 100) or np.abs(values - knee).mean() or 1.0
        return cls(knee, softness * gap, float(cls(knee, softness * gap, gap)(values).std() or 1.0) * gap)

    def __call__(self, values: Array) -> Array:
        excess = (values - self.knee) / self.softness
        return np.where(excess > 0, np.log1p(np.abs(excess)), excess) * (self.softness / self.unit)

    def undo(self, warped: Array) -> Array:
        excess = warped * (self.unit / self.softness)
        return self.knee + self.softness * np.where(excess > 0, np.expm1(np.clip(excess, 0, 400)), excess)

    def ceiling(self, values: Array) -> float:
        """Values beyond a sevenfold leap are penalties. Lowering them spares the model their cliff."""
        excess = np.sort(np.maximum(values - self.knee, 0)) / self.softness
        leaps = np.flatnonzero(np.diff(np.log1p(excess)) > 2)
        return self.knee + self.softness * (1.2 * excess[leaps[0]] + 0.1) if len(leaps) else np.inf

    def slope(self, values: Array) -> Array:
        return 1 / self.unit / (1 + np.maximum(values - self.knee, 0) / self.softness)


@dataclass(frozen=True)
class Evidence:
    """`targets` are warped means of `counts` values, whose squared deviations add up to `squares`.

    `medians` are warped too. Of two middle values they are the worse, so one lucky draw counts for nothing.
    """

    points: Array
    targets: Array
    medians: Array
    counts: Array
    squares: Array
    warp: Warp
    is_binary: bool

    @classmethod
    def of(cls, points: Array, values: Array, softness: float, typical: Array | None = None) -> "Evidence":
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

    def take(self, rows: Array) -> "Evidence":
        columns = ("points", "targets", "medians", "counts", "squares")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def rescaled(self, points: Array) -> "Evidence":
        """The same results at other coordinates, with a mean of zero and a deviation of one."""
        centre, unit = self.targets.mean(), self.targets.std() or 1.0
        targets, medians = (self.targets - centre) / unit, (self.medians - centre) / unit
        return replace(self, points=points, targets=targets, medians=medians, squares=self.squares / unit**2)

    @cached_property
    def _target_at(self) -> dict[bytes, float]:
        return dict(zip(row_keys(self.points), self.targets.tolist(), strict=True))

    def overrule(self, points: Array, means: Array, sds: Array) -> tuple[Array, Array]:
        """A prediction for an objective without noise, with what is known in place of what is guessed."""
        known = np.array([self._target_at.get(key, np.nan) for key in row_keys(points)])
        return np.where(np.isnan(known), means, known), sds * np.isnan(known)


def spread_over(n: int, most: int) -> Array:
    """At most `most` of `n` indices, evenly spaced."""
    return np.arange(n) if n <= most else np.linspace(0, n - 1, most).astype(int)

"""Results in the form that a model takes: one row for each distinct point, on a tamer scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Points, Rows, Values, distinct_rows, row_keys
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.model.warps import SignedLog, Warp

LEAST_ERROR = 1e-3  # of the largest, so that a value without an error weighs much, but not infinitely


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
    by_seed: "BySeed | None" = None  # if any results share a seed

    @classmethod
    def of(
        cls,
        points: Points,
        values: Values,
        softness: float,
        typical: Values | None = None,
        errors: Values | None = None,
        seeds: Array | None = None,
        lowers_penalties: bool = True,
    ) -> "TrainingData":
        """From results that include no failure. The scale suits the `typical` values, or else all."""
        values, groups = np.clip(values, -LARGEST, LARGEST), _Groups(points, errors, seeds)
        means = groups.means(values)
        if len(np.unique(values)) == 2:  # a rate of wins is a plain mean
            return groups.warped(values, means, Warp.linear(values))
        typical = means if typical is None else np.clip(typical, -LARGEST, LARGEST)
        ceiling = Warp.of(typical, softness).ceiling(means) if lowers_penalties else np.inf
        values = np.where(means[groups.kind] > ceiling, ceiling, values)
        return groups.warped(
            values, np.minimum(means, ceiling), Warp.of(np.minimum(typical, ceiling), softness)
        )

    @classmethod
    def warped(cls, points: Points, values: Values, warp: SignedLog, seeds: Array) -> "TrainingData":
        groups = _Groups(points, None, seeds)
        return groups.warped(values, groups.means(values), warp)

    def of_others(self, points: Points, values: Values, errors: Values, seeds: Array) -> "TrainingData":
        """Other results on the same scale, with none above the highest of these."""
        values, groups = (
            np.minimum(values, self.warp.undo(self.finest.targets.max())),
            _Groups(points, errors, seeds),
        )
        return groups.warped(values, groups.means(values), self.warp)

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Rows) -> "TrainingData":
        columns = ("points", "targets", "medians", "counts", "squares", "variances")
        by_seed = self.by_seed and self.by_seed.of_points(rows, len(self))
        return replace(self, **{name: getattr(self, name)[rows] for name in columns}, by_seed=by_seed)

    def about_the_mean(self) -> "TrainingData":
        return replace(self, by_seed=self.by_seed and self.by_seed._replace(is_about_the_mean=True))

    @property
    def finest(self) -> "TrainingData":
        return self if self.by_seed is None else self.by_seed.data

    def bent(self, bend: float) -> "TrainingData":
        """The same results, with the warp that they were made with bent so far."""
        if not isinstance(plain := self.plain or self.warp, Warp) or self.is_binary:
            return self
        return self._on(plain.bent(self.warp.undo(self.finest.targets), bend), plain)

    def _on(self, warp: Warp, plain: Warp) -> "TrainingData":
        means, medians = self.warp.undo(self.targets), self.warp.undo(self.medians)
        stretch = (warp.slope(means) / self.warp.slope(means)) ** 2
        return replace(
            self,
            targets=warp(means),
            medians=warp(medians),
            squares=self.squares * stretch,
            variances=self.variances * stretch,
            warp=warp,
            plain=plain,
            by_seed=self.by_seed and self.by_seed._replace(data=self.by_seed.data._on(warp, plain)),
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
            by_seed=None,
        )

    @cached_property
    def _row_at(self) -> dict[bytes, int]:
        return {key: row for row, key in enumerate(row_keys(self.points))}

    def rows_of(self, points: Points) -> Rows:
        """-1 for a point that has none."""
        return np.array([self._row_at.get(key, -1) for key in row_keys(points)], dtype=np.intp)

    def overrule(self, points: Points, means: Values, sds: Values) -> tuple[Array, Array]:
        """A prediction for an objective without noise, with what is known in place of what is guessed."""
        is_known = ((rows := self.rows_of(points)) >= 0) & (self.variances[rows] == 0)
        return np.where(is_known, self.targets[rows], means), sds * ~is_known


class BySeed(NamedTuple):
    """The same results with a row for each point and shared seed. A point's other results have one row."""

    data: TrainingData
    seeds: Array
    owners: Rows  # each row's point
    is_about_the_mean: bool = False  # of the values over the seeds, and not that of the warped values

    def take(self, rows: Rows) -> "BySeed":
        return self._replace(data=self.data.take(rows), seeds=self.seeds[rows], owners=self.owners[rows])

    def of_points(self, points: Rows, n_points: int) -> "BySeed":
        position = np.full(n_points, -1)
        position[points] = np.arange(len(points))
        owners = position[self.owners]
        return self._replace(owners=owners).take(np.flatnonzero(owners >= 0))


class _Groups:
    """Results by point. One with a smaller standard error weighs more in its point's mean."""

    def __init__(
        self, points: Points, errors: Values | None, seeds: Array | None = None, apart: Array | None = None
    ) -> None:
        """Results that differ in `apart` are kept so."""
        self._first, self.kind = first, _ = distinct_rows(
            points if apart is None else np.column_stack([points, apart])
        )
        self._seeds = seeds
        is_shared = seeds is not None and (seeds != NO_SEED).any()
        self._by_seed = _Groups(points, errors, apart=seeds) if is_shared else None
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
        shares, errors = self._weights / self._totals[kind], np.minimum(self._errors * slopes, LARGEST) ** 2
        variances = np.bincount(kind, shares**2 * errors)
        # Only the scatter that the known errors do not explain is noise for the model to learn.
        explained = np.bincount(kind, errors * (1 - 2 * shares) + variances[kind])
        squares = np.maximum(np.bincount(kind, ((values - means[kind]) * slopes) ** 2) - explained, 0)
        medians = values[np.lexsort((values, kind))[np.cumsum(counts) - (counts + 1) // 2]]
        medians, is_binary = (
            np.where(np.bincount(kind, errors) > 0, means, medians),
            len(np.unique(values)) <= 2,
        )
        data = TrainingData(
            self._points, warp(means), warp(medians), counts, squares, variances, warp, is_binary
        )
        if (finer := self._by_seed) is None or self._seeds is None:
            return data
        rows = finer.warped(values, finer.means(values), warp)
        return replace(data, by_seed=BySeed(rows, self._seeds[finer._first], kind[finer._first]))

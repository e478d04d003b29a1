"""Exact answers for a small space without noise, in which every point has been evaluated."""

from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import Array, Points, Values, distinct_rows, group_min
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition

ROUNDING = 1e-9  # of a sum of shares


@dataclass(frozen=True)
class Table:
    """Every feasible point, with its value (NaN if it only failed) and its share of the space."""

    cube: Cube
    points: Points
    values: Values
    shares: Array

    @classmethod
    def of(cls, cube: Cube, points: Points, values: Values) -> "Table | None":
        """`None` unless the results cover the space."""
        if not cube.finite or (not cube.constrained and len(points) < cube.size) or cube.listing is None:
            return None
        is_feasible = cube.feasible(points)  # the constraint may have changed since
        points, values = points[is_feasible], values[is_feasible]
        first, kind = distinct_rows(points)
        if len(first) < len(cube.listing):
            return None
        least, (below, above) = group_min(kind, values, len(first)), cube.cell_edges(points[first])
        volumes = (above - below).prod(axis=1)
        return cls(cube, points[first], np.where(np.isinf(least), np.nan, least), volumes / volumes.sum())

    def optimum(self) -> Partition:
        is_best = self.values == np.nanmin(self.values)
        return Partition.of_points(self.cube, self.points, np.where(is_best, UNDECIDED, PRUNED))

    def split_at(self, level: float) -> Partition:
        status = np.select([self.values <= level, self.values > level], [MAINTAINED, PRUNED], UNDECIDED)
        return Partition.of_points(self.cube, self.points, status)

    def _quantile(self, delta: float, failed_as: float) -> tuple[float, bool]:
        """The value at which the best `delta` share ends, and whether all its ties fit in that share."""
        values = np.where(np.isnan(self.values), failed_as, self.values)
        order = np.argsort(values)
        level = values[order][np.argmax(np.cumsum(self.shares[order]) >= delta - ROUNDING)]
        return float(level), bool(self.shares[values <= level].sum() <= delta + ROUNDING)

    def level_set(self, delta: float) -> tuple[Partition, float, float]:
        """The boxes, and the range of the quantile. A point that failed may have been good or bad."""
        (low, ties_fit), (high, _) = self._quantile(delta, -np.inf), self._quantile(delta, np.inf)
        is_good = self.values <= low if ties_fit else self.values < low
        status = np.select([is_good, self.values > high], [MAINTAINED, PRUNED], UNDECIDED)
        return Partition.of_points(self.cube, self.points, status), low, high

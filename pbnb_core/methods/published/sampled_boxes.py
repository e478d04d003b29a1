"""What the two PBnB papers share: uniform samples in boxes, replicated and kept across splits."""

from collections.abc import Generator
from typing import Any

import numpy as np

from pbnb_core.common.arrays import (
    LARGEST,
    MAX_COORDINATES,
    Array,
    Column,
    Points,
    Rows,
    Values,
    distinct_rows,
    group_min,
)
from pbnb_core.common.outcomes import StopReason
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, UNDECIDED, Partition
from pbnb_core.methods.base import Context, Incumbent, Search, Stage, history_row
from pbnb_core.methods.incumbents import from_fresh_draws

# One iteration within this limit and MAX_COORDINATES needs about 2 GB.
MAX_EVALUATIONS = 30_000_000
CONFIRMING_DRAWS = 30


class Replications:
    """Distinct points with running statistics of their values. Failures count only as `tried`."""

    def __init__(self, dim: int) -> None:
        self.points = Column(float, dim)
        self._columns = Column(float, 6)

    tried = property(lambda self: self._columns.data[:, 0])
    count = property(lambda self: self._columns.data[:, 1])
    _mean = property(lambda self: self._columns.data[:, 2])
    _squares = property(lambda self: self._columns.data[:, 3])
    least = property(lambda self: self._columns.data[:, 4])
    greatest = property(lambda self: self._columns.data[:, 5])

    def add(self, points: Points, may_repeat: bool) -> Array:
        """The entry of each point. A point that is drawn again keeps its entry."""
        known = len(self.points)
        entries = known + np.arange(len(points))
        if may_repeat:
            first, kind = distinct_rows(np.vstack([self.points.data, points]))
            entries, points = kind[known:], points[first[known:] - known]
        self.points.extend(points)
        self._columns.extend([0, 0, 0, 0, np.inf, -np.inf], len(points))
        return entries

    def update(self, entries: Rows, counts: Array, values: Values) -> None:
        """Merge `counts[i]` consecutive values into entry `entries[i]`."""
        values = np.clip(values, -LARGEST, LARGEST)
        starts, valid = np.cumsum(counts) - counts, ~np.isnan(values)
        added = np.add.reduceat(valid, starts, dtype=float)
        mean = np.add.reduceat(np.where(valid, values, 0), starts) / np.maximum(added, 1)
        squares = np.add.reduceat(np.where(valid, values - mean.repeat(counts), 0) ** 2, starts)
        before, shift = self.count[entries], mean - self._mean[entries]
        weight = added / np.maximum(before + added, 1)
        self.tried[entries] += counts
        self.count[entries] += added
        self._mean[entries] += shift * weight
        self._squares[entries] += squares + shift**2 * before * weight
        self.least[entries] = np.fmin(self.least[entries], np.fmin.reduceat(values, starts))
        self.greatest[entries] = np.fmax(self.greatest[entries], np.fmax.reduceat(values, starts))

    def means(self, entries: Rows) -> Array:
        """Infinite for a point that has only failed, which so ranks last."""
        # Clipping removes rounding, so that equal values stay tied whatever their counts.
        means = np.clip(self._mean[entries], self.least[entries], self.greatest[entries])
        return np.where(self.count[entries] > 0, means, np.inf)

    def variances(self, entries: Rows) -> Array:
        varies = self.least[entries] < self.greatest[entries]
        return varies * self._squares[entries] / np.maximum(self.count[entries] - 1, 1)


class SampledBoxes(Search):
    """Draw `i` is the point `table.points[entry[i]]`, in the undecided box `box[i]`."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.partition, self.table = Partition(self.cube), Replications(self.cube.dim)
        self.entry, self.box = np.empty(0, np.intp), np.empty(0, np.intp)
        self.rng = context.rng("boxes")
        self.confirmed: Incumbent | None = None
        self.confirmations: list[Array] = []  # the fresh draws of each incumbent in turn
        self.history: list[dict[str, Any]] = []
        self.n_evaluations = 0
        self.any_failed = False

    def too_large(self, n_points: float, replications: int) -> StopReason | None:
        """Why an iteration of this size cannot be run, if so. The first one is refused outright."""
        if n_points * replications <= MAX_EVALUATIONS and n_points * self.cube.dim <= MAX_COORDINATES:
            return None
        cause = (
            f"iteration {len(self.history) + 1} needs {n_points:,.0f} points and "
            f"{n_points * replications:,.0f} evaluations, above the limit of {MAX_EVALUATIONS:,} "
            f"evaluations or {MAX_COORDINATES:,} coordinates. Use looser settings or a guided method."
        )
        if not self.history:
            raise ValueError(cause)
        return StopReason(f"too_large: {cause}")

    def top_up(self, boxes: Rows, wanted: Array | int) -> Array:
        """Draw until each box has `wanted` points. Returns how many each has: fewer if infeasible."""
        partition = self.partition
        missing = np.maximum(wanted - np.bincount(self.box, minlength=len(partition))[boxes], 0)
        # Shuffled, so that a budget which ends inside the stage has seen all the boxes.
        box = self.rng.permutation(np.repeat(boxes, missing))
        points, found = self.cube.draw_feasible(partition.lower[box], partition.upper[box], self.rng)
        self.entry = np.concatenate([self.entry, self.table.add(points[found], self.cube.finite)])
        self.box = np.concatenate([self.box, box[found]])
        return np.bincount(self.box, minlength=len(partition))[boxes]

    def replicate(self, entries: Rows, total: int) -> Generator[Stage, Array, Array]:
        """Evaluate until each of `entries` has been tried `total` times. Returns the values, by entry."""
        table, entries = self.table, np.flatnonzero(np.bincount(entries))
        entries = entries[table.tried[entries] < total]
        if not len(entries):
            return np.empty(0)
        counts = (total - table.tried[entries]).astype(np.intp)
        values = yield from self._evaluate(
            Stage(table.points.data[entries], counts, table.tried[entries] > 0)
        )
        table.update(entries, counts, values)
        return values

    def confirm_best(self, entry: int) -> Generator[Stage, Array, None]:
        point = self.table.points.data[entry].copy()
        if self.context.noisy and (self.confirmed is None or (self.confirmed.point != point).any()):
            values = yield from self._evaluate(Stage(point[None], CONFIRMING_DRAWS, seen=True))
            self.confirmations.append(values)
            self.confirmed = from_fresh_draws(point, values) or self.confirmed

    def _evaluate(self, stage: Stage) -> Generator[Stage, Array, Array]:
        values = yield stage
        self.n_evaluations += len(values)
        self.any_failed |= bool(np.isnan(values).any())
        return values

    def box_min(self, values: Values, boxes: Rows) -> Array:
        return group_min(self.box, values, len(self.partition))[boxes]

    def decide(self, boxes: Rows, status: int) -> None:
        self.partition.status[boxes] = status
        undecided = self.partition.status[self.box] == UNDECIDED
        self.entry, self.box = self.entry[undecided], self.box[undecided]

    def branchable(self, sides: Array, resolution: float) -> Array:
        """Whether boxes have several values on a discrete axis, or a diagonal above the resolution."""
        continuous = ~self.cube.discrete
        is_wide = (sides[:, continuous] ** 2).sum(axis=1) > resolution**2 * continuous.sum()
        return is_wide | (sides[:, ~continuous] > 0).any(axis=1)

    def branch(self, boxes: Rows, axes: Array, parts: int) -> None:
        self.partition.branch(boxes, axes, parts)
        self.box = self.partition.locate(self.table.points.data[self.entry], self.box)

    def log_iteration(self, best: float, **figures: Any) -> None:
        row = history_row(self.n_evaluations, best, self.partition.status_shares(), **figures)
        n_boxes = len(self.partition.leaves(UNDECIDED))
        self.history.append(row | {"n_points": len(self.table.points), "n_boxes": n_boxes})

    def propose(self, n: int | None) -> Array:
        rng = self.context.rng("extra", self.context.ticket)
        return self.partition.sample_first((UNDECIDED, MAINTAINED, PRUNED), n or 1, rng)

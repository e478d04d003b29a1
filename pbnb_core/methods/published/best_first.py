"""Best-first branch and bound, for the methods that have real bounds."""

import math
from abc import abstractmethod
from collections.abc import Generator
from typing import Any

import numpy as np

from pbnb_core.common.arrays import MAX_COORDINATES, Array, Column, Points, Rows, Values
from pbnb_core.common.outcomes import ALL_FAILED, FAILURES_BEFORE_GIVING_UP, RESOLVED, StopReason
from pbnb_core.geometry.partition import PRUNED, UNDECIDED, Partition
from pbnb_core.methods.base import Context, Search, Stage, history_row
from pbnb_core.methods.refutations import breaks_a_bound

SPLITS = StopReason("splits: the limit on splits is reached. Raise max_splits to go on.")
NOTHING_LEFT = StopReason("infeasible: every box was found infeasible, or the objective undefined on it.")
BEATEN = "a point was better than the bound of its box"
EMPTY_BOXES = "A box in which 200 draws found no feasible point has none."

Work = Generator[Stage, Array, None]


class BestFirst(Search):
    """`bound` holds each box's lower bound, infinite if it is infeasible, and `live` the boxes left."""

    def __init__(self, context: Context, max_splits: int, resolution: float) -> None:
        super().__init__(context)
        if max_splits * self.cube.dim > MAX_COORDINATES:
            raise ValueError(
                f"max_splits times the dimensions is {max_splits * self.cube.dim:,}, "
                f"above the limit of {MAX_COORDINATES:,}"
            )
        self.max_splits, self.resolution = max_splits, resolution
        self.partition, self.live, self.bound = Partition(self.cube), np.array([0]), Column(float)
        self.bound.append(-math.inf)
        self.rng = context.rng("best first")
        self.n_splits = self.n_evaluations = 0
        self.assumed_empty = False
        self.history: list[dict[str, Any]] = []

    @abstractmethod
    def assess(self, boxes: Rows) -> Work:
        """Set the bound of new boxes, and improve `best_value` with points in them."""

    @property
    @abstractmethod
    def best_value(self) -> float: ...

    @property
    def lowest_bound(self) -> float:
        return float(self.bound.data[self.live].min(initial=self.best_value))

    def is_beaten(self, bounds: Array, points: Points, ceilings: Values) -> bool:
        """Whether a point is better than its box's entry in `bounds` allows."""
        # An infinite bound may only cut off mirror images, whose values are no better than the others.
        lowest = bounds[self.live].min(initial=self.best_value)
        return breaks_a_bound(self.partition, np.where(bounds < math.inf, bounds, lowest), points, ceilings)

    def evaluate(self, points: Points, counts: int = 1, seen: bool = False) -> Generator[Stage, Array, Array]:
        values = (yield Stage(points, counts, seen)) if len(points) else np.empty(0)
        self.n_evaluations += len(values)
        return values

    def inner_points(self, boxes: Rows) -> tuple[Array, Array]:
        """The centre of each box or else any feasible point of it, and whether there was one."""
        lower, upper = self.partition.lower[boxes], self.partition.upper[boxes]
        points = self.cube.snap((lower + upper) / 2)
        found = self.cube.feasible(points)
        if not found.all():
            # The whole space is known to be feasible somewhere, however thinly.
            tries = 200 if len(self.partition) > 1 else 200_000
            points[~found], found[~found] = self.cube.draw_feasible(
                lower[~found], upper[~found], self.rng, tries
            )
            self.assumed_empty |= not found.all()
        return points, found

    def record_boxes(self, priority: Array, share: float) -> Array:
        """The live boxes that come first. Taking a `share` at once adds few splits and saves much time."""
        count = max(1, min(int(share * len(self.live)), self.max_splits - self.n_splits))
        first = np.argpartition(priority, count - 1)[:count]
        return self.live[first[np.argsort(priority[first], kind="stable")]]

    def can_split(self, boxes: Rows) -> Array:
        return self._sides(boxes).max(axis=1) > 0

    def _sides(self, boxes: Rows) -> Array:
        sides = self.partition.sides(boxes)
        return sides * (self.cube.discrete | (sides > self.resolution))

    def split(self, boxes: Rows) -> Array:
        """Halve each box's longest side. The parts start with its bound."""
        first = len(self.partition)
        self.partition.branch(boxes, np.argmax(self._sides(boxes).round(14), axis=1))
        self.bound.extend(self.bound.data[boxes].repeat(2))
        parts = np.arange(first, len(self.partition))
        self.live = np.concatenate([self.live[~np.isin(self.live, boxes)], parts])
        self.n_splits += len(boxes)
        return parts

    def prune(self, doomed: Array) -> None:
        self.partition.status[self.live[doomed]] = PRUNED
        self.live = self.live[~doomed]

    def close_the_gap(self, tolerance: float) -> Generator[Stage, Array, StopReason]:
        """The search on exact values: split the lowest boxes, and prune those above the best value."""
        reason = yield from self._close_the_gap(tolerance)
        return ALL_FAILED if self.n_evaluations and self.best_value == math.inf else reason

    def _close_the_gap(self, tolerance: float) -> Generator[Stage, Array, StopReason]:
        yield from self.assess(self.live)
        while True:
            bounds = self.bound.data[self.live]
            self.prune((bounds > self.best_value + 1e-12 * abs(self.best_value)) | (bounds == math.inf))
            self.log()
            if self.best_value == math.inf and (
                not len(self.live) or self.n_evaluations >= FAILURES_BEFORE_GIVING_UP
            ):
                return NOTHING_LEFT
            if (
                self.best_value - self.lowest_bound
                <= tolerance * max(1, min(abs(self.best_value), abs(self.lowest_bound)))
                < math.inf
            ):
                return StopReason("converged: the bound is within the tolerance of the best value.")
            if self.n_splits >= self.max_splits:
                return SPLITS
            boxes = self.record_boxes(self.bound.data[self.live], 0.05)
            can = self.can_split(boxes)
            if not can[0]:
                return RESOLVED
            yield from self.assess(self.split(boxes[can]))

    def _row(self) -> dict[str, Any]:
        figures = {"bound_value": self.lowest_bound, "n_splits": self.n_splits, "n_boxes": len(self.live)}
        return history_row(self.n_evaluations, self.best_value, self.partition.status_shares(), **figures)

    def log(self) -> None:
        if not self.history or self.n_splits > 1.3 * self.history[-1]["n_splits"]:
            self.history.append(self._row())

    def full_history(self) -> list[dict[str, Any]]:
        return [row for row in self.history if row["n_splits"] < self.n_splits] + [self._row()]

    def propose(self, n: int | None) -> Array:
        return self.partition.sample_first(
            (UNDECIDED, PRUNED), n or 1, self.context.rng("extra", self.context.ticket)
        )

"""The settings that are likely to work: they do not fail, and they meet the measured constraints."""

from collections.abc import Callable

import numpy as np

from pbnb_core.common.arrays import Mask, Points, Rows, Values, spread_over
from pbnb_core.common.readings import SET_ASIDE
from pbnb_core.geometry import thin
from pbnb_core.geometry.cube import THIN
from pbnb_core.geometry.partition import Partition
from pbnb_core.model.failures import FailureModel
from pbnb_core.model.results import MOST_RESULTS
from pbnb_core.storage.snapshot import Snapshot

PROBES, FEW = 2000, 0.02  # if under this share of so many points works, a sample is found by walking


class Workable:
    def __init__(self, run: Snapshot, feasibility: Callable[[Points], Values] | None, best: Points) -> None:
        """`best` has the recommendation, if there is one."""
        self._cube, self._feasibility, self._best = run.space.cube, feasibility, best
        rows = run.column("told")
        rows, (points, values) = rows[spread_over(len(rows), MOST_RESULTS)], run.results(MOST_RESULTS)
        failed = run.readings.have_failed(rows, values) | ~np.isnan(run.readings.column(SET_ASIDE, rows))
        self._failures = FailureModel.of(self._cube, points, failed, not run.options["noisy"])

    def chance_feasible(self, points: Points) -> Values:
        return np.ones(len(points)) if self._feasibility is None else self._feasibility(points)

    def fails(self, points: Points) -> Mask:
        return self._failures.is_closed(points)

    def excludes(self, points: Points) -> Mask:
        return self.fails(points) | (self.chance_feasible(points) < 0.5)

    def sample(self, partition: Partition, boxes: Rows, n: int, rng: np.random.Generator) -> Points:
        """`n` uniform points in the boxes, or none if there seems to be no place that works."""

        def is_wanted(points: Points) -> Mask:
            return np.isin(partition.locate(points), boxes) & ~self.excludes(points)

        points, size = self._best[:0], max(n, PROBES * bool(self._failures.any or self._feasibility))
        while len(points) < n and len(boxes):
            more = partition.sample(boxes, size, rng)
            if len(more := more[~self.excludes(more)]) < FEW * size:
                pool = walk if len(walk := self._walk(is_wanted, rng)) else more
                return rng.choice(pool, n) if len(pool) else pool
            points = np.vstack([points, more])
        return points[:n]

    def feasible_probes(self, n: int, rng: np.random.Generator) -> tuple[Points, float]:
        """Uniform feasible points, and the share of all that are feasible, or 0 if it is too thin to tell."""
        cube = self._cube
        probes, share = (cube.uniform(n, rng), 1.0) if cube.thin_sample is None else (cube.thin_sample, 0.0)
        is_feasible = self.chance_feasible(probes) >= 0.5
        probes, share = probes[is_feasible], share * is_feasible.mean()
        if self._feasibility and share < THIN:
            probes = np.vstack([probes, self._walk(lambda points: self.chance_feasible(points) >= 0.5, rng)])
        return probes, share

    def _walk(self, accepts: Callable[[Points], Mask], rng: np.random.Generator) -> Points:
        """About uniform points of a set that holds the recommendation, however thin it is."""

        def is_inside(points: Points) -> Mask:
            inside = accepts(points := self._cube.snap(points))
            inside[inside] = self._cube.feasible(points[inside])
            return inside

        if not len(self._best) or not is_inside(self._best)[0]:
            return self._best[:0]
        return self._cube.snap(thin.walk(is_inside, self._best, rng))

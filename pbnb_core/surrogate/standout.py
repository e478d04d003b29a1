"""A point that is far better than the model of the whole space can account for.

That model takes a narrow well for an outlier. So such a point is judged by its own values, and gets
a model of its own neighbourhood.
"""

import math
from functools import cached_property

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.cube import Cube
from pbnb_core.surrogate.candidates import around
from pbnb_core.surrogate.evidence import Evidence
from pbnb_core.surrogate.kernel import Kernel
from pbnb_core.surrogate.process import Process
from pbnb_core.surrogate.selection import Shortlist

NARROW = 0.12  # length scales, from which on a well is wide enough for the model of the whole space
SD_PER_MAD = 1.4826
MOST_NEIGHBOURS = 120


class Standout:
    """The evaluated point whose own values are best, after allowing for luck.

    Its well is the points that are nearer to its value than to the median value.
    """

    def __init__(self, cube: Cube, process: Process, exact: bool) -> None:
        self._cube, self._process, self._exact = cube, process, exact
        evidence = process.evidence
        self._noise = 0.0 if exact else _noise(process)
        luck = self.luck(slice(None))
        self.row = int(np.argmin(evidence.medians + luck))
        self.point, self.count = evidence.points[self.row], int(evidence.counts[self.row])
        value, typical = evidence.medians[self.row], np.median(evidence.medians)

        self._lengths = np.minimum(process.kernel.lengths, 1)
        offsets = (evidence.points - self.point) / process.kernel.lengths
        offsets = np.where(cube.categorical, (offsets != 0) / process.kernel.lengths, offsets)
        self._distances = np.sqrt((offsets**2).mean(axis=1))
        self._in_well = evidence.medians <= (value + typical) / 2
        is_narrow = self._distances[self._in_well].max() < NARROW and typical - value > 1.5 * luck[self.row]
        is_overruled = value + luck[self.row] + self._noise / 2 < process.fitted.min() - 0.1 * (
            typical - value
        )
        self.is_surprising = bool(is_narrow or is_overruled)

    def luck(self, rows: int | slice) -> Array:
        """How far the luckiest of all the points may be from its true value, were it each of `rows`."""
        counts = self._process.evidence.counts
        return (math.sqrt(2 * math.log(len(counts))) + 0.5) * self._noise / np.sqrt(counts[rows])

    @cached_property
    def _neighbours(self) -> Array | None:
        """Rows that outline the well, or `None` while too few lie in it."""
        points, dim = self._process.evidence.points, self._process.kernel.frame.n_free
        if np.count_nonzero(self._in_well) < min(dim, 10) + 2:
            return None
        # Without noise the nearest points say most. With it, their number does.
        most = min(3 * dim + 12, MOST_NEIGHBOURS) if self._exact else MOST_NEIGHBOURS
        rows = np.argsort(self._distances, kind="stable")[:most]
        rows = rows[self._distances[rows] <= 2 * self._distances[self._in_well].max()]
        return rows if np.ptp(points[rows], axis=0)[~self._cube.categorical].any() else None

    @cached_property
    def _widths(self) -> Array:
        offsets = np.abs(self._process.evidence.points[self._neighbours] - self.point).max(axis=0)
        return np.maximum(2 * offsets, 0.1 * offsets[~self._cube.categorical].max())

    def _zoomed(self, points: Array) -> Array:
        """Coordinates in which the neighbours fill the cube."""
        return np.where(self._cube.categorical, points, 0.5 + (points - self.point) / self._widths)

    @cached_property
    def _local(self) -> Process:
        known = self._process.evidence.take(np.asarray(self._neighbours))
        evidence = known.rescaled(self._zoomed(known.points))
        kernel, ones = Kernel.initial(self._process.kernel.frame), np.ones(len(evidence))
        kernel = kernel.fitted(evidence, evidence.targets - evidence.targets.min(), ones, restart=False)
        return Process(kernel, evidence, MOST_NEIGHBOURS, focused=False)

    def best_row(self) -> int:
        """The evaluated point to recommend. Among many in a noisy well, its model knows best."""
        if self._exact or self._neighbours is None:
            return self.row
        return int(self._neighbours[np.argmin(self._local.fitted)])

    def candidates(self, n: int, rng: np.random.Generator) -> Array:
        cube, centres = self._cube, np.tile(self._process.evidence.points[self.best_row()], (n, 1))
        if self._neighbours is not None:
            points = around(cube, centres, self._widths, rng, (0.01, 0.3))
            inside = (np.abs(self._zoomed(points) - 0.5) <= 0.65) | cube.categorical
            return points[inside.all(axis=1)]
        # Each miss halves the reach, so a well of any width is soon hit.
        outside = self._distances[~self._in_well].min(initial=1.0)
        reach = min(outside, 1.0) / 2 * self._lengths
        moved = cube.snap(centres + np.maximum(reach, 0.5 / cube.count) * rng.standard_normal(centres.shape))
        return np.where(cube.categorical, centres, moved)

    def pick(self, candidates: Array, n: int, pending: Array) -> Array:
        if self._neighbours is None or not len(candidates):
            return candidates[:n]
        pending = self._zoomed(pending)
        pending = pending[(np.abs(pending - 0.5) <= 0.65).all(axis=1)]
        shortlist = Shortlist(self._local, self._zoomed(candidates), pending)
        return candidates[shortlist.pick(n, lambda: np.sqrt(shortlist.variance) - shortlist.mean, False)]


def _noise(process: Process) -> float:
    """The deviation of one draw near the best values. Repeats measure it, where a model mixes in misfit."""
    evidence: Evidence = process.evidence
    spread = SD_PER_MAD * np.median(np.abs(evidence.targets - np.median(evidence.targets)))
    guess = min(float(process.noise(process.fitted.min())), spread**2 or math.inf)
    return math.sqrt((evidence.squares.sum() + guess) / (evidence.counts.sum() - len(evidence) + 1))

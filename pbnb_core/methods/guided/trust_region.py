"""A point that is far better than the model of the whole space can account for.

That model takes a narrow well for an outlier. So such a point is judged by its own values, and gets
a model of its own neighbourhood.
"""

import math
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points
from pbnb_core.common.statistics import robust_sd
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around
from pbnb_core.model.data import TrainingData
from pbnb_core.model.fitting import fit
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.kernel import Kernel

MOST_NEIGHBOURS = 120


class TrustRegion:
    """The evaluated point whose own values are best, after allowing for luck.

    Its well is the points that are nearer to its value than to the median value.
    """

    def __init__(self, cube: Cube, gp: GaussianProcess, exact: bool, eligible: Mask) -> None:
        """Only an `eligible` point can be the centre, unless none is."""
        self._cube, self._gp, self._exact = cube, gp, exact
        self._barred = np.where(eligible | ~eligible.any(), 0, np.inf)
        data, self._noise = gp.data, 0.0 if exact else _noise(gp)
        self.row = int(np.argmin(data.medians + self.luck(slice(None)) + self._barred))
        self.point, self.count = data.points[self.row], int(data.counts[self.row])
        self._value = data.medians[self.row]
        self._typical = max(np.median(data.medians), np.median(data.medians[: tuning.FIRST_SPREAD]))
        self._at_worst = self._value + self.luck(self.row)
        self._lengths = np.minimum(gp.kernel.lengths, 1)
        offsets = cube.offsets(data.points, self.point)
        offsets /= gp.kernel.lengths * min(1, tuning.WELL_LENGTH / gp.kernel.lengths.min())
        self._distances = np.sqrt((offsets**2).mean(axis=1))
        self._in_well = data.medians <= max((self._value + self._typical) / 2, self._value)

    @cached_property
    def is_surprising(self) -> bool:
        lead, expected = self._typical - self._value, (self._gp.fitted + self._barred).min()
        is_narrow = self._distances[
            self._in_well
        ].max() < tuning.NARROW and lead > tuning.CLEAR_LEAD * self.luck(self.row)
        return bool(
            is_narrow or self._at_worst + self._noise / 2 < expected - tuning.CLEAR_MISFIT * abs(lead)
        )

    @property
    def is_alone(self) -> bool:
        """Whether one value is all that speaks for the well."""
        return self.count == 1 == np.count_nonzero(self._in_well) and self.is_surprising

    @property
    def was_repeated(self) -> bool:
        """Whether it or a point close to it, of the same categories, has had two values."""
        data, categorical = self._gp.data, self._cube.categorical
        is_alike = (self._distances < tuning.CLOSE) & (data.points == self.point)[:, categorical].all(axis=1)
        return bool((data.counts[is_alike] > 1).any())

    def luck(self, rows: int | slice) -> Array:
        """How far the luckiest of all the points may be from its true value, were it each of `rows`."""
        data = self._gp.data
        sds = np.sqrt(self._noise**2 / data.counts[rows] + data.variances[rows])
        return (math.sqrt(2 * math.log(len(data))) + 0.5) * sds

    @cached_property
    def _neighbours(self) -> Array | None:
        """Rows that outline the well, or `None` while too few lie in it."""
        points, dim = self._gp.data.points, self._gp.kernel.embedding.n_free
        if np.count_nonzero(self._in_well) < min(dim, 10) + 2:
            return None
        # Without noise the nearest points say most. With it, their number does.
        most = min(3 * dim + 12, MOST_NEIGHBOURS) if self._exact else MOST_NEIGHBOURS
        rows = np.argsort(self._distances, kind="stable")[:most]
        rows = rows[self._distances[rows] <= 2 * self._distances[self._in_well].max()]
        return rows if np.ptp(points[rows], axis=0)[~self._cube.categorical].any() else None

    @cached_property
    def _widths(self) -> Array:
        offsets = np.abs(self._gp.data.points[self._neighbours] - self.point).max(axis=0)
        return np.maximum(2 * offsets, 0.1 * offsets[~self._cube.categorical].max())

    def zoomed(self, points: Points) -> Array:
        """Coordinates in which the neighbours fill the cube."""
        return np.where(self._cube.categorical, points, 0.5 + (points - self.point) / self._widths)

    def reaches(self, points: Points) -> Mask:
        """Whether the `local` model covers them."""
        return np.asarray((np.abs(self.zoomed(points) - 0.5) <= tuning.WELL_REACH).all(axis=1))

    @property
    def is_outlined(self) -> bool:
        """Whether it has the neighbours for a `local` model."""
        return self._neighbours is not None

    @cached_property
    def local(self) -> GaussianProcess:
        known = self._gp.data.take(np.asarray(self._neighbours))
        data = known.rescaled(self.zoomed(known.points))
        kernel, ones = Kernel.initial(self._gp.kernel.embedding), np.ones(len(data))
        kernel = fit(kernel, data, data.targets - data.targets.min(), ones, restart=False)
        return GaussianProcess(kernel, data, MOST_NEIGHBOURS, focused=False)

    def best_row(self) -> int:
        """The evaluated point to recommend. Among many in a noisy well, its model knows best."""
        if self._exact or self._neighbours is None:
            return self.row
        return int(self._neighbours[np.argmin(self.local.fitted + self._barred[self._neighbours])])

    def candidates(self, n: int, rng: np.random.Generator) -> Array:
        cube, centres = self._cube, np.tile(self._gp.data.points[self.best_row()], (n, 1))
        if self._neighbours is not None:
            return around(cube, centres, self._widths, rng, (0.01, 0.3))
        # Each miss halves the reach, so a well of any width is soon hit.
        outside = self._distances[~self._in_well].min(initial=1.0)
        reach = min(outside, 1.0) / 2 * self._lengths
        steps = np.maximum(reach, 0.5 / cube.count) * rng.standard_normal(centres.shape)
        moved = cube.snap(cube.by_rank(cube.by_rank(centres) + steps, undo=True))
        return np.where(cube.unordered, centres, moved)


def _noise(gp: GaussianProcess) -> float:
    """The deviation of one draw near the best values. Repeats measure it, where a model mixes in misfit."""
    data: TrainingData = gp.data
    guess = min(float(gp.noise(gp.fitted.min())), robust_sd(data.targets) ** 2 or math.inf)
    return math.sqrt((data.squares.sum() + guess) / (data.counts.sum() - len(data) + 1))

"""Where evaluations fail."""

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Point, Points, Values, distinct_rows, row_keys, spread_over
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning
from pbnb_core.model.data import TrainingData
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.fitting import fit
from pbnb_core.model.gp import CHUNK
from pbnb_core.model.kernel import Kernel
from pbnb_core.model.threads import single_threaded

MOST_KNOWN = 1000
MOST_FITTED = 120
MOST_OUTAGES = 8  # if there are more runs of failures, they are the rule


def _nearest(known: Array, places: Array, count: int) -> Array:
    """For each place, the rows of the `count` nearest known ones, nearest first."""
    distances = (known**2).sum(axis=1) - 2 * places @ known.T
    near = np.argpartition(distances, min(count, len(known)) - 1, axis=1)[:, :count]
    return np.take_along_axis(near, np.argsort(np.take_along_axis(distances, near, 1), axis=1), 1)


def in_outage(points: Points, failed: Mask, or_ongoing: bool = False) -> Mask:
    """Which results, in order of arrival, fell in a period when everything failed, and which has ended.

    That is a run of failures too long for chance, in places whose neighbours mostly worked at other times.
    """
    outage = np.zeros(len(failed), dtype=bool)
    starts, ends = np.flatnonzero(np.diff(failed, prepend=False, append=False)).reshape(-1, 2).T
    has_ended = (ends - starts >= tuning.SHORTEST_OUTAGE) & (
        (ends < len(failed)) | (or_ongoing and not failed.all())
    )
    starts, ends = starts[has_ended], ends[has_ended]
    for run in np.argsort(starts - ends, kind="stable")[:MOST_OUTAGES]:
        start, end = starts[run], ends[run]
        others = np.r_[:start, end : len(failed)]
        others = others[spread_over(len(others), MOST_KNOWN)]
        tried = points[start:end][spread_over(end - start, 64)]
        rate = failed[others][_nearest(points[others], tried, 3)].mean()
        outage[start:end] = rate < 0.5 and rate ** (end - start) < tuning.OUTAGE_BY_CHANCE
    return outage


def failure_lengths(embedding: Embedding, points: Points, failed: Mask) -> Array:
    """How far along each axis success stays alike. An axis that is idle for the value may decide it."""
    kernel = Kernel.initial(embedding)
    if min(failed.sum(), (~failed).sum()) < 3:
        return kernel.lengths
    kinds = [np.flatnonzero(failed), np.flatnonzero(~failed)]
    rows = np.concatenate([kind[spread_over(len(kind), MOST_FITTED // 2)] for kind in kinds])
    data = TrainingData.of(points[rows], failed[rows].astype(float), softness=1e3)
    return fit(kernel, data, np.zeros(len(data)), np.ones(len(data)), restart=True).lengths


def _dead_categories(categories: Array, rates: Values) -> Array:
    """Those that only ever failed, more often than the others' failures explain."""
    tries = np.bincount(categories.ravel())
    dead = np.bincount(categories.ravel(), (rates == 1).repeat(categories.shape[1])) == tries
    elsewhere = (np.count_nonzero(rates == 1) - tries + 1) / (len(rates) - tries + 2)
    return np.flatnonzero(dead & (tries >= 2) & (np.clip(elsewhere, 0, 1) ** tries < 0.005))


class FailureModel:
    """A blend of the nearest results and the overall rate, by how well neighbours predict each other."""

    def __init__(
        self,
        embedding: Embedding,
        lengths: Array,
        points: Points,
        failed: Mask,
        exact: bool,
        independent: Mask | bool = True,
    ) -> None:
        """Only the `independent` results say how often a run fails."""
        counted = ~in_outage(points, failed)
        self._points, self._failed = (one[counted & independent][-MOST_KNOWN:] for one in (points, failed))
        points, failed = points[counted], failed[counted]
        self.any = bool(failed.any())
        if not self.any:
            return
        first, kind = distinct_rows(points)
        rates, rows = np.bincount(kind, failed) / np.bincount(kind), spread_over(len(first), MOST_KNOWN)
        # A point has shown what it does once it has worked, or failed more often than luck explains.
        is_clear = (rates < 1) | exact | (rates.mean() ** np.bincount(kind) < 0.01)
        self._verdicts = dict(
            zip(row_keys(points[first[is_clear]]), np.floor(rates[is_clear]).tolist(), strict=True)
        )
        self._dead = _dead_categories(embedding.categories(points[first]), rates)
        # The fit's prior draws the length scales together, and neighbours need them further apart.
        self._scale = (
            np.minimum(lengths / lengths.min(), tuning.LONGEST_RATIO)[
                embedding.axis_of_scale[embedding.scale]
            ]
            ** 2
        )
        self._embedding, self._rates = embedding, rates[rows]
        self._known = self._place(points[first[rows]])
        self._locality = self._cross_validated() if len(rows) > 30 and failed.sum() >= 6 else 1.0

    def _cross_validated(self) -> float:
        """From 0 to 1, how far neighbours foretell a failure. A slope below 0.2 is taken for chance."""
        tried = spread_over(len(self._rates), CHUNK)
        guesses = self._nearby(self._rates, self._known[tried], skip=1) - self._rates.mean()
        slope = guesses @ (self._rates[tried] - self._rates.mean()) / (guesses @ guesses + 1e-12)
        return float(np.clip(2 * slope - 0.4, 0, 1))

    @classmethod
    def of(cls, cube: Cube, points: Points, failed: Mask, exact: bool) -> "FailureModel":
        embedding = Embedding(cube)
        with single_threaded():
            return cls(embedding, failure_lengths(embedding, points, failed), points, failed, exact)

    @property
    def is_local(self) -> bool:
        """Whether some places may never work."""
        return self.any and bool(self._locality) and self._rates.max() == 1

    def _place(self, points: Points) -> Array:
        return self._embedding.embed(points).coordinates / self._scale

    def _nearby(self, rates: Array, places: Array, skip: int = 0) -> Array:
        near = _nearest(self._known, places, tuning.NEIGHBOURS + skip)[:, skip:]
        weights = 1 / np.arange(1, near.shape[1] + 1)
        return rates[near] @ weights / weights.sum()

    def _blend(self, rates: Array, points: Points) -> Array:
        chances = np.full(len(points), (1 - self._locality) * rates.mean())
        for start in range(0, len(points) if self._locality else 0, CHUNK):
            rows = slice(start, start + CHUNK)
            chances[rows] += self._locality * self._nearby(rates, self._place(points[rows]))
        return chances

    def __call__(self, points: Points) -> Array:
        """The chance that one evaluation fails."""
        return self._blend(self._rates, points) if self.any else np.zeros(len(points))

    def tries_near(self, point: Point, count: int) -> Mask:
        """Whether each of the evaluations nearest to a point failed."""
        if not self.any or not len(self._points):
            return np.zeros(0, dtype=bool)
        return self._failed[_nearest(self._place(self._points), self._place(point[None]), count)[0]]

    def _judged(self, points: Points, guesses: Array) -> Array:
        verdicts = np.array([self._verdicts.get(key, np.nan) for key in row_keys(points)])
        is_dead = np.isin(self._embedding.categories(points), self._dead).any(axis=1)
        return np.where(np.isnan(verdicts), np.maximum(guesses, is_dead), verdicts)

    def never_works(self, points: Points) -> Array:
        """The chance that a point only fails. A failed repeat says nothing against one that has worked."""
        if not self.any or not len(points):
            return np.zeros(len(points))
        return self._judged(points, self._blend(np.floor(self._rates), points))

    def is_closed(self, points: Points) -> Array:
        """Whether failures belong to these places, and do not just strike often everywhere."""
        if not self.any or not len(points):
            return np.zeros(len(points), dtype=bool)
        rates = np.floor(self._rates)
        local = self._blend(rates, points) - (1 - self._locality) * rates.mean()
        return self._judged(points, (local > tuning.DOUBTFUL * self._locality) & (self._locality > 0.5)) > 0

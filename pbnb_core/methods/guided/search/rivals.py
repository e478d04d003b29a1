"""Rival basins, each of which gets a box and effort of its own.

A model that has learned one basin expects little of another that it has only glimpsed, so its bounds
alone would prune that one unseen. Rivals are judged by a model that takes no parameter for idle or smooth.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import distance

from pbnb_core.common.arrays import Array, Point, Points, Rows, distinct_rows, spread_over
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.guided.search.branches import is_untried
from pbnb_core.methods.guided.search.proposers import first_new
from pbnb_core.methods.guided.search.round import Pool, Round
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.surrogate import Posterior

SMOOTH_SIZE = -3.5  # of the kernel's parts that would carry one basin's shape to the others
MOST_SERVED, MOST_COMPARED, MOST_TESTED = 4, 1000, 150
ON_THE_WAY = np.array([0.25, 0.5, 0.75])[:, None, None]


def _leading(posterior: Posterior) -> Rows:
    """The best feasible rows, the very best first."""
    order = np.lexsort((posterior.gp.fitted, ~posterior.is_feasible))
    return order[: 1 + np.count_nonzero(posterior.is_feasible) // tuning.LEADING]


def _level(posterior: Posterior) -> float:
    """The highest mean that is as good as the leader's."""
    best = posterior.gp.fitted[_leading(posterior)[-1]]
    return float(best + tuning.LEVEL * np.sqrt(posterior.gp.noise(best)))


def share_of_picks(cube: Cube, posterior: Posterior, effort: int) -> float:
    head_start: float = tuning.HEAD_START + tuning.HEAD_START_PER_AXIS * posterior.gp.kernel.embedding.n_free
    head_start /= tuning.TREE_HASTE if cube.conditions else 1
    if effort * tuning.PLATEAU_HASTE <= head_start:
        return 0.0
    probes = cube.canonical(cube.snap(np.random.default_rng(0).random((tuning.CANDIDATES, cube.dim))))
    level = probes[posterior.gp.mean(probes) < _level(posterior)]
    flat = posterior.constraints.chance(level).sum() / len(probes)
    flatness = min(flat / tuning.PLATEAU, 1)
    head_start /= 1 + (tuning.PLATEAU_HASTE - 1) * flatness
    share = tuning.RIVAL_SHARE + (tuning.PLATEAU_SHARE - tuning.RIVAL_SHARE) * flatness
    return share * min(max(effort / head_start - 1, 0), 1)


def _doubting(gp: GaussianProcess) -> GaussianProcess:
    theta = gp.kernel.theta
    theta = theta._replace(
        matern_size=-0.4,
        quadratic_size=SMOOTH_SIZE,
        additive_size=SMOOTH_SIZE,
        sources_size=SMOOTH_SIZE,
        lengths=np.minimum(
            theta.lengths, math.log(tuning.RIVAL_LENGTH * math.sqrt(gp.kernel.embedding.n_free))
        ),
        noise=min(theta.noise, 0.0),  # what the leader's model could not resolve may be structure
        noise_growth=-8.0,
    )
    return GaussianProcess(replace(gp.kernel, theta=theta), gp.data, tuning.WIDE_RANK, focused=False)


class Rivals:
    """`centres` are the best points of the other basins, the most deserving first.

    A rival lives until it has had its effort and its bound shows that it cannot beat the leader.
    """

    def __init__(self, cube: Cube, posterior: Posterior) -> None:
        self._cube, self._posterior, self.gp = cube, posterior, _doubting(posterior.gp)
        data, leading = self.gp.data, _leading(posterior)
        places, order = self.gp.kernel.embed(data.points).coordinates, np.argsort(self.gp.fitted)
        order = order[posterior.is_feasible[order]]
        rows = np.append(order[:1], self._hollows(order[spread_over(len(order), MOST_COMPARED)], places))
        self._seats, gaps = places[rows], distance.cdist(places[rows], places)

        (means, sds), expected = self.gp.predict(data.points[rows]), posterior.gp.fitted[rows]
        is_ahead, efforts = means < self.gp.fitted[leading].mean(), (gaps < tuning.HALF_WIDTH) @ data.counts
        # One at the leader's level is noise on a plateau or lies along an idle axis, unless it is underrated.
        is_unlike = (expected > _level(posterior)) | (is_ahead & (means + tuning.UNDERRATED * sds < expected))
        due = tuning.RIVAL_EFFORT * self.gp.kernel.embedding.n_free * np.log2(2 + posterior.n / 50)
        is_alive = (efforts < due) | (means - tuning.SURE_SDS * sds < posterior.gp.fitted[leading[0]])
        alive = np.flatnonzero(is_unlike & is_alive & (gaps[:, leading[0]] > tuning.APART))
        # The k-th best deserves a k-th of the best one's effort, and one that is ahead deserves it all.
        prices = np.arange(1, len(alive) + 1)
        prices[:1] *= ~is_ahead[alive[:1]]
        served = prices * (efforts[alive] + tuning.RIVAL_EFFORT)
        order = np.argsort(served, kind="stable")[:MOST_SERVED]
        self._alive, self.prices, self.served = alive[order], prices[order], served[order]
        self.centres = data.points[rows[self._alive]]

    def _hollows(self, rows: Rows, places: Array) -> Rows:
        """Of rows in order of merit, those that a ridge parts from the nearest better one."""
        if len(rows) < 2:
            return rows[:0]
        gaps, points = distance.cdist(places[rows], places[rows]), self.gp.data.points
        gaps[np.triu_indices(len(rows))] = np.inf
        tested = 1 + np.flatnonzero(gaps[1:].min(axis=1) > tuning.APART)[:MOST_TESTED]
        own, better = rows[tested], rows[gaps[tested].argmin(axis=1)]
        if not len(own):
            return own
        between = self._cube.snap(
            (points[own] + ON_THE_WAY * (points[better] - points[own])).reshape(-1, self._cube.dim)
        )
        ridges = self.gp.mean(between).reshape(len(ON_THE_WAY), -1).max(axis=0)
        is_other_kind = ((points[own] != points[better]) & self._cube.categorical).any(axis=1)
        return own[(ridges > self.gp.fitted[own] + tuning.RIDGE) | is_other_kind]

    def around(self, rival: int, rng: np.random.Generator) -> Points:
        """Candidates that are nearer to this basin than to any better one, which would draw them all."""
        kernel, seat = self.gp.kernel, self._alive[rival]
        near = around(
            self._cube, np.tile(self.centres[rival], (tuning.TRIALS, 1)), kernel.lengths, rng, (0.15, 0.8)
        )
        gaps = distance.cdist(kernel.embed(near).coordinates, self._seats[: seat + 1])
        return near[gaps.argmin(axis=1) == seat]


class ForTheRivals:
    """Picks in the box of the rival that has been served least. What none needs goes to look for new ones."""

    def __init__(self, now: Round) -> None:
        self._now = now

    @cached_property
    def _rivals(self) -> Rivals:
        return Rivals(self._now.cube, self._now.posterior)

    @cached_property
    def _boxes(self) -> tuple[Pool, Rows] | None:
        """The candidates of them all, and each one's rival."""
        now, rivals, rng = self._now, self._rivals, self._now.rng("rivals")
        boxes = [now.promising(rivals.around(rival, rng), rng) for rival in range(len(rivals.centres))]
        if not len(owners := np.repeat(np.arange(len(boxes)), [len(box) for box in boxes] or 0)):
            return None
        first = distinct_rows(candidates := np.vstack(boxes))[0]
        return Pool(now, candidates[first], [rivals.gp]), owners[first]

    def __call__(self, rng: np.random.Generator) -> Point | None:
        if rng.random() < tuning.SCOUT_SHARE or self._boxes is None:
            return self._anywhere(rng)
        (pool, owners), rivals = self._boxes, self._rivals

        def merit() -> Array:
            served = rivals.served + rivals.prices * np.bincount(owners, pool.is_waiting, len(rivals.prices))
            return tuning.RIVAL_OPTIMISM * pool.beliefs[0].sd - pool.beliefs[0].mean - 1e6 * served[owners]

        return pool.best(merit)

    def _anywhere(self, rng: np.random.Generator) -> Point | None:
        now, posterior = self._now, self._now.posterior
        if not len(points := now.promising(now.cube.uniform(12, rng), rng)):
            return None
        is_level = posterior.gp.mean(points) < _level(posterior)
        return first_new(
            now, points[np.lexsort((is_level, ~is_untried(now.cube, posterior.results.points, points)))]
        )

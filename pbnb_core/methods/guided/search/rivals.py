"""Rival basins, each of which gets a box and effort of its own before it is pruned.

A model that has learned one basin expects little of another that it has only glimpsed, so its bounds
alone would prune that one unseen. Rivals are judged by a model that takes no parameter for idle or smooth.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import distance

from pbnb_core.common.arrays import Array, Points, Rows, spread_over
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.guided.search.branches import is_untried
from pbnb_core.model.acquisition import BatchAcquisition
from pbnb_core.model.candidates import around
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.surrogate import Posterior

SHARE = 0.45  # of the picks, in the end: more finds the best basin sooner, and refines it later
HEAD_START, HEAD_START_PER_AXIS = 130, 10  # results for the leader alone; the share is full at twice that
TREE_HASTE = 6  # times sooner in a conditional space, where one branch says nothing of another
PLATEAU_SHARE, PLATEAU_HASTE = 0.8, 2  # where the leader is a plateau, on which there is little to refine
PLATEAU, PROBES = 0.1, 200  # the share of the space at the leader's level that makes one, and points to tell
LEVEL = 0.4  # of the noise's deviation, within which a value is at the leader's level
LEADING_SHARE = 20  # the leader is the best twentieth of the points, since the very best is luck
BLIND_SHARE = 0.3  # of the rivals' picks, which go anywhere to find new ones
PICKS_EACH, CANDIDATES, OPTIMISM = 5, 60, 0.7  # for one rival in one batch, and in deviations
LONGEST = 0.13  # of the cube's diagonal, for a length scale: shorter sees narrower basins, and more noise
SMOOTH_SIZE = -3.5  # of the kernel's parts that would carry one basin's shape to the others
RANK = 256
MOST_COMPARED, MOST_TESTED = 1000, 150
APART, HALF_WIDTH = 0.8, 1.3  # length scales: from any better point, and of a rival's box
RIDGE = 0.15  # of the values' deviation, by which the mean must rise between two basins
EFFORT = 3  # evaluations for each parameter that a box gets, and as many again each time the results double
FIRST_RESULTS, FIRST_EFFORT = 100, 3
SURE_SDS, LIKELY_SDS = 2, 1.5
ON_THE_WAY = np.array([0.25, 0.5, 0.75])[:, None, None]

Usable = Callable[[Points], Points]


def _leading(posterior: Posterior) -> Rows:
    """The best feasible rows, the very best first."""
    order = np.lexsort((posterior.gp.fitted, ~posterior.is_feasible))
    return order[: 1 + np.count_nonzero(posterior.is_feasible) // LEADING_SHARE]


def _level(posterior: Posterior) -> float:
    """The highest mean that is as good as the leader's."""
    best = posterior.gp.fitted[_leading(posterior)[-1]]
    return float(best + LEVEL * np.sqrt(posterior.gp.noise(best)))


def share_of_picks(cube: Cube, posterior: Posterior) -> float:
    head_start: float = HEAD_START + HEAD_START_PER_AXIS * posterior.gp.kernel.embedding.n_free
    head_start /= TREE_HASTE if cube.conditions else 1
    if posterior.n * PLATEAU_HASTE <= head_start:
        return 0.0
    probes = cube.canonical(cube.snap(np.random.default_rng(0).random((PROBES, cube.dim))))
    level = probes[posterior.gp.mean(probes) < _level(posterior)]
    flatness = min(posterior.constraints.chance(level).sum() / PROBES / PLATEAU, 1) if len(level) else 0
    head_start /= 1 + (PLATEAU_HASTE - 1) * flatness
    return (SHARE + (PLATEAU_SHARE - SHARE) * flatness) * min(max(posterior.n / head_start - 1, 0), 1)


def _doubting(gp: GaussianProcess) -> GaussianProcess:
    theta = gp.kernel.theta
    theta = theta._replace(
        matern_size=-0.4,
        quadratic_size=SMOOTH_SIZE,
        additive_size=SMOOTH_SIZE,
        lengths=np.minimum(theta.lengths, math.log(LONGEST * math.sqrt(gp.kernel.embedding.n_free))),
        noise=min(theta.noise, 0.0),  # what the leader's model could not resolve may be structure
        noise_growth=-8.0,
    )
    return GaussianProcess(replace(gp.kernel, theta=theta), gp.data, RANK, focused=False)


class Rivals:
    """`centres` are the best points of the other basins that are still alive, the most deserving first.

    A rival lives until it has had its effort and its bound shows that it cannot beat the leader.
    """

    def __init__(self, cube: Cube, posterior: Posterior) -> None:
        self._cube, self._posterior, self.gp = cube, posterior, _doubting(posterior.gp)
        data, leading = self.gp.data, _leading(posterior)
        places, order = self.gp.kernel.embed(data.points).coordinates, np.argsort(self.gp.fitted)
        order = order[posterior.is_feasible[order]]
        rows = np.append(order[:1], self._hollows(order[spread_over(len(order), MOST_COMPARED)], places))
        self._seats, gaps = places[rows], distance.cdist(places[rows], places)

        means, sds = self.gp.predict(data.points[rows])
        lead, expected = self.gp.fitted[leading].mean(), posterior.gp.fitted[rows]
        is_underrated = (means < lead) & (means + LIKELY_SDS * sds < expected)
        is_other = (gaps[:, leading[0]] > APART) & ((expected > _level(posterior)) | is_underrated)

        efforts = (gaps < HALF_WIDTH) @ data.counts
        due = EFFORT * self.gp.kernel.embedding.n_free * np.log2(2 + 2 * posterior.n / FIRST_RESULTS)
        may_win = means - SURE_SDS * sds < posterior.gp.fitted[leading[0]]
        alive = np.flatnonzero(is_other & ((efforts < due) | may_win))
        self._is_ahead = bool(len(alive) and means[alive[0]] < lead)
        # The k-th best deserves a k-th of the best one's effort.
        served = np.arange(1, len(alive) + 1) * (efforts[alive] + FIRST_EFFORT)
        served[:1] *= not self._is_ahead
        self._alive = alive[np.argsort(served, kind="stable")]
        self.centres = data.points[rows[self._alive]]

    def _hollows(self, rows: Rows, places: Array) -> Rows:
        """Of rows in order of merit, those that a ridge parts from the nearest better one."""
        if len(rows) < 2:
            return rows[:0]
        gaps, points = distance.cdist(places[rows], places[rows]), self.gp.data.points
        gaps[np.triu_indices(len(rows))] = np.inf
        tested = 1 + np.flatnonzero(gaps[1:].min(axis=1) > APART)[:MOST_TESTED]
        own, better = rows[tested], rows[gaps[tested].argmin(axis=1)]
        if not len(own):
            return own
        between = self._cube.snap(
            (points[own] + ON_THE_WAY * (points[better] - points[own])).reshape(-1, self._cube.dim)
        )
        ridges = self.gp.mean(between).reshape(len(ON_THE_WAY), -1).max(axis=0)
        is_other_kind = ((points[own] != points[better]) & self._cube.categorical).any(axis=1)
        return own[(ridges > self.gp.fitted[own] + RIDGE) | is_other_kind]

    def pick(self, n: int, usable: Usable, rng: np.random.Generator) -> Points:
        """Points in the rivals' boxes. One that is ahead gets them all, and what none needs goes anywhere."""
        picked, left = [], n - rng.binomial(n, BLIND_SHARE)
        for seat, centre in zip(self._alive, self.centres, strict=True):
            if left and len(near := usable(self._around(seat, centre, rng))):
                model = BatchAcquisition(self.gp, near, near[:0])
                size = left if self._is_ahead else min(PICKS_EACH, left)
                picked += list(near[model.pick(size, partial(_hope, model), False)])
                left -= min(size, len(near))
        if len(picked) < n and len(anywhere := usable(self._cube.uniform(2 * n + 10, rng))):
            is_level = self._posterior.gp.mean(anywhere) < _level(self._posterior)
            is_tried = ~is_untried(self._cube, self._posterior.results.points, anywhere)
            picked += list(anywhere[np.lexsort((is_level, is_tried))[: n - len(picked)]])
        return np.reshape(picked, (-1, self._cube.dim))

    def _around(self, seat: int, centre: Points, rng: np.random.Generator) -> Points:
        """Candidates that are nearer to this basin than to any better one, which would draw them all."""
        kernel = self.gp.kernel
        near = around(self._cube, np.tile(centre, (CANDIDATES, 1)), kernel.lengths, rng, (0.15, 0.8))
        gaps = distance.cdist(kernel.embed(near).coordinates, self._seats[: seat + 1])
        return near[gaps.argmin(axis=1) == seat]


def _hope(model: BatchAcquisition) -> Array:
    return OPTIMISM * np.sqrt(model.variance) - model.mean

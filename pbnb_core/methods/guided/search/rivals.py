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
from pbnb_core.model.acquisition import BatchAcquisition
from pbnb_core.model.candidates import around
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.surrogate import Posterior

LONGEST = 0.13  # of the cube's diagonal, for a length scale: shorter sees narrower basins, and more noise
SHARE = 0.45  # of the picks, in the end: more finds the best basin sooner, and refines it later
HEAD_START, HEAD_START_PER_AXIS = (
    130,
    10,
)  # results that the leader has to itself; the share is full at twice that
TREE_HASTE = 6  # times sooner in a conditional space, where one branch says nothing of another
BLIND_SHARE = 0.2  # of the rivals' picks, which go anywhere to find new ones
PICKS_EACH, CANDIDATES, OPTIMISM = 5, 60, 0.7  # for one rival in one batch, and in deviations
SMOOTH_SIZE = -3.5  # of the kernel's parts that would carry one basin's shape to the others
RANK = 256
MOST_COMPARED, MOST_TESTED = 1000, 150
APART, HALF_WIDTH = 0.8, 1.3  # length scales: from any better point, and of a rival's box
RIDGE = 0.15  # of the values' deviation, by which the mean must rise between two basins
EFFORT = 3  # evaluations for each parameter that a box gets, and as many again each time the results double
FIRST_RESULTS = 100
ON_THE_WAY = np.array([0.25, 0.5, 0.75])[:, None, None]


def share_of_picks(cube: Cube, posterior: Posterior) -> float:
    head_start: float = HEAD_START + HEAD_START_PER_AXIS * posterior.gp.kernel.embedding.n_free
    head_start /= TREE_HASTE if cube.conditions else 1
    return SHARE * min(max(posterior.n / head_start - 1, 0), 1)


class Rivals:
    """`centres` are the best points of the other basins that are still alive, the best basin first."""

    def __init__(self, cube: Cube, posterior: Posterior) -> None:
        self._cube, kernel, data = cube, posterior.gp.kernel, posterior.gp.data
        theta, n_free = kernel.theta, kernel.embedding.n_free
        lengths = np.minimum(theta.lengths, math.log(LONGEST * math.sqrt(n_free)))
        theta = theta._replace(
            matern_size=-0.4, quadratic_size=SMOOTH_SIZE, additive_size=SMOOTH_SIZE, lengths=lengths
        )
        # What the leader's model could not resolve may be structure, which this one has room for.
        theta = theta._replace(noise=min(theta.noise, 0.0), noise_growth=-8.0)
        self.gp = GaussianProcess(replace(kernel, theta=theta), data, RANK, focused=False)
        places = self.gp.kernel.embed(data.points).coordinates
        order = np.argsort(self.gp.fitted)
        order = order[posterior.is_feasible[order]]
        rows = self._hollows(order[spread_over(len(order), MOST_COMPARED)], places)
        efforts = (distance.cdist(places[rows], places) < HALF_WIDTH) @ data.counts
        self.centres = data.points[
            rows[efforts < EFFORT * n_free * np.log2(2 + 2 * posterior.n / FIRST_RESULTS)]
        ]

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

    def pick(self, n: int, usable: Callable[[Points], Points], rng: np.random.Generator) -> Points:
        """Up to `n` points in the best rivals' boxes, as if the leading basin were not there."""
        picked = [np.empty((0, self._cube.dim))]
        for centre, start in zip(self.centres, range(0, n, PICKS_EACH), strict=False):
            near = around(
                self._cube, np.tile(centre, (CANDIDATES, 1)), self.gp.kernel.lengths, rng, (0.15, 0.8)
            )
            if len(near := usable(near)):
                model = BatchAcquisition(self.gp, near, near[:0])
                picked.append(near[model.pick(min(PICKS_EACH, n - start), partial(_hope, model), False)])
        return np.vstack(picked)


def _hope(model: BatchAcquisition) -> Array:
    return OPTIMISM * np.sqrt(model.variance) - model.mean

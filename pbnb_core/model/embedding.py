"""Points of the cube as the inputs of a kernel."""

import math
from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning

LONGEST_CODE = 32  # more categories than this get random codes, in place of one-hot ones


class Inputs(NamedTuple):
    coordinates: Array  # (n, len(embedding.scale))
    curves: Array  # (n, len(embedding.curve_scale)): the basis of the one-dimensional curves


class Embedding:
    """Centred coordinates, in which categories are equally far apart. An inactive parameter is at zero.

    Each coordinate has one of `n_scales` length scales, of which the first are those of the cube's axes.
    Listed numbers have two, one for their rank and one for their identity, so that a fit can weigh them.
    """

    def __init__(self, cube: Cube) -> None:
        self._cube, self._ordered = cube, np.flatnonzero(~cube.unordered & (cube.count > 1))
        self._codes = {int(axis): _codes(int(cube.count[axis])) for axis in np.flatnonzero(cube.categorical)}
        self.dim, self.n_scales = cube.dim, cube.dim + len(cube.ranks)
        self.axis_of_scale = np.array([*range(cube.dim), *cube.ranks])
        identities = {axis: scale for scale, axis in enumerate(cube.ranks, cube.dim)}
        coded = [np.full(codes.shape[1], identities.get(axis, axis)) for axis, codes in self._codes.items()]
        self.scale = np.concatenate([self._ordered, *coded])  # for each coordinate
        self.curve_scale = np.concatenate([self._ordered.repeat(tuning.WAVES), *coded])
        waves = np.tile(np.arange(1.0, tuning.WAVES + 1), len(self._ordered))
        self.log_wave = np.log(np.concatenate([waves, np.ones(len(self.scale) - len(self._ordered))]))
        active = cube.active(cube.snap(np.random.default_rng(0).random((64, cube.dim))))
        self.n_free = max(1, round((active & (cube.count > 1)).sum(axis=1).mean()))  # at a usual point

    def categories(self, points: Points) -> Array:
        """(n, categorical axes): a number for each category, which no other axis uses."""
        counts = np.array([len(codes) for codes in self._codes.values()], dtype=int)
        return (points[:, list(self._codes)] * counts).astype(int) + np.cumsum(counts) - counts

    def embed(self, points: Points) -> Inputs:
        ordered = self._cube.by_rank(points)[:, self._ordered] - 0.5
        coded = [codes[(points[:, axis] * len(codes)).astype(int)] for axis, codes in self._codes.items()]
        waves = np.empty((tuning.WAVES + 1, *ordered.shape))  # cosines, by Chebyshev's recurrence
        waves[0], waves[1] = 1, np.sin(ordered * (np.pi / tuning.WAVE_SPAN))
        for k in range(2, tuning.WAVES + 1):
            waves[k] = 2 * waves[1] * waves[k - 1] - waves[k - 2]
        curves = waves[1:].transpose(1, 2, 0).reshape(len(points), tuning.WAVES * len(self._ordered))
        if coded:
            ordered, curves = np.hstack([ordered, *coded]), np.hstack([curves, *coded])
        if not self._cube.conditions:
            return Inputs(ordered, curves)
        active = self._cube.active(points)[:, self.axis_of_scale]
        return Inputs(ordered * active[:, self.scale], curves * active[:, self.curve_scale])


def _codes(count: int) -> Array:
    if count <= LONGEST_CODE:
        return (np.eye(count) - 1 / count) * 0.5
    return np.random.default_rng(0).choice([-0.5, 0.5], (count, LONGEST_CODE)) / math.sqrt(LONGEST_CODE)

"""Points of the cube as the inputs of a kernel."""

import math
from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Points
from pbnb_core.geometry.cube import Cube

WAVES = 10  # cosines for each axis: more follow finer curves, and cost in proportion
WAVE_SPAN = 1.3  # of the cube; at 1 every curve would be flat at the bounds
LONGEST_CODE = 32  # more categories than this get random codes, in place of one-hot ones


class Inputs(NamedTuple):
    coordinates: Array  # (n, len(embedding.axis))
    curves: Array  # (n, len(embedding.curve_axis)): the basis of the one-dimensional curves


class Embedding:
    """Centred coordinates, in which categories are equally far apart. An inactive parameter is at zero."""

    def __init__(self, cube: Cube) -> None:
        self._ordered = np.flatnonzero(~cube.categorical & (cube.count > 1))
        self._codes = {int(axis): _codes(int(cube.count[axis])) for axis in np.flatnonzero(cube.categorical)}
        coded = [np.full(codes.shape[1], axis) for axis, codes in self._codes.items()]
        self.axis = np.concatenate([self._ordered, *coded])  # of the cube, for each coordinate
        self.curve_axis = np.concatenate([self._ordered.repeat(WAVES), *coded])
        waves = np.tile(np.arange(1.0, WAVES + 1), len(self._ordered))
        self.log_wave = np.log(np.concatenate([waves, np.ones(len(self.axis) - len(self._ordered))]))
        self.dim, self._cube = cube.dim, cube
        active = cube.active(cube.snap(np.random.default_rng(0).random((64, cube.dim))))
        self.n_free = max(1, round((active & (cube.count > 1)).sum(axis=1).mean()))  # at a usual point

    def categories(self, points: Points) -> Array:
        """(n, categorical axes): a number for each category, which no other axis uses."""
        counts = np.array([len(codes) for codes in self._codes.values()], dtype=int)
        return (points[:, list(self._codes)] * counts).astype(int) + np.cumsum(counts) - counts

    def embed(self, points: Points) -> Inputs:
        ordered = points[:, self._ordered] - 0.5
        coded = [codes[(points[:, axis] * len(codes)).astype(int)] for axis, codes in self._codes.items()]
        waves = np.empty((WAVES + 1, *ordered.shape))  # cosines, by Chebyshev's recurrence
        waves[0], waves[1] = 1, np.sin(ordered * (np.pi / WAVE_SPAN))
        for k in range(2, WAVES + 1):
            waves[k] = 2 * waves[1] * waves[k - 1] - waves[k - 2]
        curves = waves[1:].transpose(1, 2, 0).reshape(len(points), WAVES * len(self._ordered))
        if coded:
            ordered, curves = np.hstack([ordered, *coded]), np.hstack([curves, *coded])
        if not self._cube.conditions:
            return Inputs(ordered, curves)
        active = self._cube.active(points)
        return Inputs(ordered * active[:, self.axis], curves * active[:, self.curve_axis])


def _codes(count: int) -> Array:
    if count <= LONGEST_CODE:
        return (np.eye(count) - 1 / count) * 0.5
    return np.random.default_rng(0).choice([-0.5, 0.5], (count, LONGEST_CODE)) / math.sqrt(LONGEST_CODE)

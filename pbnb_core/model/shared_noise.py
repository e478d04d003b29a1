"""The noise of results that share seeds. Different seeds are independent, so it is solved seed by seed."""

from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import Array, Points, Rows, Values, rank_in_group
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.model.kernel import Kernel

LARGEST_BLOCK = 512  # results of one seed that are solved together, at a cubic cost
MOST_FITTED = 50  # results of one seed that a fit sees


def _groups(seeds: Array) -> Rows:
    """A number for each seed, and for each result that has none."""
    return np.unique(np.where(seeds == NO_SEED, -1 - np.arange(len(seeds)), seeds), return_inverse=True)[1]


def in_whole_seeds(seeds: Array, most: int) -> Rows:
    """About `most` rows that are spread out. Those of one seed are kept together, as they tell most so."""
    if len(seeds) <= most:
        return np.arange(len(seeds))
    groups = _groups(seeds)
    rows = np.flatnonzero(rank_in_group(groups) < MOST_FITTED)
    first = np.unique(groups, return_index=True)[1][groups[rows]]
    return np.sort(rows[np.argsort(first * 0.618034 % 1, kind="stable")[:most]])


def distances(a: Array, b: Array) -> Array:
    """As `matern_distance`, for stacks of coordinates."""
    squares = (a**2).sum(axis=-1)[..., None] + (b**2).sum(axis=-1)[..., None, :] - 2 * a @ b.swapaxes(-1, -2)
    return np.sqrt(5 * np.abs(squares))


@dataclass(frozen=True)
class SharedNoise:
    """For each size of block: the (blocks, size) rows, and the inverse factors of their covariances."""

    blocks: list[tuple[Rows, Array]]

    def whitened(self, columns: Array) -> Array:
        white = np.empty((len(columns), columns[0].size))
        for rows, whiten in self.blocks:
            white[rows] = whiten @ columns[rows].reshape(*rows.shape, -1)
        return white.reshape(columns.shape)

    def left_out(self, residuals: Values) -> tuple[Values, Values]:
        """Each residual less what the others of its seed foretell, and the variance of that."""
        white, (surprises, variances) = self.whitened(residuals), np.empty((2, len(residuals)))
        for rows, whiten in self.blocks:
            variances[rows] = 1 / (whiten**2).sum(axis=1)
            surprises[rows] = (white[rows][:, None] @ whiten)[:, 0] * variances[rows]
        return surprises, variances


class SeedBlocks:
    """Blocks of one size are stacked, since there may be thousands of small ones."""

    def __init__(self, kernel: Kernel, points: Points, seeds: Array) -> None:
        groups, places = _groups(seeds), kernel.embed(points).coordinates
        groups = groups + len(groups) * (rank_in_group(groups) // LARGEST_BLOCK)
        order = np.argsort(groups, kind="stable")
        _, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
        self._rows = [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
        self._correlations = [
            kernel.correlation(distances(places[rows], places[rows])) for rows in self._rows
        ]

    def noise(self, variances: Values, further: Values) -> SharedNoise:
        """The `further` variances are each result's own."""
        blocks, sds = [], np.sqrt(variances)
        for rows, correlations in zip(self._rows, self._correlations, strict=True):
            covariances, at = correlations * sds[rows][:, None] * sds[rows][..., None], range(rows.shape[1])
            covariances[:, at, at] = (variances + further)[rows]
            blocks.append((rows, np.linalg.inv(np.linalg.cholesky(covariances))))
        return SharedNoise(blocks)

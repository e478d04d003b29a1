"""The chance that an evaluation fails."""

import numpy as np

from pbnb_core.arrays import Array, distinct_rows
from pbnb_core.surrogate.evidence import spread_over
from pbnb_core.surrogate.kernel import Kernel
from pbnb_core.surrogate.process import CHUNK

NEIGHBOURS = 8


class Hazard:
    """A blend of the nearest results and the overall rate, by how well neighbours predict each other."""

    def __init__(self, kernel: Kernel, points: Array, failed: Array) -> None:
        self.any = bool(failed.any())
        if not self.any:
            return
        first, kind = distinct_rows(points)
        rows = spread_over(len(first), 1000)
        self._kernel, self._rates = kernel, (np.bincount(kind, failed) / np.bincount(kind))[rows]
        self._known, self._locality = self._place(points[first[rows]]), 1.0
        if len(rows) > 50 and failed.sum() >= 10:
            tried = spread_over(len(rows), CHUNK)
            guesses = self._nearby(self._known[tried], skip=1) - self._rates.mean()
            slope = guesses @ (self._rates[tried] - self._rates.mean()) / (guesses @ guesses + 1e-12)
            self._locality = float(np.clip(2 * slope - 0.4, 0, 1))

    def _place(self, points: Array) -> Array:
        # An axis that is idle for the value may still decide about failure, so none is ignored.
        frame, lengths = self._kernel.frame, self._kernel.lengths
        return frame.embed(points)[0] / np.minimum(lengths, 2 * lengths.min())[frame.axis]

    def _nearby(self, places: Array, skip: int = 0) -> Array:
        count = min(NEIGHBOURS + skip, len(self._rates))
        distances = (self._known**2).sum(axis=1) - 2 * places @ self._known.T
        near = np.argpartition(distances, count - 1, axis=1)[:, :count]
        near = np.take_along_axis(near, np.argsort(np.take_along_axis(distances, near, 1), axis=1), 1)[
            :, skip:
        ]
        weights = 1 / np.arange(1, near.shape[1] + 1)
        return self._rates[near] @ weights / weights.sum()

    def __call__(self, points: Array) -> Array:
        if not self.any:
            return np.zeros(len(points))
        chances = np.full(len(points), (1 - self._locality) * self._rates.mean())
        for start in range(0, len(points) if self._locality else 0, CHUNK):
            chances[start : start + CHUNK] += self._locality * self._nearby(
                self._place(points[start : start + CHUNK])
            )
        return chances

"""Choosing a batch of points, each in view of those before it."""

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.surrogate.process import Process


class Shortlist:
    """The posterior on some candidates, whose variance shrinks as they are taken."""

    def __init__(self, process: Process, candidates: Array) -> None:
        self.mean, self._features, self._unexplained = process.features(candidates)
        self._z = process.kernel.embed(candidates)[0]
        self.variance = np.einsum("ij,ij->i", self._features, self._features) + self._unexplained
        self.noise = process.noise(self.mean)
        self._taken = np.eye(self._features.shape[1])
        self._contrasts = np.empty((0, len(candidates)))
        self._squares = (self._z**2).sum(axis=1)

    def _own_covariance(self, index: Array) -> Array:
        """Covariance of the part that the features leave out, taken to be as correlated as the prior."""
        distance = self._squares[index, None] + self._squares - 2 * self._z[index] @ self._z.T
        return np.sqrt(self._unexplained[index, None] * self._unexplained) * np.exp(-2 * distance)

    def aim_at_minimum(self, count: int, rng: np.random.Generator, draws: int = 48) -> None:
        """Set `information` to measure what a candidate tells about which point is the best."""
        shocks = rng.standard_normal((self._features.shape[1], draws))
        paths = self._features @ shocks + self.mean[:, None]
        paths += np.sqrt(self._unexplained)[:, None] * rng.standard_normal(paths.shape) * 0.5
        rivals, best = np.argmin(paths[:count], axis=0), np.argmin(self.mean[:count], keepdims=True)
        both = np.concatenate([best, rivals])
        covariance = self._features[both] @ self._features.T + self._own_covariance(both)
        contrasts = covariance[1:] - covariance[0]
        spread = contrasts[np.arange(draws), rivals] - contrasts[:, best[0]]
        self._contrasts = contrasts / (np.abs(spread) + 1e-14)[:, None] ** 0.25

    def information(self) -> Array:
        return np.einsum("ij,ij->j", self._contrasts, self._contrasts) / (self.variance + self.noise)

    def take(self, index: int, draws: int = 1) -> None:
        direction = self._taken @ self._features[index]
        own = self._own_covariance(np.array([index]))[0]
        covariance = self._features @ direction + own
        total = max(covariance[index], 0) + self.noise[index] / draws
        self._taken -= np.outer(direction, direction / total)
        self._unexplained = np.maximum(self._unexplained - own**2 / total, 0)
        self.variance = np.maximum(self.variance - covariance**2 / total, 1e-16)
        self._contrasts -= np.outer(self._contrasts[:, index], covariance / total)

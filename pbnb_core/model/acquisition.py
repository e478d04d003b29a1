"""Choosing a batch of points, each in view of those before it."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Points, Rows
from pbnb_core.model.gp import GaussianProcess

RIVALS = 48  # Thompson draws of the optimum: more tell the information better, and cost in proportion
ROUGH_SHARE = 0.5  # of the left-out deviation in a draw; in full, it would favour the unknown too much
CLOSE_RIVALS = 0.25  # the power by which rivals that differ little from the best still count


class BatchAcquisition:
    """The posterior on some candidates, whose variance shrinks as points are taken."""

    def __init__(self, gp: GaussianProcess, candidates: Points, pending: Points) -> None:
        self.candidates, points = candidates, np.vstack([candidates, pending])
        self.mean, self._features, self._unexplained = gp.features(points)
        self.variance = np.einsum("ij,ij->i", self._features, self._features) + self._unexplained
        self._noise = gp.noise(self.mean)
        self._z = gp.kernel.embed(points).coordinates
        self._squares = (self._z**2).sum(axis=1)
        self._left = np.eye(self._features.shape[1])  # covariance of the features' weights
        self._contrasts = np.empty((0, len(points)))  # covariances with each rival's gap to the best

    def _own_covariance(self, index: Array) -> Array:
        """Of the part that the features leave out, which fades with distance much as the prior does."""
        distance = self._squares[index, None] + self._squares - 2 * self._z[index] @ self._z.T
        return np.sqrt(self._unexplained[index, None] * self._unexplained) * np.exp(-2 * np.abs(distance))

    def draw(self, rng: np.random.Generator) -> Array:
        """(candidates, RIVALS) draws from the posterior."""
        count = len(self.candidates)
        paths = (
            self._features[:count] @ rng.standard_normal((len(self._left), RIVALS)) + self.mean[:count, None]
        )
        roughness = ROUGH_SHARE * np.sqrt(self._unexplained[:count, None])
        return paths + roughness * rng.standard_normal(paths.shape)

    def aim_at_minimum(
        self, rng: np.random.Generator, is_out: Any = False, is_out_of_draw: Any = False
    ) -> None:
        """Draw rivals of the best candidate, for `information` to tell apart. Masks say who cannot win."""
        best = np.argmin(np.where(is_out, np.inf, self.mean[: len(self.candidates)]))
        rivals = np.argmin(np.where(is_out_of_draw, np.inf, self.draw(rng)), axis=0)
        both = np.append(best, rivals)
        covariance = self._features[both] @ self._features.T + self._own_covariance(both)
        contrasts = covariance[1:] - covariance[0]
        spread = contrasts[np.arange(RIVALS), rivals] - contrasts[:, best]
        self._contrasts = contrasts / (np.abs(spread) + 1e-14)[:, None] ** CLOSE_RIVALS

    def information(self) -> Array:
        """How much a value at each point would narrow the differences between the best and its rivals."""
        return np.einsum("ij,ij->j", self._contrasts, self._contrasts) / (self.variance + self._noise)

    def pick(
        self,
        n: int,
        merit: Callable[[], Array],
        may_repeat: bool,
        draws: int = 1,
        others: Sequence["BatchAcquisition"] = (),
    ) -> Rows:
        """Rows of `n` candidates, each of highest merit after the pending points and earlier picks.

        `others` are of further outputs on the same candidates, which learn from each pick too.
        """
        count, chosen = len(self.candidates), list[int]()
        for output, pending in itertools.product([self, *others], range(count, len(self.mean))):
            output._take(pending, 1)
        for _ in range(n if may_repeat else min(n, count)):
            merits = merit()[:count]
            if not may_repeat:
                merits = np.maximum(merits, -1e300)  # so that any new candidate beats a chosen one
                merits[chosen] = -np.inf
            chosen.append(int(np.argmax(merits)))
            for output in (self, *others):
                output._take(chosen[-1], draws)
        return np.array(chosen, dtype=np.intp)

    def _take(self, index: int, draws: int) -> None:
        direction, own = self._left @ self._features[index], self._own_covariance(np.array([index]))[0]
        covariance = self._features @ direction + own
        total = max(covariance[index], self.variance[index]) + self._noise[index] / draws
        self._left -= np.outer(direction, direction / total)
        self._unexplained = np.maximum(self._unexplained - own**2 / total, 0)
        self.variance = np.maximum(self.variance - covariance**2 / total, 1e-16)
        self._contrasts -= np.outer(self._contrasts[:, index], covariance / total)

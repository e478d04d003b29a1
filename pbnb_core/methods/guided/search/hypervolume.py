"""The hypervolume that points dominate, measured along rays from a reference point.

Along each ray a point dominates up to some distance, and the volume is in proportion to the mean, over
the rays, of the greatest distance to the power of the number of objectives.
"""

from functools import cache

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import Array, Mask, Rows, Values
from pbnb_core.model import tuning

RAYS = 256  # for two objectives, and as many again for each further one
OUTLINE = 8


@cache
def _rays(count: int) -> Array:
    """(objectives, rays) inverses of unit vectors that are spread evenly."""
    if count == 2:
        angles = (np.arange(RAYS) + 0.5) * np.pi / 2 / RAYS
        return 1 / np.array([np.cos(angles), np.sin(angles)], dtype=np.float32)
    normals = stats.halfnorm.ppf(stats.qmc.Halton(count, scramble=False).random(RAYS * (count - 1) + 1)[1:])
    return (np.linalg.norm(normals, axis=1) / normals.T).astype(np.float32)


def is_dominated(values: Array, by: Array) -> Mask:
    """For each row of (n, objectives) `values`, whether a row of `by` is better, and in nothing worse."""
    no_worse, better = (
        np.ones((len(values), len(by)), dtype=bool),
        np.zeros((len(values), len(by)), dtype=bool),
    )
    for ours, theirs in zip(values.T, by.T, strict=True):
        no_worse &= theirs <= ours[:, None]
        better |= theirs < ours[:, None]
    return np.asarray((no_worse & better).any(axis=1))


class Hypervolume:
    def __init__(self, best: Values, worst: Values, noise: Values) -> None:
        """For a front that spans these values, of objectives with these deviations of `noise`."""
        self.extent, self._noise = (
            np.maximum(worst - best, tuning.LEAST_EXTENT + tuning.NOISE_EXTENT * noise),
            noise,
        )
        self._reference = best + (1 + tuning.REFERENCE_MARGIN) * self.extent

    def fitted_to(self, values: Array) -> "Hypervolume":
        """One that spans only their front, less any tail that gives up much for next to nothing."""
        leaders = values[self.leaders(values)]
        outline = leaders[self.best_subset(leaders, OUTLINE * values.shape[1], tuning.LEAST_GAIN)]
        return Hypervolume(values.min(axis=0), outline.max(axis=0), self._noise)

    def reach(self, values: Array) -> Array:
        """(n, rays): what each point dominates along each ray."""
        gains = np.maximum((self._reference - values) / self.extent, 0).astype(np.float32)
        rays = _rays(values.shape[1])
        reach = np.outer(gains[:, 0], rays[0])
        for gain, ray in zip(gains.T[1:], rays[1:], strict=True):
            np.minimum(reach, np.outer(gain, ray), out=reach)
        return reach * reach if len(rays) == 2 else reach ** len(rays)

    def gains(self, values: Array, covered: Values) -> Values:
        """What each point would add to the reach that is `covered`."""
        return np.maximum(self.reach(values) - covered, 0).mean(axis=1)

    def leaders(self, values: Array) -> Rows:
        """The rows that lead along some ray, or in some objective."""
        return np.union1d(self.reach(values).argmax(axis=0), values.argmin(axis=0))

    def best_subset(self, values: Array, most: int, least_gain: float = 0.0) -> Rows:
        """Rows that dominate much together, found greedily. Each adds over `least_gain` of the whole."""
        reach, rows = self.reach(values), list[int]()
        covered = np.zeros(reach.shape[1])
        while len(rows) < most:
            gains = np.maximum(reach - covered, 0).sum(axis=1)
            if rows and gains.max() <= least_gain * covered.sum():
                break
            rows.append(int(np.argmax(gains)))
            covered = np.maximum(covered, reach[rows[-1]])
        return np.array(rows)

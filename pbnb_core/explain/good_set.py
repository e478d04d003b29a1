"""The set that a summary describes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from pbnb_core.arrays import Array
from pbnb_core.cube import Cube
from pbnb_core.partition import MAINTAINED, UNDECIDED, Partition

SAMPLE = 4000


@dataclass(frozen=True)
class GoodSet:
    """`points` are uniform in the set, `share` is its volume, and `chance` how likely a point is in it."""

    description: str
    share: float
    points: Array
    chance: Callable[[Array], Array]


def of_partition(partition: Partition, delta: float | None, rng: np.random.Generator) -> GoodSet:
    """The undecided boxes, or with `delta` the maintained ones and as much of the undecided as is missing."""
    shares, weights = partition.status_shares(), np.array([0.0, 1.0, 0.0])
    description = "the undecided region"
    if delta is not None:
        description = f"the best {100 * delta:g}% of the space"
        weights[:2] = 1, np.clip((delta - shares[MAINTAINED]) / max(shares[UNDECIDED], 1e-300), 0, 1)
    masses = np.maximum(shares * weights, 1e-300 * weights)
    sizes = rng.multinomial(SAMPLE, masses / masses.sum())
    points = np.vstack([partition.sample(partition.leaves(status), n, rng) for status, n in enumerate(sizes)])
    return GoodSet(
        description, float(masses.sum()), rng.permutation(points), partial(_weight, partition, weights)
    )


def _weight(partition: Partition, weights: Array, points: Array) -> Array:
    return weights[partition.status[partition.locate(points)]]


def of_model(
    cube: Cube, predict: Callable[[Array], tuple[Array, Array]], delta: float, rng: np.random.Generator
) -> GoodSet:
    """The best `delta` share under a model, which gives a mean and a deviation for points."""
    probes = cube.uniform(int(SAMPLE / delta / 2), rng)
    means = predict(probes)[0]
    level = np.quantile(means, delta)
    description = f"the best {100 * delta:g}% of the space, in the model's opinion"
    return GoodSet(description, delta, probes[means <= level], partial(_chance_below, predict, level))


def _chance_below(predict: Callable[[Array], tuple[Array, Array]], level: float, points: Array) -> Array:
    means, sds = predict(points)
    return special.ndtr((level - means) / sds)

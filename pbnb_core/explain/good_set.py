"""The set that a summary describes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from pbnb_core.common.arrays import Array, Mask, Points
from pbnb_core.geometry.cube import THIN
from pbnb_core.geometry.partition import MAINTAINED, UNDECIDED, Partition

SAMPLE, PROBES = 4000, 20_000

Fails = Callable[[Points], Mask]
Predict = Callable[[Array], tuple[Array, Array]]  # a mean and a deviation for each point


@dataclass(frozen=True)
class GoodSet:
    """`points` are uniform in the set, `share` is its volume, and `chance` how likely a point is in it."""

    description: str
    share: float
    points: Points
    chance: Callable[[Array], Array]
    within: Points | None = None  # a sample of the feasible set, if that is too thin for boxes to fill


def of_partition(
    partition: Partition, delta: float | None, fails: Fails, rng: np.random.Generator
) -> GoodSet:
    """The undecided boxes, or with `delta` the maintained ones and as much of the undecided as is missing."""
    samples = [partition.sample(partition.leaves(status), SAMPLE, rng) for status in (MAINTAINED, UNDECIDED)]
    samples = [points[~fails(points)] for points in samples]
    shares = partition.status_shares()[:2] * [len(points) / SAMPLE for points in samples]
    description, weights = "the undecided region", np.array([0.0, 1.0, 0.0])
    if delta is not None:
        description = f"the best {100 * delta:g}% of the space"
        weights[:2] = 1, np.clip((delta - shares[MAINTAINED]) / max(shares[UNDECIDED], 1e-300), 0, 1)
    masses = np.maximum(shares, 1e-300) * weights[:2]
    sizes = rng.multinomial(SAMPLE, masses / masses.sum())
    parts = [
        np.resize(points, (n * bool(len(points)), partition.cube.dim))
        for points, n in zip(samples, sizes, strict=True)
    ]
    points = rng.permutation(np.vstack(parts))
    return GoodSet(description, float(masses.sum()), points, partial(_weight, partition, weights, fails))


def _weight(partition: Partition, weights: Array, fails: Fails, points: Points) -> Array:
    return weights[partition.status[partition.locate(points)]] * ~fails(points)


def of_model(
    description: str, probes: Points, share: float, predict: Predict, delta: float, fails: Fails
) -> GoodSet:
    """The best `delta` share of the `probes`, uniform in a `share` of the space. Failures come last."""
    means = np.where(fails(probes), np.inf, predict(probes)[0]) if len(probes) else np.full(1, np.inf)
    level = min(np.quantile(means, delta, method="inverted_cdf"), means[means < np.inf].max(initial=-np.inf))
    chance, is_good = partial(_chance_below, predict, level, fails), (means <= level)[: len(probes)]
    return GoodSet(
        description,
        share * float(np.mean(means <= level)),
        probes[is_good],
        chance,
        probes if share < THIN else None,
    )


def _chance_below(predict: Predict, level: float, fails: Fails, points: Points) -> Array:
    means, sds = predict(points)
    chances = np.where(sds > 0, special.ndtr((level - means) / np.maximum(sds, 1e-12)), means <= level)
    return chances * ~fails(points)

"""The kernel's hyperparameters, and what is believed of them before any data."""

import math
from typing import Any, NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array
from pbnb_core.model import tuning
from pbnb_core.model.embedding import Embedding


class Hyperparameters(NamedTuple):
    """All are logarithms. Sizes are deviations, of values that are warped to a deviation of one."""

    matern_size: Any
    quadratic_size: Any
    additive_size: Any
    wave_decay: Any  # how fast the additive curves' shorter waves die out
    noise: Any
    noise_growth: Any  # with the height above the best values
    bend: Any  # of the warp: the higher, the nearer to the best value its logarithm sets in
    # Of the noise at two points with one seed: the share that they never have in common, the share of
    # the rest that fades with their distance, and that distance in length scales.
    unshared: Any
    fading: Any
    fading_length: Any
    sources_size: Any
    typical_length: Any
    lengths: Any  # (embedding.n_scales,)

    @classmethod
    def of(cls, vector: Array) -> "Hyperparameters":
        return cls._make([*vector[: len(cls._fields) - 1], vector[len(cls._fields) - 1 :]])

    def vector(self) -> Array:
        return np.concatenate([self[:-1], self.lengths])


class Normal(NamedTuple):
    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf


PRIORS = {
    "matern_size": Normal(0.0, 1.5, -6, 4),
    "quadratic_size": Normal(-1.0, 2.0, -7, 4),
    "additive_size": Normal(-1.5, 2.0, -7, 3),
    "wave_decay": Normal(0.3, 0.4, -0.7, 1.3),
    "noise": Normal(-1.5, 2.0, -7, 1),
    # With faster growth, a fit can explain all the bad values away as noise.
    "noise_growth": Normal(-2.5, 1.0, -8, -2),
    "bend": Normal(0.0, 1.5, 0, 25),
    "unshared": Normal(-2.0, 3.0, -14, 0),
    "fading": Normal(-0.5, 2.0, -10, 0),
    "fading_length": Normal(-0.5, 1.0, -4, 2),
    "sources_size": Normal(0.0, 2.0, -6, 3),
    # Its mean is `typical_length(...)`, which depends on the dimension.
    "typical_length": Normal(0.0, 1.0, -4, 3),
}
LENGTH_BOUNDS = (-5, 4.5)

# An axis is active, with a length scale near the typical one, or idle, with a far longer one.
ACTIVE, IDLE = Normal(0.0, 0.6), Normal(2.5, 1.0)

_SDS = np.array([prior.sd for prior in PRIORS.values()])
_KIND_MEAN, _KIND_SD = np.array([[ACTIVE.mean, IDLE.mean], [ACTIVE.sd, IDLE.sd]])[:, :, None]


def _idle_chances(embedding: Embedding) -> Array:
    return np.where(np.arange(embedding.n_scales) < embedding.dim, tuning.IDLE_CHANCE, tuning.ORDERED_CHANCE)


def typical_length(embedding: Embedding) -> float:
    """It grows as distances do, so that points are as alike in many dimensions as in few."""
    return math.log(0.25 * math.sqrt(embedding.n_free))


def mean(embedding: Embedding) -> Hyperparameters:
    length = typical_length(embedding)
    means = {name: prior.mean for name, prior in PRIORS.items()} | {"typical_length": length}
    return Hyperparameters(**means, lengths=length + IDLE.mean * (_idle_chances(embedding) > 0.5))


def bounds(embedding: Embedding) -> list[tuple[float, float]]:
    return [(prior.low, prior.high) for prior in PRIORS.values()] + [LENGTH_BOUNDS] * embedding.n_scales


def negative_log_density(
    theta: Hyperparameters, centre: Hyperparameters, embedding: Embedding
) -> tuple[float, Array]:
    """Up to a constant, with its gradient. `centre` is the prior's mean."""
    scores = np.subtract(theta[:-1], centre[:-1]) / _SDS
    offsets = (theta.lengths - theta.typical_length - _KIND_MEAN) / _KIND_SD  # (kind, dim)
    idle = _idle_chances(embedding)
    densities = np.log([1 - idle, idle] / _KIND_SD) - offsets**2 / 2
    total = np.logaddexp(*densities)
    pull = (np.exp(densities - total) * offsets / _KIND_SD).sum(axis=0)
    gradient = Hyperparameters._make([*scores / _SDS, pull])
    gradient = gradient._replace(typical_length=gradient.typical_length - pull.sum())
    return scores @ scores / 2 - total.sum(), gradient.vector()

"""The covariance function.

It is a sum of three parts that share one length scale for each axis: a Matérn 5/2 process for any
smooth shape, a quadratic for the bowl under ripples, and a sum of one-dimensional curves, which
lets what was learned along one axis carry over to the whole space.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Points, Values, group_min
from pbnb_core.model import prior, tuning
from pbnb_core.model.embedding import Embedding, Inputs
from pbnb_core.model.prior import Hyperparameters


@dataclass(frozen=True)
class Kernel:
    embedding: Embedding
    theta: Hyperparameters
    sources: Any = None  # `Surfaces`, which give further curves. The last is expected to have a weight.

    @classmethod
    def initial(cls, embedding: Embedding, sources: Any = None) -> "Kernel":
        return cls(embedding, prior.mean(embedding), sources)

    @cached_property
    def lengths(self) -> Array:
        """The length scale of each axis of the cube."""
        embedding = self.embedding
        return np.exp(group_min(embedding.axis_of_scale, self.theta.lengths, embedding.dim))

    def noise(self, heights: Values) -> Values:
        """Noise variance at a height above the best values. Its growth also discounts the misfit there."""
        return math.exp(2 * self.theta.noise) + math.exp(2 * self.theta.noise_growth) * heights**2

    def correlation(self, distances: Array) -> Array:
        """Of the noise of two evaluations with one seed, by the `matern_distance` of their points."""
        theta = self.theta
        distances = distances * math.exp(-theta.fading_length)
        lost = 1 - (1 + distances) * np.exp(-distances)  # Matérn 3/2, since one scenario has kinks
        return -math.expm1(theta.unshared) * (1 - math.exp(theta.fading) * lost)

    def scale(self, inputs: Inputs) -> Inputs:
        embedding, theta = self.embedding, self.theta
        decay = math.exp(theta.wave_decay) * embedding.log_wave
        weights = theta.additive_size - theta.lengths[embedding.curve_scale] - decay
        if self.sources is not None:
            weights = np.append(weights, np.full(inputs.curves.shape[1] - len(weights), theta.sources_size))
        return Inputs(
            inputs.coordinates * np.exp(-theta.lengths[embedding.scale]), inputs.curves * np.exp(weights)
        )

    def embed(self, points: Points) -> Inputs:
        """Inputs in length scales, as `__call__` and `variance` take them."""
        return self.scale(self.unscaled(points))

    def unscaled(self, points: Points) -> Inputs:
        inputs = self.embedding.embed(points)
        return (
            inputs
            if self.sources is None
            else inputs._replace(curves=np.hstack([inputs.curves, self.sources(points)]))
        )

    def mean(self, inputs: Inputs) -> Values:
        """What is expected before any result."""
        return (
            inputs.curves[:, -1] / tuning.COMMON_WEIGHT_SD if self.sources else np.zeros(len(inputs.curves))
        )

    def __call__(self, a: Inputs, b: Inputs) -> Array:
        """The (len(a), len(b)) covariances. It works in place, since this is most of a prediction's cost."""
        inner = a.coordinates @ b.coordinates.T
        distance = matern_distance(a.coordinates, b.coordinates, inner)
        covariance = distance / 3
        covariance += 1
        covariance *= distance
        covariance += 1
        np.subtract(2 * self.theta.matern_size, distance, out=distance)
        covariance *= np.exp(distance, out=distance)
        inner += 1
        inner *= inner
        inner *= math.exp(2 * self.theta.quadratic_size)
        covariance += inner
        covariance += a.curves @ b.curves.T
        covariance += 1
        return covariance

    def variance(self, a: Inputs) -> Values:
        matern, quadratic = np.exp(2 * np.array([self.theta.matern_size, self.theta.quadratic_size]))
        return 1 + matern + quadratic * (1 + squared_norms(a.coordinates)) ** 2 + squared_norms(a.curves)


def squared_norms(rows: Array) -> Values:
    return np.einsum("ij,ij->i", rows, rows)


def matern_distance(a: Array, b: Array, inner: Array) -> Array:
    """√5 times the distances between rows, from their inner products."""
    squares = inner * -10
    squares += 5 * squared_norms(a)[:, None]
    squares += 5 * squared_norms(b)
    return np.sqrt(np.abs(squares, out=squares), out=squares)

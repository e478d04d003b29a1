"""Fitting the kernel's hyperparameters, by maximum posterior density."""

import math

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from pbnb_core.common.arrays import Array, Values
from pbnb_core.model import prior
from pbnb_core.model.data import TrainingData
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.kernel import Kernel, matern_distance
from pbnb_core.model.prior import Hyperparameters

FIT_STEPS = 20  # few, since each fit starts from the one before
FIT_TOLERANCE = 2e-4
JITTER = 1e-10  # of each prior variance, to keep the covariance positive definite


class MarginalLikelihood:
    """The negative log posterior of the hyperparameters.

    `heights` are the points' values above the best, and `noise_inflation` multiplies each one's noise.
    """

    def __init__(
        self, embedding: Embedding, data: TrainingData, heights: Values, noise_inflation: Values
    ) -> None:
        self._embedding, self._data, self._heights = embedding, data, heights
        self._inflation, self._inputs = noise_inflation, embedding.embed(data.points)
        self._prior_mean = prior.mean(embedding)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Its value and gradient."""
        embedding, data, theta = self._embedding, self._data, Hyperparameters.of(vector)
        kernel = Kernel(embedding, theta)
        (z, curves), noise = kernel.scale(self._inputs), kernel.noise(self._heights)
        inner = z @ z.T
        distance = matern_distance(z, z, inner)
        decay = np.exp(2 * theta.matern_size - distance)
        steepness = (1 + distance) * decay
        matern = steepness + distance * distance * decay / 3
        inner += 1
        quadratic_root = math.exp(2 * theta.quadratic_size) * inner
        quadratic = quadratic_root * inner
        cost, w = self._gaussian_cost(matern + quadratic + curves @ curves.T + 1, noise)

        # Replications measure the noise directly.
        scatter = data.squares / self._inflation / noise
        cost += ((data.counts - 1) * np.log(noise) + scatter).sum() / 2
        by_noise = w.diagonal() * self._inflation / data.counts + (data.counts - 1 - scatter) / noise
        by_curve = ((w @ curves) * curves).sum(axis=0)
        steepness *= w * (5 / 3)
        by_coordinate = steepness.sum(axis=1) @ z**2
        by_coordinate -= (((steepness + 2 * w * quadratic_root) @ z) * z).sum(axis=0)
        gradient = Hyperparameters(
            matern_size=np.vdot(w, matern),
            quadratic_size=np.vdot(w, quadratic),
            additive_size=by_curve.sum(),
            wave_decay=-math.exp(theta.wave_decay) * (by_curve @ embedding.log_wave),
            noise=math.exp(2 * theta.noise) * by_noise.sum(),
            noise_growth=math.exp(2 * theta.noise_growth) * (by_noise @ self._heights**2),
            typical_length=0.0,
            lengths=np.bincount(embedding.axis, by_coordinate, embedding.dim)
            - np.bincount(embedding.curve_axis, by_curve, embedding.dim),
        )
        prior_cost, prior_gradient = prior.negative_log_density(theta, self._prior_mean)
        return float(cost + prior_cost), gradient.vector() + prior_gradient

    def _gaussian_cost(self, covariance: Array, noise: Values) -> tuple[float, Array]:
        """The targets' cost, and w: the cost changes by half the sum of w times the covariance's change."""
        targets = self._data.targets
        covariance.flat[:: len(targets) + 1] += (
            noise * self._inflation / self._data.counts
            + self._data.variances
            + JITTER * covariance.diagonal()
        )
        factor, _ = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        log_determinant = np.log(np.abs(factor.diagonal())).sum()
        root, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
        w = root.T @ root
        alpha = w @ targets
        w -= np.outer(alpha, alpha)
        return log_determinant + targets @ alpha / 2, w


def _sparser(kernel: Kernel) -> Hyperparameters:
    """A second start, with the longer axes idle. Descent alone seldom makes that jump."""
    lengths, shortest = kernel.theta.lengths, kernel.theta.lengths.min()
    is_idle = lengths > shortest + 0.6 * max(np.ptp(lengths), 1.5)  # the upper two fifths of their range
    return prior.mean(kernel.embedding)._replace(
        noise=kernel.theta.noise,
        noise_growth=-3.5,
        typical_length=shortest,
        lengths=np.where(is_idle, shortest + 4, lengths - 0.5),
    )


def fit(
    kernel: Kernel, data: TrainingData, heights: Values, noise_inflation: Values, restart: bool
) -> Kernel:
    """Descend from `kernel`, and with `restart` from a sparser one too."""
    cost = MarginalLikelihood(kernel.embedding, data, heights, noise_inflation)
    options = {"maxfun": FIT_STEPS, "maxiter": FIT_STEPS, "ftol": FIT_TOLERANCE}
    bounds = prior.bounds(kernel.embedding)
    fits = [
        optimize.minimize(cost, start.vector(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in [kernel.theta, _sparser(kernel)][: 1 + restart]
    ]
    return Kernel(kernel.embedding, Hyperparameters.of(min(fits, key=lambda fit: fit.fun).x))

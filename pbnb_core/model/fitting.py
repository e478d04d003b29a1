"""Fitting the kernel's hyperparameters, by maximum posterior density."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from pbnb_core.common.arrays import Array, Mask, Values
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.model import prior, tuning
from pbnb_core.model.data import TrainingData
from pbnb_core.model.kernel import Kernel, matern_distance
from pbnb_core.model.prior import Hyperparameters

FIT_TOLERANCE = 2e-4
NUDGE = 1e-6  # of the bend, for its gradient
JITTER = 1e-10  # of each prior variance, to keep the covariance positive definite


class _Warped(NamedTuple):
    """The parts of `TrainingData` that a bend changes."""

    targets: Values
    squares: Values
    variances: Values
    log_slopes: float  # the values' density has the warp's slopes as a factor


def _share(seeds: Array) -> Mask:
    return np.asarray((seeds[:, None] == seeds) & (seeds != NO_SEED) & ~np.eye(len(seeds), dtype=bool))


def _by_sharing(
    theta: Hyperparameters, distances: Values, correlations: Values, by_correlation: Values
) -> tuple[dict[str, float], Values]:
    """The gradient in the hyperparameters of `Kernel.correlation`, and each pair's added steepness."""
    unshared, fading, shrink = np.exp([theta.unshared, theta.fading, -theta.fading_length])
    decay = np.exp(-(near := distances * shrink))
    pull = by_correlation * (1 - unshared) * fading * decay * shrink**2
    lost = 1 - (1 + near) * decay
    gradient = {
        "unshared": -unshared * by_correlation @ (1 - fading * lost) / 2,
        "fading": by_correlation @ (correlations - 1 + unshared) / 2,
        "fading_length": pull @ distances**2 / 2,
    }
    return gradient, 5 * pull


class MarginalLikelihood:
    """The negative log posterior of the hyperparameters.

    `heights` are the points' values above the best, and `noise_inflation` multiplies each one's noise.
    Points with the same `seeds` have noise in common.
    """

    def __init__(
        self,
        kernel: Kernel,
        data: TrainingData,
        heights: Values,
        noise_inflation: Values,
        seeds: Array | None = None,
    ) -> None:
        self._pairs = np.nonzero(np.empty((0, 0)) if seeds is None else _share(seeds))
        self._kernel, self._data, self._heights = kernel, data, heights
        self._inflation, self._inputs = noise_inflation, kernel.unscaled(data.points)
        self._prior_mean = prior.mean(kernel.embedding)
        self._means = data.warp.undo(data.targets)
        self._slopes = data.warp.slope(self._means)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        """Its value and gradient."""
        embedding, theta = self._kernel.embedding, Hyperparameters.of(vector)
        data, counts = self._bent(theta.bend), self._data.counts
        kernel = replace(self._kernel, theta=theta)
        (z, curves), noise = (inputs := kernel.scale(self._inputs)), kernel.noise(self._heights)
        expected = kernel.mean(inputs)
        inner = z @ z.T
        distance = matern_distance(z, z, inner)
        decay = np.exp(2 * theta.matern_size - distance)
        steepness = (1 + distance) * decay
        matern = steepness + distance * distance * decay / 3
        inner += 1
        quadratic_root = math.exp(2 * theta.quadratic_size) * inner
        quadratic = quadratic_root * inner
        covariance, (left, right) = matern + quadratic + curves @ curves.T + 1, self._pairs
        products, correlations = (
            np.sqrt(noise[left] * noise[right]),
            kernel.correlation(distance[left, right]),
        )
        covariance[left, right] += products * correlations
        cost, w, alpha = self._gaussian_cost(
            data._replace(targets=data.targets - expected), covariance, noise
        )

        # Replications measure the noise directly.
        scatter = data.squares / self._inflation / noise
        cost += ((counts - 1) * np.log(noise) + scatter).sum() / 2
        by_noise = w.diagonal() * self._inflation / counts + (counts - 1 - scatter) / noise
        by_correlation = w[left, right] * products
        by_noise += np.bincount(left, by_correlation * correlations, len(noise)) / noise
        by_sharing, pull = _by_sharing(theta, distance[left, right], correlations, by_correlation)
        by_bend = 0.0
        if self._data.plain is not None:
            nudged = self._bent(theta.bend + NUDGE)
            cost -= data.log_slopes
            by_bend = (
                alpha @ (nudged.targets - data.targets)
                + w.diagonal() @ (nudged.variances - data.variances) / 2
            )
            by_bend += ((nudged.squares - data.squares) / self._inflation / noise).sum() / 2
            by_bend = (by_bend - nudged.log_slopes + data.log_slopes) / NUDGE
        by_curve, by_source = np.split(((w @ curves) * curves).sum(axis=0), [len(embedding.curve_scale)])
        steepness *= w * (5 / 3)
        steepness[left, right] += pull
        by_coordinate = steepness.sum(axis=1) @ z**2
        by_coordinate -= (((steepness + 2 * w * quadratic_root) @ z) * z).sum(axis=0)
        gradient = Hyperparameters(
            matern_size=np.vdot(w, matern),
            quadratic_size=np.vdot(w, quadratic),
            additive_size=by_curve.sum(),
            wave_decay=-math.exp(theta.wave_decay) * (by_curve @ embedding.log_wave),
            noise=math.exp(2 * theta.noise) * by_noise.sum(),
            noise_growth=math.exp(2 * theta.noise_growth) * (by_noise @ self._heights**2),
            bend=by_bend,
            **by_sharing,
            sources_size=by_source.sum() - alpha @ expected,
            typical_length=0.0,
            lengths=np.bincount(embedding.scale, by_coordinate, embedding.n_scales)
            - np.bincount(embedding.curve_scale, by_curve, embedding.n_scales),
        )
        prior_cost, prior_gradient = prior.negative_log_density(theta, self._prior_mean, embedding)
        if kernel.sources:  # a parameter that matters to related tasks is likely to matter to this one
            pull = (theta.lengths - kernel.sources.kernel.theta.lengths) / tuning.SOURCED_LENGTH_SD
            prior_cost += np.log1p(pull**2).sum() / 2  # with long tails, since they may be unrelated
            prior_gradient[-len(pull) :] += pull / (1 + pull**2) / tuning.SOURCED_LENGTH_SD
        return float(cost + prior_cost), gradient.vector() + prior_gradient

    def _bent(self, bend: float) -> _Warped:
        if (data := self._data).plain is None:
            return _Warped(data.targets, data.squares, data.variances, 0.0)
        slopes = (warp := data.plain.bent(self._means, bend)).slope(self._means)
        stretch = (slopes / self._slopes) ** 2
        return _Warped(
            warp(self._means),
            data.squares * stretch,
            data.variances * stretch,
            float(data.counts @ np.log(slopes)),
        )

    def _gaussian_cost(self, data: _Warped, covariance: Array, noise: Values) -> tuple[float, Array, Values]:
        """The targets' cost, twice its gradient in the covariance, and its gradient in the targets."""
        targets = data.targets
        covariance.flat[:: len(targets) + 1] += (
            noise * self._inflation / self._data.counts + data.variances + JITTER * covariance.diagonal()
        )
        factor, _ = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        log_determinant = np.log(np.abs(factor.diagonal())).sum()
        root, _ = lapack.dtrtri(factor, lower=1, overwrite_c=1)
        w = root.T @ root
        alpha = w @ targets
        w -= np.outer(alpha, alpha)
        return log_determinant + targets @ alpha / 2, w, alpha


def _sparser(kernel: Kernel) -> Hyperparameters:
    """A second start, with the longer axes idle. Descent alone seldom makes that jump."""
    lengths, shortest = kernel.theta.lengths, kernel.theta.lengths.min()
    is_idle = lengths > shortest + 0.6 * max(np.ptp(lengths), 1.5)  # the upper two fifths of their range
    return prior.mean(kernel.embedding)._replace(
        noise=kernel.theta.noise,
        bend=kernel.theta.bend,
        unshared=kernel.theta.unshared,
        fading=kernel.theta.fading,
        sources_size=kernel.theta.sources_size,
        noise_growth=-3.5,
        typical_length=shortest,
        lengths=np.where(is_idle, shortest + 4, lengths - 0.5),
    )


def fit(
    kernel: Kernel,
    data: TrainingData,
    heights: Values,
    noise_inflation: Values,
    restart: bool,
    seeds: Array | None = None,
) -> Kernel:
    """Descend from `kernel`, and with `restart` from a sparser one too."""
    starts = [kernel.theta, _sparser(kernel)] if restart else [kernel.theta]
    cost = MarginalLikelihood(kernel, data, heights, noise_inflation, seeds)
    options = {"maxfun": tuning.FIT_STEPS, "maxiter": tuning.FIT_STEPS, "ftol": FIT_TOLERANCE}
    bounds = prior.bounds(kernel.embedding)
    fits = [
        optimize.minimize(cost, start.vector(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts
    ]
    return replace(kernel, theta=Hyperparameters.of(min(fits, key=lambda fit: fit.fun).x))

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
FINER, MUCH_NOISE = 0.7, -1.5  # logarithms: of the lengths' ratio, and of the noise from which that is tried
FIRST_FINER = 50  # points; with fewer, a finer fit takes noise for structure
NUDGE = 1e-6  # of the bend, for its gradient
JITTER = 1e-10  # of each prior variance, to keep the covariance positive definite


def _log_slopes(data: TrainingData) -> float:
    return float(data.counts @ np.log(data.warp.slope(data.warp.undo(data.targets))))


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
        embedding, theta = self._embedding, Hyperparameters.of(vector)
        data = self._bent(theta.bend)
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
        cost, w, alpha = self._gaussian_cost(data, matern + quadratic + curves @ curves.T + 1, noise)

        # Replications measure the noise directly.
        scatter = data.squares / self._inflation / noise
        cost += ((data.counts - 1) * np.log(noise) + scatter).sum() / 2
        by_noise = w.diagonal() * self._inflation / data.counts + (data.counts - 1 - scatter) / noise
        by_bend = 0.0
        if data.plain is not None:  # the values' density has the warp's slopes as a factor
            nudged, jacobian = self._bent(theta.bend + NUDGE), _log_slopes(data)
            cost -= jacobian
            by_bend = (
                alpha @ (nudged.targets - data.targets)
                + w.diagonal() @ (nudged.variances - data.variances) / 2
            )
            by_bend += ((nudged.squares - data.squares) / self._inflation / noise).sum() / 2
            by_bend = (by_bend - _log_slopes(nudged) + jacobian) / NUDGE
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
            bend=by_bend,
            typical_length=0.0,
            lengths=np.bincount(embedding.axis, by_coordinate, embedding.dim)
            - np.bincount(embedding.curve_axis, by_curve, embedding.dim),
        )
        prior_cost, prior_gradient = prior.negative_log_density(theta, self._prior_mean)
        return float(cost + prior_cost), gradient.vector() + prior_gradient

    def _bent(self, bend: float) -> TrainingData:
        return self._data if self._data.plain is None else self._data.bent(bend)

    def _gaussian_cost(
        self, data: TrainingData, covariance: Array, noise: Values
    ) -> tuple[float, Array, Values]:
        """The targets' cost, twice its gradient in the covariance, and its gradient in the targets."""
        targets = data.targets
        covariance.flat[:: len(targets) + 1] += (
            noise * self._inflation / data.counts + data.variances + JITTER * covariance.diagonal()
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
        noise_growth=-3.5,
        typical_length=shortest,
        lengths=np.where(is_idle, shortest + 4, lengths - 0.5),
    )


def _finer(kernel: Kernel) -> Hyperparameters:
    """Another start, for a fit that has taken all structure for noise. Descent never leaves that."""
    centre = prior.mean(kernel.embedding)
    length = centre.typical_length - FINER
    return centre._replace(
        matern_size=-0.3,
        quadratic_size=-3.0,
        additive_size=-3.0,
        noise=min(kernel.theta.noise, -0.7),
        bend=kernel.theta.bend,
        typical_length=length,
        lengths=np.full(kernel.embedding.dim, length),
    )


def fit(
    kernel: Kernel, data: TrainingData, heights: Values, noise_inflation: Values, restart: bool
) -> Kernel:
    """Descend from `kernel`, and with `restart` from a sparser one too, or else perhaps from a finer one."""
    starts = [kernel.theta]
    if restart:
        starts.append(_sparser(kernel))
    elif kernel.theta.noise > MUCH_NOISE and len(data) > FIRST_FINER:
        starts.append(_finer(kernel))
    cost = MarginalLikelihood(kernel.embedding, data, heights, noise_inflation)
    options = {"maxfun": FIT_STEPS, "maxiter": FIT_STEPS, "ftol": FIT_TOLERANCE}
    bounds = prior.bounds(kernel.embedding)
    fits = [
        optimize.minimize(cost, start.vector(), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts
    ]
    return Kernel(kernel.embedding, Hyperparameters.of(min(fits, key=lambda fit: fit.fun).x))

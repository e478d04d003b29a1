"""The posterior of a Gaussian process, through inducing points so that its cost stays flat."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from pbnb_core.common.arrays import Array, Points, Values, spread_over
from pbnb_core.model import tuning
from pbnb_core.model.data import BySeed, TrainingData
from pbnb_core.model.embedding import Inputs
from pbnb_core.model.fitting import fit
from pbnb_core.model.kernel import Kernel, squared_norms
from pbnb_core.model.shared_noise import SeedBlocks, in_whole_seeds
from pbnb_core.model.threads import single_threaded

FOLDS, MOST_VALIDATED = 5, 600
CHUNK = 256  # rows at a time, to stay in the processor's cache


def _solve(factor: Array, rows: Array) -> Array:
    """rows @ inv(factor).T"""
    return blas.dtrmm(1.0, factor, rows.T, lower=1, overwrite_b=1).T


def _chunks(points: Points) -> list[Points]:
    return [points[start : start + CHUNK] for start in range(0, len(points), CHUNK)]


def _inverse(factor: Array) -> Array:
    return lapack.dtrtri(factor, lower=1)[0]


def _inducing_points(kernel: Kernel, data: TrainingData, rank: int, focused: bool) -> tuple[Inputs, Array]:
    """Up to `rank` of them, by pivoted Cholesky, and the inverse of their covariance's factor."""
    rows = spread_over(len(data), 3 * rank // 2)
    if focused and len(data) > rank:
        rows = np.union1d(np.argsort(data.targets)[: rank // 3], spread_over(len(data), 3 * rank // 4))
    pool = kernel.embed(data.points[rows])
    covariance = kernel(pool, pool)
    factor, order, found, _ = lapack.dpstrf(covariance.T, tol=1e-10 * covariance.max(), lower=1)
    chosen = order[: min(found, rank)] - 1
    whiten = _inverse(np.tril(factor[: len(chosen), : len(chosen)]))
    return Inputs(pool.coordinates[chosen], pool.curves[chosen]), whiten


def _floor(fitted: Values) -> float:
    rank = len(fitted) // tuning.LEADING
    return float(np.partition(fitted, rank)[rank])


class View(NamedTuple):
    """The posterior at some points."""

    inputs: Inputs
    basis: Array  # whitened covariances with the inducing points
    features: Array  # whose inner products are the posterior covariances, as far as the basis carries them
    mean: Values
    unexplained: Values  # the variance that the basis leaves out

    @property
    def variance(self) -> Values:
        return squared_norms(self.features) + self.unexplained


class GaussianProcess:
    """Works in warped values."""

    def __init__(self, kernel: Kernel, data: TrainingData, rank: int, focused: bool) -> None:
        """A `focused` process is finest around the best values, which pivoting alone would pass over."""
        self.kernel, self.data, self.warp = kernel, data, data.warp
        self._rank, self._focused = rank, focused
        self._inducing, self._whiten = _inducing_points(kernel, data, rank, focused)
        parts = [self._project(kernel.embed(chunk)) for chunk in _chunks(data.points)]
        basis, unexplained, self._expected = map(np.concatenate, zip(*parts, strict=True))
        # The noise depends on the height, which is first read off the values and then off a fit.
        self.fitted, self.noise_inflation = data.targets, np.ones(len(data))
        if data.by_seed is not None:
            factor = self._condition_by_seed(data.by_seed, basis, unexplained)
        else:
            for _ in range(2):
                precision = self._noise_of_data(unexplained) ** -0.5
                factor = self._condition(
                    basis, basis * precision[:, None], (data.targets - self._expected) * precision
                )
        self._shrink = _inverse(factor)
        self._coefficients = self._weights @ self._whiten

    @property
    def size(self) -> int:
        """Its inducing points, to which the cost of a mean is proportional."""
        return len(self._whiten)

    @property
    def trusted(self) -> Values:
        """`fitted`, unless a point's own values are far worse: an axis may wrongly seem idle."""
        return np.where(self.noise_inflation > 1, np.maximum(self.fitted, self.data.medians), self.fitted)

    def given(self, data: TrainingData) -> "GaussianProcess":
        return GaussianProcess(self.kernel, data, self._rank, self._focused)

    def _noise_of_data(self, unexplained: Values) -> Values:
        """The variance of each target about the latest fit. It is inflated for outliers."""
        data, self._floor = self.data, _floor(self.fitted)
        noise = self.noise(self.fitted) / data.counts
        if not data.is_binary:  # there the rarer outcome is the signal, not an outlier
            misfit = (data.targets - self.fitted) ** 2 / (noise + unexplained + data.variances)
            scatter = data.squares / np.maximum(data.counts - 1, 1) / (noise * data.counts)
            self.noise_inflation = np.maximum(np.maximum(misfit, scatter) / tuning.OUTLIER**2, 1)
        return noise * self.noise_inflation + unexplained + data.variances

    def _condition_by_seed(self, by_seed: BySeed, basis: Array, unexplained: Values) -> Array:
        """`data` then has each point's values less the luck of their seeds, which others reveal."""
        draws, owners, strays = by_seed.data, by_seed.owners, np.zeros(len(by_seed.data))
        blocks, targets = SeedBlocks(self.kernel, draws.points, by_seed.seeds), draws.targets
        for step in range(2 + by_seed.is_about_the_mean):
            if step == 2:  # on the warp's tangent at the fit, bad seeds count in full
                usual = self.warp.undo(self.fitted[owners])
                targets = self.fitted[owners] + self.warp.slope(usual) * (self.warp.undo(targets) - usual)
            self._floor = _floor(self.fitted)
            noise = self.noise(self.fitted[owners]) / draws.counts
            shared = blocks.noise(noise, unexplained[owners] + draws.variances + strays)
            factor = self._condition(
                basis, shared.whitened(basis[owners]), shared.whitened(targets - self._expected[owners])
            )
            surprises, variances = shared.left_out(targets - self.fitted[owners])
            if not draws.is_binary:
                strays = np.maximum(strays + (surprises / tuning.OUTLIER) ** 2 - variances, 0)
        self._strays = strays / noise
        own = self.fitted + np.bincount(owners, surprises * draws.counts) / self.data.counts
        self.data = replace(self.data, targets=own, medians=own)
        return factor

    def _condition(self, basis: Array, scaled: Array, targets: Values) -> Array:
        """Regress on the (n, rank) basis, which like the targets is `scaled` to have white noise.

        Returns the Cholesky factor of the precision.
        """
        gram = scaled.T @ scaled
        gram.flat[:: len(gram) + 1] += 1 + 1e-14 * gram.trace()
        factor = lapack.dpotrf(gram.T, lower=1, overwrite_a=1)[0]
        self._weights = lapack.dpotrs(factor, targets @ scaled, lower=1)[0]
        self.fitted = basis @ self._weights + self._expected
        return factor

    def refitted_kernel(self, most_points: int, restart: bool) -> Kernel:
        if (by_seed := self.data.by_seed) is not None:
            data, seeds, owners, _ = by_seed.take(rows := in_whole_seeds(by_seed.seeds, most_points))
            heights = self.heights(self.fitted[owners])
            return fit(self.kernel, data, heights, 1 + self._strays[rows], restart, seeds)
        rows = spread_over(len(self.data), most_points)
        heights = self.heights(self.fitted[rows])
        return fit(self.kernel, self.data.take(rows), heights, self.noise_inflation[rows], restart)

    def surprise(self) -> float:
        """How far off it is on points that it is not given, in its own deviations, by cross-validation."""
        rows, errors = spread_over(len(self.data), MOST_VALIDATED), []
        for fold in range(FOLDS * (len(rows) >= FOLDS)):
            held, rest = self.data.take(rows[fold::FOLDS]), np.setdiff1d(rows, rows[fold::FOLDS])
            means, sds = self.given(self.data.take(rest)).predict(held.points)
            errors += list(
                (held.targets - means) / np.sqrt(sds**2 + self.noise(means) / held.counts + held.variances)
            )
        return float(np.quantile(np.abs(errors), 0.9) / 1.645) if errors else 1.0

    def heights(self, means: Values) -> Array:
        return np.maximum(means - self._floor, 0)

    def noise(self, means: Values) -> Array:
        return self.kernel.noise(self.heights(means))

    def _project(self, inputs: Inputs) -> tuple[Array, Values, Values]:
        """The basis, the variance that it leaves out, and the prior mean."""
        basis = _solve(self._whiten, self.kernel(inputs, self._inducing))
        return (
            basis,
            np.maximum(self.kernel.variance(inputs) - squared_norms(basis), 1e-14),
            self.kernel.mean(inputs),
        )

    @single_threaded()
    def mean(self, points: Points) -> Array:
        chunks = map(self.kernel.embed, _chunks(points))
        return np.concatenate(
            [
                self.kernel(chunk, self._inducing) @ self._coefficients + self.kernel.mean(chunk)
                for chunk in chunks
            ]
        )

    def view(self, points: Points) -> View:
        basis, unexplained, expected = self._project(inputs := self.kernel.embed(points))
        return View(
            inputs, basis, _solve(self._shrink, basis.copy()), basis @ self._weights + expected, unexplained
        )

    def covariance(self, a: View, b: View) -> Array:
        """(len(a), len(b)), which is quickest with few points in `a`."""
        explained = a.basis - a.features @ self._shrink
        return self.kernel(a.inputs, b.inputs) - explained @ b.basis.T

    @single_threaded()
    def predict(self, points: Points) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        pairs = [(view.mean, view.variance) for view in map(self.view, _chunks(points))]
        means, variances = np.hstack([np.empty((2, 0)), *pairs])
        return means, np.sqrt(variances)

"""The posterior of a Gaussian process, through inducing points so that its cost stays flat."""

import numpy as np
from scipy.linalg import blas, lapack

from pbnb_core.arrays import Array
from pbnb_core.surrogate.evidence import Evidence, spread_over
from pbnb_core.surrogate.kernel import Kernel
from pbnb_core.surrogate.threads import single_threaded

OUTLIER = 3.0  # deviations from the fit, beyond which a value counts for less
CHUNK = 256  # rows at a time, to stay in the processor's cache


def _solve(factor: Array, rows: Array) -> Array:
    """rows @ inv(factor).T"""
    return blas.dtrmm(1.0, factor, rows.T, lower=1, overwrite_b=1).T


def _inverse(factor: Array) -> Array:
    return lapack.dtrtri(factor, lower=1)[0]


class Process:
    """Works in warped values. `features` are such that their inner products are posterior covariances."""

    def __init__(self, kernel: Kernel, evidence: Evidence, rank: int, focused: bool) -> None:
        """A `focused` process is finest around the best values, which pivoting alone would pass over."""
        self.kernel, self.evidence, self.warp = kernel, evidence, evidence.warp
        points, targets = evidence.points, evidence.targets
        rows = spread_over(len(points), 3 * rank // 2)
        if focused and len(points) > rank:
            rows = np.union1d(np.argsort(targets)[: rank // 3], spread_over(len(points), 3 * rank // 4))
        pool = kernel.embed(points[rows])
        covariance = kernel(pool, pool)
        factor, order, found, _ = lapack.dpstrf(covariance.T, tol=1e-10 * covariance.max(), lower=1)
        chosen = order[: min(found, rank)] - 1
        self._inducing = (pool[0][chosen], pool[1][chosen])
        self._whiten = _inverse(np.tril(factor[: len(chosen), : len(chosen)]))
        basis, unexplained = self._project(points)
        # The noise depends on the height, which is first read off the values and then off a fit.
        self.fitted, self.distrust = targets, np.ones(len(points))
        for _ in range(2):
            self._floor = np.partition(self.fitted, len(points) // 20)[len(points) // 20]
            noise = self.noise(self.fitted) / evidence.counts
            if not evidence.is_binary:  # there the rarer outcome is the signal, not an outlier
                misfit = (targets - self.fitted) ** 2 / (noise + unexplained)
                scatter = evidence.squares / np.maximum(evidence.counts - 1, 1) / (noise * evidence.counts)
                self.distrust = np.maximum(np.maximum(misfit, scatter) / OUTLIER**2, 1)
            precision = (noise * self.distrust + unexplained) ** -0.5
            scaled = basis * precision[:, None]
            gram = scaled.T @ scaled
            gram.flat[:: len(gram) + 1] += 1 + 1e-14 * gram.trace()
            factor = lapack.dpotrf(gram.T, lower=1, overwrite_a=1)[0]
            self._weights = lapack.dpotrs(factor, (targets * precision) @ scaled, lower=1)[0]
            self.fitted = basis @ self._weights
        self._shrink = _inverse(factor)
        self._coefficients = self._weights @ self._whiten

    def refitted_kernel(self, most_points: int, restart: bool) -> Kernel:
        rows = spread_over(len(self.evidence), most_points)
        heights = self.heights(self.fitted[rows])
        return self.kernel.fitted(self.evidence.take(rows), heights, self.distrust[rows], restart)

    def heights(self, means: Array) -> Array:
        return np.maximum(means - self._floor, 0)

    def noise(self, means: Array) -> Array:
        return self.kernel.noise(self.heights(means))

    def _project(self, points: Array) -> tuple[Array, Array]:
        basis, prior = np.empty((len(points), len(self._whiten))), np.empty(len(points))
        for start in range(0, len(points), CHUNK):
            embedded = self.kernel.embed(points[start : start + CHUNK])
            basis[start : start + CHUNK] = _solve(self._whiten, self.kernel(embedded, self._inducing))
            prior[start : start + CHUNK] = self.kernel.variance(embedded)
        return basis, np.maximum(prior - np.einsum("ij,ij->i", basis, basis), 1e-14)

    @single_threaded()
    def mean(self, points: Array) -> Array:
        chunks = (self.kernel.embed(points[i : i + CHUNK]) for i in range(0, len(points), CHUNK))
        return np.concatenate([self.kernel(chunk, self._inducing) @ self._coefficients for chunk in chunks])

    def features(self, points: Array) -> tuple[Array, Array, Array]:
        """The mean, the features, and the variance that the features leave out."""
        basis, unexplained = self._project(points)
        return basis @ self._weights, _solve(self._shrink, basis), unexplained

    @single_threaded()
    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        means, variances = np.empty(len(points)), np.empty(len(points))
        for start in range(0, len(points), CHUNK):
            rows = slice(start, start + CHUNK)
            means[rows], features, unexplained = self.features(points[rows])
            variances[rows] = np.einsum("ij,ij->i", features, features) + unexplained
        return means, np.sqrt(variances)

"""How much a parameter may matter, for all that the evaluations show.

A fit takes a parameter for idle as soon as it sees no effect, also where it could not have seen one.
So here every parameter gets a slope and a curve that are free to be large, and only data can shrink them.
"""

import numpy as np
from scipy import linalg

from pbnb_core.common.arrays import Array, Points, Values, spread_over
from pbnb_core.model.gp import GaussianProcess

MOST_POINTS = 500
FREE_SIZE = 1.0  # of a slope and a curve, in deviations of all the values


class Effects:
    def __init__(self, gp: GaussianProcess) -> None:
        rows = spread_over(len(gp.data), MOST_POINTS)
        self._kernel, data = gp.kernel, gp.data.take(rows)
        self._points, covariance = data.points, self._covariance(data.points, data.points)
        noise = gp.noise(gp.fitted[rows]) * gp.noise_inflation[rows] / data.counts + data.variances
        covariance += np.diag(noise + 1e-9 * covariance.diagonal())
        self._factor = linalg.cholesky(covariance, lower=True)
        self._whitened = linalg.solve_triangular(self._factor, data.targets, lower=True)

    def _free_terms(self, points: Points) -> Array:
        places = self._kernel.embedding.embed(points).coordinates
        return FREE_SIZE * np.hstack([places, 2 * places**2])

    def _covariance(self, a: Points, b: Points) -> Array:
        kernel = self._kernel
        return kernel(kernel.embed(a), kernel.embed(b)) + self._free_terms(a) @ self._free_terms(b).T

    def of_moves(self, starts: Points, ends: Points) -> tuple[Values, Values]:
        """The change in value from each start to its end, and its deviation, on the model's scale."""
        cross = self._covariance(self._points, ends) - self._covariance(self._points, starts)
        cross = linalg.solve_triangular(self._factor, cross, lower=True)
        pairs = ((starts, starts), (ends, ends), (starts, ends))
        at_start, at_end, between = (self._covariance(a, b).diagonal() for a, b in pairs)
        variances = at_start + at_end - 2 * between - (cross**2).sum(axis=0)
        return self._whitened @ cross, np.sqrt(np.maximum(variances, 1e-18))

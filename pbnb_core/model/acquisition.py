"""What a process believes of some candidates, in view of the evaluations that are under way."""

from collections.abc import Sequence

import numpy as np

from pbnb_core.common.arrays import Array, Column, Mask, Point, Points, Values
from pbnb_core.model import tuning
from pbnb_core.model.embedding import Inputs
from pbnb_core.model.gp import GaussianProcess, View
from pbnb_core.model.shared_noise import distances


class Belief:
    """The means stay as they are, while the variances shrink with each point that a value is expected of."""

    def __init__(self, gp: GaussianProcess, candidates: Points) -> None:
        self._gp, self._view, self._candidates = gp, gp.view(candidates), candidates
        self.mean, self.variance = self._view.mean, self._view.variance
        self.noise = gp.noise(self.mean)
        self._expected = [Column(float, part.shape[1]) for part in (*self._view.inputs, self._view.basis)]
        # The inverse Cholesky factor of the expected values, and their whitened covariances with candidates.
        self._whiten, self._whitened = np.empty((0, 0)), Column(float, len(candidates))
        self._contrasts = np.empty((0, len(candidates)))  # covariances with each drawn optimum's lead
        self._best, self._optima, self._weights = 0, np.empty(0, dtype=np.intp), np.empty(0)

    @property
    def sd(self) -> Values:
        return np.sqrt(self.variance)

    def draw(self, rng: np.random.Generator) -> Array:
        """(candidates, tuning.DRAWS) draws from the posterior."""
        view = self._view
        paths = (
            view.features @ rng.standard_normal((view.features.shape[1], tuning.DRAWS)) + self.mean[:, None]
        )
        return paths + tuning.ROUGH_SHARE * np.sqrt(view.unexplained[:, None]) * rng.standard_normal(
            paths.shape
        )

    def aim_at_minimum(
        self, rng: np.random.Generator, is_out: Mask | bool = False, is_out_of_draw: Mask | bool = False
    ) -> None:
        """Draw optima, for `information` to tell from the best candidate. Masks say who cannot win."""
        self._best = best = int(np.argmin(np.where(is_out, np.inf, self.mean)))
        self._optima, counts = np.unique(
            np.argmin(np.where(is_out_of_draw, np.inf, self.draw(rng)), axis=0), return_counts=True
        )
        self._contenders = self._gp.view(self._candidates[[best, *self._optima]])
        contrasts = self._with_the_leads(self._view)
        spread = contrasts[np.arange(len(counts)), self._optima] - contrasts[:, best]
        self._weights = np.sqrt(counts) / (np.abs(spread) + 1e-14) ** tuning.CLOSE_DRAWS
        self._contrasts = self._first_contrasts = contrasts * self._weights[:, None]

    def _with_the_leads(self, view: View) -> Array:
        """Covariances with each drawn optimum's lead over the best candidate."""
        covariance = self._gp.covariance(self._contenders, view)
        return np.asarray(covariance[1:] - covariance[0])

    def information(self) -> Values:
        """How much a value at each candidate would narrow the differences between the possible optima."""
        return np.einsum("ij,ij->j", self._contrasts, self._contrasts) / (self.variance + self.noise)

    def _correlations(self, a: View, b: View) -> Array:
        return self._gp.kernel.correlation(distances(a.inputs.coordinates, b.inputs.coordinates))

    def information_beside(self, companions: Points) -> Values:
        """The same on the seed of these points, whose values will reveal much of a candidate's luck."""
        gp, ours, theirs = self._gp, self._view, self._gp.view(companions)
        across = self._correlations(theirs, ours)
        shares = np.linalg.solve(np.maximum(self._correlations(theirs, theirs), np.eye(len(across))), across)
        noise = self.noise * (np.maximum(1 - (shares * across).sum(axis=0), 0) + tuning.LEAST_UNSHARED)
        # What is learned is the candidate's true value, less these shares of the companions' true values.
        shares *= np.sqrt(self.noise / gp.noise(theirs.mean)[:, None])
        change = shares * (gp.covariance(theirs, theirs) @ shares - 2 * gp.covariance(theirs, ours))
        contrasts = self._first_contrasts - self._with_the_leads(theirs) * self._weights[:, None] @ shares
        return (contrasts**2).sum(axis=0) / (np.maximum(ours.variance + change.sum(axis=0), 0) + noise)

    def information_in_blocks(self, count: int, sizes: Sequence[int]) -> Values:
        """Of values at the first `count` candidates together, were each run of so many to share a seed."""
        sds, view = np.sqrt(self.noise[:count]), self._gp.view(self._candidates[:count])
        blocks, contrasts = np.arange(count) // np.array(sizes)[:, None], self._contrasts[:, :count].T
        shared = np.where(np.eye(count), 1 + 1e-9, self._correlations(view, view)) * sds * sds[:, None]
        covariances = self._gp.covariance(view, view) + shared * (blocks[:, None] == blocks[..., None])
        return np.einsum("ik,sik->s", contrasts, np.linalg.solve(covariances, contrasts[None]))

    def expect(self, point: Point, draws: int = 1) -> float:
        """Allow for so many values of any point. Returns its mean."""
        gp, new, count = self._gp, self._gp.view(point[None]), len(self._whiten)
        coordinates, curves, basis = (column.data for column in self._expected)
        expected = new._replace(inputs=Inputs(coordinates, curves), basis=basis)
        links = self._whiten @ gp.covariance(new, expected)[0]
        sd = np.sqrt(max(new.variance[0] - links @ links, 0) + gp.noise(new.mean)[0] / draws)
        shares = (gp.covariance(new, self._view)[0] - links @ self._whitened.data) / sd
        whiten = np.zeros((count + 1, count + 1))
        whiten[:count, :count], whiten[count] = self._whiten, np.append(-links @ self._whiten, 1) / sd
        self._whiten = whiten
        self._whitened.append(shares)
        for column, part in zip(self._expected, (*new.inputs, new.basis), strict=True):
            column.extend(part)
        self.variance = np.maximum(self.variance - shares**2, 1e-16)
        leads = (shares[self._optima] - shares[self._best]) * self._weights
        self._contrasts = self._contrasts - np.outer(leads, shares)
        return float(new.mean[0])

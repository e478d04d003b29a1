"""A model that follows the ledger."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array, Points, Values, spread_over
from pbnb_core.common.ledger import Ledger
from pbnb_core.geometry.cube import Cube
from pbnb_core.model.data import TrainingData
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.failures import FailureModel, failure_lengths
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.kernel import Kernel
from pbnb_core.model.repeats import Repeats
from pbnb_core.model.threads import single_threaded

MOST_RESULTS = 100_000
MOST_POINTS = 20_000
FIRST_FIT = 8  # results; fewer say nothing that the prior does not
REFIT_GROWTH = 1.25  # of the results between fits: less keeps the kernel fresher, and is most of the cost


@dataclass(frozen=True)
class Posterior:
    """What the model makes of the first `n` results, of which `points` and `values` are the sample."""

    n: int
    gp: GaussianProcess
    failures: FailureModel
    points: Points
    values: Values
    declared_exact: bool

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.points, self.values)

    @property
    def is_exact(self) -> bool:
        """Whether the objective has no noise, by the user's word or by its repeats."""
        return self.declared_exact or self.repeats.show_no_noise


class SurrogateModel:
    """The kernel is refitted at fixed counts of results, so a posterior follows from the ledger alone.

    `rank` is the number of inducing points and `fit_size` that of the points that a fit sees: each buys
    accuracy at a cubic cost. `softness` is as in `Warp`, and `focused` as in `GaussianProcess`.
    """

    def __init__(
        self,
        cube: Cube,
        ledger: Ledger,
        *,
        rank: int = 192,
        fit_size: int = 200,
        softness: float = 8,
        focused: bool = True,
    ) -> None:
        self._ledger, self._rank, self._fit_size, self._softness = ledger, rank, fit_size, softness
        self._focused = focused
        self._fits = [(0, Kernel.initial(Embedding(cube)))]
        self._failure_lengths: dict[int, Array] = {}  # by the count of results that they were fitted to
        self._latest: Posterior | None = None

    @single_threaded()
    def at(self, n: int) -> Posterior | None:
        """`None` if none of the first `n` results is a success."""
        if self._latest is None or self._latest.n != n:
            while (due := max(FIRST_FIT, int(self._fits[-1][0] * REFIT_GROWTH) + 3)) <= n:
                self._fits.append((due, self._refit(self._fits[-1][1], due)))
            self._latest = self._posterior(*next(fit for fit in reversed(self._fits) if fit[0] <= n), n)
        return self._latest

    def _results(self, n: int) -> tuple[Array, Array]:
        rows = self._ledger.told.data[:n][spread_over(n, MOST_RESULTS)]
        return self._ledger.coordinates(rows), self._ledger.value.data[rows]

    def _gp(self, kernel: Kernel, points: Points, values: Values) -> GaussianProcess | None:
        if (failed := np.isnan(values)).all():
            return None
        data = TrainingData.of(points[~failed], values[~failed], self._softness)
        data = data.take(spread_over(len(data), MOST_POINTS))
        return GaussianProcess(kernel, data, self._rank, self._focused)

    def _posterior(self, n_fitted: int, kernel: Kernel, n: int) -> Posterior | None:
        points, values = self._results(n)
        if (gp := self._gp(kernel, points, values)) is None:
            return None
        if n_fitted not in self._failure_lengths:
            earlier, outcomes = self._results(n_fitted)
            self._failure_lengths[n_fitted] = failure_lengths(kernel.embedding, earlier, np.isnan(outcomes))
        exact = self._ledger.known is not None
        failures = FailureModel(
            kernel.embedding, self._failure_lengths[n_fitted], points, np.isnan(values), exact
        )
        return Posterior(n, gp, failures, points, values, exact)

    def _refit(self, kernel: Kernel, n: int) -> Kernel:
        if (gp := self._gp(kernel, *self._results(n))) is None:
            return kernel
        return gp.refitted_kernel(self._fit_size, restart=len(self._fits) % 2 == 0 and n > 20)

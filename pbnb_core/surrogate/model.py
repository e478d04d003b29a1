"""A model that follows the ledger."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.cube import Cube
from pbnb_core.ledger import Ledger
from pbnb_core.surrogate.evidence import Evidence, spread_over
from pbnb_core.surrogate.hazard import Hazard, failure_lengths
from pbnb_core.surrogate.kernel import Frame, Kernel
from pbnb_core.surrogate.process import Process
from pbnb_core.surrogate.repeats import Repeats
from pbnb_core.surrogate.threads import single_threaded

MOST_RESULTS = 100_000
MOST_POINTS = 20_000


@dataclass(frozen=True)
class Belief:
    """What the model makes of the first `n` results, of which `points` and `values` are the sample."""

    n: int
    process: Process
    hazard: Hazard
    points: Array
    values: Array
    declared_exact: bool

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.points, self.values)

    @property
    def is_exact(self) -> bool:
        """Whether the objective has no noise, by the user's word or by its repeats."""
        return self.declared_exact or self.repeats.show_no_noise


class Model:
    """The kernel is refitted at fixed counts of results, so a belief follows from the ledger alone."""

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
        self._fits = [(0, Kernel.initial(Frame(cube)))]
        self._failure_lengths: dict[int, Array] = {}  # by the count of results that they were fitted to
        self._latest: Belief | None = None

    @single_threaded()
    def at(self, n: int) -> Belief | None:
        """`None` if none of the first `n` results is a success."""
        if self._latest is None or self._latest.n != n:
            while (due := max(8, int(self._fits[-1][0] * 1.25) + 3)) <= n:
                self._fits.append((due, self._refit(self._fits[-1][1], due)))
            self._latest = self._believe(*next(fit for fit in reversed(self._fits) if fit[0] <= n), n)
        return self._latest

    def _results(self, n: int) -> tuple[Array, Array]:
        rows = self._ledger.told.data[:n][spread_over(n, MOST_RESULTS)]
        return self._ledger.coordinates(rows), self._ledger.value.data[rows]

    def _process(self, kernel: Kernel, points: Array, values: Array) -> Process | None:
        if (failed := np.isnan(values)).all():
            return None
        evidence = Evidence.of(points[~failed], values[~failed], self._softness)
        evidence = evidence.take(spread_over(len(evidence), MOST_POINTS))
        return Process(kernel, evidence, self._rank, self._focused)

    def _believe(self, n_fitted: int, kernel: Kernel, n: int) -> Belief | None:
        points, values = self._results(n)
        if (process := self._process(kernel, points, values)) is None:
            return None
        if n_fitted not in self._failure_lengths:
            earlier, outcomes = self._results(n_fitted)
            self._failure_lengths[n_fitted] = failure_lengths(kernel.frame, earlier, np.isnan(outcomes))
        exact = self._ledger.known is not None
        hazard = Hazard(kernel.frame, self._failure_lengths[n_fitted], points, np.isnan(values), exact)
        return Belief(n, process, hazard, points, values, exact)

    def _refit(self, kernel: Kernel, n: int) -> Kernel:
        if (process := self._process(kernel, *self._results(n))) is None:
            return kernel
        return process.refitted_kernel(self._fit_size, restart=len(self._fits) % 2 == 0 and n > 20)

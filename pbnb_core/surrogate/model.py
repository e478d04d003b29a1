"""A model that follows the ledger."""

from dataclasses import dataclass

import numpy as np

from pbnb_core.cube import Cube
from pbnb_core.ledger import Ledger
from pbnb_core.surrogate.evidence import Evidence, spread_over
from pbnb_core.surrogate.hazard import Hazard
from pbnb_core.surrogate.kernel import Frame, Kernel
from pbnb_core.surrogate.process import Process
from pbnb_core.surrogate.threads import single_threaded

MOST_RESULTS = 100_000
MOST_POINTS = 20_000


@dataclass(frozen=True)
class Belief:
    """What the model makes of the first `n` results."""

    n: int
    process: Process
    hazard: Hazard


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
        self._latest: Belief | None = None

    @single_threaded()
    def at(self, n: int) -> Belief | None:
        """`None` if none of the first `n` results is a success."""
        if self._latest is None or self._latest.n != n:
            while (due := max(8, int(self._fits[-1][0] * 1.25) + 3)) <= n:
                self._fits.append((due, self._refit(self._fits[-1][1], due)))
            self._latest = self._believe(next(k for count, k in reversed(self._fits) if count <= n), n)
        return self._latest

    def _believe(self, kernel: Kernel, n: int) -> Belief | None:
        rows = self._ledger.told.data[:n][spread_over(n, MOST_RESULTS)]
        points, values = self._ledger.coordinates(rows), self._ledger.value.data[rows]
        failed = np.isnan(values)
        if failed.all():
            return None
        evidence = Evidence.of(points[~failed], values[~failed], self._softness)
        evidence = evidence.take(spread_over(len(evidence), MOST_POINTS))
        return Belief(n, Process(kernel, evidence, self._rank, self._focused), Hazard(kernel, points, failed))

    def _refit(self, kernel: Kernel, n: int) -> Kernel:
        if (belief := self._believe(kernel, n)) is None:
            return kernel
        process = belief.process
        rows = spread_over(len(process.evidence), self._fit_size)
        heights, restart = process.heights(process.fitted[rows]), len(self._fits) % 2 == 0 and n > 20
        return kernel.fitted(process.evidence.take(rows), heights, process.distrust[rows], restart)

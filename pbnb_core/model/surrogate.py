"""Models that follow the ledger."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pbnb_core.common.arrays import Array, Mask, row_keys, spread_over
from pbnb_core.common.ledger import Ledger
from pbnb_core.geometry.cube import Cube
from pbnb_core.model.constraints import Constraint, Constraints, constraint_data
from pbnb_core.model.curves import with_final_values
from pbnb_core.model.data import TrainingData, clear_of
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.failures import FailureModel, failure_lengths
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.kernel import Kernel
from pbnb_core.model.repeats import Repeats
from pbnb_core.model.results import Results
from pbnb_core.model.threads import single_threaded

MOST_POINTS = 20_000
FIRST_FIT = 5  # results; fewer say nothing that the prior does not
REFIT_GROWTH = 1.25  # of the results between fits: less keeps the kernel fresher, and is most of the cost
EARLY_GROWTH, EARLY = 1.15, 50  # the same up to so many results, where fits are cheap and change much
FIRST_SPREAD = 16
LIKELY_FEASIBLE = 0.95

Output = Callable[[Results], TrainingData | None]


@dataclass(frozen=True)
class Posterior:
    """What the models make of the first `n` results. `gp` is the objective's."""

    n: int
    gp: GaussianProcess
    failures: FailureModel
    constraints: Constraints
    results: Results
    declared_exact: bool
    others: tuple["Posterior", ...] = ()  # of the further objectives, on the same points

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.results.points, self.results.values, self.results.stopped)

    @property
    def is_exact(self) -> bool:
        """Whether the objective has no noise, by the user's word or by its repeats."""
        return self.declared_exact or self.repeats.show_no_noise

    def of_finished_runs(self) -> "Posterior":
        """The estimates for stopped runs lean on the finished ones, so they make the model too sure."""
        data, results = self.gp.data, self.results
        if not results.stopped.any() or np.isnan(results.values).all():
            return self
        finished = set(row_keys(results.points[~np.isnan(results.values)]))
        rows = np.flatnonzero([key in finished for key in row_keys(data.points)])
        return replace(self, gp=self.gp.given(data.take(rows))) if len(rows) else self

    @cached_property
    def is_feasible(self) -> Mask:
        """For each point of the objective's data, whether it very likely meets the measured constraints."""
        return self.constraints.chance(self.gp.data.points) >= LIKELY_FEASIBLE


def _next_fit(n: int) -> int:
    return max(FIRST_FIT, int(n * (EARLY_GROWTH if n < EARLY else REFIT_GROWTH)) + 2)


def _constraint(name: str, results: Results) -> TrainingData | None:
    if (values := results.constraints.get(name)) is None:
        return None
    return constraint_data(results.points[~np.isnan(values)], values[~np.isnan(values)])


class SurrogateModel:
    """Kernels are refitted at fixed counts of results, so a posterior follows from the ledger alone.

    `rank` is the number of inducing points and `fit_size` that of the points that a fit sees: each buys
    accuracy at a cubic cost. `softness` is as in `Warp`, and `focused` as in `GaussianProcess`;
    a focused model also lets the data bend its warp.
    With a `threshold`, the model is made to tell the sides of it, and may misstate the values.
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
        with_constraints: bool = True,
        n_objectives: int = 1,
        threshold: float | None = None,
    ) -> None:
        self._ledger, self._rank, self._fit_size, self._softness = ledger, rank, fit_size, softness
        self._focused, self._with_constraints, self._embedding = focused, with_constraints, Embedding(cube)
        self._n_objectives, self._threshold = n_objectives, threshold
        self._cube, self._fitted_at = cube, [0]  # counts of results
        self._kernels: dict[str, list[Kernel]] = {}  # for each output, one for each of those counts
        self._failure_lengths: dict[int, Array] = {}
        self._latest: Posterior | None = None

    @single_threaded()
    def at(self, n: int) -> Posterior | None:
        """`None` if none of the first `n` results says anything."""
        if self._latest is None or self._latest.n != n:
            while (due := _next_fit(self._fitted_at[-1])) <= n:
                self._fitted_at.append(due)
            self._latest = self._posterior(n, sum(count <= n for count in self._fitted_at) - 1)
        return self._latest

    @single_threaded()
    def refitted(self, n: int) -> Posterior | None:
        """As `at`, with the objective's kernel fitted to all `n` results. An answer is worth that cost."""
        if (posterior := self.at(n)) is None or n in self._fitted_at or n < FIRST_FIT:
            return posterior
        kernel = posterior.gp.refitted_kernel(self._fit_size, restart=False)
        return replace(
            posterior, gp=self._conditioned(kernel, self._objective, posterior.results) or posterior.gp
        )

    def _objective(self, results: Results) -> TrainingData | None:
        if (known := ~np.isnan(results.estimates)).any():
            values = results.estimates[known]
            values = values if self._threshold is None else clear_of(values, self._threshold)
            # A front needs the whole range, which the first results show, where later ones may crowd.
            typical = values[: max(FIRST_SPREAD, len(values) // 10)] if self._n_objectives > 1 else None
            return TrainingData.of(
                results.points[known], values, self._softness, typical, results.errors[known]
            )
        if self._with_constraints and not results.failed.all():  # only constraints so far: a flat objective
            return TrainingData.of(results.points, np.zeros(len(results.points)), self._softness)
        return None

    def _other(self, index: int, results: Results) -> TrainingData | None:
        return self._objective(results.of_other(index))

    def _posterior(self, n: int, fit: int) -> Posterior | None:
        results, exact = self._results(n, fit), self._ledger.known is not None
        if (gp := self._gp("objective", self._objective, results, fit)) is None:
            return None
        constraints = Constraints(
            Constraint(name, model, results.points, values, exact)
            for name, values in (results.constraints if self._with_constraints else {}).items()
            if (model := self._gp(f"constraint {name}", partial(_constraint, name), results, fit))
        )
        if fit not in self._failure_lengths:
            earlier = Results.of(self._ledger, self._fitted_at[fit] * bool(results.failed.any()))
            lengths = failure_lengths(self._embedding, earlier.points, earlier.failed)
            self._failure_lengths[fit] = lengths
        failures = FailureModel(
            self._embedding, self._failure_lengths[fit], results.points, results.failed, exact
        )
        others = tuple(
            Posterior(n, model, failures, constraints, results.of_other(i), exact)
            for i in range(self._n_objectives - 1)
            if (model := self._gp(f"objective {i + 1}", partial(self._other, i), results, fit))
        )
        return Posterior(n, gp, failures, constraints, results, exact, others)

    def _gp(self, name: str, output: Output, results: Results, fit: int) -> GaussianProcess | None:
        return self._conditioned(self._kernel(name, output, fit), output, results)

    def _results(self, n: int, fit: int) -> Results:
        results = Results.of(self._ledger, n, self._n_objectives)
        return with_final_values(
            replace(results, points=self._cube.canonical(results.points)),
            self._kernel("objective", self._objective, fit),
            self._softness,
        )

    def _kernel(self, name: str, output: Output, fit: int) -> Kernel:
        kernels = self._kernels.setdefault(name, [Kernel.initial(self._embedding)])
        while len(kernels) <= fit:
            n = self._fitted_at[len(kernels)]
            gp = self._conditioned(kernels[-1], output, self._results(n, len(kernels) - 1))
            restart = len(kernels) % 2 == 0 and n > 20
            kernels.append(kernels[-1] if gp is None else gp.refitted_kernel(self._fit_size, restart))
        return kernels[fit]

    def _conditioned(self, kernel: Kernel, output: Output, results: Results) -> GaussianProcess | None:
        if (data := output(results)) is None:
            return None
        data = data.take(spread_over(len(data), MOST_POINTS))
        # Under constraints the best value is seldom a feasible one, so it is no place for a knee.
        data = data.bent(kernel.theta.bend) if self._focused and not results.constraints else data
        return GaussianProcess(kernel, data, self._rank, self._focused)

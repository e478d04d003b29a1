"""Models that follow the ledger. Each is a function of its first results, and of nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, farthest_first, spread_over
from pbnb_core.common.ledger import OBSERVED, Ledger
from pbnb_core.common.readings import CONSTRAINT, OBJECTIVE
from pbnb_core.common.seeds import are_first
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning
from pbnb_core.model.constraints import Constraint, Constraints, constraint_data
from pbnb_core.model.curves import with_final_values
from pbnb_core.model.data import TrainingData
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.failures import FailureModel, failure_lengths
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.kernel import Kernel
from pbnb_core.model.outliers import Outliers
from pbnb_core.model.output import Output
from pbnb_core.model.results import Results
from pbnb_core.model.slips import without_lucky_slips
from pbnb_core.model.sources import Surfaces, sources_of
from pbnb_core.model.threads import single_threaded
from pbnb_core.model.warps import clear_of

MOST_POINTS = 20_000

Prepare = Callable[[Results], TrainingData | None]


def rung(n: int, per_doubling: int) -> int:
    """The last of a ladder of counts up to `n`. It has so many rungs, a power of two, for each doubling."""
    return n - n % (1 << max((n // per_doubling).bit_length() - 1, 0))


@dataclass(frozen=True)
class Posterior:
    """What the models make of the first `n` results."""

    n: int
    objectives: tuple[Output, ...]
    constraints: Constraints
    failures: FailureModel
    # The cheap constraint. An answer checks it again, since a run may be resumed under another.
    allows: Callable[[Points], Mask]

    @property
    def objective(self) -> Output:
        """The first one, whose are `gp` and `results`."""
        return self.objectives[0]

    @property
    def gp(self) -> GaussianProcess:
        return self.objective.gp

    @property
    def results(self) -> Results:
        return self.objective.results

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (*self.objectives, *self.constraints)

    def with_objective(self, objective: Output) -> "Posterior":
        return replace(self, objectives=(objective, *self.objectives[1:]))

    @cached_property
    def is_feasible(self) -> Mask:
        """For each point of the objective's data, whether it very likely meets the constraints."""
        points = self.gp.data.points
        return (self.constraints.chance(points) >= tuning.LIKELY_FEASIBLE) & self.allows(points)


class SurrogateModel:
    """Kernels are fitted afresh at fixed counts of results, so a worker that joins a run fits just one.

    `rank` is the number of inducing points and `fit_size` that of the points that a fit sees: each buys
    accuracy at a cubic cost. `softness` is as in `Warp`, and `focused` as in `GaussianProcess`;
    a focused model also lets the data bend its warp. The `statistic` says what becomes of `Outliers`,
    and without one they are only played down.
    With a `threshold`, the model is made to tell the sides of it, and may misstate the values.
    A model `to_answer` with is fitted to all the results, and believes no slipped decimal point.
    One that `is_broad` takes its scale from points that are spread out, and takes no value for a penalty.
    """

    def __init__(
        self,
        cube: Cube,
        ledger: Ledger,
        *,
        rank: int = 192,
        fit_size: int = 200,
        softness: float = tuning.SOFTNESS,
        focused: bool = True,
        with_constraints: bool = True,
        n_objectives: int = 1,
        threshold: float | None = None,
        statistic: str | None = None,
        to_answer: bool = False,
        is_broad: bool = False,
    ) -> None:
        self._ledger, self._rank, self._fit_size, self._softness = ledger, rank, fit_size, softness
        self._focused, self._with_constraints, self.embedding = focused, with_constraints, Embedding(cube)
        self._n_objectives, self._threshold, self._statistic = n_objectives, threshold, statistic
        self._cube, self._is_exact, self._to_answer = cube, ledger.known is not None, to_answer
        self._is_broad = is_broad
        self._kernels: dict[tuple[str, bool, int], Kernel] = {}  # by output and count of results
        self._surfaces: dict[str, Surfaces | None] = {}
        self._failure_lengths: dict[int, Array] = {}
        self._read: dict[int, Results] = {}
        self._latest: tuple[int, Posterior | None] = (0, None)

    @single_threaded()
    def at(self, n: int) -> Posterior | None:
        """`None` if none of the first `n` results says anything."""
        if self._latest[0] != n:
            self._latest, self._read = (n, self._posterior(n)), {}
        return self._latest[1]

    @single_threaded()
    def sources(self, output: str = f"{OBJECTIVE}0") -> Surfaces | None:
        if output not in self._surfaces:
            sources = sources_of(self._ledger.notes, output)
            self._surfaces[output] = Surfaces(self.embedding, sources) if sources else None
        return self._surfaces[output]

    def shares_sources_with(self, other: "SurrogateModel") -> None:
        self._surfaces = other._surfaces

    def _results(self, n: int) -> Results:
        if n not in self._read:
            results = Results.of(self._ledger, n, self._n_objectives)
            if self._to_answer:
                # On a grid without noise, neither a repeat nor a neighbour could bear a slip out.
                was_asked = self._ledger.reason.data[results.rows] != OBSERVED
                results = without_lucky_slips(results, was_asked & self._is_exact & self._cube.finite)
            self._read[n] = replace(results, points=self._cube.canonical(results.points))
        return self._read[n]

    def _posterior(self, n: int) -> Posterior | None:
        results, fit = self._results(n), n if self._to_answer else rung(n, tuning.FITS)
        objectives = [self._objective(index, n, fit) for index in range(self._n_objectives)]
        if objectives[0] is None:
            return None
        names = results.constraints if self._with_constraints else {}
        constraints = Constraints(self._constraint(name, n, fit) for name in names)
        if fit not in self._failure_lengths:
            earlier = self._results(fit) if results.failed.any() else results
            self._failure_lengths[fit] = failure_lengths(self.embedding, earlier.points, earlier.failed)
        failures = FailureModel(
            self.embedding,
            self._failure_lengths[fit],
            results.points,
            results.failed,
            self._is_exact,
            are_first(results.seeds),
        )
        allows = self._cube.feasible if self._to_answer else lambda points: np.ones(len(points), dtype=bool)
        return Posterior(n, tuple(filter(None, objectives)), constraints, failures, allows)

    def _constraint(self, name: str, n: int, fit: int) -> Constraint:
        def read(n: int) -> Results:
            results = self._results(n)
            zeros = np.zeros(len(results.points))
            return results.of_output(results.constraints.get(name, zeros + np.nan), zeros)

        output = self._output(CONSTRAINT + name, read, constraint_data, n, fit)
        assert output is not None
        return Constraint(output.gp, output.results, self._is_exact, name=name)

    def _objective(self, index: int, n: int, fit: int) -> Output | None:
        def read(n: int) -> Results:
            results = self._results(n)
            return results.of_output(*results.others[index - 1]) if index else results

        def usual(n: int) -> Output | None:
            output = self._output(f"{OBJECTIVE}{index}", read, self._objective_data, n, fit)
            if output is None or self._statistic is None or output.is_exact or output.gp.data.is_binary:
                return output
            if np.count_nonzero(~np.isnan(output.results.values)) < tuning.FIRST_SPREAD:
                return output
            # A search that took the risk of losses for even would never go and find out that it is not.
            outliers = Outliers(output.gp, output.results, self._statistic == "mean", self._to_answer)
            return replace(output, outliers=outliers)

        def evened(count: int) -> Results:
            output = latest if count == n else usual(count)
            return output.outliers.evened() if output and output.outliers else read(count)

        latest = usual(n)
        if (
            latest is None
            or not (outliers := latest.outliers)
            or not (outliers.slips | outliers.recurring).any()
        ):
            return latest
        output = self._output(f"{OBJECTIVE}{index}", evened, self._objective_data, n, fit, is_evened=True)
        return output and replace(output, outliers=outliers)

    def _objective_data(self, results: Results) -> TrainingData | None:
        if (known := ~np.isnan(results.estimates)).any():
            values = results.estimates[known]
            values = values if self._threshold is None else clear_of(values, self._threshold)
            # A front needs the whole range, which the first results show, where later ones may crowd.
            typical = (
                values[: max(tuning.FIRST_SPREAD, len(values) // 10)] if self._n_objectives > 1 else None
            )
            if self._is_broad:
                typical = values[farthest_first(results.points[known], min(len(values), tuning.FIRST_SPREAD))]
            return TrainingData.of(
                results.points[known],
                values,
                self._softness,
                typical,
                results.errors[known],
                results.seeds[known],
                not self._is_broad,
            )
        if self._with_constraints and not results.failed.all():  # only constraints so far: a flat objective
            return TrainingData.of(results.points, np.zeros(len(results.points)), self._softness)
        return None

    def _output(
        self,
        name: str,
        read: Callable[[int], Results],
        prepare: Prepare,
        n: int,
        fit: int,
        is_evened: bool = False,
    ) -> Output | None:
        if (key := (name, is_evened, fit)) not in self._kernels:
            self._kernels[key] = self._fitted(
                Kernel.initial(self.embedding, self.sources(name)), read(fit), prepare
            )
        return self._conditioned(self._kernels[key], read(n), prepare)

    def _fitted(self, kernel: Kernel, results: Results, prepare: Prepare) -> Kernel:
        """A rough fit shows which values are high and which stray, and the next allows for that."""
        for size in (self._fit_size // 2, self._fit_size) if len(results.points) >= tuning.FIRST_FIT else ():
            if output := self._conditioned(kernel, results, prepare):
                restart = size == self._fit_size and len(output.gp.data) > tuning.FIRST_RESTART
                kernel = output.gp.refitted_kernel(size, restart)
        return kernel

    def _conditioned(self, kernel: Kernel, results: Results, prepare: Prepare) -> Output | None:
        results = with_final_values(results, kernel, self._softness)
        if (data := prepare(results)) is None:
            return None
        data = data.take(spread_over(len(data), MOST_POINTS))
        # Under constraints the best value is seldom a feasible one, so it is no place for a knee.
        data = data.bent(kernel.theta.bend) if self._focused and not results.constraints else data
        data = data.about_the_mean() if self._statistic == "mean" and prepare is not constraint_data else data
        return Output(GaussianProcess(kernel, data, self._rank, self._focused), results, self._is_exact)

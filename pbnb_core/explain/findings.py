"""What a run found of the space beyond its answer: the boxes, the good set and predictions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Points, Values
from pbnb_core.common.checks import check_count
from pbnb_core.common.outcomes import RESTRICTED
from pbnb_core.explain import good_set, single_runs
from pbnb_core.explain.answer import Answer
from pbnb_core.explain.parameters import rank_parameters
from pbnb_core.explain.predictions import Prediction, Predictor
from pbnb_core.explain.rules import find_rules
from pbnb_core.explain.workable import Workable
from pbnb_core.geometry.box import Box
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, STATUS_NAMES, UNDECIDED, Partition
from pbnb_core.model import tuning


@dataclass(frozen=True, eq=False)
class Region:
    """One box. `volume` is its share of the space, and `log_volume` survives where that underflows.

    `bounds` maps each name to an inclusive `(low, high)` pair or to a tuple of choices. For a list
    space it is a `(dim, 2)` array.
    """

    bounds: Any
    status: str
    volume: float
    log_volume: float


class Findings(Answer):
    @property
    def _partition(self) -> Partition:
        # After a pickle, the method's report also finds a thin feasible set again.
        if self._boxes is None or (self._space.cube.constrained and self._run.method is not None):
            source = self._report.partition
            self._boxes = self._boxes or (source if isinstance(source, Partition) else source())
        return self._boxes

    @cached_property
    def miss_rate(self) -> float | None:
        """About what share of single runs would miss a limit: in the maintained set, or else at `x`."""
        if not self._run.options["noisy"]:
            return None
        if self._proves_a_limit and self.threshold is not None:
            return single_runs.missing_in_the_audit(
                self._run, self._partition, self._sign * self.threshold.estimate
            )
        return None if self._report.incumbent is None else self._report.incumbent.miss_rate

    @cached_property
    def _shares(self) -> Array:
        return self._partition.shares(effort=40_000)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.n_evaluations])

    @cached_property
    def regions(self) -> list[Region]:
        """The boxes, which tile the space: maintained, undecided, then pruned, each by falling volume."""
        partition, shares = self._partition, self._shares
        leaves = partition.leaves()
        with np.errstate(divide="ignore"):
            logs = np.log(shares) if self._space.cube.constrained else partition.log_volumes(leaves)
        status = partition.status[leaves]
        bounds = self._space.bounds(partition.lower[leaves], partition.upper[leaves])
        regions = [
            Region(bounds[i], STATUS_NAMES[status[i]], float(shares[i]), float(logs[i]))
            for i in np.lexsort((-logs, status))
        ]
        if self.window is None or self.window.status != STATUS_NAMES[MAINTAINED]:
            return regions
        return [self.window, *regions[np.count_nonzero(status == MAINTAINED) :]]  # choices take several boxes

    @cached_property
    def window(self) -> Region | None:
        """The box of `OperatingWindow`: "maintained" if it is proved, and "undecided" if a mere candidate."""
        if (box := self._window) is None:
            return None
        limits, is_proved = self._space.box_bounds(box), self.certificate is not None
        volume = (
            self.volumes["maintained"] if is_proved else float(box.partition().status_shares()[MAINTAINED])
        )
        is_plain = not self._space.cube.constrained or not volume
        return Region(
            limits if self._space.named else np.array(list(limits.values())),
            STATUS_NAMES[MAINTAINED if is_proved else UNDECIDED],
            volume,
            float(np.log(box.widths()).sum()) if is_plain else math.log(volume),
        )

    @property
    def _is_restricted(self) -> bool:
        return any(remark.startswith(RESTRICTED) for remark in self.remarks)

    @property
    def _best_of_all(self) -> Points:
        """The recommendation, unless it is only the best that a caller allowed."""
        return self._best[: 1 - self._is_restricted]

    @property
    def _seeks_a_window(self) -> bool:
        return self._run.method is not None and self._run.method._maintains_one_box

    @cached_property
    def _window(self) -> Box | None:
        return (
            (Box.of_maintained(self._partition) or self._report.candidate) if self._seeks_a_window else None
        )

    @property
    def _has_a_limit(self) -> bool:
        """Whether good means meeting a threshold that the user gave."""
        return self.threshold is not None and self._delta is None

    @property
    def _proves_a_limit(self) -> bool:
        return self._has_a_limit and self.certificate is not None and self.volumes["maintained"] > 0

    @property
    def volumes(self) -> dict[str, float]:
        """The maintained, undecided and pruned shares of the feasible set."""
        totals = np.bincount(self._partition.status[self._partition.leaves()], self._shares, 3)
        return dict(zip(STATUS_NAMES, totals.tolist(), strict=True))

    def classify(self, points: Any) -> Array:
        """ "maintained", "undecided" or "pruned" for each point. An infeasible point is pruned."""
        unit = self._inactive.encode(points)
        status = self._partition.status[self._partition.locate(unit)]
        may_be_feasible = self._space.cube.feasible(unit)
        if not self._has_a_limit:  # whose boxes allow for the measured constraints themselves
            may_be_feasible = may_be_feasible & (self._chance_feasible(unit) > tuning.MAY_BE_FEASIBLE)
        return np.array(STATUS_NAMES)[np.where(may_be_feasible, status, PRUNED)]

    def predict(self, points: Any) -> Prediction:
        """A model's opinion of the true values at points, given as for `classify`, with 95% intervals."""
        return self._predictor(self._inactive.encode(points))

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._run, self.statistic or "mean", self._outputs)

    def _chance_feasible(self, points: Points) -> Values:
        """Under the measured constraints."""
        return self._workable.chance_feasible(points) if self.constraints else np.ones(len(points))

    @cached_property
    def _workable(self) -> Workable:
        return Workable(self._run, self._report.feasibility if self.constraints else None, self._best)

    def sample(self, n: int) -> Any:
        """Uniform points of the maintained set, or else the undecided set, that are likely to work."""
        partition, n = self._partition, check_count("n", n)
        if self._seeks_a_window and self.certificate is None:
            raise ValueError("there is nothing to sample: no window is proved")
        for status in (MAINTAINED, UNDECIDED):
            if len(points := self._workable.sample(partition, partition.leaves(status), n, self._rng)):
                return self._space.points(points)
        raise ValueError("there is nothing to sample: every point is pruned, infeasible or fails")

    @cached_property
    def _good_set(self) -> good_set.GoodSet:
        rng, report, fails = np.random.default_rng(self._seed), self._report, self._workable.excludes
        if (box := self._window) is not None:
            described = good_set.of_partition(box.partition(), 0.0, fails, rng)
            return replace(
                described, description="the window" if self.certificate else "the candidate window"
            )
        if self._has_a_limit:
            described = good_set.of_partition(self._partition, self.volumes["maintained"], fails, rng)
            return replace(described, description="the maintained set")
        if report.predict is None or self._delta is None:
            return good_set.of_partition(self._partition, self._delta, fails, rng)
        whole = "the feasible settings" if self.constraints else "the space"
        whose = "" if report.is_exact else ", in the model's opinion"
        probes, share = self._workable.feasible_probes(good_set.PROBES, rng)
        part = f"{100 * self._delta:g}% of {whole}"
        description = (f"the {part} nearest to the front" if report.front else f"the best {part}") + whose
        return good_set.of_model(description, probes, share, report.predict, self._delta, fails)

    def rules(self, n: int = 4) -> list[dict[str, Any]]:
        """Up to `n` large boxes that describe the good set, the most useful first. They may overlap.

        Each has `limits` on the parameters that it restricts, its `coverage` of the good set, and its
        `purity`, the share of it that is good. These are estimates: no certificate covers them.
        """
        rng, n = np.random.default_rng(self._seed), check_count("n", n)
        if (box := self._window) is None:
            idle = [record["name"] for record in self._parameters if record["matters"] is False]
            is_idle = np.array([name in idle for name in self._space.dimensions])
            return find_rules(self._space, self._good_set, self._best_of_all, is_idle, n, rng)
        bounds = zip(self._space.box_bounds(box).items(), box.widths(), strict=True)
        limits = {name: limit for (name, limit), width in bounds if width < 1 - 1e-12}
        return [{"limits": limits, "coverage": 1.0, "purity": self._window_purity(box, rng)}]

    def _window_purity(self, box: Box, rng: np.random.Generator) -> float:
        """What is proved, or else what a model expects."""
        if self.certificate is not None or self.threshold is None:
            return self.certificate.purity if self.certificate else math.nan
        points = box.fill(rng.random((1000, box.cube.dim)))
        is_good = self._sign * (self._predictor(points).value - self.threshold.estimate) <= 0
        return float(np.mean(is_good & ~self._workable.excludes(points)))

    def parameters(self) -> list[dict[str, Any]]:
        """Each parameter's `name`, `importance`, `good_range` and `matters`, the most important first.

        Importance is the chance that a good point stops being good when that parameter alone is drawn
        afresh. The range holds the middle 90% of the good set, and the recommendation. `matters` is
        `False` only where the evaluations show that, and `None` where it is not yet known.
        """
        return [dict(record) for record in self._parameters]

    def _foremost(self, count: int) -> list[int]:
        """The axes of so many parameters that matter most, in the order of the space."""
        names = list(self._space.dimensions)
        ranked = [record["name"] for record in self._parameters] if len(names) > count else []
        return sorted(names.index(name) for name in (ranked or names)[:count])

    @cached_property
    def _parameters(self) -> list[dict[str, Any]]:
        rng = np.random.default_rng(self._seed)
        records = rank_parameters(self._space, self._good_set, self._best_of_all, self._at_worst, rng)
        unexplained = self._inactive.unexplained
        return [
            one | {"matters": one["matters"] or None} if one["name"] in unexplained else one
            for one in records
        ]

    def _at_worst(self, starts: Points, ends: Points) -> float:
        if self._report.is_exact or (self.certificate is not None and self.certificate.confidence == 1):
            return 0.0
        if self._delta is None and self.volumes["undecided"] == 1:  # nothing is known of where it is good
            return 1.0
        try:
            predictor = self._predictor
        except ValueError:  # no model, and so no evidence
            return 1.0
        return predictor.at_worst(starts, ends)

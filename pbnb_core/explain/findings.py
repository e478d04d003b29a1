"""What a run found, in the user's units and direction: all of a `Result` that a summary reads."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Points, Values
from pbnb_core.common.checks import check_count
from pbnb_core.common.outcomes import Certificate, Guarantee, StopReason, Threshold
from pbnb_core.common.readings import SET_ASIDE
from pbnb_core.explain import good_set
from pbnb_core.explain.predictions import Prediction, Predictor
from pbnb_core.explain.rules import find_rules, rank_parameters
from pbnb_core.explain.workable import Workable
from pbnb_core.geometry.box import Box
from pbnb_core.geometry.partition import MAINTAINED, PRUNED, STATUS_NAMES, UNDECIDED, Partition
from pbnb_core.machine.engine import Engine
from pbnb_core.methods.base import Front, Incumbent, Report
from pbnb_core.model import tuning
from pbnb_core.storage.snapshot import Snapshot

TOO_LARGE = "Values beyond ±1e100 count as equal, and the best ones are that large. Rescale the objective."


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


@dataclass(frozen=True, eq=False)
class FrontPoint:
    """A setting that no other is estimated to beat on every objective.

    `value` has a number for each objective, and `value_interval` a 95% `(low, high)` for each.
    `feasibility` is the chance that it meets the measured constraints, if there are any.
    """

    x: Any
    value: Any
    value_interval: Any
    feasibility: float | None


def _count_unfinished(run: Snapshot) -> tuple[int, int]:
    """The evaluations that failed, and those that were stopped early."""
    told, values = run.column("told"), run.column("value")
    if not len(run.readings.table):
        return len(told) - int(np.count_nonzero(~np.isnan(values))), 0
    failed, stopped = (
        test(told, values[told]) for test in (run.readings.have_failed, run.readings.were_stopped)
    )
    return int(failed.sum()), int(stopped.sum())


def _remarks_on_readings(run: Snapshot, best: Incumbent | None) -> tuple[str, ...]:
    if not len(run.readings.table) or run.method is None:
        return ()
    told = run.column("told")
    remarks = [f"{remark}." for remark in run.method._unheard(run.readings.keys)]
    for name, values in run.readings.constraints(told[~np.isnan(run.column("value")[told])]).items():
        if count := np.count_nonzero(np.isnan(values)):
            remarks.append(f"The constraint {name!r} is unknown for {count:,} evaluations.")
    aside = told[~np.isnan(run.readings.column(SET_ASIDE, told))]
    if (
        best is not None
        and (run.column("points")[run.column("point")[aside]] == best.point).all(axis=1).any()
    ):
        remarks.append("The recommended point broke a measured constraint.")
    return tuple(remarks)


class Findings:
    def __init__(self, report: Report, run: Snapshot, stop_reason: StopReason | None) -> None:
        self._attach(run, report.partition if isinstance(report.partition, Partition) else None, report.delta)
        self._report, best = report, report.incumbent
        self.x: Any = None if best is None else self._space.point(best.point)
        self.value: Any = math.nan if best is None else self._sign * float(best.value)
        self.value_interval: Any = self._interval(*((-math.inf, math.inf) if best is None else best.interval))
        self.value_basis: str | None = None if best is None else best.basis
        self.n_evaluations = len(run.column("told"))
        self.n_failed, self.n_stopped = _count_unfinished(run)
        self.feasibility: float | None = None if best is None else best.feasibility
        self.constraints: dict[str, dict[str, Any]] = {} if best is None else dict(best.constraints)
        self.stop_reason = stop_reason
        self.threshold: Threshold | None = report.threshold
        if self.threshold is not None:
            low, high = self._interval(self.threshold.low, self.threshold.high)
            estimate = self._sign * float(self.threshold.estimate)
            self.threshold = replace(self.threshold, estimate=estimate, low=low, high=high)
        self.certificate: Certificate | None = report.certificate
        self.guarantees: dict[str, Guarantee] = dict(report.guarantees)
        self.remarks: tuple[str, ...] = report.remarks + _remarks_on_readings(run, best)
        if best is not None and abs(best.value) >= LARGEST / 2:
            self.remarks += (TOO_LARGE,)
            if best.basis != "exact":
                self.value_interval = (-math.inf, math.inf)
        if len(run.signs) > 1:
            self._take_front(report.front)

    def _take_front(self, front: Front | None) -> None:
        signs = np.array(self._run.signs)
        self.front, self.value = [], (math.nan,) * len(signs)
        self.value_interval = ((-math.inf, math.inf),) * len(signs)
        if front is None:
            return
        values, intervals = (
            (signs * front.values).tolist(),
            np.sort(signs[:, None] * front.intervals).tolist(),
        )
        chances = [None] * len(values) if front.feasibility is None else front.feasibility.tolist()
        members = [
            FrontPoint(self._space.point(point), tuple(value), tuple(map(tuple, ends)), chance)
            for point, value, ends, chance in zip(front.points, values, intervals, chances, strict=True)
        ]
        self.value, self.value_interval = (
            members[front.balanced].value,
            members[front.balanced].value_interval,
        )
        self.front = [member for member in members if member.feasibility is None or member.feasibility >= 0.5]

    @cached_property
    def front(self) -> list[FrontPoint]:
        """Up to 50 feasible trade-offs, best in the first objective first. One objective has only `x`."""
        is_found = self.x is not None and (self.feasibility is None or self.feasibility >= 0.5)
        return [FrontPoint(self.x, self.value, self.value_interval, self.feasibility)] * is_found

    @cached_property
    def history(self) -> list[dict[str, Any]]:
        """A dict of figures for each iteration."""
        rows = self._report.history
        return [
            self._history_row(number, row) for number, row in enumerate(rows() if callable(rows) else rows, 1)
        ]

    @cached_property
    def possible_gain(self) -> float | None:
        """How much better than `x` the best setting may be, in the opinion of `GuidedSearch`'s model."""
        return None if self._report.gain is None else self._report.gain()

    def _attach(self, run: Snapshot, boxes: Partition | None, delta: float | None) -> None:
        self._run, self._space, self._boxes, self._delta = run, run.space, boxes, delta
        self._sign, self._seed = run.signs[0], run.options["seed"]
        self._names: dict[str, dict[int, Any]] = {}  # a framework's own names for evaluations, by id

    @cached_property
    def _report(self) -> Report:
        """A result that was unpickled gets its model back by running its method on the same evaluations."""
        if self._run.method is None:
            return Report(None, self._partition, [])
        return Engine(self._run.method, self._run.context()).report()

    def _interval(self, low: float, high: float) -> tuple[float, float]:
        return (float(low), float(high)) if self._sign > 0 else (-float(high), -float(low))

    def _history_row(self, number: int, figures: dict[str, Any]) -> dict[str, Any]:
        row = {key: self._sign * v if key.endswith("value") else v for key, v in figures.items()}
        if "threshold_low" in row:
            interval = self._interval(row["threshold_low"], row["threshold_high"])
            row["threshold_low"], row["threshold_high"] = interval
        return {"iteration": number, **row}

    @property
    def _partition(self) -> Partition:
        # After a pickle, the method's report also finds a thin feasible set again.
        if self._boxes is None or (self._space.cube.constrained and self._run.method is not None):
            source = self._report.partition
            self._boxes = self._boxes or (source if isinstance(source, Partition) else source())
        return self._boxes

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
        if (box := self._window) is None:
            return regions
        # A set of choices takes several boxes of the partition.
        limits, is_inside = self._space.box_bounds(box), status == MAINTAINED
        limits_as_given = limits if self._space.named else np.array(list(limits.values()))
        volume, log = float(shares[is_inside].sum()), float(np.logaddexp.reduce(logs[is_inside]))
        return [Region(limits_as_given, STATUS_NAMES[MAINTAINED], volume, log), *regions[is_inside.sum() :]]

    @property
    def _seeks_a_window(self) -> bool:
        return self._run.method is not None and self._run.method._maintains_one_box

    @cached_property
    def _window(self) -> Box | None:
        return Box.of_maintained(self._partition) if self._seeks_a_window else None

    @property
    def _has_a_limit(self) -> bool:
        """Whether good means meeting a threshold that the user gave."""
        return self.threshold is not None and self._delta is None

    @property
    def volumes(self) -> dict[str, float]:
        """The maintained, undecided and pruned shares of the feasible set."""
        totals = np.bincount(self._partition.status[self._partition.leaves()], self._shares, 3)
        return dict(zip(STATUS_NAMES, totals.tolist(), strict=True))

    def classify(self, points: Any) -> Array:
        """ "maintained", "undecided" or "pruned" for each point. An infeasible point is pruned."""
        unit = self._space.encode(points)
        status = self._partition.status[self._partition.locate(unit)]
        may_be_feasible = self._space.cube.feasible(unit)
        if not self._has_a_limit:  # whose boxes allow for the measured constraints themselves
            may_be_feasible = may_be_feasible & (self._chance_feasible(unit) > tuning.MAY_BE_FEASIBLE)
        return np.array(STATUS_NAMES)[np.where(may_be_feasible, status, PRUNED)]

    def predict(self, points: Any) -> Prediction:
        """A model's opinion of the true values at points, given as for `classify`, with 95% intervals."""
        return self._predictor(self._space.encode(points))

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._run)

    def _chance_feasible(self, points: Points) -> Values:
        """Under the measured constraints."""
        return self._workable.chance_feasible(points) if self.constraints else np.ones(len(points))

    @cached_property
    def _workable(self) -> Workable:
        best = self._space.encode([] if self.x is None else [self.x])
        return Workable(self._run, self._report.feasibility if self.constraints else None, best)

    def sample(self, n: int) -> Any:
        """Uniform points of the maintained set, or else the undecided set, that are likely to work."""
        partition, n = self._partition, check_count("n", n)
        if self._seeks_a_window and self._window is None:
            raise ValueError("there is nothing to sample: no window is proved")
        for status in (MAINTAINED, UNDECIDED):
            if len(points := self._workable.sample(partition, partition.leaves(status), n, self._rng)):
                return self._space.points(points)
        raise ValueError("there is nothing to sample: every point is pruned, infeasible or fails")

    @cached_property
    def _good_set(self) -> good_set.GoodSet:
        rng, report, fails = np.random.default_rng(self._seed), self._report, self._workable.excludes
        if self._has_a_limit:
            described = good_set.of_partition(self._partition, self.volumes["maintained"], fails, rng)
            return replace(
                described, description="the window" if self._seeks_a_window else "the maintained set"
            )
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
        return find_rules(self._space, self._good_set, check_count("n", n), np.random.default_rng(self._seed))

    def parameters(self) -> list[dict[str, Any]]:
        """Each parameter's `name`, `importance` and `good_range`, the most important first.

        Importance is the chance that a good point stops being good when that parameter alone is drawn
        afresh. The range holds the middle 90% of the good set.
        """
        return rank_parameters(self._space, self._good_set, np.random.default_rng(self._seed))

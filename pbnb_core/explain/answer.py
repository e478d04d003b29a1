"""A run's recommendation and its claims, in the user's units and direction."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.common.arrays import LARGEST, Points
from pbnb_core.common.outcomes import (
    BUDGET,
    CALLBACK,
    VOID,
    Certificate,
    Finalist,
    Guarantee,
    StopReason,
    Threshold,
)
from pbnb_core.common.outputs import Outputs
from pbnb_core.explain import remarks
from pbnb_core.explain.inactive import Inactive
from pbnb_core.geometry.partition import Partition
from pbnb_core.machine.engine import Engine
from pbnb_core.methods.base import Front, Report
from pbnb_core.storage.settings import method_text
from pbnb_core.storage.snapshot import Snapshot

TOO_LARGE = "Values beyond ±1e100 count as equal, and the best ones are that large. Rescale the objective."
INFEASIBLE = "The recommended point does not meet the cheap constraint, which has changed since it was run."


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


def _in_own_units(outputs: Outputs, constraints: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Of a limit's two sides, the nearer one speaks for both."""
    found = {name: facts for name, facts in constraints.items() if name not in outputs.side_named}
    for name, sides in outputs.sides.items():
        if known := [(side, constraints[side.name]) for side in sides if side.name in constraints]:
            side, facts = max(known, key=lambda pair: pair[1]["value"])
            value = float(
                f"{side.value(facts['value']):.14g}"
            )  # less the dust that the way there and back leaves
            binds = any(one["binds"] for _, one in known)
            found[name] = facts | {"value": value, "binds": binds, "limits": outputs.limits[name]}
    return found


def _count_unfinished(run: Snapshot) -> tuple[int, int]:
    """The evaluations that failed, and those that were stopped early."""
    told, values = run.column("told"), run.column("value")
    if not len(run.readings.table):
        return len(told) - int(np.count_nonzero(~np.isnan(values))), 0
    failed, stopped = (
        test(told, values[told]) for test in (run.readings.have_failed, run.readings.were_stopped)
    )
    return int(failed.sum()), int(stopped.sum())


class Answer:
    _metrics: tuple[str, ...] = ()  # a framework's own names for the objectives
    _on_the_framework: tuple[str, ...] = ()  # remarks

    def __init__(self, report: Report, run: Snapshot, stop_reason: StopReason | None) -> None:
        self._attach(run, report.partition if isinstance(report.partition, Partition) else None, report.delta)
        self._report, best = report, report.incumbent
        self.x: Any = None if best is None else self._space.point(best.point)
        self.finalists = report.finalists
        self.value: Any = math.nan if best is None else self._sign * float(best.value)
        self.value_interval: Any = self._interval(*((-math.inf, math.inf) if best is None else best.interval))
        self.value_basis: str | None = None if best is None else best.basis
        self.n_evaluations = len(run.column("told"))
        self.n_failed, self.n_stopped = _count_unfinished(run)
        self.feasibility: float | None = None if best is None else best.feasibility
        self.constraints: dict[str, dict[str, Any]] = (
            {} if best is None else _in_own_units(run.outputs, best.constraints)
        )
        proofs = {"certified": report.certificate, "confirmed": report.guarantees}
        is_void = stop_reason is not None and not proofs.get(stop_reason.name, True)
        self.stop_reason = VOID if is_void else stop_reason
        self.threshold: Threshold | None = report.threshold
        if self.threshold is not None:
            low, high = self._interval(self.threshold.low, self.threshold.high)
            estimate = self._sign * float(self.threshold.estimate)
            self.threshold = replace(self.threshold, estimate=estimate, low=low, high=high)
        self.certificate: Certificate | None = report.certificate
        self.guarantees: dict[str, Guarantee] = dict(report.guarantees)
        if best is not None and abs(best.value) >= LARGEST / 2 and best.basis != "exact":
            self.value_interval = (-math.inf, math.inf)
        if len(run.signs) > 1:
            self._take_front(report.front)

    def _take_front(self, front: Front | None) -> None:
        signs, by_name = np.array(self._run.signs), self._outputs.by_name
        self.front, self.value = [], by_name((math.nan,) * len(signs))
        self.value_interval = by_name(((-math.inf, math.inf),) * len(signs))
        if front is None:
            return
        values, intervals = (
            (signs * front.values).tolist(),
            np.sort(signs[:, None] * front.intervals).tolist(),
        )
        chances = [None] * len(values) if front.feasibility is None else front.feasibility.tolist()
        members = [
            FrontPoint(self._space.point(point), by_name(value), by_name(list(map(tuple, ends))), chance)
            for point, value, ends, chance in zip(front.points, values, intervals, chances, strict=True)
        ]
        self.value, self.value_interval = (
            members[front.balanced].value,
            members[front.balanced].value_interval,
        )
        self.front = [member for member in members if member.feasibility is None or member.feasibility >= 0.5]

    @property
    def _outputs(self) -> Outputs:
        """With a framework's names for the objectives, which are no setting of the run."""
        return replace(self._run.outputs, names=self._metrics) if self._metrics else self._run.outputs

    def _name_metrics(self, names: Sequence[str]) -> None:
        if len(set(names)) == len(self._run.signs) == len(names):
            self._metrics = tuple(map(str, names))
            if len(names) > 1:
                self._take_front(self._report.front)

    @cached_property
    def front(self) -> list[FrontPoint]:
        """Up to 50 feasible trade-offs, best in the first objective first. One objective has only `x`."""
        is_found = self.x is not None and (self.feasibility is None or self.feasibility >= 0.5)
        return [FrontPoint(self.x, self.value, self.value_interval, self.feasibility)] * is_found

    @cached_property
    def finalists(self) -> list[Finalist]:
        """Those of `ConfirmedSearch`, best first, once its race has begun."""
        return []

    @cached_property
    def history(self) -> list[dict[str, Any]]:
        """A dict of figures for each iteration."""
        # The method's own follows the live ledger.
        is_outdated = len(self._run.ledger.revised(since=len(self._run.readings.table))) > 0
        rows = (self._replayed() if is_outdated and callable(self._report.history) else self._report).history
        return [
            self._history_row(number, row) for number, row in enumerate(rows() if callable(rows) else rows, 1)
        ]

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """What else a reader should know, such as an odd value or why there is no certificate."""
        run, best, said = self._run, self._report.incumbent, self._report.remarks
        found = [
            *self._on_the_framework,
            *remarks.on_revisions(run, self.stop_reason not in (None, BUDGET, CALLBACK)),
            *remarks.on_slips(run, best, " ".join(said)),
            *remarks.on_the_series(run),
            *said,
            *remarks.on_readings(run, best),
            *[TOO_LARGE] * bool(best and abs(best.value) >= LARGEST / 2),
            *[INFEASIBLE] * (best is not None and not self._space.cube.feasible(best.point[None])[0]),
        ]
        return tuple(re.sub(r"\bevaluation (\d+)\b", self._as_the_framework_names_it, one) for one in found)

    def _as_the_framework_names_it(self, evaluation: re.Match[str]) -> str:
        row = int(evaluation[1])
        return next(
            (f"{kind} {names[row]}" for kind, names in self._names.items() if row in names), evaluation[0]
        )

    @cached_property
    def statistic(self) -> str | None:
        """Whether values are the "mean" or the "median" of a setting's runs. `None` without noise."""
        return self._report.statistic if self._run.options["noisy"] else None

    @cached_property
    def possible_gain(self) -> float | None:
        """How much better than `x` the best setting may be, in the opinion of `GuidedSearch`'s model."""
        return None if self._report.gain is None else self._report.gain()

    def _attach(self, run: Snapshot, boxes: Partition | None, delta: float | None) -> None:
        self._run, self._space, self._boxes, self._delta = run, run.space, boxes, delta
        self._sign, self._seed = run.signs[0], run.options["seed"]
        self._names: dict[str, dict[int, Any]] = {}  # a framework's own names for evaluations, by id

    @cached_property
    def _method_text(self) -> str | None:
        return None if self._run.method is None else method_text(self._run.method)

    @cached_property
    def _report(self) -> Report:
        """A result that was unpickled gets its model back by running its method on the same evaluations."""
        return self._replayed()

    def _replayed(self) -> Report:
        if self._run.method is None:
            return Report(None, self._boxes or Partition(self._space.cube), [])
        return Engine(self._run.method, self._run.context()).report()

    def _interval(self, low: float, high: float) -> tuple[float, float]:
        return (float(low), float(high)) if self._sign > 0 else (-float(high), -float(low))

    def _history_row(self, number: int, figures: dict[str, Any]) -> dict[str, Any]:
        row = {key: self._sign * v if key.endswith("value") else v for key, v in figures.items()}
        if "threshold_low" in row:
            interval = self._interval(row["threshold_low"], row["threshold_high"])
            row["threshold_low"], row["threshold_high"] = interval
        return {"iteration": number, **row}

    def active_params(self, x: Any = None) -> Any:
        """`x`, by default the recommendation, without the parameters that its branch does not have."""
        return None if (x := self.x if x is None else x) is None else self._inactive.left_out(x)

    @cached_property
    def _inactive(self) -> Inactive:
        return Inactive(self._run, self.x)

    @cached_property
    def _best(self) -> Points:
        """The recommendation, if there is one."""
        return self._space.encode([] if self.x is None else [self.x])

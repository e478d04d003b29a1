"""What a run found, in the user's units and direction."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.arrays import LARGEST, Array
from pbnb_core.checks import check_count
from pbnb_core.dimensions import Categorical
from pbnb_core.explain import good_set
from pbnb_core.explain.rules import find_rules, rank_parameters
from pbnb_core.explain.summary import summarise
from pbnb_core.formatting import text
from pbnb_core.ledger import REASON_NAMES
from pbnb_core.methods.base import Context, Report
from pbnb_core.outcomes import Certificate, Guarantee, StopReason, Threshold
from pbnb_core.partition import MAINTAINED, PRUNED, STATUS_NAMES, UNDECIDED, Partition
from pbnb_core.surrogate.evidence import spread_over
from pbnb_core.surrogate.hazard import Hazard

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


def _plain(value: Any) -> Any:
    """Something that JSON can hold."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else repr(value)


class Result:
    """A snapshot of a run, which later calls to the optimizer leave as it is.

    Attributes:
        x: The recommended point, or `None` if every evaluation failed.
        value: An estimate of the objective at `x`.
        value_interval: A 95% interval for the objective at `x`.
        value_basis: Where those two come from: "exact", "replications", "model" or "expression".
        n_evaluations: The values recorded, failures and observations included.
        n_failed: How many of them were failures.
        stop_reason: Why the run ended, or `None` while it goes on.
        history: A dict of figures for each iteration.
        threshold: For level sets, the value that the best `delta` share reaches.
        certificate: For level sets, bounds on the misplaced volume; `None` if nothing is proved.
        guarantees: The bounds of the method's own paper whose conditions the run did not break.
        remarks: What else a reader should know, such as why there is no certificate.
    """

    _noisy, _is_exact = True, False  # for results that the first release pickled

    def __init__(self, report: Report, context: Context, stop_reason: StopReason | None) -> None:
        self._space, self._sign, self._seed = context.space, context.sign, context.seed
        self._source, self._delta, self._predict = report.partition, report.delta, report.predict
        self._noisy, self._is_exact = context.noisy, report.is_exact
        ledger, best = context.ledger, report.incumbent
        # Views are enough: a row never changes once it is told.
        self._told, self._values = ledger.told.data, ledger.value.data
        self._entries, self._points, self._reasons = ledger.point.data, ledger.points.data, ledger.reason.data

        self.x: Any = None if best is None else self._space.point(best.point)
        self.value: float = math.nan if best is None else self._sign * float(best.value)
        self.value_interval = self._interval(*((-math.inf, math.inf) if best is None else best.interval))
        self.value_basis: str | None = None if best is None else best.basis
        self.n_evaluations = len(self._told)
        self.n_failed = self.n_evaluations - int(np.count_nonzero(~np.isnan(self._values)))
        self.stop_reason = stop_reason
        self.history = [self._history_row(number, row) for number, row in enumerate(report.history, 1)]
        self.threshold: Threshold | None = report.threshold
        if self.threshold is not None:
            low, high = self._interval(self.threshold.low, self.threshold.high)
            estimate = self._sign * float(self.threshold.estimate)
            self.threshold = replace(self.threshold, estimate=estimate, low=low, high=high)
        self.certificate: Certificate | None = report.certificate
        self.guarantees: dict[str, Guarantee] = dict(report.guarantees)
        self.remarks: tuple[str, ...] = report.remarks
        if best is not None and abs(best.value) >= LARGEST / 2:
            self.remarks += (TOO_LARGE,)
            if best.basis != "exact":
                self.value_interval = (-math.inf, math.inf)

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
        if not isinstance(self._source, Partition):
            self._source = self._source()
        return self._source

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
        return [
            Region(bounds[i], STATUS_NAMES[status[i]], float(shares[i]), float(logs[i]))
            for i in np.lexsort((-logs, status))
        ]

    @property
    def volumes(self) -> dict[str, float]:
        """The maintained, undecided and pruned shares of the feasible set."""
        totals = np.bincount(self._partition.status[self._partition.leaves()], self._shares, 3)
        return dict(zip(STATUS_NAMES, totals.tolist(), strict=True))

    def classify(self, points: Any) -> Array:
        """ "maintained", "undecided" or "pruned" for each point. An infeasible point is pruned."""
        unit = self._space.encode(points)
        status = self._partition.status[self._partition.locate(unit)]
        return np.array(STATUS_NAMES)[np.where(self._space.cube.feasible(unit), status, PRUNED)]

    @cached_property
    def _fails(self) -> good_set.Mask:
        rows = self._told[spread_over(len(self._told), 100_000)]
        points, failed = self._points[self._entries[rows]], np.isnan(self._values[rows])
        return Hazard.of(self._space.cube, points, failed, not self._noisy).is_closed

    def sample(self, n: int) -> Any:
        """Uniform points of the maintained set, or else the undecided set, less the places that fail."""
        partition, n = self._partition, check_count("n", n)
        for status in (MAINTAINED, UNDECIDED):
            boxes, points = partition.leaves(status), np.empty((0, partition.cube.dim))
            while len(points) < n and len(
                more := partition.sample(boxes, max(n, 2000 * bool(self.n_failed)), self._rng)
            ):
                points = np.vstack([points, more[~self._fails(more)]])
                if not len(points):
                    break
            if len(points):
                return self._space.points(points[:n])
        raise ValueError("there is nothing to sample: every point is pruned, infeasible or fails")

    @cached_property
    def _good_set(self) -> good_set.GoodSet:
        rng, cube = np.random.default_rng(self._seed), self._space.cube
        if self._predict is not None and self._delta is not None:
            return good_set.of_model(cube, self._predict, self._delta, self._fails, self._is_exact, rng)
        return good_set.of_partition(self._partition, self._delta, self._fails, rng)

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

    def summary(self) -> str:
        """A short text that a person can act on. A notebook shows it with tables."""
        return summarise(self)

    def _repr_html_(self) -> str:
        return summarise(self)._repr_html_()

    def region_records(self) -> list[dict[str, Any]]:
        """One flat dict for each box, ready for `pandas.DataFrame` or `json.dump`."""
        records = []
        for region in self.regions:
            record: dict[str, Any] = {"status": region.status, "volume": region.volume}
            limits = region.bounds.values() if self._space.named else region.bounds.tolist()
            for (name, dimension), limit in zip(self._space.dimensions.items(), limits, strict=True):
                if isinstance(dimension, Categorical):
                    record[f"choices_{name}"] = [_plain(choice) for choice in limit]
                else:
                    record[f"low_{name}"], record[f"high_{name}"] = limit
            records.append(record)
        return records

    def evaluation_records(self) -> list[dict[str, Any]]:
        """One flat dict for each evaluation, in the order told. A failure has the value `None`."""
        rows = self._told
        numbers = self._space.cube.to_numbers(self._points[self._entries[rows]])
        columns = {
            "id": rows,
            "reason": np.array(REASON_NAMES)[self._reasons[rows]],
            "value": self._sign * self._values[rows],
            **{f"params_{name}": column for name, column in self._space.named_columns(numbers).items()},
        }
        cells = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, map(_plain, row), strict=True)) for row in cells]

    def __repr__(self) -> str:
        return (
            f"Result(x={text(repr(self.x), 300)}, value={self.value:.6g}, n_evaluations={self.n_evaluations})"
        )

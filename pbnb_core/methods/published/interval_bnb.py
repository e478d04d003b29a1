"""Branch and bound on interval arithmetic, after Žilinskas and Žilinskas (2010)."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Point, Points, Rows, Values
from pbnb_core.common.checks import (
    as_value,
    check_callable,
    check_count,
    check_not_negative,
    check_option,
    check_share,
)
from pbnb_core.common.outcomes import Guarantee
from pbnb_core.intervals.outward import Pair
from pbnb_core.intervals.ranges import ARITHMETICS, estimate_range, extreme_value_range
from pbnb_core.methods.base import Context, Incumbent, Method, Report, Search, Steps
from pbnb_core.methods.incumbents import best_exact, best_noisy
from pbnb_core.methods.published.best_first import BEATEN, EMPTY_BOXES, BestFirst, Work
from pbnb_core.methods.refutations import exact_values, refutation, reopened, with_rounding
from pbnb_core.methods.tally import FROM_STAGE, Tally

PROBES = 64


@dataclass(frozen=True)
class IntervalBranchAndBound(Method):
    """Bounds the optimum of a formula, by running it on intervals.

    Žilinskas and Žilinskas, "On probabilistic bounds inspired by interval arithmetic", 2010. The
    objective is asked only for points that the formula shows to be new records.

    Args:
        expression: The objective as numpy code for one point, without its noise if it has any.
        arithmetic: "standard" is rigorous. "stochastic", "balanced" and "inner" are tighter and can
            lose the optimum. "extreme" extrapolates from the objective's values and needs no expression.
        pc: The weight of standard against inner arithmetic in the two random ones.
        samples: The random intervals (default 5), or for "extreme" the points (default 20), for each box.
        extreme_factor: The multiplier of the extreme-value estimate. The theoretical 2 mostly fails.
        tolerance: Stop when the gap to the bound is this small, relative to the value if that exceeds 1.
        max_splits: Stop after splitting so many boxes.
    """

    expression: Callable[[Any], Any] | None
    arithmetic: str = "standard"
    _: KW_ONLY
    pc: float = 0.55
    samples: int | None = None
    extreme_factor: float = 30.0
    tolerance: float = 1e-3
    max_splits: int = 100_000

    def __post_init__(self) -> None:
        check_option("arithmetic", self.arithmetic, (*ARITHMETICS, "extreme"))
        if self.arithmetic != "extreme":
            check_callable("expression", self.expression)
        check_share("pc", self.pc)
        if self.samples is not None:
            check_count("samples", self.samples, 2)
        check_not_negative("extreme_factor", self.extreme_factor)
        check_not_negative("tolerance", self.tolerance)
        check_count("max_splits", self.max_splits)

    def _start(self, context: Context) -> Search:
        if self.arithmetic != "extreme" and context.cube.categorical.any():
            raise ValueError("an interval expression needs numbers, but the space has a Categorical")
        return _Search(self, context)


class _Search(BestFirst):
    def __init__(self, settings: IntervalBranchAndBound, context: Context) -> None:
        super().__init__(context, settings.max_splits, resolution=1e-10)
        self.settings = settings
        self._best, self._best_point = math.inf, np.empty((0, self.cube.dim))
        self._disagrees = False

    @property
    def best_value(self) -> float:
        return self._best

    def steps(self) -> Steps:
        self._disagrees = self.settings.arithmetic != "extreme" and self._has_hidden_values()
        return self.close_the_gap(self.settings.tolerance)

    def _has_hidden_values(self) -> bool:
        """Python takes a negative float's root through complex numbers, where intervals see no value."""
        unit = self.context.rng("probes").random((PROBES, self.cube.dim))
        points = self.cube.snap(np.vstack([unit, unit.round()]))
        points = points[np.isnan(self._at(points)[0])]
        return any(math.isfinite(self._plain(point)) for point in points[self.cube.feasible(points)])

    def _at(self, points: Points) -> Pair:
        numbers = self.cube.to_numbers(points)
        return self._range(numbers, numbers, "standard")

    def _plain(self, point: Point) -> float:
        """The expression on plain numbers, or NaN where it has no real value."""
        expression: Any = self.settings.expression
        try:
            with np.errstate(all="ignore"):
                return self.context.sign * as_value(expression(self.context.space.point(point)))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    def _range(self, low: Array, high: Array, arithmetic: str) -> Pair:
        settings, space = self.settings, self.context.space
        expression: Any = settings.expression
        names = list(space.dimensions) if space.named else None
        boxes, samples = np.stack([low, high], axis=-1), settings.samples or 5
        ends = estimate_range(
            expression, boxes, arithmetic, pc=settings.pc, samples=samples, names=names, seed=self.rng
        )
        return ends if self.context.sign > 0 else (-ends[1], -ends[0])

    def assess(self, boxes: Rows) -> Work:
        if self.settings.arithmetic == "extreme":
            yield from self._assess_by_values(boxes)
            return
        points, found = self.inner_points(boxes)
        least, most = self._at(points)
        values = np.where(found & np.isfinite(most - least), most, math.inf)
        best = np.argmin(values)
        is_record = values[best] < self._best
        if is_record:
            self._best, self._best_point = float(values[best]), points[[best]]

        box = self.cube.box_numbers(self.partition.lower[boxes], self.partition.upper[boxes])
        bounds = self._range(*box, self.settings.arithmetic)[0]
        if self.settings.arithmetic != "standard":
            # An estimate that a point in its box has refuted gives way to the standard bound.
            refuted = ~(bounds <= np.where(self._holds_best(boxes), self._best, values))
            bounds = np.where(refuted, self._range(*box, "standard")[0], bounds) if refuted.any() else bounds
        self.bound.data[boxes] = np.where(found & ~np.isnan(bounds), bounds, math.inf)

        if is_record:
            (value,) = yield from self.evaluate(self._best_point)
            if self.context.noisy:  # then the expression on plain numbers is all there is to check against
                value = self._plain(points[best])
            slack = 1e-6 * max(1, abs(self._best))
            self._disagrees |= bool(value < least[best] - slack or value > self._best + slack)

    def _holds_best(self, boxes: Rows) -> Array:
        return np.isin(boxes, self.partition.locate(self._best_point))

    def _assess_by_values(self, boxes: Rows) -> Work:
        samples = self.settings.samples or 20
        owner = boxes.repeat(samples)
        points, found = self.cube.draw_feasible(
            self.partition.lower[owner], self.partition.upper[owner], self.rng
        )
        values: Values = np.full(len(points), np.nan)
        values[found] = yield from self.evaluate(points[found])
        if (values < self._best).any():
            self._best, self._best_point = float(np.nanmin(values)), points[[np.nanargmin(values)]]
        values = values.reshape(len(boxes), samples)
        bounds = extreme_value_range(values, self.settings.extreme_factor)[0]
        # One value gives no estimate, so the box keeps its parent's; a box with none is given up.
        bounds = np.where(np.isnan(bounds), self.bound.data[boxes], bounds)
        bounds = np.where(np.isnan(values).all(axis=1), math.inf, bounds)
        self.bound.data[boxes] = np.where(self._holds_best(boxes), np.minimum(bounds, self._best), bounds)

    def _evidence(self) -> tuple[Incumbent | None, Array, Array]:
        """The point to recommend, and all the points with the most that their values can be."""
        ledger = self.context.ledger
        if not self.context.noisy:
            points, values = exact_values(ledger)
            return best_exact(ledger), points, with_rounding(values)
        tally, favourite, errors = Tally(ledger), None, None
        points = np.vstack([tally.points, self._best_point])
        if self.settings.arithmetic != "extreme" and len(points):
            least, values = self._at(points)
            # An enclosure can be wide even at one point, so the one that is shown is computed plainly.
            loose = np.flatnonzero(with_rounding(np.nan_to_num(least)) < values)
            values[loose] = [self._plain(point) for point in points[loose]]
            best = np.argmin(np.where(np.isfinite(values), values, math.inf))
            if math.isfinite(value := self._plain(points[best])):
                favourite = Incumbent(points[best], value, (value, value), "expression")
            errors = (tally.means - values[: len(tally.means)])[tally.origin == FROM_STAGE]
            errors = errors[np.abs(errors) < LARGEST]
        ceilings = tally.ceilings(errors)
        return best_noisy(tally, ceilings, favourite), tally.points, ceilings

    def _obstacle(self, points: Points, ceilings: Values) -> str | None:
        if self._disagrees:
            return "the objective's values differ from the expression's"
        if self.best_value == math.inf:
            return "no point had a value"
        # An estimated bound is expected to fail in some boxes, so only the one that is stated is tested.
        is_standard = self.settings.arithmetic == "standard"
        bounds = self.bound.data if is_standard else np.full(len(self.bound), self.lowest_bound)
        if self.is_beaten(bounds, points, ceilings):
            return BEATEN
        return None

    def report(self, cut_short: Array | None) -> Report:
        arithmetic, (best, points, ceilings) = self.settings.arithmetic, self._evidence()
        report = Report(best, reopened(self.partition, best), self.full_history())
        if obstacle := self._obstacle(points, ceilings) or refutation(
            self.context.ledger, self.partition, best
        ):
            return replace(report, remarks=(f"There is no bound: {obstacle}.",))
        conditions: tuple[str, ...] = (
            () if arithmetic == "extreme" else ("The expression is the objective, less any noise.",)
        )
        conditions += (EMPTY_BOXES,) * self.assumed_empty
        # The objective may round a hair below its expression.
        exact = best.value if best is not None and best.basis != "replications" else math.inf
        bound = self.context.sign * min(self.lowest_bound, exact)
        claim = f"no point is better than {bound!r}."
        guarantee = (
            Guarantee(f"Rigorous bound: {claim}", 1.0, conditions, bound)
            if arithmetic == "standard" and not self.assumed_empty
            else Guarantee(f"Probabilistic bound, at an unknown error rate: {claim}", None, conditions, bound)
        )
        return replace(report, guarantees={"optimum_bound": guarantee})

"""The unit cube that methods work in, where volume is the uniform measure.

A discrete axis is tiled by cells, one for each value. Points sit at one fixed place in their cell,
so equal settings have equal coordinates, and boxes are cut only on cell edges.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points
from pbnb_core.geometry import thin
from pbnb_core.geometry.digits import Digits
from pbnb_core.geometry.dimensions import Categorical, Dimension, Integer, Listed, Real

MAX_LISTED = 200_000  # a finite space up to this size may be listed in full
MAX_REJECTED = 200_000  # draws without one feasible point, before a set counts as empty
THIN, PROBES = 0.1, 2000  # below this share of so many draws, rejection sampling costs too many calls
NARROWEST = 1e-12
FEWEST_LOGS = 10**6  # distinct logarithms that a continuous log axis needs


def _is_log(dimension: Real | Integer) -> bool:
    """Whether to work in logarithms. A range too narrow for them to resolve is as good as linear."""
    if not dimension.log:
        return False
    low, high = dimension.low, dimension.high
    finest = dimension.step or (high - low) / FEWEST_LOGS
    return 2 * math.ulp(math.log(high)) < finest / high


def _grid(dimension: Dimension) -> tuple[float, float, float, bool, float]:
    """Low, high, step (0 if continuous), log and the number of values."""
    if isinstance(dimension, Listed):
        return 0, len(dimension.choices) - 1, 1, False, len(dimension.choices)
    low, high, step = dimension.low, dimension.high, dimension.step
    if low == high:
        return low, high, max(1.0, abs(low)), False, 1
    if step is None:
        return low, high, 0, _is_log(dimension), math.inf
    steps = math.floor((high - low) / step + 1e-9)
    return (
        low,
        min(high, float(Decimal(repr(low)) + steps * Decimal(repr(step)))),
        step,
        _is_log(dimension),
        steps + 1,
    )


def _decimal_unit(dimension: Dimension) -> float:
    """The power of ten that makes a grid's values whole numbers, or 0 if none does so exactly."""
    if not isinstance(dimension, Real) or dimension.step is None:
        return 0.0
    digits = max(
        -int(Decimal(repr(number)).as_tuple().exponent) for number in (dimension.low, dimension.step, 1.0)
    )
    return 10.0**digits if digits <= 20 and max(-dimension.low, dimension.high) * 10.0**digits < 1e14 else 0.0


class Cube:
    """Geometry of a space. "Numbers" are the user's values, with an index for each category."""

    is_whole = True
    rows: Points | None = None  # the only settings that are allowed, in a part that is a list
    digits: Digits | None = None

    def __init__(self, dimensions: Sequence[Dimension], accepts: Callable[[Array], Array] | None) -> None:
        columns = np.array([_grid(dimension) for dimension in dimensions], dtype=float).T
        self.low, self.high, self.step, self.count = (columns[i].copy() for i in (0, 1, 2, 4))
        self.log = columns[3] > 0
        self.discrete = self.step > 0
        self.categorical = np.array([isinstance(dimension, Categorical) for dimension in dimensions])
        ranks = [
            dimension._ranks() if isinstance(dimension, Categorical) else None for dimension in dimensions
        ]
        # By axis, the ranks of listed numbers.
        self.ranks = {axis: order for axis, order in enumerate(ranks) if order is not None}
        self.unordered = self.categorical & [order is None for order in ranks]
        self.dim = len(dimensions)
        self.finite = bool(self.discrete.all())
        self.size = math.prod(int(count) for count in self.count) if self.finite else math.inf
        self.constrained = accepts is not None
        self._accepts = accepts
        self.thin_sample: Points | None = None  # stands for the feasible set, once `explore` finds it thin
        # Parents first: an axis, its parent, and the spans of the parent's numbers under which it is active.
        self.conditions: list[tuple[int, int, list[tuple[float, float]]]] = []
        self._is_explored = accepts is None
        self._any_log, self._any_discrete = bool(self.log.any()), bool(self.discrete.any())
        self._decimals = np.array([_decimal_unit(dimension) for dimension in dimensions])
        self._any_decimal = bool(self._decimals.any())
        self._pitch = np.where(self.discrete, self.step, 1.0)
        # A cell reaches half a step below its value, but must stay above zero on a log axis.
        reach: Array = np.where(self.log, np.minimum(self.step, self.low), self.step)
        self._first_edge = self.low - reach / 2
        last_edge = np.where(self.discrete, self._first_edge + (self.high - self.low) + self.step, self.high)
        self._origin = self._to_scale(self._first_edge)
        self._span = self._to_scale(last_edge) - self._origin

    def _to_scale(self, numbers: Array) -> Array:
        return np.log(numbers, out=np.array(numbers, dtype=float), where=self.log)

    def unrounded(self, unit: Array) -> Array:
        """Numbers, as if no axis were discrete."""
        numbers = unit * self._span + self._origin
        return np.exp(numbers, out=numbers, where=self.log) if self._any_log else numbers

    def _edge_index(self, unit: Array) -> Array:
        return np.rint((self.unrounded(unit) - self._first_edge) / self._pitch)

    def _grid_value(self, cell: Array) -> Array:
        numbers = self.low + cell * self.step
        if not self._any_decimal:
            return numbers
        # The 0.3 that the user means, where floats give 0.30000000000000004.
        return np.divide(
            np.rint(numbers * self._decimals), self._decimals, out=numbers, where=self._decimals > 0
        )

    def to_unit(self, numbers: Array) -> Array:
        return np.clip((self._to_scale(numbers) - self._origin) / self._span, 0.0, 1.0)

    def to_numbers(self, unit: Array) -> Array:
        numbers = self.unrounded(unit)
        if self._any_discrete:
            cell = np.floor((numbers - self._first_edge) / self._pitch)
            numbers = np.where(self.discrete, self._grid_value(cell), numbers)
        numbers = np.minimum(np.maximum(numbers, self.low), self.high)
        return numbers if self.digits is None else self.digits.restored(unit, numbers)

    def snap(self, unit: Array) -> Array:
        """The nearest points of the space."""
        unit = np.clip(unit, 0.0, 1.0)
        if not self._any_discrete:
            return unit
        return np.where(self.discrete, self.to_unit(self.to_numbers(unit)), unit)

    def by_rank(self, unit: Points, undo: bool = False) -> Points:
        """With the cells of listed numbers put in the order of their sizes, or with `undo` put back."""
        unit = unit.copy()
        for axis, ranks in self.ranks.items():
            cells = np.clip(unit[:, axis] * len(ranks), 0, len(ranks) - 1).astype(int)
            unit[:, axis] = ((np.argsort(ranks) if undo else ranks)[cells] + 0.5) / len(ranks)
        return unit

    def offsets(self, points: Points, origin: Array) -> Array:
        """From `origin` to each point. Any other category is 1 away."""
        return np.where(self.categorical, points != origin, points - origin)

    def active(self, unit: Points) -> Mask:
        """(n, dim): whether each coordinate can matter, as far as a framework has said."""
        active = np.ones(unit.shape, dtype=bool, order="F")
        numbers = self.to_numbers(unit) if self.conditions else unit
        for axis, parent, spans in self.conditions:
            values, active[:, axis] = numbers[:, parent], False
            for low, high in spans:
                active[:, axis] |= (low <= values) & (values <= high) & active[:, parent]
        return active

    def canonical(self, unit: Points) -> Points:
        """With inactive coordinates in the middle, so that settings that act alike are equal."""
        if not self.conditions or self.constrained or self.finite:  # where each point must stay itself
            return unit
        return np.where(self.active(unit), unit, self.snap(np.full((1, self.dim), 0.5)))

    def box_numbers(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest number inside each box."""
        first, last = self._grid_value(self._edge_index(lower)), self._grid_value(self._edge_index(upper) - 1)
        first = np.where(self.discrete, first, np.where(lower <= 0, self.low, self.unrounded(lower)))
        last = np.where(self.discrete, last, np.where(upper >= 1, self.high, self.unrounded(upper)))
        return np.clip(first, self.low, self.high), np.clip(last, self.low, self.high)

    def splittable(self, lower: Array, upper: Array) -> Array:
        """For each box and axis, whether there is a place to cut."""
        cells = self._edge_index(upper) - self._edge_index(lower)
        return np.where(self.discrete, cells > 1, upper - lower > NARROWEST)

    def cuts(self, lower: Array, upper: Array, fraction: float | Array) -> Array:
        """For each box and splittable axis, the allowed cut nearest to `fraction` of its width."""
        wanted = lower + fraction * (upper - lower)
        if not self._any_discrete:
            return wanted
        edge = np.minimum(self._edge_index(wanted), self._edge_index(upper) - 1)
        edge = np.maximum(edge, self._edge_index(lower) + 1)
        return np.where(self.discrete, self.to_unit(self._first_edge + edge * self.step), wanted)

    def cell_edges(self, unit: Array) -> tuple[Array, Array]:
        """The corners of the cell around each point. On a continuous axis, both are the point."""
        below = self._first_edge + (self.to_numbers(unit) - self.low)
        return np.where(self.discrete, self.to_unit(below), unit), np.where(
            self.discrete, self.to_unit(below + self.step), unit
        )

    def feasible(self, unit: Array) -> Array:
        return np.ones(len(unit), dtype=bool) if self._accepts is None else self._accepts(unit)

    def draw(self, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
        """One uniform point in each box, feasible or not."""
        return self.snap(lower + rng.random(lower.shape) * (upper - lower))

    def draw_feasible(
        self, lower: Array, upper: Array, rng: np.random.Generator, tries: int = 200
    ) -> tuple[Array, Array]:
        """One uniform feasible point in each box, and whether it was found within `tries`."""
        points = self.draw(lower, upper, rng)
        found = self.feasible(points)
        for _ in range(tries - 1):
            missing = np.flatnonzero(~found)
            if not len(missing):
                break
            points[missing] = self.draw(lower[missing], upper[missing], rng)
            found[missing] = self.feasible(points[missing])
        return points, found

    def keep_feasible(self, draw: Callable[[int], Array], n: int) -> Array:
        """The first `n` feasible points that `draw` gives, or none if it seems to have none."""
        points = draw(n)
        drawn, points = n, points[self.feasible(points)]
        while len(points) < n and (len(points) or drawn < MAX_REJECTED):
            more = draw(min(int(1.2 * (n - len(points)) * drawn / max(len(points), 1)) + 8, 50_000))
            drawn, points = drawn + len(more), np.vstack([points, more[self.feasible(more)]])
        return points[:n]

    def uniform(self, n: int, rng: np.random.Generator) -> Array:
        """`n` independent uniform points of the feasible set, or else `n` of its `thin_sample`."""
        if self.thin_sample is not None:
            return rng.choice(self.thin_sample, n, replace=n > len(self.thin_sample))
        points = self.keep_feasible(lambda count: self.snap(rng.random((count, self.dim))), n)
        if len(points) < n:
            raise ValueError(
                f"the constraint rejected all of {MAX_REJECTED:,} uniform points: it cannot be met, "
                "or its feasible set is too thin to sample. Narrow the space, reparametrise it, "
                "or use GuidedSearch and observe one feasible point first."
            )
        return points

    def explore(self, known: Points, rng: np.random.Generator) -> None:
        """Learn whether the feasible set is thin. Only a method that proves nothing may call this.

        `known` points of it are needed only if no draw hits it.
        """
        if self._is_explored or self.listing is not None:
            return
        starts = self.snap(rng.random((PROBES, self.dim)))
        starts = starts[self.feasible(starts)]
        if len(starts) < THIN * PROBES:
            if not len(starts):
                starts = self.snap(thin.near_corners(self.dim, PROBES, rng))
                starts = starts[self.feasible(starts)]
            if not len(starts):
                starts = known[:1] if len(known) else self.uniform(1, rng)
            self.thin_sample = self.snap(thin.walk(self._accepts_near, starts, rng))
        self._is_explored = True

    def _accepts_near(self, unit: Points) -> Mask:
        return self.feasible(self.snap(unit))

    def made_feasible(self, points: Points, rng: np.random.Generator) -> Points:
        """The feasible ones. In a thin set, whose edge is never far, the others are moved to that edge."""
        if self.thin_sample is None:
            return points[self.feasible(points)]
        return self.snap(thin.pulled_inside(self._accepts_near, points, self.uniform(len(points), rng)))

    @cached_property
    def listing(self) -> Array | None:
        """Every feasible point, if the space is small enough to list."""
        if self.size > MAX_LISTED:
            return None
        position, cells = np.arange(int(self.size)), []
        for count in self.count.astype(int):
            position, cell = np.divmod(position, count)
            cells.append(cell)
        points = self.snap(self.to_unit(self.low + np.column_stack(cells) * self.step))
        return points[self.feasible(points)]

"""Reading `fixed` and `among`."""

from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Point, Points, distinct_rows, row_keys
from pbnb_core.common.formatting import suggestion, text
from pbnb_core.common.outcomes import RESTRICTED
from pbnb_core.geometry.space import Space
from pbnb_core.geometry.within import Within
from pbnb_core.interface.tables import Table
from pbnb_core.methods.base import Context, Method

MAX_AMONG = 10**6


def _given(space: Space, fixed: Any) -> tuple[Point, Array]:
    """The unit coordinates and the numbers of the given parameters, with NaN for the others."""
    names = list(space.dimensions)
    if fixed is not None and not hasattr(fixed, "items"):
        raise TypeError(f"fixed must be a dict from names of parameters to values, not {text(repr(fixed))}")
    units, numbers = np.full((2, len(names)), np.nan)
    for name, value in ({} if fixed is None else fixed).items():
        name = names[name] if not space.named and type(name) is int and name in range(len(names)) else name
        if name not in names:
            raise ValueError(f"fixed has the unknown parameter {name!r}: {suggestion(name, names)}")
        axis = Space({name: space.dimensions[name]})
        units[names.index(name)] = axis.encode([[value]])[0, 0]
        numbers[names.index(name)] = axis.numbers([[value]])[0, 0]
    return units, numbers


def _match(units: Points, asked: Points) -> None:
    """Rows that were copied from queries become those very points, which rounding may have moved."""
    by_key = dict(zip(row_keys(asked.round(12)), asked, strict=True)) if len(asked) else {}
    for row, key in enumerate(row_keys(units.round(12))):
        if key in by_key:
            units[row] = by_key[key]


class Restriction:
    """`cube` holds what it allows, and `describe` says that to a reader."""

    def __init__(self, method: Method, context: Context, fixed: Any, among: Any) -> None:
        if not method._takes_restrictions:
            raise ValueError(
                f"{type(method).__name__} chooses its own points, so it cannot honour fixed= or among=: "
                "use GuidedSearch, or observe what you run"
            )
        self._context, whole = context, context.cube
        given, numbers = _given(context.space, fixed)
        self._units, self._numbers, self.names = given[None], numbers[None], ~np.isnan(given)
        self.cube = Within(whole, given, None if among is None else self._rows(among, given, numbers))
        if whole.constrained:
            self._check_it_is_feasible(fixed)

    def _check_it_is_feasible(self, fixed: Any) -> None:
        refusal = ValueError(f"no setting with fixed={text(fixed, 200)} meets the constraint")
        if self.cube.listing is not None and not len(self.cube.listing):
            raise refusal
        try:
            self.cube.explore(self._units[:0], self._context.rng("within"))
        except ValueError as error:
            raise refusal from error

    def _rows(self, among: Any, given: Point, numbers: Array) -> Points:
        if hasattr(among, "__len__") and len(among) > MAX_AMONG:
            raise ValueError(f"among has {len(among):,} rows, above the limit of {MAX_AMONG:,}")
        self._units, self._numbers = units, _ = Table(among, self._context.space).settings(numbers)
        if not len(units):
            raise ValueError("among has no rows")
        _match(units, self._context.ledger.points.data)
        if not len(units := units[((np.abs(units - given) < 1e-12) | np.isnan(given)).all(axis=1)]):
            raise ValueError("no row of among has the values of fixed")
        if not len(units := units[self._context.cube.feasible(units)]):
            raise ValueError("no row of among meets the constraint")
        return units[distinct_rows(units)[0]]

    def keep_digits(self, points: Points) -> None:
        """So that these points come back with the very numbers that were given."""
        rows = np.arange(1)
        if self.cube.rows is not None:
            rows, wanted = np.flatnonzero(np.isin(self._units[:, 0], points[:, 0])), set(row_keys(points))
            rows = rows[[key in wanted for key in row_keys(self._units[rows])]]
        self._context.keep_digits(np.nan_to_num(self._units[rows]), self._numbers[rows])

    def describe(self) -> str:
        names = [
            text(name)
            for name, is_given in zip(self._context.space.dimensions, self.names, strict=True)
            if is_given
        ]
        parts = [f"for the given {', '.join(names)}"] * bool(names)
        parts += [] if self.cube.rows is None else [f"in the list of {len(self.cube.rows):,}"]
        return f"{RESTRICTED} {' and '.join(parts)}."

"""Reading the settings in a table as people have it."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points
from pbnb_core.common.checks import as_array, as_value, is_blank, warn
from pbnb_core.common.formatting import closest, listed, text
from pbnb_core.common.readings import ROUNDED, UNSET
from pbnb_core.explain.records import PARAMETER
from pbnb_core.geometry import rows as named_rows
from pbnb_core.geometry.dimensions import Dimension, Listed
from pbnb_core.geometry.space import Space

MAX_ROWS = 10**7
MOST_REPORTED = 20
OVERHANG = 5e-4  # of a continuous range, by which a rounded value may lie outside it


def number(cell: Any) -> float:
    """NaN for a blank. A number may have been kept as text."""
    try:
        return math.nan if is_blank(cell) else float(cell) if isinstance(cell, str) else as_value(cell)
    except (TypeError, ValueError):
        raise ValueError("is not a number") from None


def _spellings(choice: Any) -> tuple[str, ...]:
    return (str(choice), repr(choice)) + (str(choice).upper(), str(choice).lower()) * isinstance(choice, bool)


def _choice(dimension: Listed, cell: Any) -> int:
    """A file keeps choices as text, with blanks for `None`, and perhaps with stray spaces."""
    try:
        return dimension._index(None if is_blank(cell) and None in dimension.choices else cell)
    except ValueError:
        spelled = [i for i, c in enumerate(dimension.choices) if str(cell).strip() in _spellings(c)]
    if len(spelled) == 1 and not is_blank(cell):
        return spelled[0]
    raise ValueError("is blank" if is_blank(cell) else f"is not among {text(list(dimension.choices), 100)}")


def _columns(table: Any, names: list[str]) -> dict[Any, list[Any]]:
    """From a data frame, a dict of columns, named rows or an array."""
    if labels := named_rows.labels(table):
        if twice := [n for n in names if labels.count(n) > 1]:
            raise ValueError(f"the table has two columns named {twice[0]!r}")
        if any(isinstance(table[label], str) or not hasattr(table[label], "__len__") for label in labels):
            raise TypeError("expected a table of many points, but got one: put it in a list")
        return {label: list(table[label]) for label in labels}
    if isinstance(table, str) or not hasattr(table, "__iter__"):
        raise TypeError(f"expected a data frame, a sequence of points or an array, not {text(repr(table))}")
    if isinstance(table, np.ndarray) and table.shape[1:] == (len(names),):
        return dict(zip(names, table.T.tolist(), strict=True))
    rows = list(as_array(table) if hasattr(table, "shape") else table)
    for position, row in enumerate(rows):
        if type(row) is dict and row:
            continue
        if labels := named_rows.labels(row):
            rows[position] = dict(zip(labels, named_rows.by_name(row, labels), strict=True))
        elif not isinstance(row, str) and hasattr(row, "__len__") and len(row) == len(names):
            rows[position] = dict(zip(names, row, strict=True))
        else:
            raise ValueError(
                f"row {position} must have names, or a value for each of {names}: {text(repr(row))}"
            )
    labels = list(dict.fromkeys(label for row in rows for label in row))
    return {label: [row.get(label) for row in rows] for label in labels or [*names, "value"]}


class Table:
    """It collects every fault before it refuses, so that a user can mend them all at once."""

    def __init__(self, table: Any, space: Space, labels: list[Any] | None = None, noun: str = "row") -> None:
        """Messages call its rows by the `noun` and their `labels`, which by default are its own."""
        if hasattr(table, "__len__") and len(table) > MAX_ROWS:
            raise ValueError(f"a table of {len(table):,} rows is above the limit of {MAX_ROWS:,}")
        self._space, self._columns = space, _columns(table, list(space.dimensions))
        if len(lengths := {len(column) for column in self._columns.values()}) > 1:
            raise ValueError(f"the columns have different lengths: {sorted(lengths)}")
        self._index = table.index if hasattr(table, "loc") else None
        self._labels, self._noun = (
            labels or list(range(lengths.pop()) if self._index is None else self._index),
            noun,
        )
        self._faults: dict[tuple[int, str], str] = {}
        self._marks: dict[str, Mask] = {}  # by the key of a reading, the rows that get it
        self.readings: list[str] = []  # what a user should know of how it was read

    def _parameter(self, axis: int, name: str) -> list[Any]:
        if (
            label := next((one for one in (PARAMETER + name, name) if one in self._columns), None)
        ) is not None:
            return self._columns[label]
        labels, names = list(self._columns), self._space.dimensions
        if not self._space.named and len(labels) == len(names) and not names.keys() & labels:
            return self._columns[labels[axis]]
        near = closest(name, [one for one in labels if isinstance(one, str) and one not in names])
        advice = "" if near is None else f". If {near!r} is that, rename it"
        raise ValueError(
            f"the table has no column {name!r}: it has {listed(list(map(repr, labels)), ', ', 300)}{advice}"
        )

    def _each(self, name: str, cells: list[Any], read: Callable[[Any], Any]) -> list[Any]:
        if read is number and all(
            kind in (float, int, np.float64, np.int64) for kind in set(map(type, cells))
        ):
            return cells
        things = []
        for row, cell in enumerate(cells):
            try:
                things.append(read(cell))
            except ValueError as error:
                things.append(math.nan)
                self._fault(row, name, cell, str(error))
        return things

    def _fault(self, row: int, name: str, cell: Any, fault: str) -> None:
        shown = "" if is_blank(cell) else f" = {text(repr(cell) if isinstance(cell, str) else cell)}"
        self._faults.setdefault((row, name), f"{self._noun} {self._labels[row]}: {text(name)}{shown} {fault}")

    def _rows(self, rows: Any) -> str:
        return (
            self._noun
            + "s" * (len(rows) > 1)
            + " "
            + listed([str(self._labels[row]) for row in rows], ", ", 80)
        )

    def _with_stand_ins(self, axis: int, name: str, dimension: Dimension) -> list[Any]:
        """In records, a blank is a parameter that was inactive. It had no effect, so any value will do."""
        cells, cube = self._parameter(axis, name), self._space.cube
        if PARAMETER + name not in self._columns or (
            isinstance(dimension, Listed) and None in dimension.choices
        ):
            return cells
        self._marks[UNSET + name] = is_unset = np.array([is_blank(cell) for cell in cells], dtype=bool)
        if not is_unset.any():
            return cells
        middle = self._space.named_columns(cube.to_numbers(np.full((1, cube.dim), 0.5)))[name][0]
        return [middle if unset else cell for cell, unset in zip(cells, is_unset, strict=True)]

    def _numbers(self, axis: int, name: str, dimension: Dimension) -> Array:
        cells, cube = self._with_stand_ins(axis, name, dimension), self._space.cube
        if isinstance(dimension, Listed):
            read = partial(_choice, dimension)
            is_plain = set(map(type, cells)) <= {
                str,
                int,
                float,
                bool,
                np.str_,
            }  # so a cache can tell them apart
            return np.nan_to_num(
                self._each(name, cells, lru_cache(None, typed=True)(read) if is_plain else read)
            )
        numbers, low, high = (
            np.array(self._each(name, cells, number), dtype=float),
            cube.low[axis],
            cube.high[axis],
        )
        overhang = (
            cube.step[axis] / 2
            if 1 < cube.count[axis] < math.inf
            else OVERHANG * (high - low) + 1e-6 * abs(low) * (high == low)
        )
        under = min(overhang, low / 100) if dimension.log else overhang
        is_inside = (numbers >= low - under) & (numbers <= max(high + overhang, dimension.high))
        for row in np.flatnonzero(~is_inside).tolist():
            where = (
                "is blank" if np.isnan(numbers[row]) else f"is outside {dimension.low} to {dimension.high}"
            )
            self._fault(row, name, cells[row], where)
        return np.where(is_inside, numbers, low)

    def _has(self, name: str) -> bool:
        try:
            return self._parameter(list(self._space.dimensions).index(name), name) is not None
        except ValueError:
            return False

    def _all_numbers(self, given: Array | None = None) -> Array:
        """A parameter that has no column takes its `given` number, unless that is NaN."""
        columns = [
            self._numbers(axis, name, dimension)
            if given is None or np.isnan(given[axis]) or self._has(name)
            else np.full(len(self._labels), given[axis])
            for axis, (name, dimension) in enumerate(self._space.dimensions.items())
        ]
        return np.column_stack(columns)

    def _refuse_faults(self, kept: Mask, consequence: str) -> None:
        if faults := [fault for (row, _), fault in sorted(self._faults.items()) if kept[row]]:
            more = [f"and {len(faults) - MOST_REPORTED:,} more"] * (len(faults) > MOST_REPORTED)
            advice = ". Mend or drop these rows" * (self._noun == "row")
            raise ValueError("\n  ".join([f"{consequence}{advice}:", *faults[:MOST_REPORTED], *more]))

    def checked(self, consequence: str, kept: Mask | None = None) -> tuple[Points, Array, Mask]:
        """The points, their numbers, and which were rounded. It refuses a fault in any `kept` row."""
        cube, numbers = self._space.cube, self._all_numbers()
        kept = np.ones(len(numbers), dtype=bool) if kept is None else kept
        points = self._points(numbers, kept)
        sound = np.setdiff1d(np.flatnonzero(kept), [row for row, _ in self._faults]).astype(int)
        for row in sound[~cube.feasible(points[sound])]:
            self._fault(row, "the point", None, "does not meet the constraint")
        self._refuse_faults(kept, consequence)
        return points, np.clip(numbers, cube.low, cube.high), self._marks[ROUNDED]

    def settings(self, given: Array) -> tuple[Points, Array]:
        """The points and numbers of a table of candidates, without its rows of blanks."""
        spellings = {str(label).strip().casefold(): label for label in self._columns}
        for name in (
            one for one in self._space.dimensions if not self._has(one) and one.casefold() in spellings
        ):
            raise ValueError(f"among has a column {spellings[name.casefold()]!r}: did you mean {name!r}?")
        numbers, kept = self._all_numbers(given), np.ones(len(self._labels), dtype=bool)
        for row in {row for row, _ in self._faults}:
            kept[row] = not all(is_blank(column[row]) for column in self._columns.values())
        points, cube = self._points(numbers, kept), self._space.cube
        self._refuse_faults(kept, "among cannot be used")
        for reading in self.readings:
            warn(reading)
        return points[kept], np.clip(numbers[kept], cube.low, cube.high)

    def _points(self, numbers: Array, kept: Array) -> Points:
        cube, dimensions = self._space.cube, self._space.dimensions
        points = cube.snap(cube.to_unit(np.clip(numbers, cube.low, cube.high)))
        moves = np.abs(cube.to_numbers(points) - numbers) > 1e-6 * np.where(
            cube.discrete, cube.step, cube.high - cube.low
        )
        self._marks[ROUNDED] = (moves & cube.discrete).any(axis=1)
        if ROUNDED in self._columns and "reason" in self._columns:  # as records say
            self._marks[ROUNDED] |= [str(cell).lower() == "true" for cell in self._columns[ROUNDED]]
        for name, moved in zip(dimensions, moves.T, strict=True):
            if "reason" not in self._columns and len(
                rows := np.flatnonzero(self._marks.get(UNSET + name, False) & kept)
            ):
                self.readings.append(f"a blank {text(name)} was read as inactive in {self._rows(rows)}")
            if len(rows := np.flatnonzero(moved & kept)):
                self.readings.append(
                    f"{text(name)} was rounded to the nearest value of the space in {self._rows(rows)}"
                )
        return points

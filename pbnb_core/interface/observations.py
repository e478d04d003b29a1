"""Reading earlier evaluations from a table as people have it, or from `Result.evaluation_records()`."""

import ast
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Points
from pbnb_core.common.checks import is_blank
from pbnb_core.common.formatting import listed, text
from pbnb_core.common.readings import Reading
from pbnb_core.common.seeds import LARGEST_SEED, NO_SEED
from pbnb_core.interface.measurements import Measurement, Reader, Told
from pbnb_core.interface.tables import PARAMETER, Table, number

CONSTRAINT = "constraint_"
UNFINISHED = ("PRUNED", "RUNNING", "WAITING")  # in Optuna's own table, whose values are then no final ones


def _seed(cell: Any) -> float:
    if not math.isnan(seed := number(cell)) and not (0 <= seed <= LARGEST_SEED and seed.is_integer()):
        raise ValueError(f"is not a whole number from 0 to {LARGEST_SEED}")
    return seed


class Observations(Table):
    def _recorded(self, n_objectives: int) -> list[Measurement]:
        """The measurements in columns that are named as in `evaluation_records()`."""
        columns, suffixes = (
            self._columns,
            [f"_{i}" for i in range(n_objectives)] if n_objectives > 1 else [""],
        )
        if missing := [f"value{suffix}" for suffix in suffixes if f"value{suffix}" not in columns]:
            raise ValueError(
                f"the table has no column {missing[0]!r}: pass the values as the second argument"
            )
        blank = [None] * len(self._labels)

        def numbers(prefix: str) -> Any:
            table = [self._each(prefix + end, columns.get(prefix + end, blank), number) for end in suffixes]
            return table[0] if n_objectives == 1 else list(zip(*table, strict=True))

        names = [label for label in columns if str(label).startswith(CONSTRAINT)]
        limits = {name.removeprefix(CONSTRAINT): self._each(name, columns[name], number) for name in names}
        curves, stopped = (
            self._each("curve", columns.get("curve", blank), _curve),
            columns.get("stopped", blank),
        )
        for row, state in enumerate(columns.get("state", []) if "number" in columns else []):
            if state in UNFINISHED:
                self._fault(row, "state", state, "has no final value")
        return [
            Measurement(
                None if str(stopped[row]).lower() == "true" and np.isnan(value).all() else value,
                constraints={
                    name: column[row] for name, column in limits.items() if not math.isnan(column[row])
                },
                standard_error=error,
                curve=curves[row] if isinstance(curves[row], dict) else None,
            )
            for row, (value, error) in enumerate(
                zip(numbers("value"), numbers("standard_error"), strict=True)
            )
        ]

    def _given(self, values: Any, reader: Reader) -> list[Measurement]:
        def cells(column: Any) -> Any:
            """A series with the table's own index is read by it, wherever its rows have been sorted to."""
            if hasattr(column, "loc") and self._index is not None and list(column.index) != self._labels:
                strays = [label for label in column.index if label not in self._index]
                if column.index.is_unique and not strays and len(column) == len(self._labels):
                    column = column.loc[self._labels]
                elif list(column.index) != list(range(len(column))):  # which is no index of its own
                    which = listed([text(repr(label)) for label in strays], ", ", 100) or "their number"
                    raise ValueError(f"the values' index differs from the table's, in {which}: align them")
            return column.to_numpy(dtype=object) if hasattr(column, "loc") else column

        if isinstance(values, str | Mapping) or (
            not isinstance(values, Measurement) and not hasattr(values, "__len__")
        ):
            raise TypeError(
                f"values must have an entry for each row, such as table['yield'], not {text(repr(values))}"
            )
        whole = values if isinstance(values, Measurement) else Measurement(values)
        tables = [
            {key: cells(column) for key, column in (table or {}).items()}
            for table in (whole.constraints, whole.curve)
        ]
        whole = Measurement(
            cells(whole.value),
            constraints=tables[0],
            standard_error=cells(whole.standard_error),
            curve=tables[1],
        )
        return reader.for_each_point(whole, len(self._labels))

    def _cleaned(self, row: int, measurement: Measurement) -> Measurement:
        """With numbers for text, and nothing for blanks."""

        def clean(name: str, cell: Any) -> Any:
            if isinstance(cell, list | tuple):
                return [clean(name, one) for one in cell]
            try:
                return None if is_blank(cell) else number(cell) if isinstance(cell, str) else cell
            except ValueError as error:
                self._fault(row, name, cell, str(error))
                return None

        value = measurement.value
        return Measurement(
            math.nan if value is not None and is_blank(value) else clean("the value", value),
            constraints={name: clean(name, cell) for name, cell in (measurement.constraints or {}).items()},
            standard_error=clean("standard_error", measurement.standard_error),
            curve=measurement.curve,
        )

    def _seeds(self, is_seeded: bool) -> Array:
        """A column "seed" may mean anything, unless the run is seeded or the table is of records."""
        labels, names = self._columns.keys(), self._space.dimensions
        is_a_parameter = "seed" in names and PARAMETER + "seed" not in labels
        are_records = "reason" in labels and all(PARAMETER + name in labels for name in names)
        if "seed" not in labels or is_a_parameter or not (is_seeded or are_records):
            return np.full(len(self._labels), NO_SEED)
        return np.nan_to_num(self._each("seed", self._columns["seed"], _seed), nan=NO_SEED).astype(int)

    def read(self, values: Any, reader: Reader, is_seeded: bool) -> tuple[Points, Told, Array]:
        """The points, what was measured there, and the seeds."""
        given = self._recorded(len(reader.signs)) if values is None else self._given(values, reader)
        given = [self._cleaned(row, measurement) for row, measurement in enumerate(given)]
        lacks_value = np.array(
            [
                any(map(is_blank, np.ravel(np.array(one.value, dtype=object)))) and not one.curve
                for one in given
            ],
            dtype=bool,
        )
        cells = zip(
            *(self._parameter(axis, name) for axis, name in enumerate(self._space.dimensions)), strict=True
        )
        kept = ~(lacks_value & np.array([all(map(is_blank, row)) for row in cells], dtype=bool))
        points, seeds = self._points(self._all_numbers(), kept), self._seeds(is_seeded)
        sound = np.setdiff1d(np.flatnonzero(kept), [row for row, _ in self._faults]).astype(int)
        for row in sound[~self._space.cube.feasible(points[sound])]:
            self._fault(row, "the point", None, "does not meet the constraint")
        self._refuse_faults(kept, "nothing was observed")
        if not kept.all():
            self.readings.append(f"{self._rows(np.flatnonzero(~kept))} had only blanks, and were left out")
        if (lacks_value & kept).any() and not (values is None and "reason" in self._columns):
            rows = self._rows(np.flatnonzero(lacks_value & kept))
            self.readings.append(
                f"a blank value was read as a failed evaluation in {rows}: drop rows that were never measured"
            )
        for name in dict.fromkeys(name for one in given for name in one.constraints or {}):
            if rows_ := [
                r
                for r, one in enumerate(given)
                if (one.constraints or {}).get(name, 0) is None and kept[r] and not lacks_value[r]
            ]:
                self.readings.append(
                    f"a blank constraint {name!r} was read as unknown in {self._rows(rows_)}"
                )
        told = reader.each([one for one, keep in zip(given, kept, strict=True) if keep])
        for key, has_it in self._marks.items():
            told.readings.extend(Reading(at, key, 1.0) for at in np.flatnonzero(has_it[kept]).tolist())
        return points[kept], told, seeds[kept]


def _curve(cell: Any) -> dict[float, float]:
    """Pairs of a step and a value, which a file may have kept as text."""
    try:
        pairs = [] if is_blank(cell) else ast.literal_eval(cell) if isinstance(cell, str) else cell
        return {float(step): number(value) for step, value in pairs}
    except (TypeError, ValueError, SyntaxError, RecursionError):
        raise ValueError("is not a list of steps and values") from None

"""Reading earlier evaluations from a table as people have it, or from `Result.evaluation_records()`."""

import ast
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Points
from pbnb_core.common.checks import is_blank
from pbnb_core.common.formatting import listed, text
from pbnb_core.common.readings import STANDARD_ERROR, Reading
from pbnb_core.common.seeds import LARGEST_SEED, NO_SEED
from pbnb_core.explain.records import CONSTRAINT, PARAMETER
from pbnb_core.interface.measurements import Measurement
from pbnb_core.interface.naming import cells_of, is_a_table, lacking, of_record
from pbnb_core.interface.reader import Reader, Told
from pbnb_core.interface.tables import Table, number

UNFINISHED = ("PRUNED", "RUNNING", "WAITING")  # in Optuna's own table, whose values are then no final ones


def read_seed(cell: Any) -> float:
    if not math.isnan(seed := number(cell)) and not (0 <= seed <= LARGEST_SEED and seed.is_integer()):
        raise ValueError(f"is not a whole number from 0 to {LARGEST_SEED}")
    return seed


class Observations(Table):
    def _recorded(self, reader: Reader) -> list[Measurement]:
        """The measurements in columns that are named as in `evaluation_records()`."""
        columns, outputs = dict(self._columns), reader.outputs
        for name, unnamed in zip(outputs.objectives, outputs.numbered("value"), strict=True):
            if name not in columns and "reason" in columns and unnamed in columns:  # of a run without names
                columns[name] = columns.pop(unnamed)
        for name in outputs.columns if reader.needs_limits else outputs.objectives:
            if name not in columns and outputs.are_named:
                raise lacking("the table", name, list(columns), outputs)
            if name not in columns:
                raise ValueError(f"the table has no column {name!r}: pass the values as the second argument")
        wanted = (*outputs.columns, *outputs.numbered(STANDARD_ERROR))
        read = {
            name: self._each(name, cells, _curve if name == "curve" else number)
            for name, cells in columns.items()
            if name in (*wanted, "curve") or str(name).startswith(CONSTRAINT)
        } | {name: columns[name] for name in ("stopped",) if name in columns}
        for row, state in enumerate(columns.get("state", []) if "number" in columns else []):
            if state in UNFINISHED:
                self._fault(row, "state", state, "has no final value")
        return [
            of_record(outputs, dict(zip(read, row, strict=True))) for row in zip(*read.values(), strict=True)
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

        def outputs(value: Any) -> Any:
            if reader.outputs.are_named and is_a_table(value):
                return {name: cells(column) for name, column in (cells_of(value) or {}).items()}
            return cells(value)

        if (
            isinstance(values, str)
            or (isinstance(values, Mapping) and not reader.outputs.are_named)
            or (not isinstance(values, Measurement) and not hasattr(values, "__len__"))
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
            outputs(whole.value),
            constraints=tables[0],
            standard_error=cells(whole.standard_error),
            curve=tables[1],
        )
        return list(map(reader.unnamed, reader.for_each_point(whole, len(self._labels))))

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
        return np.nan_to_num(self._each("seed", self._columns["seed"], read_seed), nan=NO_SEED).astype(int)

    def read(self, values: Any, reader: Reader, is_seeded: bool) -> tuple[Points, Told, Array]:
        """The points, what was measured there, and the seeds."""
        given = self._recorded(reader) if values is None else self._given(values, reader)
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
        seeds = self._seeds(is_seeded)
        points = self.checked("nothing was observed", kept)[0]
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

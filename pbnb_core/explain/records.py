"""Evaluations as flat records, under the user's names and in the user's units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Rows, Values
from pbnb_core.common.ledger import REASON_NAMES
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import (
    CORRECTED,
    CURVE,
    MOVED,
    OBJECTIVE,
    OUTPUT,
    ROUNDED,
    SET_ASIDE,
    STANDARD_ERROR,
    Readings,
)
from pbnb_core.common.seeds import NO_SEED
from pbnb_core.explain.answer import Answer

PARAMETER, CONSTRAINT, WAS = "params_", "constraint_", "was_"  # the starts of columns' names


def plain(value: Any) -> Any:
    """Something that JSON can hold."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else repr(value)


def objective_columns(outputs: Outputs, readings: Readings, rows: Rows, values: Values) -> list[Values]:
    if len(outputs.signs) > 1:
        return [sign * readings.column(f"{OBJECTIVE}{i}", rows) for i, sign in enumerate(outputs.signs)]
    aside = readings.column(SET_ASIDE, rows)
    return [outputs.signs[0] * np.where(np.isfinite(aside), aside, values)]


def measured(outputs: Outputs, readings: Readings, rows: Rows, values: Values) -> dict[str, Values]:
    """What these rows said, but for their curves. `values` are theirs in the ledger."""
    columns = dict(zip(outputs.objectives, objective_columns(outputs, readings, rows, values), strict=True))
    columns |= {name: readings.column(OUTPUT + name, rows) for name in outputs.limits if name not in columns}
    for name, column in readings.constraints(rows).items():
        columns |= {} if name in outputs.side_named else {CONSTRAINT + name: column}
    for key in sorted(key for key in readings.keys if key.startswith(STANDARD_ERROR)):
        columns[key.replace(":", "_")] = readings.column(key, rows)
    return columns


def replaced(outputs: Outputs, readings: Readings) -> tuple[Rows, dict[str, Values]]:
    """For each correction in turn, its row and what that had said."""
    rows, values, _ = readings.revisions(CORRECTED)
    return rows, measured(outputs, readings.replaced(), np.arange(len(rows)), values)


def _first_told(result: Answer, rows: Rows, now: Mapping[str, Values]) -> dict[str, Array]:
    """For each output that has been corrected, what it was at first."""
    corrected, earlier = replaced(result._run.outputs, result._run.readings)
    first, columns = dict(zip(*np.unique(corrected, return_index=True), strict=True)), {}
    for name in (name for name in now if name in earlier):
        was = np.array(
            [
                earlier[name][first[row]] if row in first else one
                for row, one in zip(rows, now[name], strict=True)
            ]
        )
        if (differs := ~np.isclose(was, now[name], rtol=0, atol=0, equal_nan=True)).any():
            columns[WAS + name] = np.where(differs, was, np.nan)
    return columns


def evaluation_records(result: Answer, rows: Rows) -> list[dict[str, Any]]:
    run, space = result._run, result._space
    readings, values = run.readings, run.column("value")[rows]
    said, reasons = (
        measured(run.outputs, readings, rows, values),
        np.array(REASON_NAMES)[run.column("reason")[rows]],
    )
    columns = {"id": rows, "reason": reasons} | {name: said[name] for name in run.outputs.objectives}
    settings = space.named_columns(space.cube.to_numbers(run.coordinates(rows)))
    for (name, column), had in zip(settings.items(), result._inactive.had(rows).T, strict=True):
        columns[PARAMETER + name] = column if had.all() else np.where(had, column.astype(object), None)  # type: ignore[call-overload]
    columns |= said
    if ROUNDED in readings.keys:
        columns[ROUNDED] = ~np.isnan(readings.column(ROUNDED, rows))
    if len(readings.revisions(MOVED)[0]):
        columns[MOVED] = run.are_moved[rows]
    if len(corrected := readings.revisions(CORRECTED)[0]):
        columns[CORRECTED] = np.isin(rows, corrected)
        columns |= _first_told(result, rows, said)
    seeds = run.column("seed")[rows]
    columns["seed"] = np.where(seeds == NO_SEED, np.nan, seeds.astype(object))
    for label, name in zip(result._metrics, run.outputs.objectives, strict=False):
        columns.setdefault(label, said[name])
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    records = [dict(zip(columns, map(plain, row), strict=True)) for row in cells]
    for key, names in result._names.items():
        for record in records:
            record[key] = names.get(record["id"])
    if CURVE in readings.keys:
        for record, stopped in zip(records, readings.were_stopped(rows, values).tolist(), strict=True):
            record |= {"stopped": stopped, "curve": []}
        for position, step, number in zip(*(part.tolist() for part in readings.curves(rows)), strict=True):
            records[position]["curve"].append([step, plain(result._sign * number)])
    return records

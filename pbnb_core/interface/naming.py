"""From outputs by name to the objectives by position, with the limited outputs among the constraints."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pbnb_core.common.checks import as_value, is_blank
from pbnb_core.common.formatting import closest, listed, suggestion, text
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import STANDARD_ERROR
from pbnb_core.explain.records import CONSTRAINT
from pbnb_core.geometry import rows as named_rows
from pbnb_core.interface.measurements import Measurement


def cells_of(thing: Any) -> dict[str, Any] | None:
    """Those of a dict, a frame's row or a named tuple, or a table's columns, if it has names."""
    labels = [label for label in named_rows.labels(thing) if isinstance(label, str)]
    if not labels and not isinstance(thing, Mapping):
        return None
    return dict(zip(labels, named_rows.by_name(thing, labels), strict=True))


def is_a_table(thing: Any) -> bool:
    """A series is none, whatever its index holds."""
    is_structured = isinstance(thing, np.ndarray) and thing.dtype.names is not None
    return isinstance(thing, Mapping) or hasattr(thing, "columns") or is_structured


def lacking(subject: str, name: str, found: Sequence[Any], outputs: Outputs) -> ValueError:
    others = [one for one in found if isinstance(one, str) and one not in outputs.columns]
    if (near := closest(name, others)) is not None:
        return ValueError(f"{subject} has {near!r} where the run has {name!r}: did you mean {name!r}?")
    has = f"it has {listed([text(repr(one)) for one in found], ', ', 200)}" if found else "it has no names"
    advice = ". Give None if that was not measured" if name in outputs.limits else ""
    if name not in outputs.limits and not outputs.names:
        advice = ". To give the objective another name, say direction={name: ...}"
    return ValueError(f"{subject} lacks the output {name!r}: {has}{advice}")


def _number(name: str, cell: Any) -> Any:
    """Text is left to a table's reader."""
    try:
        return cell if cell is None or isinstance(cell, str) else None if is_blank(cell) else as_value(cell)
    except TypeError:
        raise TypeError(f"the output {name!r} must be one real number, not {text(repr(cell))}") from None


def _by_position(outputs: Outputs, cells: Mapping[str, Any], blank: Any = None) -> Any:
    """The objectives' entries, as an unnamed run would be told them."""
    entries = [
        blank if (one := _number(name, cells.get(name))) is None else one for name in outputs.objectives
    ]
    return entries if len(entries) > 1 else entries[0]


def _limited(outputs: Outputs, cells: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _number(name, cells[name]) for name in outputs.limits if name in cells}


def has_failed(value: Any) -> bool:
    return is_blank(value) or (isinstance(value, float) and math.isinf(value))


def _check_names(
    subject: str, cells: Mapping[str, Any], told: Measurement, outputs: Outputs, needs_limits: bool
) -> None:
    found = [*cells, *(name for name in told.constraints or {} if name in outputs.limits)]
    for name in outputs.columns if needs_limits else outputs.objectives:
        if name not in found:
            raise lacking(subject, name, list(cells), outputs)


def rows_of(outputs: Outputs, batch: Measurement, count: int, needs_limits: bool) -> list[dict[str, Any]]:
    """Of a batch whose value is a table."""
    _check_names("the table of values", table := cells_of(batch.value) or {}, batch, outputs, needs_limits)
    columns = {name: table[name] for name in outputs.columns if name in table}
    for name, column in columns.items():
        if isinstance(column, str) or np.shape(column)[:1] != (count,):
            raise ValueError(f"the output {name!r} must have {count} values, one a point")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def unnamed(outputs: Outputs, told: Measurement, needs_limits: bool) -> Measurement:
    value, error = told.value, told.standard_error
    if not outputs.are_named:
        if isinstance(value, Mapping):
            advice = "For a dict, name the outputs with direction={name: ...}"
            if (count := len(outputs.signs)) > 1:
                raise ValueError(f"a value must be a sequence of {count} numbers. {advice}")
            raise TypeError(f"a value must be one real number. {advice}")
        return told
    if (cells := cells_of(value)) is not None:
        _check_names("the value", cells, told, outputs, needs_limits)
        value = _by_position(outputs, cells, math.nan)
    elif outputs.limits and not has_failed(value):
        cells = dict(zip(outputs.objectives, np.ravel(np.array(value, dtype=object)), strict=False))
        if needs_limits and (missing := outputs.limits.keys() - {*cells, *(told.constraints or {})}):
            wanted = text(outputs.columns, 300)
            raise ValueError(f"the value lacks the output {min(missing)!r}: give a dict with {wanted}")
    if isinstance(error, Mapping):
        for name in (name for name in error if name not in outputs.objectives):
            advice = suggestion(name, outputs.objectives)
            raise ValueError(f"standard_error has {name!r}, which is no objective: {advice}")
        error = _by_position(outputs, error)
    constraints = {**(told.constraints or {}), **_limited(outputs, cells or {})}
    return Measurement(value, constraints=constraints, standard_error=error, curve=told.curve)


def of_record(outputs: Outputs, record: Mapping[Any, Any]) -> Measurement:
    """From numbers that are named as in `Result.evaluation_records()`, with NaN where there is none."""

    def numbers(names: list[str]) -> Any:
        entries = [record.get(name, math.nan) for name in names]
        return entries if len(entries) > 1 else entries[0]

    value, errors = numbers(outputs.objectives), numbers(outputs.numbered(STANDARD_ERROR))
    constraints = {
        name.removeprefix(CONSTRAINT): number
        for name, number in record.items()
        if str(name).startswith(CONSTRAINT) and name not in outputs.columns and not math.isnan(number)
    }
    return Measurement(
        None if str(record.get("stopped")).lower() == "true" and np.isnan(value).all() else value,
        constraints=constraints | _limited(outputs, record),
        standard_error=errors,
        curve=curve if isinstance(curve := record.get("curve"), dict) else None,
    )

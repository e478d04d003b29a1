"""`Measurement`, and how the things that users tell become values and readings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pbnb_core.common.arrays import Values
from pbnb_core.common.checks import as_array, as_value, as_values, is_blank
from pbnb_core.common.formatting import suggestion, text
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import CONSTRAINT, CURVE, OBJECTIVE, OUTPUT, SET_ASIDE, STANDARD_ERROR, Reading
from pbnb_core.explain import records
from pbnb_core.interface.naming import by_position, cells_of, is_a_table, lacking, limited
from pbnb_core.methods.base import Method

MAX_CONSTRAINTS = 100
MAX_STEPS = 1_000_000

Parts = list[tuple[Any, ...]]  # of one evaluation: keys, numbers and any steps


@dataclass(frozen=True)
class Measurement:
    """Everything that one evaluation said. It is accepted wherever a value is.

    Args:
        value: The objective's value, a sequence for several, or a mapping if the outputs have names.
            With `None` and a `curve`, the evaluation was stopped early.
        constraints: Numbers by name, each feasible at zero or below.
        standard_error: That of `value`, if it is known.
        curve: Intermediate values by step, in any order.

    For a batch, give one for each point, or one whose numbers are arrays.
    """

    value: Any
    _: KW_ONLY
    constraints: Mapping[str, Any] | None = None
    standard_error: Any = None
    curve: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        for name, keys, most in (("constraints", "names", MAX_CONSTRAINTS), ("curve", "steps", MAX_STEPS)):
            if (given := getattr(self, name)) is None:
                continue
            if not hasattr(given, "items"):
                raise TypeError(f"{name} must be a dict from {keys} to numbers, not a {type(given).__name__}")
            if len(given) > most:
                raise ValueError(f"{name} has {len(given):,} {keys}, above the limit of {most:,}")
            object.__setattr__(self, name, dict(given.items()))  # a copy, for loops reuse theirs


class Told(NamedTuple):
    """Evaluations as the ledger takes them: to be minimised."""

    values: Values
    readings: list[Reading]


def _one_by_one(batch: Measurement, count: int) -> list[Measurement]:
    """A measurement whose numbers are arrays, as one for each point. A single number holds for all."""

    def spread(numbers: Any) -> list[Any]:
        array = np.array(numbers, dtype=object) if isinstance(numbers, list | tuple) else as_array(numbers)
        if not array.ndim:
            return [numbers] * count
        if len(array) != count:
            raise ValueError(f"expected a sequence of length {count}, one number a point, got {len(array)}")
        return array.tolist()

    def tables(table: Mapping[Any, Any] | None) -> list[dict[Any, Any]]:
        columns = {key: spread(numbers) for key, numbers in (table or {}).items()}
        return [{key: column[i] for key, column in columns.items()} for i in range(count)]

    if count > 1 and batch.value is not None and not as_array(batch.value).ndim:
        raise ValueError(f"expected a measurement of length {count}, one value a point, got one value")
    parts = zip(
        spread(batch.value),
        tables(batch.constraints),
        spread(batch.standard_error),
        tables(batch.curve),
        strict=True,
    )
    return [Measurement(v, constraints=c, standard_error=e, curve=curve) for v, c, e, curve in parts]


def has_failed(value: Any) -> bool:
    return is_blank(value) or (isinstance(value, float) and math.isinf(value))


def of_record(outputs: Outputs, record: Mapping[Any, Any]) -> Measurement:
    """From numbers that are named as in `Result.evaluation_records()`, with NaN where there is none."""

    def numbers(names: list[str]) -> Any:
        entries = [record.get(name, math.nan) for name in names]
        return entries if len(entries) > 1 else entries[0]

    value, errors = numbers(outputs.objectives), numbers(outputs.numbered(STANDARD_ERROR))
    constraints = {
        name.removeprefix(records.CONSTRAINT): number
        for name, number in record.items()
        if str(name).startswith(records.CONSTRAINT) and name not in outputs.columns and not math.isnan(number)
    }
    return Measurement(
        None if str(record.get("stopped")).lower() == "true" and np.isnan(value).all() else value,
        constraints=constraints | limited(outputs, record),
        standard_error=errors,
        curve=curve if isinstance(curve := record.get("curve"), dict) else None,
    )


def _number(what: str, number: Any) -> float:
    try:
        return as_value(number)
    except TypeError:
        raise TypeError(f"{what} must be one real number, not {number!r}") from None


@dataclass(frozen=True)
class Reader:
    """Reads for one run. What is odd but has a safe reading is kept, and explained through `say`."""

    method: Method
    outputs: Outputs
    keys: list[str]  # the ledger's, so far
    say: Callable[[str], None]
    needs_limits: bool = True  # a related task may have measured less

    @property
    def signs(self) -> tuple[float, ...]:
        return self.outputs.signs

    @property
    def is_plain(self) -> bool:
        """Whether a number is all that there is to an evaluation."""
        return not self.keys and self.outputs.is_one_number

    def batch(self, things: Any, count: int) -> Told:
        if isinstance(things, Told):
            return things
        if self.outputs.are_named:
            return self.each(
                self.for_each_point(things if isinstance(things, Measurement) else Measurement(things), count)
            )
        if isinstance(things, Measurement):
            things = self.for_each_point(things, count)
        if len(self.signs) > 1:
            return self.each(self._rows(things, count))
        holds_objects = isinstance(things, list | tuple) or getattr(things, "dtype", None) == np.dtype(object)
        if not (holds_objects and any(isinstance(thing, Measurement) for thing in things)):
            values = as_values(things, count)
            self._check_none_missing(set(), not np.isnan(values).all() if self.keys else False)
            return Told(self.signs[0] * values, [])
        if len(things) != count:
            raise ValueError(f"expected a sequence of length {count}, one value a point, got {len(things)}")
        return self.each(things)

    def for_each_point(self, batch: Measurement, count: int) -> list[Measurement]:
        """A measurement whose numbers are arrays, or whose values are measurements themselves."""
        values = batch.value
        if self.outputs.are_named and is_a_table(values):
            values = self._rows_by_name(cells_of(values) or {}, batch, count)
        if (isinstance(values, list | tuple) or np.ndim(values) == 1) and any(
            isinstance(one, Measurement)
            or one is None
            or (self.outputs.are_named and cells_of(one) is not None)
            for one in values
        ):
            if len(values) != count:
                raise ValueError(
                    f"expected a sequence of length {count}, one value a point, got {len(values)}"
                )
            rest = _one_by_one(replace(batch, value=None), count)
            return [
                one if isinstance(one, Measurement) else replace(parts, value=one)
                for one, parts in zip(values, rest, strict=True)
            ]
        if len(self.signs) > 1 and values is not None:
            self._rows(values, count)
        return _one_by_one(batch, count)

    def _rows_by_name(self, columns: dict[str, Any], batch: Measurement, count: int) -> list[dict[str, Any]]:
        self._check_names("the table of values", columns, batch)
        columns = {name: columns[name] for name in self.outputs.columns if name in columns}
        for name, column in columns.items():
            if isinstance(column, str) or np.shape(column)[:1] != (count,):
                raise ValueError(f"the output {name!r} must have {count} values, one a point")
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _check_names(self, subject: str, cells: Mapping[str, Any], measurement: Measurement) -> None:
        found = [*cells, *(name for name in measurement.constraints or {} if name in self.outputs.limits)]
        for name in self.outputs.columns if self.needs_limits else self.outputs.objectives:
            if name not in found:
                raise lacking(subject, name, list(cells), self.outputs)

    def unnamed(self, thing: Any) -> Measurement:
        """With the objectives by position, and the outputs that have limits among the constraints."""
        measurement, outputs = thing if isinstance(thing, Measurement) else Measurement(thing), self.outputs
        if not outputs.are_named:
            if isinstance(measurement.value, Mapping):
                raise TypeError(
                    "a value may be a dict only if the outputs have names: say direction={name: ...}"
                )
            return measurement
        value, constraints, error = (
            measurement.value,
            measurement.constraints or {},
            measurement.standard_error,
        )
        if (cells := cells_of(value)) is not None:
            self._check_names("the value", cells, measurement)
            value, constraints = (
                by_position(outputs, cells, math.nan),
                {**constraints, **limited(outputs, cells)},
            )
        elif outputs.limits and not has_failed(value):
            entries = [value] if len(self.signs) == 1 else self._for_each("value", value).tolist()
            cells = dict(zip(outputs.objectives, entries, strict=True))
            if self.needs_limits and (missing := set(outputs.limits) - {*cells, *constraints}):
                raise ValueError(
                    f"the value lacks the output {min(missing)!r}: "
                    f"give a dict with {text(outputs.columns, 300)}"
                )
            constraints = {**constraints, **limited(outputs, cells)}
        if isinstance(error, Mapping):
            for name in (name for name in error if name not in outputs.objectives):
                raise ValueError(
                    f"standard_error has {name!r}, which is no objective: "
                    + suggestion(name, outputs.objectives)
                )
            error = by_position(outputs, error)
        return Measurement(value, constraints=constraints, standard_error=error, curve=measurement.curve)

    def _rows(self, things: Any, count: int) -> Sequence[Any]:
        # A tuple of arrays has one for each objective more often than for each point.
        is_by_objective = isinstance(things, tuple) and all(hasattr(thing, "shape") for thing in things)
        rows = things if isinstance(things, list | tuple) else np.atleast_1d(as_array(things)).tolist()
        if is_by_objective or len(rows) != count:
            raise ValueError(
                f"expected a row of {len(self.signs)} values for each of {count} points: "
                "numpy.column_stack makes that from one array for each objective"
            )
        return rows

    def one(self, thing: Any) -> Told:
        is_plain = self.is_plain and not isinstance(thing, Measurement | dict)
        return Told(np.array([self.signs[0] * as_value(thing)]), []) if is_plain else self.each([thing])

    def each(self, things: Sequence[Any]) -> Told:
        if self.is_plain and all(type(thing) is float for thing in things):
            return Told(self.signs[0] * np.array(things), [])
        told = Told(np.empty(len(things)), [])
        for position, thing in enumerate(things):
            told.values[position], parts = self._read(self.unnamed(thing))
            told.readings.extend(Reading(position, *part) for part in parts)
        keys = {*self.keys, *(reading.key for reading in told.readings)}
        if sum(key.startswith(CONSTRAINT) for key in keys) > MAX_CONSTRAINTS:
            raise ValueError(
                f"a run may have {MAX_CONSTRAINTS} constraints: give each the same name every time"
            )
        return told

    def _read(self, measurement: Measurement) -> tuple[float, Parts]:
        value, parts = (self._one if len(self.signs) == 1 else self._several)(measurement)
        given = dict(measurement.constraints or {})
        for name in (name for name in self.outputs.limits if name in given):
            if not math.isnan(number := _number(f"the output {name!r}", given.pop(name))):
                parts.append((OUTPUT + name, number))
                given |= {side.name: side.excess(number) for side in self.outputs.sides[name]}
        constraints = self._constraints(given)
        self._check_none_missing(set(constraints), math.isfinite(value))
        parts += constraints.items()
        for remark in self.method._unheard([key for key, *_ in parts]):
            self.say(remark)
        if CONSTRAINT not in self.method._hears and any(number > 0 for number in constraints.values()):
            return math.nan, [*parts, (SET_ASIDE, value if math.isfinite(value) else math.inf)]
        return value, parts

    def _one(self, measurement: Measurement) -> tuple[float, Parts]:
        value, parts = self.signs[0] * as_value(measurement.value), self._error(measurement.standard_error)
        if measurement.value is None or math.isfinite(value):  # else it failed, whatever came before
            parts += self._curve(measurement.curve or {})
        return value, parts

    def _several(self, measurement: Measurement) -> tuple[float, Parts]:
        values, parts = self.signs * self._for_each("value", measurement.value), Parts()
        parts += [(f"{OBJECTIVE}{i}", value) for i, value in enumerate(values) if math.isfinite(value)]
        for i, error in enumerate(self._for_each("standard_error", measurement.standard_error)):
            parts += [(f"{key}:{i}", number) for key, number in self._error(error)]
        if measurement.curve:
            self.say("a curve has no meaning with several objectives: it is ignored, and a stopped run fails")
        return (values[0] if np.isfinite(values).all() else math.nan), parts

    def _for_each(self, what: str, given: Any) -> Values:
        """A number for each objective. One `None` or NaN stands for all."""
        count = len(self.signs)
        numbers = given if isinstance(given, list | tuple) else as_array(given).squeeze().tolist()
        if numbers is None or (isinstance(numbers, float) and not math.isfinite(numbers)):
            return np.full(count, np.nan)
        if not isinstance(numbers, list | tuple) or len(numbers) != count:
            raise ValueError(
                f"a {what} must be a sequence of {count} numbers, one an objective, not {given!r}"
            )
        return as_values(numbers, count)

    def _constraints(self, constraints: Mapping[str, Any]) -> dict[str, float]:
        numbers = {}
        for name, given in constraints.items():
            if not isinstance(name, str):
                raise TypeError(f"a constraint's name must be a string, not {name!r}")
            if isinstance(given, bool | np.bool_):  # true is feasible to some, and above zero to others
                raise TypeError(
                    f"the constraint {name!r} must be a number that is feasible at 0 or below, not {given}"
                )
            if given is None:
                continue
            if math.isnan(number := _number(f"the constraint {name!r}", given)):
                self.say(f"the constraint {name!r} was NaN, which counts as broken")
            numbers[CONSTRAINT + name] = math.inf if math.isnan(number) else number
        return numbers

    def _check_none_missing(self, keys: set[str], has_value: bool) -> None:
        for key in self.keys if has_value else ():
            if key.startswith(CONSTRAINT) and key not in keys:
                name = key.removeprefix(CONSTRAINT)
                self.say(f"an evaluation lacks the constraint {name!r}, which is then unknown for it")

    def _error(self, given: Any) -> Parts:
        error = _number("standard_error", given)
        if error < 0 or error == math.inf:
            self.say("a standard_error that is negative or infinite is ignored, and its value kept")
        return [(STANDARD_ERROR, error)] if 0 <= error < math.inf else []

    def _curve(self, curve: Mapping[Any, Any]) -> Parts:
        if not set(map(type, curve)) <= {int}:
            for step in curve:
                if isinstance(step, bool) or not isinstance(step, Real) or not math.isfinite(step):
                    raise TypeError(f"a curve's steps must be finite numbers, not {step!r}")
        if not set(map(type, curve.values())) <= {float}:
            curve = {step: _number("a curve's value", v) for step, v in curve.items() if v is not None}
        steps, values = (np.fromiter(numbers, float, len(curve)) for numbers in (curve, curve.values()))
        order = np.argsort(steps)
        return [(CURVE, self.signs[0] * values[order], steps[order])] if curve else []

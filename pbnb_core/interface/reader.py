"""How the things that users tell become values and readings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pbnb_core.common.arrays import Values
from pbnb_core.common.checks import as_array, as_value, as_values
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import CONSTRAINT, CURVE, OBJECTIVE, OUTPUT, SET_ASIDE, STANDARD_ERROR, Reading
from pbnb_core.interface import naming
from pbnb_core.interface.measurements import MAX_CONSTRAINTS, Measurement, one_by_one
from pbnb_core.methods.base import Method

Parts = list[tuple[Any, ...]]  # of one evaluation: keys, numbers and any steps


class Told(NamedTuple):
    """Evaluations as the ledger takes them: to be minimised."""

    values: Values
    readings: list[Reading]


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
        if self.outputs.are_named and naming.is_a_table(values):
            values = naming.rows_of(self.outputs, batch, count, self.needs_limits)
        if (isinstance(values, list | tuple) or np.ndim(values) == 1) and any(
            isinstance(one, Measurement)
            or one is None
            or (self.outputs.are_named and naming.cells_of(one) is not None)
            for one in values
        ):
            if len(values) != count:
                raise ValueError(
                    f"expected a sequence of length {count}, one value a point, got {len(values)}"
                )
            rest = one_by_one(replace(batch, value=None), count)
            return [
                one if isinstance(one, Measurement) else replace(parts, value=one)
                for one, parts in zip(values, rest, strict=True)
            ]
        if len(self.signs) > 1 and values is not None:
            self._rows(values, count)
        return one_by_one(batch, count)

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

    def unnamed(self, thing: Any) -> Measurement:
        measurement = thing if isinstance(thing, Measurement) else Measurement(thing)
        return naming.unnamed(self.outputs, measurement, self.needs_limits)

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
                name = self.outputs.output_of(key.removeprefix(CONSTRAINT))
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

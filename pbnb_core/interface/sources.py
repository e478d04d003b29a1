"""Reading the results of a related task. What cannot be used is counted, and the rest is kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Mask
from pbnb_core.common.checks import is_blank
from pbnb_core.common.formatting import listed
from pbnb_core.common.ledger import Note
from pbnb_core.common.outputs import Outputs
from pbnb_core.common.readings import CONSTRAINT, OBJECTIVE
from pbnb_core.geometry.dimensions import Dimension, Listed
from pbnb_core.geometry.space import Space
from pbnb_core.interface.observations import Observations
from pbnb_core.interface.reader import Reader
from pbnb_core.interface.result import Result
from pbnb_core.interface.tables import number
from pbnb_core.methods.guided.search.method import GuidedSearch

MAX_SOURCES, MAX_SOURCE_ROWS = 1000, 10**6
NEAR = 0.25  # of a range, within which a row outside it is moved to its edge


def _of_a_result(result: Result, outputs: Outputs | None) -> list[dict[str, Any]]:
    """Its records, turned so that its best values are the best here too. By default all are minimised."""
    own, records = result._run.outputs, result.evaluation_records()
    outputs = outputs or Outputs((1.0,) * len(own.signs))
    signs = dict(zip(own.objectives, own.signs, strict=True))
    theirs = outputs.objectives if signs.keys() >= set(outputs.objectives) else own.objectives
    pairs = list(zip(outputs.objectives, outputs.signs, theirs, strict=False))
    return [
        one | {name: sign * signs[key] * one[key] if one[key] else one[key] for name, sign, key in pairs}
        for one in (records if len(theirs) == len(outputs.signs) else ())
    ] or records


def as_tables(sources: Any, outputs: Outputs | None = None) -> dict[str, tuple[Any, Any]]:
    """By name, the arguments of `observe_batch`: from a pair of them, from records, or from a result."""
    if sources is not None and not isinstance(sources, Mapping):
        raise TypeError("sources must be a dict from names to results, records or (points, values) pairs")
    found = {}
    for name, source in (sources or {}).items():
        if isinstance(source, Result):
            source = _of_a_result(source, outputs)
        elif hasattr(source, "x_iters"):  # of scikit-optimize
            names = [dimension.name for dimension in source.space.dimensions]
            points = [dict(zip(names, x, strict=True)) if all(names) else x for x in source.x_iters]
            source = points, source.func_vals
        found[name] = source if isinstance(source, tuple) and len(source) == 2 else (source, None)
    return found


def read_source(
    name: str, points: Any, values: Any, space: Space, outputs: Outputs
) -> tuple[Note, list[str]]:
    """What is to be kept of it, and what to warn of."""
    try:
        return SourceTable(points, space).as_a_source(name, values, outputs)
    except (TypeError, ValueError) as error:
        raise type(error)(f"the source {name!r} cannot be used: {error}") from None


class SourceTable(Observations):
    def _numbers(self, axis: int, name: str, dimension: Dimension) -> Array:
        if isinstance(dimension, Listed):
            return super()._numbers(axis, name, dimension)
        cells, cube = self._with_stand_ins(axis, name, dimension), self._space.cube
        numbers, (low, high) = (
            np.array(self._each(name, cells, number), dtype=float),
            cube.unrounded(np.outer([-NEAR, 1 + NEAR], np.ones(cube.dim)))[:, axis],
        )
        self._is_outside |= (numbers < cube.low[axis]) | (numbers > cube.high[axis])
        for row in np.flatnonzero(~((numbers >= low) & (numbers <= high))).tolist():
            self._fault(
                row, name, cells[row], "is blank" if is_blank(cells[row]) else "is far outside the space"
            )
        return np.clip(np.nan_to_num(numbers), cube.low[axis], cube.high[axis])

    def _says_anything(self, axis: int, name: str) -> bool:
        return self._has(name) and not (self._labels and all(map(is_blank, self._parameter(axis, name))))

    def _outputs(self, values: Any, reader: Reader) -> dict[str, Array]:
        given = self._recorded(reader) if values is None else self._given(values, reader)
        told = reader.each([self._cleaned(row, measurement) for row, measurement in enumerate(given)])
        outputs = {f"{OBJECTIVE}0": np.where(np.isfinite(told.values), told.values, np.nan)}
        for reading in (one for one in told.readings if one.key.startswith((OBJECTIVE, CONSTRAINT))):
            outputs.setdefault(reading.key, np.full(len(given), np.nan))[reading.position] = reading.number
        return outputs

    def as_a_source(self, name: str, values: Any, named: Outputs) -> tuple[Note, list[str]]:
        cube, dimensions, count = self._space.cube, self._space.dimensions, len(self._labels)
        if count > MAX_SOURCE_ROWS:
            raise ValueError(f"it has {count:,} rows, above the limit of {MAX_SOURCE_ROWS:,}")
        lacks = np.array([not self._says_anything(axis, one) for axis, one in enumerate(dimensions)])
        if lacks.all():
            raise ValueError(f"it has none of the parameters {listed(list(dimensions), ', ', 200)}")
        self._is_outside: Mask = np.zeros(count, dtype=bool)
        columns = [
            np.full(count, cube.low[axis]) if lacks[axis] else self._numbers(axis, *pair)
            for axis, pair in enumerate(dimensions.items())
        ]
        points = cube.snap(cube.to_unit(np.column_stack(columns)))
        reader = Reader(GuidedSearch(), named, [], lambda _: None, needs_limits=False)
        outputs, kept = self._outputs(values, reader), np.ones(count, dtype=bool)
        for row in np.flatnonzero(np.isnan(list(outputs.values())).all(axis=0)).tolist():
            self._fault(row, "the value", None, "is missing")
        kept[[row for row, _ in self._faults]] = False
        warnings = [f"the source {name!r} has no rows"] * (not count)
        if lacks.any():
            names = listed(
                [repr(one) for one, lacking in zip(dimensions, lacks, strict=True) if lacking], ", ", 200
            )
            warnings.append(f"the source {name!r} lacks {names}, of which it then says nothing")
        if self._faults:
            first = listed([fault for _, fault in sorted(self._faults.items())], "; ", 400)
            warnings.append(
                f"{count - kept.sum():,} of the {count:,} rows of the source {name!r} cannot be used "
                f"({first})"
            )
        if moved := np.count_nonzero(self._is_outside & kept):
            warnings.append(
                f"{self._is_outside.sum():,} rows of the source {name!r} lie outside the space, and the "
                f"{moved:,} that lie close to it were moved to its edge"
            )
        note = {"points": np.where(lacks, np.nan, points), **outputs}
        return {key: column[kept] for key, column in note.items()}, warnings


def joined(earlier: Note | None, later: Note) -> Note:
    if earlier is None:
        return later
    return {
        key: np.concatenate([one.get(key, np.full(len(one["points"]), np.nan)) for one in (earlier, later)])
        for key in earlier | later
    }

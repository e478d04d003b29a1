"""A ledger's first results, in the form that models read."""

from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows, Values, spread_over
from pbnb_core.common.ledger import Ledger
from pbnb_core.common.readings import SET_ASIDE, STANDARD_ERROR

MOST_RESULTS = 100_000


@dataclass(frozen=True)
class Results:
    """`values` are NaN unless an evaluation finished. `estimates` may also have those of stopped runs."""

    points: Points
    values: Values
    estimates: Values
    errors: Values  # standard errors of the estimates, or 0 where none is known
    failed: Mask
    stopped: Mask
    constraints: dict[str, Values]
    curves: tuple[Rows, Array, Values] | None  # positions, steps and readings, if any run was stopped

    @classmethod
    def of(cls, ledger: Ledger, n: int) -> "Results":
        rows = ledger.told.data[:n][spread_over(n, MOST_RESULTS)]
        points, values, readings = ledger.coordinates(rows), ledger.value.data[rows], ledger.read()
        errors, stopped = (
            np.nan_to_num(readings.column(STANDARD_ERROR, rows)),
            readings.were_stopped(rows, values),
        )
        failed = readings.have_failed(rows, values) | ~np.isnan(readings.column(SET_ASIDE, rows))
        curves = readings.curves(rows) if stopped.any() else None
        return cls(points, values, values, errors, failed, stopped, readings.constraints(rows), curves)

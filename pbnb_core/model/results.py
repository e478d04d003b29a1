"""A ledger's first results, in the form that models read."""

from dataclasses import dataclass

import numpy as np

from pbnb_core.common.arrays import Mask, Points, Values, spread_over
from pbnb_core.common.ledger import Ledger
from pbnb_core.common.readings import SET_ASIDE, STANDARD_ERROR
from pbnb_core.model.curves import final_values

MOST_RESULTS = 100_000


@dataclass(frozen=True)
class Results:
    """`values` are NaN unless an evaluation finished. `estimates` also has those of stopped runs."""

    points: Points
    values: Values
    estimates: Values
    errors: Values | None  # standard errors of the estimates, or 0 where none is known
    failed: Mask
    stopped: Mask
    constraints: dict[str, Values]

    @classmethod
    def of(cls, ledger: Ledger, n: int) -> "Results":
        rows = ledger.told.data[:n][spread_over(n, MOST_RESULTS)]
        points, values, readings = ledger.coordinates(rows), ledger.value.data[rows], ledger.read()
        if not len(readings.table):
            return cls(points, values, values, None, np.isnan(values), np.zeros(len(rows), dtype=bool), {})
        estimates, errors = values, np.nan_to_num(readings.column(STANDARD_ERROR, rows))
        if (stopped := readings.were_stopped(rows, values)).any():
            estimates, doubts = final_values(values, stopped, *readings.curves(rows))
            errors = np.where(stopped, doubts, errors)
        failed = readings.have_failed(rows, values) | ~np.isnan(readings.column(SET_ASIDE, rows))
        return cls(points, values, estimates, errors, failed, stopped, readings.constraints(rows))

"""A ledger's first results, in the form that models read."""

from dataclasses import dataclass, replace

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows, Values, spread_over
from pbnb_core.common.ledger import Ledger
from pbnb_core.common.readings import OBJECTIVE, ROUNDED, SET_ASIDE, STANDARD_ERROR

MOST_RESULTS = 100_000


@dataclass(frozen=True)
class Results:
    """`values` are NaN unless an evaluation finished. `estimates` may also have those of stopped runs."""

    rows: Rows  # of the ledger
    points: Points
    values: Values
    estimates: Values
    errors: Values  # standard errors of the estimates, or 0 where none is known
    failed: Mask
    stopped: Mask
    rounded: Mask  # observed beside their points
    constraints: dict[str, Values]
    others: tuple[tuple[Values, Values], ...]  # the values and errors of each further objective
    curves: tuple[Rows, Array, Values] | None  # positions, steps and readings, if any run was stopped

    @classmethod
    def of(cls, ledger: Ledger, n: int, n_objectives: int = 1) -> "Results":
        rows = ledger.told.data[:n][spread_over(n, MOST_RESULTS)]
        points, values, readings = ledger.coordinates(rows), ledger.value.data[rows], ledger.read()
        errors, stopped = (
            np.nan_to_num(readings.column(STANDARD_ERROR, rows)),
            readings.were_stopped(rows, values),
        )
        failed = readings.have_failed(rows, values) | ~np.isnan(readings.column(SET_ASIDE, rows))
        objectives = [
            (
                np.where(np.isnan(values), np.nan, readings.column(f"{OBJECTIVE}{i}", rows)),
                np.nan_to_num(readings.column(f"{STANDARD_ERROR}:{i}", rows)),
            )
            for i in range(n_objectives * (n_objectives > 1))
        ]
        errors = objectives[0][1] if objectives else errors
        curves = readings.curves(rows) if stopped.any() else None
        return cls(
            rows,
            points,
            values,
            values,
            errors,
            failed,
            stopped,
            ~np.isnan(readings.column(ROUNDED, rows)),
            readings.constraints(rows),
            tuple(objectives[1:]),
            curves,
        )

    def of_output(self, values: Values, errors: Values) -> "Results":
        """The same evaluations, by a further objective or a constraint."""
        return replace(self, values=values, estimates=values, errors=errors, curves=None)

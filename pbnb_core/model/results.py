"""A ledger's first results, in the form that models read."""

from dataclasses import dataclass, replace

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows, Values, distinct_rows, spread_over
from pbnb_core.common.ledger import Ledger
from pbnb_core.common.readings import OBJECTIVE, ROUNDED, SET_ASIDE, STANDARD_ERROR
from pbnb_core.common.seeds import NO_SEED, are_first, are_shared

MOST_RESULTS = 100_000


def _shared_seeds(ledger: Ledger, rows: Rows) -> tuple[Rows, Array]:
    """The rows, less those that merely reproduce another, and their seeds.

    Where a point gives another value on the same seed, the seed did not decide it.
    """
    seeds = ledger.seed.data[rows]
    seeds = np.where(are_shared(seeds) & (ledger.known is None), seeds, NO_SEED)
    if not len(shared := np.flatnonzero(seeds != NO_SEED)):
        return rows, seeds
    pairs = np.column_stack([ledger.coordinates(rows[shared]), seeds[shared]])
    first, kind = distinct_rows(pairs)
    values, is_later = ledger.value.data[rows[shared]], np.arange(len(shared)) != first[kind]
    originals = values[first[kind]]
    seeds[shared[is_later & ~np.isnan(originals)]] = NO_SEED
    copies = shared[is_later & (values == originals)]
    return np.delete(rows, copies), np.delete(seeds, copies)


@dataclass(frozen=True)
class Results:
    """`values` are NaN unless an evaluation finished. `estimates` may also have those of stopped runs."""

    rows: Rows  # of the ledger
    points: Points
    seeds: Array  # those that several results share, and else `NO_SEED`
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
        rows, seeds = _shared_seeds(ledger, rows)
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
            seeds,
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

    @property
    def n_scenarios(self) -> float:
        """The independent values, if some share a seed."""
        seeds = self.seeds[~np.isnan(self.values)]
        return np.inf if (is_first := are_first(seeds)).all() else int(is_first.sum())

    def of_output(self, values: Values, errors: Values) -> "Results":
        """The same evaluations, by a further objective or a constraint."""
        return replace(self, values=values, estimates=values, errors=errors, curves=None)

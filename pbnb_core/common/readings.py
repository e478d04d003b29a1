"""What evaluations said beside their values: rows of (ledger row, key, step, number)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Rows, Values

# The keys. A constraint's is the prefix and its name, and one of several errors ends in ":" and its number.
CONSTRAINT, STANDARD_ERROR, CURVE = "constraint:", "standard_error", "curve"
OBJECTIVE = "objective:"  # and its number. The ledger's value is then the first, or NaN if any failed.
SET_ASIDE = "set_aside"  # a value that the method was given as a failure, since it broke a constraint
UNSET = "unset:"  # and the name of a parameter that the evaluation did not have
ROUNDED = "rounded"  # an observation whose setting was moved onto the grid


class Reading(NamedTuple):
    position: int  # of its evaluation, among those that are told together
    key: str
    number: float | Values  # a curve has one for each step
    step: float | Values = 0.0


@dataclass(frozen=True)
class Readings:
    """A view that picks out the readings of any rows of a ledger with `n_rows`."""

    table: Array  # (n, 4), in which a curve's steps are together and rise
    keys: list[str]
    n_rows: int

    def _entries(self, key: str, rows: Rows) -> tuple[Rows, Array, Values]:
        """The position in `rows`, the step and the number of each of their readings under `key`."""
        entries = self.table[self.table[:, 1] == (self.keys.index(key) if key in self.keys else -1)]
        if not len(entries):
            return rows[:0], np.empty(0), np.empty(0)
        position = np.full(self.n_rows, -1)
        position[rows] = np.arange(len(rows))
        positions = position[entries[:, 0].astype(np.intp)]
        return positions[positions >= 0], entries[positions >= 0, 2], entries[positions >= 0, 3]

    def column(self, key: str, rows: Rows) -> Values:
        """One number for each row, the last of a curve, and NaN where there is none."""
        column, (positions, _, numbers) = np.full(len(rows), np.nan), self._entries(key, rows)
        column[positions] = numbers
        return column

    def curves(self, rows: Rows) -> tuple[Rows, Array, Values]:
        return self._entries(CURVE, rows)

    def constraints(self, rows: Rows) -> dict[str, Values]:
        """Those that any of the rows measured, in the order of their names."""
        names = sorted(key.removeprefix(CONSTRAINT) for key in self.keys if key.startswith(CONSTRAINT))
        columns = {name: self.column(CONSTRAINT + name, rows) for name in names}
        return {name: column for name, column in columns.items() if not np.isnan(column).all()}

    def are_broken(self, rows: Rows) -> Mask:
        broken = np.zeros(len(rows), dtype=bool)
        for values in self.constraints(rows).values():
            broken |= values > 0
        return broken

    def were_stopped(self, rows: Rows, values: Values) -> Mask:
        """Whether each ended early on a usable curve. One that diverged is a failure."""
        return (
            np.isnan(values) & np.isfinite(self.column(CURVE, rows)) & np.isnan(self.column(SET_ASIDE, rows))
        )

    def have_failed(self, rows: Rows, values: Values) -> Mask:
        """An evaluation without a value is no failure if it was stopped, or measured a broken constraint."""
        if not len(self.table):
            return np.isnan(values)
        return np.isnan(values) & ~self.were_stopped(rows, values) & ~self.are_broken(rows)

"""What evaluations said beside their values: rows of (ledger row, key, step, number)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Rows, Values

# The keys. A constraint's is the prefix and its name, and one of several errors ends in ":" and its number.
CONSTRAINT, STANDARD_ERROR, CURVE = "constraint:", "standard_error", "curve"
OBJECTIVE = "objective:"  # and its number. The ledger's value is then the first, or NaN if any failed.
SET_ASIDE = "set_aside"  # a value that the method was given as a failure, since it broke a constraint
UNSET = "unset:"  # and the name of a parameter that the evaluation did not have
ROUNDED = "rounded"  # an evaluation whose setting was moved onto the grid
OUTPUT = "output:"  # and the name of one that has a limit, for its value in its own units
# Revisions. Their step is what was there before, and their number is what takes its place.
CORRECTED = "corrected"  # the value. What the evaluation said before this reading no longer counts.
MOVED = "moved"  # the setting, as an entry of the ledger's points
MARKS = (UNSET, ROUNDED, CORRECTED, MOVED)  # these are about an evaluation, and no part of what it said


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

    def _are(self, key: str) -> Mask:
        return np.asarray(self.table[:, 1] == (self.keys.index(key) if key in self.keys else -1))

    def revisions(self, key: str) -> tuple[Rows, Values, Values]:
        """Each `CORRECTED` or `MOVED` in turn: its row, what it replaced, and what it put there."""
        entries = self.table[self._are(key)] if key in self.keys else self.table[:0]
        return entries[:, 0].astype(np.intp), entries[:, 2], entries[:, 3]

    def revised(self) -> Rows:
        """The row of each revision of either kind."""
        return np.concatenate([self.revisions(key)[0] for key in (CORRECTED, MOVED)])

    @cached_property
    def _replaced_by(self) -> Rows:
        """For each reading, the number of the next correction of its evaluation, or -1."""
        rows, places = self.table[:, 0], self.table[:, 0] * len(self.table) + np.arange(len(self.table))
        if not len(corrections := np.flatnonzero(self._are(CORRECTED))):
            return np.full(len(rows), -1)
        order = np.argsort(places[corrections])
        following = order[np.minimum(np.searchsorted(places[corrections][order], places), len(order) - 1)]
        is_mark = np.array([key.startswith(MARKS) for key in self.keys])[self.table[:, 1].astype(np.intp)]
        at = corrections[following]
        return np.where((rows[at] == rows) & (places[at] > places) & ~is_mark, following, -1)

    def replaced(self) -> "Readings":
        """What corrections have replaced, with a row for each of them."""
        table = np.column_stack([self._replaced_by, self.table[:, 1:]])[self._replaced_by >= 0]
        return Readings(table, self.keys, len(self.revisions(CORRECTED)[0]))

    def asked_entries(self, entries: Rows) -> Rows:
        """From the entry of the ledger's points that each row has, the one that it was asked at."""
        (rows, before, _), asked = self.revisions(MOVED), entries.copy()
        rows, first = np.unique(rows, return_index=True)
        asked[rows] = before[first]
        return asked

    def _entries(self, key: str, rows: Rows) -> tuple[Rows, Array, Values]:
        """The position in `rows`, the step and the number of each of their readings under `key`."""
        is_wanted = self._are(key)
        entries = self.table[is_wanted & (self._replaced_by < 0) if CORRECTED in self.keys else is_wanted]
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

"""What a sheet changes in a run. It is worked out in full before any of it is entered."""

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Rows, row_keys
from pbnb_core.common.ledger import NO_STAGE, OBSERVED, PENDING, SHEET, TOLD, Ledger
from pbnb_core.common.readings import MOVED, ROUNDED, Reading
from pbnb_core.explain.records import measured, replaced
from pbnb_core.interface import revisions
from pbnb_core.interface.naming import of_record
from pbnb_core.interface.reader import Reader, Told
from pbnb_core.interface.sheets.memory import Memory, recall
from pbnb_core.interface.sheets.sheet import NO_ID, NO_VALUE, Sheet
from pbnb_core.methods.base import Context

DIGITS = 1e-9  # of a number, which a spreadsheet may change when it saves

HALF_FILLED = (
    "had only some of the results, and will be read once the others are there. "
    'Write "n/a" for a limit that will not be measured'
)
NOTHING = 'had no id and no result, and will be read once there is one. Write "failed" for a failure'
STAY_PENDING = "had no id, so the queries at those settings stay pending beside the observations"


def _agree(cells: Array, others: Array) -> Mask:
    return np.isclose(cells, others, rtol=DIGITS, atol=0)


def _is_news(said: Array, before: Array, earlier: tuple[Rows, Array], rows: Rows) -> Mask:
    """For each number, whether this file had another before.

    Where the file is new to a row, what that row had `earlier` is no news: it may be an old copy.
    """
    was_once, place = (
        np.zeros(said.shape, dtype=bool),
        dict(zip(rows.tolist(), range(len(rows)), strict=True)),
    )
    for row, old in zip(earlier[0].tolist(), earlier[1], strict=True):
        if row in place:
            was_once[place[row]] |= _agree(said[place[row]], old)
    return np.asarray(~np.isnan(said) & ~np.where(np.isnan(before), was_once, _agree(said, before)))


class Update:
    """Its arrays have an entry for each row of the sheet. `_rows` are theirs in the ledger, or `NO_ID`."""

    def __init__(self, sheet: Sheet, name: str, context: Context, reader: Reader) -> None:
        self._context, self._name, self._columns, ledger = context, name, list(sheet.results), context.ledger
        self._settings, self._seeds, is_complete = sheet.settings_run(), sheet.seeds, sheet.is_complete()
        self._cells = np.column_stack(list(sheet.results.values()))
        said = Memory(sheet.ids, self._settings.points, self._cells)
        before, copies = recall(ledger, name, self._columns, said, is_complete)
        self._rows = rows = before.rows

        state = np.append(ledger.state.data, -1)[rows]
        self._is_new, self._is_observed = (state == PENDING) & is_complete, (rows == NO_ID) & is_complete
        self._was_told, self._waits = state == TOLD, sheet.kept & ~is_complete & (state <= PENDING)
        self._is_edited, is_resited = self._edits(before, self._was_told & sheet.is_filled)
        differs = (rows != NO_ID) & self._settings.differ_from(ledger, rows) if len(ledger) else rows != rows
        self._is_moved = (self._is_new | is_resited) & differs
        self.is_half_filled = bool((self._waits & sheet.is_filled).any())
        self.has_remarks = bool((~sheet.kept | (self._waits & (differs | (rows == NO_ID)))).any())

        new = np.flatnonzero(self._is_new)
        self._new = new[np.argsort(rows[new])]  # so that it makes no difference how they were sorted
        self._told = self._read(reader, self._new)
        self._observations = self._read(reader, np.flatnonzero(self._is_observed))
        self._corrections = self._read(reader, np.flatnonzero(self._is_edited.any(axis=1)))

        doubts = {HALF_FILLED: self._waits & sheet.is_filled, STAY_PENDING: self._stand_for_queries()}
        doubts[NOTHING] = self._waits & ~sheet.is_filled & (rows == NO_ID)
        doubts |= {f"had been read from {other!r}, and not added again": at for other, at in copies.items()}
        self.warnings = sheet.readings + [
            f"{sheet.labelled(at)} {one}" for one, at in doubts.items() if at.any()
        ]
        if revisions.spoils_a_draw(ledger, rows[self._is_moved], self._settings.take(self._is_moved)):
            self.warnings.append(revisions.ELSEWHERE)

    def _as_cells(self, columns: dict[str, Array], count: int) -> Array:
        cells = np.column_stack([columns.get(name, np.full(count, np.nan)) for name in self._columns])
        return np.where(np.isnan(cells), NO_VALUE, cells)

    def _edits(self, before: Memory, at: Mask) -> tuple[Mask, Mask]:
        """Of the rows `at`, which were told: the cells that are corrections, and the settings that are."""
        ledger, outputs, rows = self._context.ledger, self._context.outputs, self._rows[at]
        cells, readings = self._cells[at], ledger.read()
        now = self._as_cells(measured(outputs, readings, rows, ledger.value.data[rows]), len(rows))
        corrected, old = replaced(outputs, readings)
        earlier = corrected, self._as_cells(old, len(corrected))
        is_edited, is_resited = np.zeros(self._cells.shape, dtype=bool), at.copy()
        is_edited[at] = _is_news(cells, before.cells[at], earlier, rows) & ~_agree(cells, now)

        moved, entries, _ = readings.revisions(MOVED)
        earlier = moved, 1 + ledger.points.data[entries.astype(int)]  # with 1, zero is no special number
        is_resited[at] = _is_news(1 + self._settings.points[at], 1 + before.points[at], earlier, rows).any(
            axis=1
        )
        return is_edited, is_resited

    def _read(self, reader: Reader, at: Rows) -> Told:
        """A correction keeps what was not edited."""
        measurements, numbers = [], np.where(self._cells == NO_VALUE, np.nan, self._cells)
        for row in at.tolist():
            record = dict(zip(self._columns, numbers[row].tolist(), strict=True))
            if self._was_told[row]:
                edits = {
                    name: record[name] for name in np.array(self._columns)[self._is_edited[row]].tolist()
                }
                record = revisions.record_of(self._context, self._rows[row]) | edits
            measurements.append(of_record(self._context.outputs, record))
        return reader.each(measurements)

    def _stand_for_queries(self) -> Mask:
        """The observations, if every one is at a pending query's setting, as where the ids were deleted."""
        ledger = self._context.ledger
        if not self._is_observed.any() or not ledger.n_pending or (self._rows != NO_ID).any():
            return np.zeros(len(self._rows), dtype=bool)
        pending = row_keys(ledger.coordinates(ledger.pending()).round(5))
        return self._is_observed & set(row_keys(self._settings.points[self._is_observed].round(5))).issubset(
            pending
        )

    @property
    def counts(self) -> dict[str, int]:
        is_edited = self._is_edited.any(axis=1)
        is_corrected = self._was_told & (is_edited | self._is_moved)
        objectives = self._cells[:, np.isin(self._columns, self._context.outputs.objectives)]
        masks = {
            "told": self._is_new,
            "observed": self._is_observed,
            "corrected": is_corrected,
            "unchanged": self._was_told & ~is_corrected,
            "pending": self._waits,
            "failed": (self._is_new | self._is_observed | is_edited) & (objectives == NO_VALUE).any(axis=1),
            "moved": self._is_moved,
        }
        return {name: int(np.count_nonzero(mask)) for name, mask in masks.items()}

    def enter(self, ledger: Ledger) -> None:
        """It must be called inside `Engine.revise`."""
        rows = self._rows.copy()
        ledger.enter(rows[self._new], *self._told)
        ledger.correct(rows[self._is_edited.any(axis=1)], *self._corrections)
        revisions.move(self._context, rows[self._is_moved], self._settings.take(self._is_moved))

        (points, numbers, are_rounded), seeds = (
            self._settings.take(self._is_observed),
            self._seeds[self._is_observed],
        )
        self._context.keep_digits(points, numbers)
        rows[self._is_observed] = new = ledger.add(
            points, np.arange(len(points)), OBSERVED, NO_STAGE, 0, seeds
        )
        marks = [Reading(at, ROUNDED, 1.0) for at in np.flatnonzero(are_rounded).tolist()]
        ledger.enter(new, self._observations.values, self._observations.readings + marks)

        is_read = (self._is_new | self._is_observed | self._was_told) & ~np.isnan(self._cells).all(axis=1)
        if is_read.any():
            memory = Memory(rows, self._settings.points, self._cells).take(is_read)
            ledger.notes[SHEET + self._name] = memory.note(self._columns)

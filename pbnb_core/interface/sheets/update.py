"""What a sheet changes in a run. It is worked out in full before any of it is entered."""

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Rows, equal_pairs
from pbnb_core.common.ledger import NO_STAGE, OBSERVED, PENDING, TOLD, Ledger
from pbnb_core.common.readings import MOVED, ROUNDED, Reading
from pbnb_core.explain.records import measured, replaced
from pbnb_core.interface import revisions
from pbnb_core.interface.naming import of_record
from pbnb_core.interface.reader import Reader, Told
from pbnb_core.interface.sheets.memory import Memory, Recollection
from pbnb_core.interface.sheets.sheet import NO_ID, NO_VALUE, Sheet
from pbnb_core.methods.base import Context

DIGITS = 1e-9  # of a number, which a spreadsheet may change when it saves
MANY, MOST = 4, 0.75  # rows, and the share of their results, that a new file must not all contradict

HALF_FILLED = (
    "had only some of the results, and will be read once the others are in the same row. "
    'Write "n/a" for a limit that will not be measured'
)
NOTHING = 'had no id and no result, and will be read once there is one. Write "failed" for a failure'
OUTDATED = "had a value that has been corrected since, and the correction stands. To undo it, use correct"
ALL_OTHER = (
    "nearly all its results differ from those that its ids already have, so it seems to belong to another "
    "run with the same seed. If they are corrections, edit the file that was first read, or use correct"
)
STAY_PENDING = "had no id, so the queries at those settings stay pending beside the observations"


def _agree(cells: Array, others: Array) -> Mask:
    return np.isclose(cells, others, rtol=DIGITS, atol=0)


def _is_news(said: Array, before: Array, earlier: tuple[Rows, Array], rows: Rows) -> Mask:
    """For each number, whether this file had another before.

    Where the file is new to a row, what that row had `earlier` is no news: it may be an old copy.
    """
    was_once, place = np.zeros(said.shape, dtype=bool), {row: at for at, row in enumerate(rows.tolist())}
    for row, old in zip(earlier[0].tolist(), earlier[1], strict=True):
        if row in place:
            was_once[place[row]] |= _agree(said[place[row]], old)
    return np.asarray(~np.isnan(said) & ~np.where(np.isnan(before), was_once, _agree(said, before)))


class Update:
    """Its arrays have an entry for each row of the sheet. `_rows` are theirs in the ledger, or `NO_ID`."""

    def __init__(self, sheet: Sheet, name: str, context: Context, reader: Reader) -> None:
        self._context, self._columns, ledger = context, list(sheet.results), context.ledger
        self._settings, self._seeds, is_complete = sheet.settings_run(), sheet.seeds, sheet.is_complete()
        self._cells = np.column_stack(list(sheet.results.values()))
        said = Memory(sheet.ids, self._settings.points, self._cells)
        self._recollection = recollection = Recollection(ledger, name, self._columns, said, is_complete)
        if (is_complete & (sheet.ids == NO_ID)).any():
            recollection.recognise(self._unfiled(recollection.filed))
        before, rows = recollection.before(), recollection.rows
        self._rows = rows

        state = np.append(ledger.state.data, -1)[rows]
        self._is_new, self._is_observed = (state == PENDING) & is_complete, (rows == NO_ID) & is_complete
        self._was_told, self._waits = state == TOLD, sheet.kept & ~is_complete & (state <= PENDING)
        self._is_edited, is_resited, is_outdated = self._edits(before, self._was_told & sheet.is_filled)
        differs = (is_known := rows != NO_ID).copy()
        differs[is_known] = self._settings.take(is_known).differ_from(ledger, rows[is_known])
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
        doubts |= recollection.doubts | {OUTDATED: is_outdated}
        self.warnings = sheet.readings + [
            f"{sheet.labelled(at)} {one}" for one, at in doubts.items() if at.any()
        ]
        if revisions.spoils_a_draw(ledger, rows[self._is_moved], self._settings.take(self._is_moved)):
            self.warnings.append(revisions.ELSEWHERE)

    def _as_cells(self, columns: dict[str, Array], count: int) -> Array:
        cells = np.column_stack([columns.get(name, np.full(count, np.nan)) for name in self._columns])
        return np.where(np.isnan(cells), NO_VALUE, cells)

    def _unfiled(self, filed: Rows) -> Memory:
        ledger = self._context.ledger
        rows = np.setdiff1d(np.flatnonzero(ledger.reason.data == OBSERVED), filed)
        return Memory(rows, ledger.coordinates(rows), self._in_the_ledger(rows))

    def _in_the_ledger(self, rows: Rows) -> Array:
        ledger = self._context.ledger
        columns = measured(self._context.outputs, ledger.read(), rows, ledger.value.data[rows])
        return self._as_cells(columns, len(rows))

    def _edits(self, before: Memory, at: Mask) -> tuple[Mask, Mask, Mask]:
        """Of the rows `at`, which were told: the cells and the settings that are corrections.

        Last come the rows that a file which is new to them has as they were before a correction.
        """
        ledger, outputs, rows = self._context.ledger, self._context.outputs, self._rows[at]
        cells, readings = self._cells[at], ledger.read()
        differs = ~_agree(cells, self._in_the_ledger(rows))
        corrected, old = replaced(outputs, readings)
        earlier = corrected, self._as_cells(old, len(corrected))
        is_edited, is_resited = np.zeros(self._cells.shape, dtype=bool), at.copy()
        is_edited[at] = _is_news(cells, before.cells[at], earlier, rows) & differs

        is_new, is_outdated = np.isnan(before.cells[at]) & ~np.isnan(cells), at.copy()
        is_outdated[at] = (is_new & ~is_edited[at] & differs).any(axis=1)
        if (
            len(rows) >= MANY
            and np.count_nonzero(is_new & is_edited[at]) > MOST * np.isfinite(cells).sum() > 0
        ):
            raise ValueError(ALL_OTHER)

        moved, entries, _ = readings.revisions(MOVED)
        earlier = moved, 1 + ledger.points.data[entries.astype(int)]  # with 1, zero is no special number
        is_resited[at] = _is_news(1 + self._settings.points[at], 1 + before.points[at], earlier, rows).any(
            axis=1
        )
        return is_edited, is_resited, is_outdated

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
        """Observations at the settings of pending queries that the sheet lacks, as if an id was erased."""
        ledger, is_like = self._context.ledger, np.zeros(len(self._rows), dtype=bool)
        absent, at = np.setdiff1d(ledger.pending(), self._rows), np.flatnonzero(self._is_observed)
        is_like[
            at[equal_pairs(self._settings.points[at].round(5), ledger.coordinates(absent).round(5))[0]]
        ] = True
        return is_like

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
            self._recollection.remember(Memory(rows, self._settings.points, self._cells).take(is_read))

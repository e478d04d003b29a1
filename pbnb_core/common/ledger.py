"""The record of a run. Everything else can be rebuilt from it and the settings."""

import math
from operator import attrgetter

import numpy as np

from pbnb_core.common.arrays import Array, Column, Mask, Point, Points, Rows, Values, distinct_rows, row_keys
from pbnb_core.common.readings import CORRECTED, MARKS, MOVED, ROUNDED, Reading, Readings
from pbnb_core.common.seeds import NO_SEED

PENDING, TOLD, CANCELLED = range(3)
NEW, REPLICATION, AUDIT, OBSERVED = range(4)
REASON_NAMES = ("new", "replication", "audit", "observed")
NO_STAGE = -1
SOURCE = "source:"  # and a name, for the note that holds the results of a related task
SHEET = "sheet:"  # and a file's name, for the note of what it said when it was last read

_BY_ROW = ("point", "stage", "slot", "seed", "reason", "state", "value")
COLUMNS = ("points", *_BY_ROW, "told", "cancelled", "readings")
_REVISED = {CORRECTED: "value", MOVED: "point"}  # by the key of a reading, the column that it changes
_data_of = attrgetter(*(f"{name}.data" for name in COLUMNS))

Note = dict[str, Array]
Mark = tuple[tuple[Array, ...], dict[str, Note]]  # a moment of a ledger: how far each column went, and notes


class Ledger:
    """One row for each query or observation. Values are to be minimised; NaN is a failure."""

    # While a change is half made, the moment before it.
    undo_to: Mark | None = None

    def __init__(self, dim: int, noisy: bool) -> None:
        self.points = Column(float, dim)  # replications handed out together share an entry
        self.point, self.stage, self.slot = Column(np.int32), Column(np.int32), Column(np.int32)
        self.reason, self.state, self.value = Column(np.int8), Column(np.int8), Column(float)
        self.seed, self.observed_seeds = Column(np.int32), set[int]()
        self.told, self.cancelled = Column(np.int32), Column(np.int32)  # rows, in order of arrival
        self.readings, self.keys = Column(float, 4), list[str]()  # see readings.py
        self.n_observed = 0
        self.notes: dict[str, Note] = {}
        # Without noise, the row that has or will have each point's value.
        self.known: dict[bytes, int] | None = None if noisy else {}
        self.knows_observations = True  # a proof must not take their values for its own

    @classmethod
    def of_observations(cls, points: Points, values: Values) -> "Ledger":
        """For a model of results that belong to no run."""
        ledger = cls(points.shape[1], noisy=True)
        ledger.record(ledger.add(points, np.arange(len(points)), OBSERVED, NO_STAGE, 0), values)
        return ledger

    def __len__(self) -> int:
        return len(self.point.data)

    @property
    def n_pending(self) -> int:
        return len(self) - len(self.told) - len(self.cancelled)

    @property
    def n_spent(self) -> int:
        """Queries that count against the budget."""
        return len(self) - len(self.cancelled) - self.n_observed

    @property
    def any_worked(self) -> bool:
        """Whether any evaluation has said anything."""
        has_readings = len(self.readings) and any(not key.startswith(MARKS) for key in self.keys)
        return bool(has_readings) or not np.isnan(self.value.data).all()

    def mark(self) -> Mark:
        """The latest moment at which no change was half made."""
        return self.undo_to or (_data_of(self), self.notes.copy())

    def undo(self) -> None:
        """Drop a half-made change. If this is interrupted too, it can be called again."""
        columns, notes = self.mark()
        for name, data in zip(COLUMNS, columns, strict=True):
            getattr(self, name).truncate(len(data))
        for name in _REVISED.values():
            getattr(self, name).data[:] = columns[COLUMNS.index(name)]
        self.notes = notes.copy()
        # What was written in place follows from what was appended.
        state = self.state.data
        state[:] = PENDING
        state[self.told.data], state[self.cancelled.data] = TOLD, CANCELLED
        self.value.data[state != TOLD] = np.nan
        self.n_observed, self.observed_seeds = 0, set()
        self._count_observations(0)
        self.reindex()
        self.undo_to = None

    def add(
        self,
        points: Points,
        owner: Array,
        reason: Array | int,
        stage: Array | int,
        slot: Array | int,
        seed: Array | int = NO_SEED,
    ) -> Array:
        """Append a pending row for each of `points[owner]`, and return the rows."""
        start, count = len(self), len(owner)
        self.point.extend(owner + len(self.points))
        self.points.extend(points)
        self.reason.extend(reason, count)
        self.stage.extend(stage, count)
        self.slot.extend(slot, count)
        self.seed.extend(seed, count)
        self.state.extend(PENDING, count)
        self.value.extend(np.nan, count)
        self._count_observations(start)
        return np.arange(start, start + count)

    def _count_observations(self, start: int) -> None:
        seeds = self.seed.data[start:][self.reason.data[start:] == OBSERVED]
        self.n_observed += len(seeds)
        self.observed_seeds.update(seeds[seeds != NO_SEED].tolist())

    def add_one(self, point: Point, reason: int, stage: int, slot: int, seed: int) -> int:
        """`add` for one query, at a quarter of the cost."""
        self.point.append(len(self.points.data))
        self.points.append(point)
        self.reason.append(reason)
        self.stage.append(stage)
        self.slot.append(slot)
        self.seed.append(seed)
        self.state.append(PENDING)
        self.value.append(np.nan)
        return len(self) - 1

    def record_one(self, row: int, value: float) -> None:
        self.value.data[row] = value if math.isfinite(value) else np.nan
        self.state.data[row] = TOLD
        self.told.append(row)

    def index(self, rows: Rows) -> None:
        """Enter rows in `known`. A row that has a value is never displaced."""
        if self.known is None:
            return
        state, rows = self.state.data, rows if self.knows_observations else self.asked(rows)
        if ROUNDED in self.keys:
            rows = rows[np.isnan(self.read().column(ROUNDED, rows))]
        for key, row in zip(row_keys(self.coordinates(rows)), rows.tolist(), strict=True):
            holder = self.known.get(key)
            if state[row] != CANCELLED and (holder is None or state[holder] != TOLD):
                self.known[key] = row

    def asked(self, rows: Rows) -> Rows:
        """Those that were run where they were asked, and so may prove something."""
        if MOVED in self.keys:
            rows = rows[self.read().asked_entries(self.point.data)[rows] == self.point.data[rows]]
        return rows[self.reason.data[rows] != OBSERVED] if self.n_observed else rows

    def revised(self, since: int = 0) -> Rows:
        """The rows whose value or setting has been replaced, since there were so many readings."""
        return Readings(self.readings.data[since:], self.keys, len(self)).revised()

    @property
    def has_a_revised_audit(self) -> bool:
        return bool((self.reason.data[self.revised()] == AUDIT).any())

    def audit_draws(self, span: slice) -> Rows:
        """Those that are in a span of the results, or may yet be, and were run where they were asked."""
        rows = np.concatenate([self.told.data, self.pending()])[span]
        return self.asked(np.sort(rows[self.reason.data[rows] == AUDIT]))

    def reindex(self) -> None:
        if self.known is not None:
            self.known.clear()
            self.index(np.concatenate([self.told.data, self.pending()]))

    def record(self, rows: Rows, values: Values) -> None:
        self.value.data[rows] = np.where(np.isfinite(values), values, np.nan)
        self.state.data[rows] = TOLD
        self.told.extend(rows)

    def enter(self, rows: Rows, values: Values, readings: list[Reading]) -> None:
        self.record(rows, values)
        self.annotate(rows, readings)

    def annotate(self, rows: Rows, readings: list[Reading]) -> None:
        """Keep what else the evaluations in `rows` said."""
        self.keys += [key for key in dict.fromkeys(r.key for r in readings) if key not in self.keys]
        index = {key: number for number, key in enumerate(self.keys)}
        if readings:
            sizes = [np.size(r.number) for r in readings]
            owners = np.repeat([(rows[r.position], index[r.key]) for r in readings], sizes, axis=0)
            steps, numbers = np.hstack([r.step for r in readings]), np.hstack([r.number for r in readings])
            self.add_readings(np.column_stack([owners, steps, numbers]))

    def add_readings(self, table: Array) -> None:
        self.readings.extend(table)
        for key, name in _REVISED.items():
            rows, _, numbers = Readings(table, self.keys, len(self)).revisions(key)
            if len(rows):
                column = getattr(self, name).copy()  # so that marks keep their moment
                column.data[rows] = numbers
                setattr(self, name, column)

    def correct(self, rows: Rows, values: Values, readings: list[Reading]) -> None:
        """Replace all that these evaluations said."""
        pairs = zip(np.where(np.isfinite(values), values, np.nan), self.value.data[rows], strict=True)
        self.annotate(rows, [Reading(at, CORRECTED, *pair) for at, pair in enumerate(pairs)] + readings)

    def move(self, rows: Rows, points: Points, are_rounded: Mask) -> None:
        """Replace their settings."""
        readings = self.read()
        asked, were_rounded = readings.asked_entries(self.point.data)[rows], readings.column(ROUNDED, rows)
        is_as_asked = (points == self.points.data[asked]).all(axis=1) & ~are_rounded
        entries = np.where(is_as_asked, asked, len(self.points) + np.arange(len(rows)))
        self.points.extend(points)
        marks = [Reading(at, MOVED, entries[at], self.point.data[row]) for at, row in enumerate(rows)]
        for at in np.flatnonzero(are_rounded == np.isnan(were_rounded)).tolist():
            marks.append(Reading(at, ROUNDED, 1.0 if are_rounded[at] else np.nan))
        self.annotate(rows, marks)

    def read(self) -> Readings:
        return Readings(self.readings.data, self.keys, len(self))

    def cancel(self, rows: Rows) -> None:
        self.state.data[rows] = CANCELLED
        self.cancelled.extend(rows)
        if self.known is not None:
            for key, row in zip(row_keys(self.coordinates(rows)), rows.tolist(), strict=True):
                if self.known.get(key) == row:
                    del self.known[key]

    def coordinates(self, rows: Rows) -> Array:
        return self.points.data[self.point.data[rows]]

    def would_repeat(self, points: Points) -> Mask:
        """Whether each point is pending, has been evaluated, or comes earlier among `points`."""
        is_alike = np.isin(self.points.data[:, 0], points[:, 0])[self.point.data] & (
            self.state.data != CANCELLED
        )
        earlier = self.coordinates(np.flatnonzero(is_alike))
        first = distinct_rows(np.vstack([earlier, points]))[0]
        return ~np.isin(np.arange(len(earlier), len(earlier) + len(points)), first)

    def pending(self) -> Array:
        return np.flatnonzero(self.state.data == PENDING)

    def results(self, first: int | None = None) -> tuple[Array, Array]:
        """Points and values in order of arrival: all of them, or the `first` so many."""
        rows = self.told.data[:first]
        return self.coordinates(rows), self.value.data[rows]

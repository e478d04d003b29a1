"""Tracks which evaluations of the current stage are free, out or back."""

import numpy as np

from pbnb_core.common.arrays import Array, Rows, distinct_rows, equal_pairs, row_keys
from pbnb_core.common.ledger import AUDIT, CANCELLED, NEW, PENDING, REPLICATION, TOLD
from pbnb_core.methods.base import Context, Stage

FREE = -1


class Slots:
    """A slot is one wanted evaluation. Without noise, equal points share a slot."""

    def __init__(self, stage: Stage, number: int, context: Context) -> None:
        self._context, ledger = context, context.ledger
        self.number, self._ledger, self._points = number, ledger, stage.points
        self.by_row, self._names, self._seeds = stage.by_row, stage.slots, stage.seeds
        counts = np.broadcast_to(stage.counts, len(stage.points))
        self._owner = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        self._reason = np.full(len(self._owner), AUDIT if stage.audit else REPLICATION, dtype=np.int8)
        if not stage.audit:
            self._reason[(np.cumsum(counts) - counts)[(counts > 0) & np.logical_not(stage.seen)]] = NEW
        self._slot_of_value: Array | slice = slice(None)
        self._rows = np.full(len(self._owner), FREE, dtype=np.int32)
        if ledger.known is not None:
            self._names = self._seeds = None  # a row then counts by its point alone
            first, self._slot_of_value = distinct_rows(stage.points[self._owner])
            self._owner, self._reason = self._owner[first], self._reason[first]
            keys = row_keys(stage.points[self._owner])
            self._slot_of_key = {key: slot for slot, key in enumerate(keys)}
            self._rows = np.array([ledger.known.get(key, FREE) for key in keys], dtype=np.int32)
        self.n_free = int(np.count_nonzero(self._rows == FREE))
        self._cursor = 0  # no slot before it is free
        self._awaited: Array | None = None

    def hand_out(self, n: int) -> Array:
        """Enter the next `n` free slots in the ledger and return their rows."""
        slot = self._cursor
        if n == 1 and self._rows[slot] == FREE and self._names is self._seeds is None:
            point, seed = self._points[self._owner[slot]], self._context.fresh_seed(self._context.ticket)
            self._rows[slot] = row = self._ledger.add_one(point, self._reason[slot], self.number, slot, seed)
            self._cursor, self.n_free = slot + 1, self.n_free - 1
            return np.array([row])
        n, window = min(n, self.n_free), n
        while len(slots := (self._rows[self._cursor : self._cursor + window] == FREE).nonzero()[0]) < n:
            window *= 4
        slots = slots[:n] + self._cursor
        owner = self._owner[slots]
        if owner[-1] - owner[0] < n:
            points, owner = self._points[owner[0] : owner[-1] + 1], owner - owner[0]
        else:
            points, owner = self._points[owner], np.arange(n)
        names = slots if self._names is None else self._names[slots]
        seeds = self._context.fresh_seeds(n) if self._seeds is None else self._seeds[slots]
        rows = self._ledger.add(points, owner, self._reason[slots], self.number, names, seeds)
        self._rows[slots], self._cursor = rows, int(slots[-1]) + 1
        self.n_free -= n
        return rows

    def _match(self, rows: Rows) -> tuple[Array, Array]:
        """Those of `rows` that evaluate a slot of this stage, and their slots."""
        ledger = self._ledger
        if ledger.known is not None:
            keys = row_keys(ledger.coordinates(rows))
            slots = np.array([self._slot_of_key.get(key, FREE) for key in keys], dtype=np.intp)
            return rows[slots != FREE], slots[slots != FREE]
        slots = ledger.slot.data[rows]
        if self._names is not None:
            slots = np.where(np.isin(slots, self._names), np.searchsorted(self._names, slots), FREE)
        ours = (ledger.stage.data[rows] == self.number) & (slots >= 0) & (slots < len(self._rows))
        rows, slots = rows[ours], slots[ours]
        # The label is not trusted: a row counts only if it has the very point that this stage drew.
        same = np.ones(len(rows), dtype=bool)
        for stored, drawn in zip(ledger.points.data.T, self._points.T, strict=True):
            same &= np.abs(stored[ledger.point.data[rows]] - drawn[self._owner[slots]]) < 1e-13
        return rows[same], slots[same]

    def absorb(self, rows: Rows) -> None:
        """Fill slots with rows from a file or another worker. The first value for a slot stands."""
        state = self._ledger.state.data
        rows, slots = self._match(self._ledger.asked(rows[state[rows] != CANCELLED]))
        for wanted in (TOLD, PENDING):
            holder = self._rows[slots]
            takes = (state[rows] == wanted) & (
                (holder == FREE) | ((state[holder] != TOLD) & (wanted == TOLD))
            )
            taken, first = np.unique(slots[takes], return_index=True)
            self.n_free -= int(np.count_nonzero(self._rows[taken] == FREE))
            self._rows[taken] = rows[takes][first]
        self._awaited = None

    def take_in_turn(self, rows: Rows) -> None:
        """Fill each point's slots with the first of `rows` that are at that point."""
        slots, taken = equal_pairs(self._points[self._owner], self._ledger.coordinates(rows))
        self._rows[slots] = rows[taken]
        self.n_free -= len(slots)

    @property
    def rows(self) -> Rows:
        return self._rows[self._rows != FREE]

    def release(self, rows: Rows) -> None:
        """Free the slots of cancelled rows."""
        rows, slots = self._match(rows)
        slots = slots[self._rows[slots] == rows]
        self._rows[slots] = FREE
        self.n_free += len(slots)
        self._cursor, self._awaited = int(slots.min(initial=self._cursor)), None

    @property
    def complete(self) -> bool:
        if self.n_free:
            return False
        state = self._ledger.state.data
        awaited = self._rows if self._awaited is None else self._awaited
        # Looking at the middle row first keeps a long run of single results from costing n².
        if len(awaited) and state[awaited[len(awaited) // 2]] != PENDING:
            awaited = awaited[state[awaited] == PENDING]
        self._awaited = awaited
        return not len(awaited)

    def values(self) -> Array:
        """The values, or rows, in the stage's order, up to the first that is missing."""
        rows = self._rows[self._slot_of_value]
        if not self.complete:
            rows = rows[: np.argmax((rows == FREE) | (self._ledger.state.data[rows] != TOLD))]
        return rows if self.by_row else self._ledger.value.data[rows]

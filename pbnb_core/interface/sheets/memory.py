"""What each file said when it was last read, so that reading it again changes only what was edited."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows, equal_pairs
from pbnb_core.common.ledger import OBSERVED, SHEET, Ledger, Note

SAID = "said:"  # and a column's name
COPIED = 2 / 3  # of the rows of the smaller of two tables: if so many are in both, one is the other's copy
FEW = 2  # rows that may be edited at once in any table. In a longer one it is half of them.

CORRECTED = "had no id, and seemed to correct an earlier observation"
IN_DOUBT = (
    "most rows without an id have the settings that they had when the file was last read, but other values. "
    "If they are new runs, save the file under another name. If they are corrections, use correct, or make "
    "fewer at a time"
)


class Memory(NamedTuple):
    """Rows of the ledger, with the settings and the cells that a file had for them. NaN is a blank."""

    rows: Rows
    points: Points
    cells: Array  # (n, columns)

    @classmethod
    def of(cls, note: Note, columns: list[str]) -> "Memory":
        blank = np.full(len(note["rows"]), np.nan)
        cells = np.column_stack([note.get(SAID + name, blank) for name in columns])
        return cls(note["rows"], note["points"], cells)

    def note(self, columns: list[str]) -> Note:
        cells = {SAID + name: column.copy() for name, column in zip(columns, self.cells.T, strict=True)}
        return {"rows": self.rows.astype(np.int64), "points": self.points, **cells}

    @property
    def first_objective(self) -> Array:
        return self.cells[:, :1]

    def take(self, at: Array) -> "Memory":
        return Memory(*(part[at] for part in self))

    def keys(self, parts: tuple[str, ...]) -> Array:
        """Single precision forgets the digits that a spreadsheet may drop."""
        with np.errstate(over="ignore"):
            numbers = np.hstack([getattr(self, part) for part in parts]).astype(np.float32)
        return np.where(np.isnan(numbers), np.inf, numbers).astype(float)  # a blank is no value either


class Recollection:
    """Finds the rows of the ledger that a sheet's rows without ids were read as, in this file or another.

    A row counts as known only where enough of its table is, since a repeat may give the very same value.
    """

    def __init__(self, ledger: Ledger, own: str, columns: list[str], said: Memory, is_complete: Mask) -> None:
        self._ledger, self._own, self._columns, self._said = ledger, SHEET + own, columns, said
        self.rows, self._is_complete = said.rows.copy(), is_complete
        self.doubts: dict[str, Mask] = {}  # what to say of which rows
        note = ledger.notes.get(self._own)
        self._last = None if note is None else Memory.of(note, columns)

    @cached_property
    def _memories(self) -> dict[str, Memory]:
        """Of every file, its own first. Only rows without ids need them."""
        notes = self._ledger.notes
        names = sorted((one for one in notes if one.startswith(SHEET)), key=lambda one: one != self._own)
        return {name: Memory.of(notes[name], self._columns) for name in names}

    def _match(self, memory: Memory, *parts: str) -> tuple[Rows, Rows]:
        """The sheet's loose rows, and the memory's observations, that are equal in `parts`."""
        loose = np.flatnonzero(self._is_complete & (self.rows < 0))
        is_free = (self._ledger.reason.data[memory.rows] == OBSERVED) & ~np.isin(memory.rows, self.rows)
        is_free &= "points" in parts or np.isfinite(memory.cells).any(axis=1)  # one failure is like another
        ours, theirs = equal_pairs(self._said.take(loose).keys(parts), memory.take(is_free).keys(parts))
        return loose[ours], memory.rows[is_free][theirs]

    def _take(self, ours: Rows, rows: Rows, remark: str | None = None) -> None:
        self.rows[ours] = rows
        if remark is not None:
            self._doubt(ours, remark)

    def _doubt(self, ours: Rows, remark: str) -> None:
        self.doubts.setdefault(remark, np.zeros(len(self.rows), dtype=bool))[ours] = True

    def _n_shared(self, memory: Memory) -> int:
        return int(np.isin(memory.rows, self.rows).sum())

    def _is_another_day(self, memory: Memory) -> bool:
        has_ids = (self._ledger.reason.data[memory.rows] != OBSERVED).any() and (self._said.rows >= 0).any()
        return bool(has_ids and not np.isin(memory.rows, self._said.rows).any())

    def _find_unchanged(self, name: str, memory: Memory) -> None:
        ours, rows = self._match(memory, "points", "cells")
        n_shared = len(ours) + self._n_shared(memory)
        if name == self._own or n_shared >= COPIED * min(int(self._is_complete.sum()), len(memory.rows)):
            self._take(
                ours,
                rows,
                None if name == self._own else f"had been read from {_title(name)}, and not added again",
            )

    def _find_edited(self, name: str, memory: Memory) -> None:
        if name == self._own:  # as where another output has been measured since
            self._take(*self._match(memory, "points", "first_objective"))
        ours, rows = self._match(memory, "points")
        n_shared, count = self._n_shared(memory), len(memory.rows)
        if 2 * (n_shared + len(ours)) < count:
            return
        if n_shared and len(ours) <= max(FEW, n_shared):
            self._take(ours, rows, CORRECTED)
            self._take(*self._match(memory.take(np.full(count, 2 * n_shared >= count)), "cells"), CORRECTED)
        elif name == self._own and len(ours):
            raise ValueError(IN_DOUBT)
        else:
            self._doubt(
                ours, f"had been run at those settings in {_title(name)}, and now counted as new runs"
            )

    def recognise(self, unfiled: Memory) -> None:
        """`unfiled` are the observations that came from no file."""
        related = {name: one for name, one in self._memories.items() if not self._is_another_day(one)}
        for find in (self._find_unchanged, self._find_edited):
            for name, memory in related.items():
                find(name, memory)
        ours, rows = self._match(unfiled, "points", "cells")
        if len(ours) >= COPIED * int(self._is_complete.sum()):
            self._take(ours, rows, "had been observed before, and not added again")

    @property
    def filed(self) -> Rows:
        return np.concatenate([self.rows[:0], *(memory.rows for memory in self._memories.values())])

    def before(self) -> Memory:
        """What each row said when this very file was last read, and NaN where it is new to it."""
        before = Memory(self.rows, self._said.points * np.nan, self._said.cells * np.nan)
        if (memory := self._last) is not None:
            _, ours, theirs = np.intersect1d(self.rows, memory.rows, return_indices=True)
            before.points[ours], before.cells[ours] = memory.take(theirs)[1:]
        return before

    def remember(self, memory: Memory) -> None:
        """A file's earlier table is kept too, if a copy of it could still bring observations back."""
        ledger, old = self._ledger, self._last
        if old is not None and (ledger.reason.data[np.setdiff1d(old.rows, memory.rows)] == OBSERVED).any():
            ledger.notes[f"{self._own}.{len(ledger.notes)}"] = ledger.notes[self._own]
        ledger.notes[self._own] = memory.note(self._columns)


def _title(name: str) -> str:
    return repr(name.removeprefix(SHEET).rpartition("#")[0])

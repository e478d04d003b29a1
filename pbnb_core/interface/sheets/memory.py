"""What each file said when it was last read, so that reading it again changes only what was edited."""

from typing import NamedTuple

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Rows, equal_pairs
from pbnb_core.common.ledger import OBSERVED, SHEET, Ledger, Note

SAID = "said:"  # and a column's name
COPIED = 2 / 3  # of the rows of the smaller of two tables: if so many are in both, one is the other's copy
FEW = 2  # rows, up to which new values at the same settings are always taken for corrections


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

    def take(self, at: Array) -> "Memory":
        return Memory(*(part[at] for part in self))

    def put(self, at: Array, other: "Memory") -> None:
        for part, new in zip(self, other, strict=True):
            part[at] = new

    def keys(self, parts: tuple[str, ...]) -> Array:
        """Single precision forgets the digits that a spreadsheet may drop."""
        with np.errstate(over="ignore"):
            numbers = np.hstack([getattr(self, part) for part in parts]).astype(np.float32)
        return np.nan_to_num(numbers.astype(float), nan=-1e300)


def _recognise(ours: Memory, theirs: Memory, is_same_file: bool) -> tuple[Rows, Rows]:
    """Which rows without an id are earlier ones: unchanged, with another value, or with another setting."""
    found, left = [], [np.arange(len(ours.rows)), np.arange(len(theirs.rows))]
    for parts in (("points", "cells"), ("points",), ("cells",)):
        pair = equal_pairs(ours.keys(parts)[left[0]], theirs.keys(parts)[left[1]])
        found.append(np.array([at[taken] for at, taken in zip(left, pair, strict=True)]))
        left = [np.delete(at, taken) for at, taken in zip(left, pair, strict=True)]
    n_same, n_edited, count = found[0].shape[1], found[1].shape[1], len(theirs.rows)
    is_copy = n_same >= COPIED * min(len(ours.rows), count)
    is_edited = (is_copy or is_same_file) and 2 * (n_same + n_edited) >= count
    if is_edited and n_edited > max(FEW, n_same):
        raise ValueError(
            f"{n_edited:,} rows without an id have the settings that they had when the file was last read, "
            "but other values. If they are new runs, save the file under another name. If they are "
            "corrections, make fewer at a time, or use correct"
        )
    # A value may recur by chance, so it names a row only where most others are unchanged.
    kinds = (is_copy or is_edited, is_edited, is_edited and 2 * n_same >= count)
    taken = np.hstack([pairs if counts else pairs[:, :0] for pairs, counts in zip(found, kinds, strict=True)])
    return taken[0], taken[1]


def recall(
    ledger: Ledger, own: str, columns: list[str], said: Memory, is_complete: Mask
) -> tuple[Memory, dict[str, Mask]]:
    """What each row said before: one with an id in the file of its `own` name, and any other in any file.

    It also returns, by the name of another file, the rows that are known from there.
    """
    before, copies = Memory(said.rows.copy(), said.points * np.nan, said.cells * np.nan), {}
    names = [name.removeprefix(SHEET) for name in ledger.notes if name.startswith(SHEET)]
    for name in sorted(names, key=lambda name: name != own):
        memory = Memory.of(ledger.notes[SHEET + name], columns)
        _, ours, theirs = np.intersect1d(said.rows, memory.rows, return_indices=True)
        if name == own:
            before.put(ours, memory.take(theirs))
        is_observed, loose = ledger.reason.data[memory.rows] == OBSERVED, is_complete & (before.rows < 0)
        is_another_day = not len(ours) and (said.rows >= 0).any() and not is_observed.all()
        memory = memory.take(is_observed & ~np.isin(memory.rows, before.rows))
        if loose.any() and len(memory.rows) and not is_another_day:
            ours, theirs = _recognise(said.take(loose), memory, name == own)
            before.put(np.flatnonzero(loose)[ours], memory.take(theirs))
            copies[name] = loose & (before.rows >= 0) & (name != own)
    return before, copies

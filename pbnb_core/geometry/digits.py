"""Numbers that a user gave, and whose last digits the way through the unit cube would change."""

import numpy as np

from pbnb_core.common.arrays import Array, Points, distinct_rows

NOTE = "digits"


class Digits:
    """`table` has rows of an axis, a unit coordinate and its number."""

    def __init__(self, table: Array) -> None:
        self.table = table = table[np.lexsort((table[:, 1], table[:, 0]))]
        self._axes = {int(axis): table[table[:, 0] == axis, 1:].T for axis in np.unique(table[:, 0])}

    @classmethod
    def of(cls, notes: dict[str, dict[str, Array]]) -> "Digits | None":
        return cls(notes[NOTE]["table"]) if NOTE in notes else None

    def extended(self, units: Points, given: Array, decoded: Array) -> "Digits":
        rows, axes = np.nonzero((given != decoded) & ~np.isnan(given))
        table = np.vstack([self.table, np.column_stack([axes, units[rows, axes], given[rows, axes]])])
        return Digits(table[distinct_rows(table[:, :2])[0]]) if len(rows) else self

    def restored(self, unit: Array, numbers: Array) -> Array:
        for axis, (units, given) in self._axes.items():
            at = np.minimum(np.searchsorted(units, unit[..., axis]), len(units) - 1)
            numbers[..., axis] = np.where(units[at] == unit[..., axis], given[at], numbers[..., axis])
        return numbers

"""Array helpers that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
# The same type, named for its shape. Points are in the unit cube, unless they are called numbers.
Point = Array  # (dim,)
Points = Array  # (n, dim)
Values = Array  # (n,) floats, one for each point or box
Mask = Array  # (n,) booleans
Rows = Array  # (n,) indices: into a ledger, a table or a partition's boxes

MAX_COORDINATES = 50_000_000  # points or boxes times dimensions, which a method may hold at once
LARGEST = 1e100  # values are clipped to this where they are averaged or squared


class Column:
    """An array that grows at its end in amortised constant time."""

    def __init__(self, dtype: DTypeLike, *row_shape: int) -> None:
        self._buffer = np.empty((16, *row_shape), dtype)
        self.data: Array = self._buffer[:0]

    def __len__(self) -> int:
        return len(self.data)

    def extend(self, rows: Any, count: int | None = None) -> None:
        """Append `rows`, or broadcast them to `count` rows."""
        start = len(self.data)
        end = start + (len(rows) if count is None else count)
        if end > len(self._buffer):
            # Spare room costs no memory until it is written, while each move costs a copy.
            larger = np.empty((4 * end, *self._buffer.shape[1:]), self._buffer.dtype)
            larger[:start] = self.data
            self._buffer = larger  # only once it is filled, in case of an interrupt
        self._buffer[start:end] = rows
        self.data = self._buffer[:end]

    def append(self, row: Any) -> None:
        end = len(self.data)
        if end == len(self._buffer):
            return self.extend(row, 1)
        self._buffer[end] = row
        self.data = self._buffer[: end + 1]

    def copy(self) -> "Column":
        twin = Column(self.data.dtype)
        twin._buffer = twin.data = self.data.copy()
        return twin

    def truncate(self, size: int) -> None:
        self.data = self._buffer[:size]


def row_keys(points: Array) -> list[bytes]:
    """A hashable identity for each row."""
    rows = np.ascontiguousarray(points + 0.0)  # adding zero turns -0.0 into 0.0
    if len(rows) == 1:
        return [rows.tobytes()]
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()


def distinct_rows(points: Array) -> tuple[Array, Array]:
    """The first row of each kind, in order of appearance, and the kind of every row."""
    kinds: dict[bytes, int] = {}
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in row_keys(points)], dtype=np.intp)
    return np.unique(kind, return_index=True)[1], kind


def rank_in_group(group: Array) -> Array:
    """For each element, how many earlier elements belong to the same group."""
    order = np.argsort(group, kind="stable")
    ordered = group[order]
    rank = np.empty(len(group), dtype=np.intp)
    rank[order] = np.arange(len(group)) - np.searchsorted(ordered, ordered)
    return rank


def equal_pairs(ours: Array, theirs: Array) -> tuple[Rows, Rows]:
    """Equal rows of two tables. Each is used once, and the first of a kind goes with the first."""
    kinds = distinct_rows(np.vstack([ours, theirs]))[1]
    one, other = (kind + len(kinds) * rank_in_group(kind) for kind in np.split(kinds, [len(ours)]))
    return np.intersect1d(one, other, return_indices=True)[1:]


def group_min(group: Array, values: Array, size: int) -> Array:
    """The least value in each of `size` groups, ignoring NaN; infinite for an empty group."""
    least = np.full(size, np.inf)
    np.minimum.at(least, group, np.where(np.isnan(values), np.inf, values))
    return least


def spread_over(n: int, most: int) -> Array:
    """At most `most` of `n` indices, evenly spaced."""
    return np.arange(n) if n <= most else np.linspace(0, n - 1, most).astype(int)


def farthest_first(places: Array, count: int) -> Array:
    """Rows of `count` places, each as far as can be from those before it."""
    rows, distances = [0], np.full(len(places), np.inf)
    while len(rows) < count:
        distances = np.minimum(distances, ((places - places[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(np.argmax(distances)))
    return np.array(rows)

"""What `ask` hands out, and how to know it again."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pbnb_core.common import versions
from pbnb_core.common.arrays import Array, Rows
from pbnb_core.common.checks import warn
from pbnb_core.geometry.space import Space

ROUNDING = 0.01  # of an axis: how far a query that was built by hand may lie from its point


class NoMoreQueries(RuntimeError):
    """The run is done, or all that is left of its budget or its space is already pending."""


class Stamped:
    """Knows the points that it was handed out for, even after an objective has changed `x` in place."""

    _stamp: int | None = None  # no field, so that `asdict` and the constructors do not show it

    def _stamped(self, stamp: int) -> Self:
        object.__setattr__(self, "_stamp", stamp)
        return self

    def __getstate__(self) -> versions.State:
        return versions.versioned(vars(self))

    def __setstate__(self, state: versions.State) -> None:
        vars(self).update(versions.current("query", state))


@dataclass(frozen=True, eq=False)
class Query(Stamped):
    """One evaluation to make. `reason` is "new", "replication" or "audit".

    `seed` is for the evaluation's random numbers. It is fresh, unless the run is seeded.
    """

    id: int
    x: Any
    reason: str
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Batch(Stamped):
    """Many evaluations: `x` is an (n, dim) array, or a dict of arrays for a dict space.

    `seeds` has an integer for each.
    """

    ids: Rows
    x: Any
    seeds: Any = None

    def __len__(self) -> int:
        return len(self.ids)


def check_points(given: Query | Batch, space: Space, unit: Array) -> None:
    """Refuse what lacks our stamp, unless its `x` shows that it stands for the points `unit`."""
    kind, by_hand = type(given).__name__, given._stamp is None
    if by_hand and given.x is None:
        return
    try:
        found = space.encode([given.x] if isinstance(given, Query) else given.x)
    except (TypeError, ValueError) as error:
        if by_hand:
            return warn(f"the {kind} is taken by its id alone, since its x cannot be read: {error}")
    else:
        allowed = np.where(space.cube.categorical | (not by_hand), 1e-12, ROUNDING)
        if found.shape == unit.shape and (np.abs(found - unit) <= allowed).all():
            return
    raise ValueError(f"the {kind} belongs to another optimizer: this one gave its id to another point")


def in_order_of(ids: Rows, values: Any) -> Any:
    """The values for `ids`. A pandas Series is read by label only if its index is named "id".

    A frame may also have them as a column.
    """
    if "id" in getattr(values, "columns", ()) and sorted(values["id"]) == sorted(ids.tolist()):
        values = values.set_index("id")
    index: Any = getattr(values, "index", None)
    if not hasattr(index, "name") or len(index) != len(ids) or np.array_equal(index, ids):
        return values
    is_shuffled = set(index) == set(ids.tolist())
    if index.name == "id":
        if not is_shuffled:
            raise ValueError("the values are indexed by other ids than those of the batch")
        return values.loc[ids]
    # Sorting a frame by id also leaves such an index, and then the positions are right.
    if is_shuffled and not np.array_equal(index, np.arange(len(ids))):
        warn('the values are read by position, not by their shuffled index: name it "id" if it holds ids')
    return values

"""What `ask` hands out."""

from dataclasses import dataclass
from typing import Any

from pbnb_core.arrays import Array


class NoMoreQueries(RuntimeError):
    """The run is done, or all that is left of its budget or its space is already pending."""


@dataclass(frozen=True, slots=True, eq=False)
class Query:
    """One evaluation to make. `reason` is "new", "replication" or "audit"."""

    id: int
    x: Any
    reason: str


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    """Many evaluations: `x` is an (n, dim) array, or a dict of arrays for a dict space."""

    ids: Array
    x: Any

    def __len__(self) -> int:
        return len(self.ids)

"""What an adapter needs beyond the public interface. Adapters import this and `pbnb_core`, nothing else.

docs/internals/architecture.md describes it. A "unit" point is a row in the unit cube, as it is stored.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pbnb_core.common import versions
from pbnb_core.common.arrays import Points, Values
from pbnb_core.common.calls import caller, takes_seed_by_name
from pbnb_core.common.checks import as_value, check_callable, check_count, check_option, warn
from pbnb_core.common.extras import require
from pbnb_core.common.ledger import Ledger, Note
from pbnb_core.common.seeds import (
    NO_SEED,
    SEEDED,
    check_noisy,
    check_seed,
    scrambled,
    seed_keys,
)
from pbnb_core.geometry.dimensions import Categorical, Dimension, WideInteger, whole_numbers
from pbnb_core.geometry.space import Space, SpaceLike
from pbnb_core.interface.hosted import Conditions, HostedOptimizer, Label
from pbnb_core.interface.optimizer import check_method, check_objectives
from pbnb_core.interface.sources import as_tables
from pbnb_core.methods.base import Method
from pbnb_core.model.surrogate import SurrogateModel
from pbnb_core.storage import records

__all__ = [
    "NO_SEED",
    "SEEDED",
    "Conditions",
    "Dimension",
    "HostedOptimizer",
    "Label",
    "ListConstraint",
    "Method",
    "Note",
    "SpaceLike",
    "WideInteger",
    "as_list",
    "as_tables",
    "as_value",
    "caller",
    "check_budget",
    "check_callable",
    "check_count",
    "check_method",
    "check_noisy",
    "check_objectives",
    "check_option",
    "check_seed",
    "fit_predictor",
    "fresh_seed",
    "index_of_choice",
    "named_settings",
    "only_steers",
    "pack_note",
    "random_point",
    "require",
    "searches",
    "takes_seed_by_name",
    "unpack_note",
    "versions",
    "warn",
    "whole_numbers",
    "with_settings",
]


def check_budget(method: Method, budget: int | None) -> None:
    method._check_budget(budget)


def only_steers(method: Method) -> bool:
    """Whether it proves nothing."""
    return not method._proves


def named_settings(method: Method) -> list[Any]:
    """Its baseline and listed finalists, if it has any."""
    found: list[Any] = []

    def keep(setting: Any) -> Any:
        found.insert(0, setting)  # so that the baseline comes first
        return setting

    method._with_settings(keep)
    return found


def searches(method: Method) -> bool:
    """Whether it looks for the best point, and so gains by a good start."""
    return method._searches


def with_settings(method: Method, convert: Callable[[Any], Any]) -> Method:
    """With its baseline and listed finalists converted, if it has any."""
    return method._with_settings(convert)


def fresh_seed(run_seed: int, ticket: int) -> int:
    """For an evaluation that has a ticket but no query."""
    return int(scrambled(ticket, seed_keys(run_seed)))


def pack_note(note: Note) -> bytes:
    return records.pack({}, note)


def unpack_note(data: bytes) -> Note:
    return records.unpack(data)[0][0][1]


def as_list(x: Any) -> list[Any]:
    """A point's values, in the order of the space."""
    return x.tolist() if isinstance(x, np.ndarray) else list(x.values())


class ListConstraint:
    """A constraint that takes a point as a list. A class, so that it pickles."""

    def __init__(self, constraint: Callable[[list[Any]], bool]) -> None:
        self._constraint = constraint

    def __call__(self, x: Any) -> bool:
        return self._constraint(as_list(x))


def index_of_choice(dimension: Categorical, choice: Any) -> int:
    return dimension._index(choice)


def random_point(space: SpaceLike, rng: np.random.Generator) -> Any:
    parsed = Space(space)
    return parsed.point(parsed.cube.uniform(1, rng)[0])


def fit_predictor(space: SpaceLike, units: Points, values: Values) -> Callable[[Any], tuple[Values, Values]]:
    """A Gaussian process on these results: from points to their means and deviations."""
    parsed, ledger = Space(space), Ledger.of_observations(units, values)
    if (posterior := SurrogateModel(parsed.cube, ledger).at(len(ledger))) is None:
        raise ValueError("there is no model: every evaluation failed")
    gp = posterior.gp

    def predict(points: Any) -> tuple[Values, Values]:
        means, sds = gp.predict(parsed.encode(points))
        return gp.warp.undo(means), sds / gp.warp.slope(gp.warp.undo(means))

    return predict


versions.publish(globals(), "HostedOptimizer", "Label", "WideInteger")

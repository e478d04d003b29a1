"""Parameters that something other than the sampler sets: an enqueued trial, or a `PartialFixedSampler`."""

from typing import Any, NamedTuple

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from pbnb_adapters.optuna import _internals
from pbnb_adapters.optuna._ranges import is_allowed


class Given(NamedTuple):
    """The search suits the others to the `values`. Where it cannot, the `pinned` ones leave the space."""

    values: dict[str, Any]
    pinned: list[str]
    standing: list[str]  # of the values, those that a result is about too

    @classmethod
    def of(
        cls,
        study: Study,
        trial: FrozenTrial,
        space: dict[str, BaseDistribution],
        held: list[str],
        steers: bool,
    ) -> "Given":
        """`held` are the names that a `PartialFixedSampler` has taken out of the search space."""
        values = _internals.partially_fixed(study) | trial.system_attrs.get("fixed_params", {}) | trial.params
        values = {
            name: value for name, value in values.items() if name in space and is_allowed(value, space[name])
        }
        if not steers or not values.keys() >= set(held):
            return cls({}, held, [])
        return cls(values, [], held)

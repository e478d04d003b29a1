"""Every use of a name that Optuna keeps private, each with its reason."""

from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import PartialFixedSampler
from optuna.trial import FrozenTrial, Trial


def all_trials(study: Study) -> list[FrozenTrial]:
    """Not `study.get_trials()`: under Hyperband that shows one bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def stored(trial: Trial) -> FrozenTrial:
    """Not `trial.system_attrs`, which is deprecated."""
    return trial.study._storage.get_trial(trial._trial_id)


def partially_fixed(study: Study) -> dict[str, Any]:
    """A `PartialFixedSampler` does not show its values to the sampler that it wraps."""
    values, sampler = dict[str, Any](), study.sampler
    while isinstance(sampler, PartialFixedSampler):
        values, sampler = sampler._fixed_params | values, sampler._base_sampler
    return values


def place_of(study: Study) -> tuple[Any, int]:
    """The storage and the id in it, since studies in different storages can share a name."""
    return study._storage, study._study_id


def set_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Samplers have no public way to write a system attribute. The built-in ones do the same."""
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def contains(distribution: BaseDistribution, number: float) -> bool:
    """The very test that a trial puts a sampled value to, with its tolerance for steps."""
    return distribution._contains(number)

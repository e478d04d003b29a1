"""Which parameter decides whether another one is asked for, inferred from the trials."""

import math
from collections import Counter, defaultdict

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from pbnb_core.seam import Conditions


def _indices(distribution: CategoricalDistribution) -> list[int]:
    """The core's index for each of Optuna's, which differ where choices are equal."""
    firsts = [distribution.to_internal_repr(choice) for choice in distribution.choices]
    index_of = {first: index for index, first in enumerate(sorted(set(firsts)))}
    return [index_of[first] for first in firsts]


class ConditionFinder:
    """Each parameter gets at most one parent: a category, or an integer that must pass some limit."""

    def __init__(self) -> None:
        self._n_trials, self._counts = 0, Counter[str]()
        self._values = defaultdict[str, Counter[float]](Counter)  # of each possible parent
        self._beside = defaultdict[str, defaultdict[str, Counter[float]]](lambda: defaultdict(Counter))
        self._indexed: dict[str, tuple[BaseDistribution, list[int]]] = {}

    def add(self, trial: FrozenTrial) -> None:
        if trial.state != TrialState.COMPLETE and not trial.intermediate_values:
            return  # it may have ended before it asked for everything
        self._n_trials += 1
        self._counts.update(trial.params.keys())
        for parent, distribution in trial.distributions.items():
            if isinstance(distribution, CategoricalDistribution | IntDistribution):
                value = distribution.to_internal_repr(trial.params[parent])
                self._values[parent][value] += 1
                for name in trial.params:
                    self._beside[name][parent][value] += 1

    def _spans(self, name: str, parent: str, distribution: BaseDistribution) -> list[tuple[float, float]]:
        """The parent's values under which `name` is asked for, if they explain all the trials."""
        present, seen = self._beside[name][parent], self._values[parent]
        if present.total() < self._counts[name] or any(seen[value] > n for value, n in present.items()):
            return []
        if not (absent := seen.keys() - present.keys()):
            return []
        if isinstance(distribution, CategoricalDistribution):
            if self._indexed.get(parent, (None,))[0] is not distribution:
                self._indexed[parent] = distribution, _indices(distribution)
            indices = self._indexed[parent][1]
            if not set(seen) <= set(range(len(indices))):
                return []
            return [(indices[int(value)],) * 2 for value in sorted(present)]
        if min(present) > max(absent):
            return [(min(present), math.inf)]
        return [(-math.inf, max(present))] if max(present) < min(absent) else []

    def conditions(self, distributions: dict[str, BaseDistribution]) -> Conditions:
        """One that no trial has asked for is its own parent, with no value that activates it."""
        found: Conditions = {name: (name, []) for name in distributions if not self._counts[name]}
        for name in (name for name in distributions if 0 < self._counts[name] < self._n_trials):
            # The parent that has been seen most for each of its values is least likely to fit by chance.
            parents = sorted(self._beside[name].keys() & distributions.keys(), key=self._doubt)
            options = ((parent, self._spans(name, parent, distributions[parent])) for parent in parents)
            if condition := next((option for option in options if option[1]), None):
                found[name] = condition
        return found

    def _doubt(self, parent: str) -> tuple[float, str]:
        return len(self._values[parent]) / self._counts[parent], parent

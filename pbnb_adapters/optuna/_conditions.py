"""Which parameter decides whether another one is asked for, inferred from the trials."""

import math
from collections import Counter, defaultdict

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from pbnb_adapters.optuna._ranges import to_dimension
from pbnb_core import Categorical
from pbnb_core.seam import Conditions, index_of_choice


class ConditionFinder:
    """Each parameter gets at most one parent: a category, or an integer that must pass some limit."""

    def __init__(self) -> None:
        self._n_trials, self._counts = 0, Counter[str]()
        self._values = defaultdict[str, Counter[float]](Counter)  # of each possible parent
        self._beside = defaultdict[str, defaultdict[str, Counter[float]]](lambda: defaultdict(Counter))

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
            dimension, choices = to_dimension(distribution), distribution.choices
            if not isinstance(dimension, Categorical) or not set(seen) <= set(range(len(choices))):
                return []
            return [
                (index := index_of_choice(dimension, choices[int(value)]), index) for value in sorted(present)
            ]
        if min(present) > max(absent):
            return [(min(present), math.inf)]
        return [(-math.inf, max(present))] if max(present) < min(absent) else []

    def conditions(self, distributions: dict[str, BaseDistribution]) -> Conditions:
        found = {}
        for name in (name for name in distributions if 0 < self._counts[name] < self._n_trials):
            # The parent that has been seen most for each of its values is least likely to fit by chance.
            parents = sorted(self._beside[name].keys() & distributions.keys(), key=self._doubt)
            options = ((parent, self._spans(name, parent, distributions[parent])) for parent in parents)
            if condition := next((option for option in options if option[1]), None):
                found[name] = condition
        return found

    def _doubt(self, parent: str) -> tuple[float, str]:
        return len(self._values[parent]) / self._counts[parent], parent

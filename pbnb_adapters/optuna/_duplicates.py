"""Recognising a point that a finished trial has in effect evaluated."""

from typing import Any

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from pbnb_adapters.optuna._ranges import nearest

MOST_BRANCHES = 64


class Duplicates:
    """A branch is the parameters and ranges that a trial asked for. The rest had no effect on it."""

    def __init__(self) -> None:
        self._branches: list[tuple[dict[str, BaseDistribution], dict[str, Any]]] = []

    def add(self, trial: FrozenTrial, value: Any) -> None:
        values = next((values for branch, values in self._branches if branch == trial.distributions), None)
        if values is None and len(self._branches) < MOST_BRANCHES:
            self._branches.append((trial.distributions, values := {}))
        if values is not None:
            values[_key(trial.params, trial.distributions, set())] = value

    def value_of(self, point: dict[str, Any], clipped: set[str]) -> Any:
        """Only `clipped` parameters move into a branch's range: any other such range is not in use."""
        known = (
            values.get(_key(point, branch, clipped))
            for branch, values in self._branches
            if branch.keys() <= point.keys()
        )
        return next((value for value in known if value is not None), None)


def _key(point: dict[str, Any], branch: dict[str, BaseDistribution], clipped: set[str]) -> str:
    return repr([nearest(point[n], branch[n]) if n in clipped else point[n] for n in sorted(branch)])

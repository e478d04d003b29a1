"""A baseline and listed finalists, in a study whose space is found as it goes."""

import math
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from pbnb_core.seam import Method, named_settings, with_settings


def _any_value(distribution: Any) -> Any:
    return distribution.choices[0] if isinstance(distribution, CategoricalDistribution) else distribution.low


def _agree(a: Any, b: Any) -> bool:
    return bool(a == b or (isinstance(a, float) and isinstance(b, int | float) and math.isclose(a, b)))


class NamedSettings:
    """A missing parameter may be one of another branch. Only a trial of that setting shows that it is not."""

    def __init__(self, method: Method) -> None:
        self._method, self.settings = method, named_settings(method)
        if odd := [one for one in self.settings if not isinstance(one, dict)]:
            raise TypeError(
                f"a baseline or a finalist must be a dict of parameters or a trial, not {odd[0]!r}"
            )

    def method_for(self, space: dict[str, BaseDistribution]) -> Method:
        return with_settings(self._method, lambda x: {n: x.get(n, _any_value(d)) for n, d in space.items()})

    def check(self, trial: FrozenTrial) -> None:
        for setting in self.settings if trial.state == TrialState.COMPLETE else ():
            lacking = [
                name for name, d in trial.distributions.items() if name not in setting and not d.single()
            ]
            if lacking and all(
                _agree(value, setting.get(name, value)) for name, value in trial.params.items()
            ):
                raise ValueError(f"the baseline or finalist {setting} lacks the parameter {lacking[0]!r}")

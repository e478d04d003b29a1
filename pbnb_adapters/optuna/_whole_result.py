"""A result for a study with integer ranges so vast that the core searches them as reals."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from optuna.distributions import BaseDistribution

from pbnb_adapters.optuna._ranges import nearest
from pbnb_core import Result
from pbnb_core.result import Region


class WholeResult(Result):
    """Gives the parameters in `vast` as integers.

    `ran` maps a name and a real to the integer that a trial had there, which a float may not hold.
    """

    def __init__(
        self, result: Result, vast: dict[str, BaseDistribution], ran: dict[tuple[str, float], int]
    ) -> None:
        vars(self).update(vars(result))
        self._vast, self._ran = vast, ran
        self.x = self.x and self._all_whole(self.x)

    def _whole(self, name: str, value: Any) -> Any:
        """A value, or a pair of limits."""
        if name not in self._vast:
            return value
        if isinstance(value, tuple):
            return tuple(self._whole(name, end) for end in value)
        return self._ran.get((name, value), nearest(value, self._vast[name]))

    def _all_whole(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: self._whole(name, value) for name, value in values.items()}

    @cached_property
    def regions(self) -> list[Region]:
        return [replace(region, bounds=self._all_whole(region.bounds)) for region in super().regions]

    def sample(self, n: int) -> Any:
        return [self._all_whole(point) for point in super().sample(n)]

    def rules(self, n: int = 4) -> list[dict[str, Any]]:
        return [rule | {"limits": self._all_whole(rule["limits"])} for rule in super().rules(n)]

    def parameters(self) -> list[dict[str, Any]]:
        return [
            record | {"good_range": self._whole(record["name"], record["good_range"])}
            for record in super().parameters()
        ]

    def evaluation_records(self) -> list[dict[str, Any]]:
        return [
            record | {f"params_{name}": self._whole(name, record[f"params_{name}"]) for name in self._vast}
            for record in super().evaluation_records()
        ]

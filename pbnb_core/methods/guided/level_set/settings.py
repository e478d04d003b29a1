"""The arguments of `GuidedLevelSet`, which its parts all read."""

import math
from dataclasses import KW_ONLY, dataclass

from pbnb_core.common.checks import check_finite, check_option, check_share
from pbnb_core.methods.base import Method

SMALLEST_SHARE = 0.001
USUAL_EPSILON = 0.025


@dataclass(frozen=True)
class LevelSetSettings(Method):
    delta: float = 0.1
    alpha: float = 0.05
    epsilon: float = None  # type: ignore[assignment]  # a number once it is made
    _: KW_ONLY
    statistic: str = "auto"
    value_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_share("delta", self.delta)
        if self.epsilon is None:
            object.__setattr__(self, "epsilon", self._default_epsilon)
        for name in ("alpha", "epsilon"):
            check_share(name, getattr(self, name))
        if min(self.delta, 1 - self.delta, 4 * self.epsilon) < SMALLEST_SHARE:
            finest = min(self.delta, 1 - self.delta, self.epsilon)
            raise ValueError(
                f"delta and 1 - delta must be at least {SMALLEST_SHARE}, and epsilon a quarter of that: "
                f"a share of {finest:g} needs an audit of over {-math.log(self.alpha) / finest:,.0f} points"
            )
        check_option("statistic", self.statistic, ("auto", "median", "mean"))
        if self.value_range is not None:
            limits = tuple(check_finite("value_range", limit) for limit in self.value_range)
            if len(limits) != 2 or limits[0] >= limits[1]:
                raise ValueError(f"value_range must be (low, high), not {self.value_range!r}")
            object.__setattr__(self, "value_range", limits)

    @property
    def _default_epsilon(self) -> float:
        return min(self.delta / 4, USUAL_EPSILON)

"""The arguments of `GuidedLevelSet`, which its parts all read."""

import math
from dataclasses import KW_ONLY, dataclass, field

from pbnb_core.common.checks import check_share
from pbnb_core.methods.base import ADDED_LATER, Context
from pbnb_core.methods.guided.certifying.settings import CertifyingMethod

SMALLEST_SHARE = 0.001
USUAL_DELTA, USUAL_EPSILON = 0.1, 0.025
FINEST_DEFAULT = 0.0025  # of epsilon under a threshold: finer would cost thousands of evaluations unasked


@dataclass(frozen=True)
class LevelSetSettings(CertifyingMethod):
    delta: float = USUAL_DELTA
    alpha: float = 0.05
    epsilon: float = None  # type: ignore[assignment]  # a number once it is made, unless there is a threshold
    _: KW_ONLY
    statistic: str = "auto"
    value_range: tuple[float, float] | None = None
    threshold: float | None = field(default=None, metadata=ADDED_LATER)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_share("delta", self.delta)
        if self.threshold is not None and self.delta != USUAL_DELTA:
            raise ValueError("give delta or threshold, not both: each says what counts as good")
        if self.epsilon is None and self.threshold is None:
            object.__setattr__(self, "epsilon", self._default_epsilon)
        epsilon = USUAL_EPSILON if self.epsilon is None else self.epsilon
        check_share("epsilon", epsilon)
        if min(self.delta, 1 - self.delta, 4 * epsilon) < SMALLEST_SHARE:
            finest = min(self.delta, 1 - self.delta, epsilon)
            raise ValueError(
                f"delta and 1 - delta must be at least {SMALLEST_SHARE}, and epsilon a quarter of that: "
                f"a share of {finest:g} needs an audit of over {-math.log(self.alpha) / finest:,.0f} points"
            )

    def _least_cost(self, context: Context) -> float:
        return -math.log(self.alpha) / (self.epsilon or USUAL_EPSILON) * self._least_draws(context)

    @property
    def _default_epsilon(self) -> float:
        return min(self.delta / 4, USUAL_EPSILON)

    def _epsilon_for(self, good_share: float | None) -> float:
        """By default it follows the share that seems to be good, which is `None` if nothing does."""
        if self.epsilon is not None or good_share is None:
            return self.epsilon or USUAL_EPSILON
        return min(max(good_share / 4, FINEST_DEFAULT), USUAL_EPSILON)

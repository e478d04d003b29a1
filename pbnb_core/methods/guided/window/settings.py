"""The arguments of `OperatingWindow`."""

import math
from dataclasses import KW_ONLY, dataclass

from pbnb_core.common.checks import check_finite, check_share
from pbnb_core.methods.base import Context
from pbnb_core.methods.guided.certifying.settings import CertifyingMethod

HIGHEST_PURITY = 0.9999


@dataclass(frozen=True)
class WindowSettings(CertifyingMethod):
    threshold: float
    purity: float = 0.95
    alpha: float = 0.05
    _: KW_ONLY
    statistic: str = "auto"
    value_range: tuple[float, float] | None = None

    def _least_cost(self, context: Context) -> float:
        return (0.6 - math.log(self.alpha)) / (1 - self.purity) * self._least_draws(context)

    def __post_init__(self) -> None:
        check_finite("threshold", self.threshold)
        super().__post_init__()
        check_share("purity", self.purity)
        if self.purity > HIGHEST_PURITY:
            raise ValueError(f"purity must be at most {HIGHEST_PURITY}: a sample cannot prove {self.purity}")

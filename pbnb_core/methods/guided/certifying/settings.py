"""The arguments that the certifying methods share."""

from pbnb_core.common.checks import check_finite, check_option, check_range, check_share
from pbnb_core.common.ledger import SOURCE
from pbnb_core.common.readings import CONSTRAINT, CURVE, STANDARD_ERROR
from pbnb_core.methods.base import Context, Method
from pbnb_core.methods.guided.certifying.bets import BLOCK


class CertifyingMethod(Method):
    alpha: float
    threshold: float | None
    statistic: str
    value_range: tuple[float, float] | None

    @property
    def _hears(self) -> tuple[str, ...]:  # type: ignore[override]
        return (STANDARD_ERROR, CURVE, SOURCE) + (CONSTRAINT,) * (self.threshold is not None)

    def _least_draws(self, context: Context) -> int:
        """That an audit needs for a point, on average, even where the noise is slight."""
        return (
            1
            if not context.noisy
            else 2 * (BLOCK if self.statistic == "mean" and not self.value_range else 1)
        )

    def __post_init__(self) -> None:
        check_share("alpha", self.alpha)
        check_option("statistic", self.statistic, ("auto", "median", "mean"))
        if self.threshold is not None:
            object.__setattr__(self, "threshold", check_finite("threshold", self.threshold))
        object.__setattr__(self, "value_range", limits := check_range(self.value_range))
        if limits and self.threshold is not None and not limits[0] <= self.threshold <= limits[1]:
            raise ValueError(f"the threshold {self.threshold:g} lies outside value_range {limits}")

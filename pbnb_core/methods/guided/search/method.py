"""The default method: branch and bound on a model's bounds. See docs/internals/search.md."""

from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

from pbnb_core.common.checks import check_finite, check_option
from pbnb_core.common.ledger import SOURCE
from pbnb_core.common.readings import CONSTRAINT, CURVE, STANDARD_ERROR
from pbnb_core.methods.base import ADDED_LATER, Context, Method, Search
from pbnb_core.methods.guided.search.best_point import BestPointSearch


@dataclass(frozen=True)
class GuidedSearch(Method):
    """Finds the best point in 50 to 5,000 evaluations, and the boxes that may still hold the optimum.

    It needs no settings and no budget, and can be stopped at any time. It proves nothing: the
    boxes and the value's interval are a model's opinion. With two to four objectives it finds a front.

    Args:
        tolerance: End the run when the model's bound on what may still be gained is below this, in the
            objective's units.
        statistic: Under noise, whether a setting is judged by the "mean" of its values, in which rare
            losses count in full, or by their "median", which is the typical value.
    """

    _: KW_ONLY
    tolerance: float | None = field(default=None, metadata=ADDED_LATER)
    statistic: str = field(default="mean", metadata=ADDED_LATER)

    _hears: ClassVar[tuple[str, ...]] = (CONSTRAINT, STANDARD_ERROR, CURVE, SOURCE)
    _searches: ClassVar[bool] = True
    _takes_restrictions: ClassVar[bool] = True
    _proves: ClassVar[bool] = False
    _needs_uniform_points: ClassVar[bool] = False
    _most_objectives: ClassVar[int] = 4

    def __post_init__(self) -> None:
        check_option("statistic", self.statistic, ("mean", "median"))
        if self.tolerance is not None and check_finite("tolerance", self.tolerance) <= 0:
            raise ValueError(f"tolerance must be positive, not {self.tolerance!r}")

    def _ends(self, context: Context) -> bool:
        return self.tolerance is not None or (context.cube.finite and not context.noisy)

    def _start(self, context: Context) -> Search:
        if len(context.signs) > 1 and self.tolerance is not None:
            raise ValueError("a tolerance has no meaning with several objectives: give a budget")
        return BestPointSearch(context, self.tolerance, self.statistic)

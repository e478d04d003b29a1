"""The default method: branch and bound on a model's bounds. See docs/guided.md."""

from dataclasses import dataclass
from typing import ClassVar

from pbnb_core.common.readings import CONSTRAINT, CURVE, STANDARD_ERROR
from pbnb_core.methods.base import Context, Method, Search
from pbnb_core.methods.guided.search.best_point import BestPointSearch
from pbnb_core.methods.guided.search.front_search import FrontSearch


@dataclass(frozen=True)
class GuidedSearch(Method):
    """Finds the best point in 50 to 5,000 evaluations, and the boxes that may still hold the optimum.

    It needs no settings and no budget, and can be stopped at any time. It proves nothing: the
    boxes and the value's interval are a model's opinion. With two to four objectives it finds a front.
    """

    _ends_by_itself: ClassVar[bool] = False
    _hears: ClassVar[tuple[str, ...]] = (CONSTRAINT, STANDARD_ERROR, CURVE)
    _needs_uniform_points: ClassVar[bool] = False
    _most_objectives: ClassVar[int] = 4

    def _start(self, context: Context) -> Search:
        return BestPointSearch(context) if len(context.signs) == 1 else FrontSearch(context)

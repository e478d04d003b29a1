"""The settings of `ConfirmedSearch`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, ClassVar, Self

from pbnb_core.common.checks import check_count, check_finite, check_range, check_share
from pbnb_core.common.ledger import SOURCE
from pbnb_core.common.readings import CONSTRAINT, CURVE, STANDARD_ERROR
from pbnb_core.methods.base import Context, Method, Search
from pbnb_core.methods.guided.confirmed.race import Rules
from pbnb_core.methods.guided.confirmed.search import FEWEST_ROUNDS, Confirming
from pbnb_core.methods.guided.confirmed.settings import plain

MOST_FINALISTS = 100


@dataclass(frozen=True, kw_only=True)
class ConfirmedSearch(Method):
    """Searches as `GuidedSearch` does, and then races a few finalists on fresh draws.

    It proves how much better than a baseline the recommendation is on average, and how close to the best
    finalist. Both claims hold together, at whatever moment they are read.

    Args:
        baseline: Today's setting. It is evaluated first, and joins the finalists.
        finalists: How many the search is to choose. With a list of settings there is no search.
        tolerance: End the run once the recommendation is proved to be within this of the best finalist.
        alpha: The risk that either claim is false.
        after: The number of evaluations, observations included, at which the race begins. By default
            the race gets a third of the budget.
        value_range: The lowest and the highest value that a draw can have. With it, nothing is assumed of
            the noise, and a failure counts as the worst value.
    """

    baseline: Any = None
    finalists: Any = 4
    tolerance: float | None = None
    alpha: float = 0.05
    after: int | None = None
    value_range: tuple[float, float] | None = None

    _hears: ClassVar[tuple[str, ...]] = (CONSTRAINT, STANDARD_ERROR, CURVE, SOURCE)
    _needs_uniform_points: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_share("alpha", self.alpha)
        if self.tolerance is not None and check_finite("tolerance", self.tolerance) <= 0:
            raise ValueError(f"tolerance must be positive, not {self.tolerance!r}")
        finalists, after = _checked(self.finalists), self.after
        if after is not None and (after := check_count("after", after)) and isinstance(finalists, list):
            raise ValueError("after has no meaning with a list of finalists, since there is no search")
        read = {"baseline": plain(self.baseline), "finalists": finalists, "after": after}
        for name, value in (read | {"value_range": check_range(self.value_range)}).items():
            object.__setattr__(self, name, value)

    @property
    def _searches(self) -> bool:  # type: ignore[override]
        return isinstance(self.finalists, int)

    @property
    def _count(self) -> int:
        return int(self.finalists if self._searches else len(self.finalists)) + (self.baseline is not None)

    def _ends(self, context: Context) -> bool:
        return self.tolerance is not None or not context.noisy

    def _check_budget(self, budget: int | None) -> None:
        if budget is None and self.after is None and self._searches:
            raise ValueError(
                "ConfirmedSearch has no budget to plan by: give after=, the number of evaluations at which "
                "the race begins"
            )

    def _least_cost(self, context: Context) -> float:
        race = self._count * (FEWEST_ROUNDS if context.noisy else 1)
        if self.after is not None or not self._searches:
            return race + (self.after or 0)
        return 3 * race if context.noisy else race

    def _with_settings(self, convert: Callable[[Any], Any]) -> Self:
        finalists = self.finalists if self._searches else list(map(convert, self.finalists))
        baseline = None if self.baseline is None else convert(self.baseline)
        return replace(self, baseline=baseline, finalists=finalists)

    def _start(self, context: Context) -> Search:
        self._check_budget(context.budget)
        low, high = sorted(context.sign * end for end in self.value_range or (0, 0))
        limits = self.value_range and (low, high)
        rules = Rules(
            self.alpha, None, self.tolerance, limits, not context.noisy, context.is_seeded, context.sign
        )
        return Confirming(context, rules, self.baseline, self.finalists, self.after)


def _checked(finalists: Any) -> int | list[Any]:
    if isinstance(finalists, Number):
        finalists = count = check_count("finalists", finalists)
    elif isinstance(finalists, str | Mapping) or not hasattr(finalists, "__iter__"):
        raise TypeError(f"finalists must be a count or a list of settings, not {finalists!r}")
    else:
        rows = finalists.to_dict("records") if hasattr(finalists, "columns") else finalists
        finalists = list(map(plain, rows))
        count = len(finalists)
    if not 0 < count <= MOST_FINALISTS:
        raise ValueError(f"a race takes 1 to {MOST_FINALISTS} finalists, not {count:,}")
    return finalists  # type: ignore[no-any-return]

"""An interval for the level at which the best share ends, from the first draws of an audit's points."""

import bisect

import numpy as np

from pbnb_core.common.arrays import Values
from pbnb_core.methods.guided.certifying.bets import BAD, BOUNDED, EXACT, GOOD
from pbnb_core.methods.guided.certifying.plan import Plan
from pbnb_core.methods.guided.certifying.shares import upper_bound


def _wrong_share(plan: Plan, draws: Values, level: float, side: int) -> float:
    """An upper bound on a set's share that is not on that side of the level."""
    risk, (low, high) = plan.risks.max() / 6, plan.test.value_range
    if plan.test.kind != BOUNDED:
        return upper_bound(
            1.0 * (draws <= level if side == GOOD else draws > level),
            1.0 if plan.test.kind == EXACT else 0.5,
            risk,
        )
    scores, middle = ((np.asarray(numbers) - low) / (high - low) for numbers in (draws, level))
    scores, reach = (1 - scores, middle) if side == GOOD else (scores, 1 - middle)
    return upper_bound(np.nan_to_num(scores).clip(0, 1), float(reach), risk)


def interval(plan: Plan, draws: list[Values]) -> tuple[float, float]:
    """The levels y for which `draws`, by status, cannot rule out v{f < y} ≤ delta ≤ v{f ≤ y}."""
    (least, most), levels = plan.volumes, np.unique(np.concatenate(draws))
    levels = (
        np.linspace(*plan.test.value_range, 201) if plan.test.kind == BOUNDED else levels[levels == levels]
    )

    def may_reach(level: float) -> bool:
        return most @ [_wrong_share(plan, some, level, BAD) for some in draws] >= plan.delta - 1e-12

    def surely_reaches(level: float) -> bool:
        return least @ [1 - _wrong_share(plan, some, level, GOOD) for some in draws] > plan.delta + 1e-12

    first, last = (bisect.bisect_left(levels, True, key=test) for test in (may_reach, surely_reaches))
    return float(levels[first - 1]) if first else -np.inf, float(levels[last]) if last < len(
        levels
    ) else np.inf

"""What each parameter does to a good set."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import Points
from pbnb_core.explain.good_set import GoodSet
from pbnb_core.explain.rules import tidy_limit
from pbnb_core.geometry.box import tally
from pbnb_core.geometry.dimensions import Categorical, Real
from pbnb_core.geometry.space import Space

MATTERS = 0.08  # the importance from which a parameter is said to matter
MAY_MATTER = 0.15  # the same, with the model's doubt counted against it
MOST_MOVED, FEWEST_MOVED, MOST_DOUBTED = 1000, 20, 100
FEW_MOVES = 0.1  # of the redrawn points: if fewer stay feasible, they hardly moved
VERDICTS = {False: "hardly matters", None: "not yet known"}

AtWorst = Callable[[Points, Points], float]  # the share of moves that may leave the good set


def _importance(space: Space, good_set: GoodSet, axis: int, good: Points, moved: Points) -> float:
    moved = moved[space.cube.feasible(moved)]
    if good_set.within is not None and len(moved) < FEW_MOVES * len(good):
        # No parameter can move alone, so ask how far its good values are from its feasible ones.
        return float(stats.ks_2samp(good[:, axis], good_set.within[:, axis], method="asymp").statistic)
    kept = good_set.chance(moved).mean() / max(good_set.chance(good).mean(), 1e-300) if len(moved) else 1.0
    return float(np.clip(1 - kept, 0, 1))


def _good_range(space: Space, axis: int, good: Points, best: Points) -> tuple[Any, ...]:
    """The middle 90% of the `good` points, and `best`."""
    cube, (name, dimension) = space.cube, list(space.dimensions.items())[axis]
    if isinstance(dimension, Categorical):
        counts = tally(cube, good, axis)
        is_good = (counts >= counts.max() / 4) | (tally(cube, best, axis) > 0)
        return tuple(choice for choice, keep in zip(dimension.choices, is_good, strict=True) if keep)
    ends = np.vstack([np.quantile(good, [0.05, 0.95], axis=0, method="inverted_cdf"), best])
    lower, upper = cube.cell_edges(ends.min(axis=0))[0], cube.cell_edges(ends.max(axis=0))[1]
    limit = space.named_bounds(lower[None], upper[None])[0][name]
    if isinstance(dimension, Real) and dimension.step is None:
        return tidy_limit(limit, dimension, holding=cube.to_numbers(best)[:, axis].tolist())
    return tuple(limit)


def rank_parameters(
    space: Space, good_set: GoodSet, best: Points, at_worst: AtWorst, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """`best` has the recommendation, if there is one."""
    cube, records = space.cube, []
    if not len(points := good_set.points):
        return []
    redrawn = cube.snap(rng.random((MOST_MOVED, cube.dim)))
    if good_set.within is not None and cube.constrained:
        redrawn = rng.choice(good_set.within, MOST_MOVED)
    is_active, is_in_best = cube.active(points), cube.active(best)
    for axis, name in enumerate(space.dimensions):
        having = points[is_active[:, axis]]  # a parameter of a branch is judged within that branch
        good, matters, importance = having[:MOST_MOVED], None, 0.0
        moved = np.where(np.arange(cube.dim) == axis, redrawn[: len(good)], good)
        if len(good) >= min(FEWEST_MOVED, len(points)):
            importance = _importance(space, good_set, axis, good, moved)
            can_move = cube.feasible(moved[:MOST_DOUBTED])
            starts, ends = good[:MOST_DOUBTED][can_move], moved[:MOST_DOUBTED][can_move]
            if importance >= MATTERS:
                matters = True
            elif cube.count[axis] == 1 or (can_move.mean() >= 0.5 and at_worst(starts, ends) < MAY_MATTER):
                matters = False
        records.append(
            {
                "name": name,
                "importance": importance * len(having) / len(points),
                "good_range": _good_range(
                    space, axis, having if len(having) else points, best[is_in_best[:, axis]]
                ),
                "matters": matters,
            }
        )
    return sorted(records, key=lambda record: -record["importance"])

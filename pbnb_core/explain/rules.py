"""A few large boxes that describe a good set, and what each parameter does to it."""

import math
from typing import Any

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import Array, Points
from pbnb_core.explain.good_set import GoodSet
from pbnb_core.geometry.box import Box, tally, tidy
from pbnb_core.geometry.dimensions import Categorical, Real, WideInteger
from pbnb_core.geometry.space import Space

BAD_WEIGHT = 0.8  # a box grows while over 44% of what it gains is good
WORTH_A_LIMIT = 0.03  # of a box's gain, or else the parameter is left free
LEAST_NEW_COVERAGE = 0.03
STARTS = 5
FEW_MOVES = 0.1  # of the redrawn points: if fewer stay feasible, they hardly moved


def _improve(box: Box, good: Array, weights: Array, log_unit: float) -> float:
    """Move one axis's limits at a time to raise the gain, the weight inside less a price on volume.

    `log_unit` is the logarithm of the volume that one good point stands for. Returns the gain.
    """
    cube, (below, above), gain = box.cube, box.cube.cell_edges(good), 0.0
    misses = (~box.inside(good)).sum(axis=1)  # for each point, the axes on which it is outside
    for axis in np.tile(np.arange(cube.dim), 4):
        logs = np.log(box.widths())
        price = BAD_WEIGHT * math.exp(min(logs.sum() - logs[axis] - log_unit, 200))  # of the whole axis
        misses -= ~box.admits(good, axis)
        rows = np.flatnonzero(misses == 0)
        if not len(rows):
            return 0.0
        free = weights[rows].sum() - price
        if axis in box.allowed:
            gains = tally(cube, good[rows], axis, weights[rows]) - price / cube.count[axis]
            box.allowed[axis] = (gains > 0) | (gains == gains.max())
            gain = gains[box.allowed[axis]].sum()
            box.allowed[axis] |= free >= gain * (1 - WORTH_A_LIMIT)
        else:
            rows = rows[np.argsort(good[rows, axis])]
            total = np.cumsum(weights[rows])
            opening, closing = (
                total - weights[rows] - price * below[rows, axis],
                total - price * above[rows, axis],
            )
            last = np.argmax(closing - np.minimum.accumulate(opening))
            first = np.argmin(opening[: last + 1])
            gain = closing[last] - opening[first]
            # A limit that buys little is moved out to the bound of the space.
            slack = WORTH_A_LIMIT * abs(gain) / 2
            box.lower[axis] = 0.0 if opening[first] >= -slack else below[rows[first], axis]
            box.upper[axis] = 1.0 if free >= closing[last] - slack else above[rows[last], axis]
        misses += ~box.admits(good, axis)
    return float(gain)


def _free_inactive(box: Box, good: Points) -> None:
    """A limit on a parameter that is inactive all over the box could only fit the sample's luck."""
    if not len(inside := good[box.inside(good).all(axis=1)]):
        return
    for axis in np.flatnonzero(~box.cube.active(inside).any(axis=0)).tolist():
        box.lower[axis], box.upper[axis] = 0.0, 1.0
        if axis in box.allowed:
            box.allowed[axis] = np.ones_like(box.allowed[axis])


def _round_limits(box: Box, space: Space) -> dict[str, Any]:
    """Round the box to numbers that a person would write, and give its limits in the user's units."""
    cube, limits = space.cube, {}
    exact = space.box_bounds(box)
    for axis, (name, dimension) in enumerate(space.dimensions.items()):
        if box.widths()[axis] >= 1 - 1e-12:
            continue
        if cube.discrete[axis]:
            limits[name] = exact[name]
        else:
            limits[name] = _tidy(exact[name], dimension)
            ends = np.tile(cube.low, (2, 1))
            ends[:, axis] = limits[name]
            box.lower[axis], box.upper[axis] = cube.to_unit(ends)[:, axis]
    return limits


def _tidy(limit: tuple[float, float], dimension: Any) -> tuple[float, float]:
    bounds = (dimension.low, dimension.high)
    low, high = (
        end if end in bounds else float(np.clip(tidy(end, *limit, dimension.log, 2), *bounds))
        for end in limit
    )
    return (
        (dimension.nearest(low), dimension.nearest(high))
        if isinstance(dimension, WideInteger)
        else (low, high)
    )


def _one_rule(space: Space, good_set: GoodSet, feasible: Points) -> dict[str, Any]:
    """The good points' own ranges. In a thin feasible set, the purity is of the box's feasible part."""
    box = Box.around(space.cube, good_set.points)
    limits = _round_limits(box, space)
    inside = feasible[box.inside(feasible).all(axis=1)]
    purity = float(good_set.chance(inside).mean()) if len(inside) else 0.0
    return {
        "limits": limits,
        "coverage": float(box.inside(good_set.points).all(axis=1).mean()),
        "purity": purity,
    }


def find_rules(space: Space, good_set: GoodSet, most: int, rng: np.random.Generator) -> list[dict[str, Any]]:
    cube, good, rules = space.cube, good_set.points, list[dict[str, Any]]()
    if not len(good):
        return []
    if good_set.within is not None:
        return [_one_rule(space, good_set, good_set.within)]
    feasible = max(cube.feasible(cube.snap(rng.random((2000, cube.dim)))).mean(), 1e-4)
    # Where no place is likelier than not to be good, boxes go round the likeliest.
    likeliest = max(float(np.quantile(good_set.chance(good[:1000]), 0.9)), 1e-3)
    log_unit = math.log(max(good_set.share, 1e-300) * feasible / len(good) / likeliest)
    uncovered, scale = np.ones(len(good), dtype=bool), good.std(axis=0) + 1e-15
    while len(rules) < most and uncovered.mean() > LEAST_NEW_COVERAGE:
        # Every good point offsets the price of its own volume; a new one also earns a reward.
        weights, left = BAD_WEIGHT + uncovered, good[uncovered]
        starts = [left] + [
            left[np.argsort((((left - centre) / scale) ** 2).sum(axis=1))[: max(8, len(left) // 12)]]
            for centre in left[rng.integers(len(left), size=STARTS)]
        ]
        box = max(
            (Box.around(cube, start) for start in starts),
            key=lambda box: _improve(box, good, weights, log_unit),
        )
        _free_inactive(box, good)
        limits = _round_limits(box, space)
        covered = box.inside(good).all(axis=1)
        if rules and (covered & uncovered).mean() < LEAST_NEW_COVERAGE:
            break
        uncovered &= ~covered
        sample = box.fill(rng.random((2000, cube.dim)))
        sample = sample[cube.feasible(sample)]
        purity = float(good_set.chance(sample).mean()) if len(sample) else 0.0
        rules.append({"limits": limits, "coverage": float(covered.mean()), "purity": purity})
    return rules


def rank_parameters(space: Space, good_set: GoodSet, rng: np.random.Generator) -> list[dict[str, Any]]:
    cube, good = space.cube, good_set.points[:1000]
    if not len(good):
        return []
    baseline, redrawn = good_set.chance(good).mean(), cube.snap(rng.random(good.shape))
    if good_set.within is not None:
        redrawn = rng.choice(good_set.within, len(good))
    counted = cube.active(good_set.points)
    counted |= ~counted.any(axis=0)  # a range is of the points that have the parameter, if any has
    tails = np.nanquantile(np.where(counted, good_set.points, np.nan), [0.05, 0.95], 0, method="inverted_cdf")
    ranges = space.named_bounds(cube.cell_edges(tails[:1])[0], cube.cell_edges(tails[1:])[1])[0]
    records = []
    for axis, (name, dimension) in enumerate(space.dimensions.items()):
        moved = np.where(np.arange(cube.dim) == axis, redrawn, good)
        moved = moved[cube.feasible(moved)]
        kept = good_set.chance(moved).mean() / baseline if len(moved) else 1.0
        if good_set.within is not None and len(moved) < FEW_MOVES * len(good):
            # No parameter can move alone, so ask how far its good values are from its feasible ones.
            kept = 1 - stats.ks_2samp(good[:, axis], good_set.within[:, axis], method="asymp").statistic
        good_range = ranges[name]
        if isinstance(dimension, Categorical):
            counts = tally(cube, good_set.points[counted[:, axis]], axis)
            good_range = tuple(
                c for c, n in zip(dimension.choices, counts, strict=True) if n >= counts.max() / 4
            )
        elif isinstance(dimension, Real) and dimension.step is None:
            good_range = _tidy(good_range, dimension)
        records.append({"name": name, "importance": float(np.clip(1 - kept, 0, 1)), "good_range": good_range})
    return sorted(records, key=lambda record: -record["importance"])

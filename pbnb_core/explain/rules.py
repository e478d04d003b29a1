"""A few large boxes that describe a good set."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points
from pbnb_core.explain.good_set import GoodSet
from pbnb_core.geometry.box import Box, tally, tidy
from pbnb_core.geometry.dimensions import WideInteger
from pbnb_core.geometry.space import Space

BAD_WEIGHT = 0.8  # a box grows while over 44% of what it gains is good
WORTH_A_LIMIT = 0.03  # of a box's gain, or else the parameter is left free
LEAST_NEW_COVERAGE = 0.03
STARTS = 5
STRETCH = 1.25  # times its volume, to which a box grows to hold the recommendation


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


def _free_idle(box: Box, good: Points, is_idle: Mask) -> None:
    """A limit on a parameter that is idle, or inactive all over the box, could only fit the sample's luck."""
    if not len(inside := good[box.inside(good).all(axis=1)]):
        return
    for axis in np.flatnonzero(is_idle | ~box.cube.active(inside).any(axis=0)).tolist():
        box.lower[axis], box.upper[axis] = 0.0, 1.0
        if axis in box.allowed:
            box.allowed[axis] = np.ones_like(box.allowed[axis])


def _stretched(box: Box, best: Points) -> Box:
    """To hold `best`, if that is just outside."""
    if not len(best):
        return box
    point, wider, is_active = Box.around(box.cube, best), box.copy(), box.cube.active(best)[0]
    wider.lower = np.where(is_active, np.minimum(box.lower, point.lower), box.lower)
    wider.upper = np.where(is_active, np.maximum(box.upper, point.upper), box.upper)
    wider.allowed = {
        axis: mask | (point.allowed[axis] & is_active[axis]) for axis, mask in box.allowed.items()
    }
    return wider if wider.volume <= STRETCH * box.volume else box


def _round_limits(box: Box, space: Space, best: Points) -> dict[str, Any]:
    """Round the box to numbers that a person would write, and give its limits in the user's units."""
    cube, limits = space.cube, {}
    exact = space.box_bounds(box)
    for axis, (name, dimension) in enumerate(space.dimensions.items()):
        if box.widths()[axis] >= 1 - 1e-12:
            continue
        if cube.discrete[axis]:
            limits[name] = exact[name]
        else:
            limits[name] = tidy_limit(
                exact[name], dimension, cube.to_numbers(best[box.admits(best, axis)])[:, axis].tolist()
            )
            ends = np.tile(cube.low, (2, 1))
            ends[:, axis] = limits[name]
            box.lower[axis], box.upper[axis] = cube.to_unit(ends)[:, axis]
    return limits


def tidy_limit(limit: tuple[float, float], dimension: Any, holding: Sequence[float]) -> tuple[float, float]:
    """Rounded, but never past the numbers that it is `holding`."""
    bounds, ends = (dimension.low, dimension.high), []
    for side, end in zip((-1, 1), limit, strict=True):
        rounded = end if end in bounds else tidy(end, *limit, dimension.log, 2)
        if any(side * (number - rounded) > 0 for number in holding):
            rounded = tidy(max(holding) if side > 0 else min(holding), *limit, dimension.log, 2, side)
        ends.append(float(np.clip(rounded, *bounds)))
    low, high = ends
    return (
        (dimension.nearest(low), dimension.nearest(high))
        if isinstance(dimension, WideInteger)
        else (low, high)
    )


def _one_rule(space: Space, good_set: GoodSet, best: Points, feasible: Points) -> dict[str, Any]:
    """The good points' own ranges. In a thin feasible set, the purity is of the box's feasible part."""
    box = _stretched(Box.around(space.cube, good_set.points), best)
    limits = _round_limits(box, space, best)
    inside = feasible[box.inside(feasible).all(axis=1)]
    purity = float(good_set.chance(inside).mean()) if len(inside) else 0.0
    return {
        "limits": limits,
        "coverage": float(box.inside(good_set.points).all(axis=1).mean()),
        "purity": purity,
    }


def find_rules(
    space: Space, good_set: GoodSet, best: Points, is_idle: Mask, most: int, rng: np.random.Generator
) -> list[dict[str, Any]]:
    cube, good, rules = space.cube, good_set.points, list[dict[str, Any]]()
    if not len(good):
        return []
    if good_set.within is not None:
        return [_one_rule(space, good_set, best, good_set.within)]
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
        _free_idle(box := _stretched(box, best), good, is_idle)
        limits = _round_limits(box, space, best)
        covered = box.inside(good).all(axis=1)
        if rules and (covered & uncovered).mean() < LEAST_NEW_COVERAGE:
            break
        uncovered &= ~covered
        sample = box.fill(rng.random((2000, cube.dim)))
        sample = sample[cube.feasible(sample)]
        purity = float(good_set.chance(sample).mean()) if len(sample) else 0.0
        rules.append({"limits": limits, "coverage": float(covered.mean()), "purity": purity})
    return rules

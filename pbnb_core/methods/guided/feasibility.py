"""How a recommendation stands toward the measured constraints."""

from dataclasses import replace

import numpy as np

from pbnb_core.common.arrays import LARGEST, Array, Mask, Point, spread_over
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.base import Context, Incumbent
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around
from pbnb_core.model.surrogate import Posterior

MOST_COMPARED = 200


def margins(posterior: Posterior) -> Array:
    """The deviations that an untried recommendation keeps inside each."""
    return np.array(
        [tuning.EXACT_MARGIN if one.is_exact else tuning.NOISY_MARGIN for one in posterior.constraints]
    )


def _in_the_way(context: Context, posterior: Posterior, best: Point) -> Mask:
    """For each constraint, whether it rules out all the better settings, or is all that rules out some."""
    cube, rng, evaluated = context.cube, context.rng("binding"), posterior.gp.data.points
    near = around(cube, np.tile(best, (tuning.CANDIDATES, 1)), posterior.gp.kernel.lengths, rng)
    points = np.vstack(
        [evaluated[spread_over(len(evaluated), MOST_COMPARED)], near, cube.uniform(len(near), rng)]
    )
    is_better = cube.feasible(points) & ~posterior.failures.is_closed(points)
    for output in posterior.objectives:
        (means, sds), (mean, sd) = output.predict(points), output.predict(best[None])
        is_better &= means + tuning.SURE_SDS * np.hypot(sds, sd) < mean
    excesses, sds = posterior.constraints.predict(points[is_better])
    is_broken, is_in_doubt = excesses > 0, excesses + margins(posterior)[:, None] * sds > 0
    is_alone = (is_broken & (is_broken.sum(axis=0) == 1)).any(axis=1)
    return np.asarray(is_alone | (is_in_doubt.all(axis=1) & is_better.any()))


def with_constraints(context: Context, posterior: Posterior, best: Incumbent) -> Incumbent:
    point, facts, in_the_way = best.point[None], {}, _in_the_way(context, posterior, best.point)
    for constraint, margin, blocks in zip(posterior.constraints, margins(posterior), in_the_way, strict=True):
        ((mean,), (sd,)), results = constraint.predict(point), constraint.results
        at_point = results.values[(results.points == point).all(axis=1) & ~np.isnan(results.values)]
        is_measured = constraint.is_exact and len(at_point) > 0
        value = at_point[0] if is_measured else constraint.gp.warp.undo(np.array(mean))
        facts[constraint.name] = {
            "value": float(value),
            "binds": bool(blocks or mean - constraint.limit + margin * sd > -tuning.BINDING),
            "basis": "exact" if is_measured else "model",
        }
    feasibility, miss_rate = (
        float(posterior.constraints.chance(point)[0]),
        _miss_rate(context.cube, posterior, best.point),
    )
    return replace(best, feasibility=feasibility, constraints=facts, miss_rate=miss_rate)


def _miss_rate(cube: Cube, posterior: Posterior, point: Point) -> float | None:
    """The share of the nearest evaluations that would break a constraint at `point`, with their luck."""
    if not (noisy := [one for one in posterior.constraints if not one.is_exact]):
        return None
    points = posterior.results.points
    lengths = np.min([one.gp.kernel.lengths for one in noisy], axis=0)
    offsets = cube.offsets(points, point)
    rows = np.flatnonzero(np.any([~np.isnan(one.results.values) for one in noisy], axis=0))
    rows = rows[np.argsort(np.linalg.norm(offsets[rows] / lengths, axis=1), kind="stable")]
    rows, misses = rows[: max(tuning.NEAREST, min(len(rows) // 2, MOST_COMPARED))], []
    for one in noisy:
        draws, gp = np.clip(one.results.values[rows], -LARGEST, LARGEST), one.gp
        moves = 0.0 if gp.data.is_binary else gp.mean(point[None]) - gp.mean(points[rows])
        misses.append(gp.warp(draws) + moves > one.limit + 1e-9)
    return float(np.any(misses, axis=0).mean())

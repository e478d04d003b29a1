"""The point that a guided method recommends, with an interval for its value."""

from dataclasses import replace

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import LARGEST, Array, Point
from pbnb_core.common.statistics import mean_interval
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.base import Context, Incumbent
from pbnb_core.methods.guided.boundary import best_evaluated, constrained_optimum
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.methods.incumbents import best_exact
from pbnb_core.model.candidates import lowest_mean
from pbnb_core.model.surrogate import LIKELY_FEASIBLE, Posterior
from pbnb_core.model.threads import single_threaded

DESCENT_ROUNDS, BOUNDARY_ROUNDS = 12, 3
NOISIER = 1.4  # times the fitted noise, for the descent: it would else end in the luckiest dip
INTERVAL_SDS = 3  # two would do if the model were right; three gives 95% on the benchmarks
FEW = 3  # results for each parameter, at which that is doubled for doubt about the model itself
UNKNOWN_NOISE = 10  # results, below which an interval spans at least the deviation of them all
SURVIVOR_SDS = 2.5  # of the nearest values, by which a pruner may have flattered their mean
NEAREST, ON_CONE = 5, 30  # values that widen the interval: more are steadier, but lie further away
IMPRECISE = 4  # times the smaller standard errors, from which a value is left out of those
# Deviations inside each constraint, for a point that was never evaluated. An exact constraint's are
# tiny, so caution costs little there.
EXACT_MARGIN, NOISY_MARGIN = 4.0, 2.2
BINDING = 0.02  # of a constraint's spread, beyond its margin: a constraint this close to its limit binds


@single_threaded()
def recommend(context: Context, posterior: Posterior | None) -> Incumbent | None:
    if posterior is None:
        return best_exact(context.ledger)
    best = _tempered(posterior, _choose(context, posterior.of_finished_runs()))
    return with_constraints(posterior, best) if posterior.constraints else best


def _tempered(posterior: Posterior, best: Incumbent) -> Incumbent:
    """No estimate beats every result, since that may be past a limit, such as an accuracy of one."""
    if best.basis == "exact" or np.isnan(best.value):
        return best
    value, (low, high) = max(best.value, np.nanmin(posterior.results.values)), best.interval
    if posterior.n < UNKNOWN_NOISE and not posterior.is_exact:
        warp = posterior.gp.warp
        far_low, far_high = warp.undo(warp(np.clip([value], -LARGEST, LARGEST)) + np.array([-1, 1]))
        low, high = min(low, far_low), max(high, far_high)
    return replace(best, value=value, interval=(low, max(high, value)))


def _choose(context: Context, posterior: Posterior) -> Incumbent:
    cube, gp, is_exact = context.cube, posterior.gp, posterior.is_exact or posterior.repeats.are_refused
    start = gp.data.points[best_evaluated(posterior)]
    if np.isnan(posterior.results.values).all():
        return Incumbent(start, np.nan, (-np.inf, np.inf), "model")
    region = TrustRegion(cube, gp, is_exact, posterior.is_feasible)
    if posterior.is_feasible.any():
        if is_exact and all(constraint.is_exact for constraint in posterior.constraints):
            return _best_evaluation(cube, posterior, region)
        if region.is_surprising or len(gp.data) == 1:
            return _by_its_own_values(cube, posterior, region)
    if not is_exact:
        posterior = replace(posterior, gp=(gp := gp.noisier(NOISIER)))
    point = start if context.recommend_evaluated else _descended(context, posterior, start)
    means, sds = gp.predict(np.vstack([point, start]))
    # A point that nobody has tried must be better even if the model is somewhat wrong about it.
    if region.leads_clearly and posterior.is_feasible.any() and not region.is_beaten_by(means[0], sds[0]):
        return _by_its_own_values(cube, posterior, region)
    stays = int(np.argmin(means + sds)) if posterior.is_feasible.any() else 0
    point = start if stays else point
    reach = INTERVAL_SDS * (1 + FEW * gp.kernel.embedding.n_free / posterior.n) * sds[stays]
    low, value, high = gp.warp.undo(means[stays] + np.array([-1, 0, 1]) * reach)
    near_low, near_high = _nearby_range(cube, posterior, point)
    return Incumbent(point, value, (min(low, near_low), max(high, near_high)), "model")


def _margins(posterior: Posterior) -> Array:
    return np.array([EXACT_MARGIN if one.is_exact else NOISY_MARGIN for one in posterior.constraints])


def _descended(context: Context, posterior: Posterior, start: Point) -> Point:
    cube, rng = context.cube, context.rng("recommend")
    if not posterior.constraints:
        return lowest_mean(cube, posterior, rng, DESCENT_ROUNDS)
    # Without an evaluation that bears it out, a model's word on feasibility is not enough.
    if posterior.failures.is_local or posterior.constraints.chance(start[None])[0] < 0.5:
        return start
    point = constrained_optimum(cube, posterior, start, _margins(posterior), rng, BOUNDARY_ROUNDS)
    return point if posterior.constraints.chance(point[None])[0] >= LIKELY_FEASIBLE else start


def _best_evaluation(cube: Cube, posterior: Posterior, region: TrustRegion) -> Incumbent:
    points, values = posterior.results.points, posterior.results.values
    chances = posterior.constraints.chance(points)
    if not (is_eligible := ~np.isnan(values) & (chances >= LIKELY_FEASIBLE)).any():
        return _by_its_own_values(cube, posterior, region)
    row = np.argmin(np.where(is_eligible, values, np.inf))
    point, value = points[row], float(values[row])
    if posterior.declared_exact or (posterior.is_exact and region.was_repeated):
        return Incumbent(point, value, (value, value), "exact")
    # The objective is likely free of noise here too, but no repeat has shown it.
    low, high = _nearby_range(cube, posterior, point)
    return Incumbent(point, value, (min(low, value), max(high, value)), "model")


def _by_its_own_values(cube: Cube, posterior: Posterior, region: TrustRegion) -> Incumbent:
    data, row = posterior.gp.data, region.best_row()
    reach = region.luck(row) * np.array([-1, 0, 1])
    low, value, high = data.warp.undo(data.targets[row] + reach)
    if not posterior.repeats.differ or not region.is_surprising:  # the noise may then be underrated
        near_low, near_high = _nearby_range(cube, posterior, data.points[row])
        low, high = min(low, near_low), max(high, near_high)
    return Incumbent(data.points[row], value, (low, high), "model")


def _nearby_range(cube: Cube, posterior: Posterior, point: Point) -> tuple[float, float]:
    """What the values around a point allow for, since a smooth model misses ripples and cusps."""
    points, values, errors = posterior.results.points, posterior.results.values, posterior.results.errors
    is_precise = ~np.isnan(values) & (errors <= IMPRECISE * np.quantile(errors[~np.isnan(values)], 0.25))
    points, values = points[is_precise], posterior.gp.warp(np.clip(values[is_precise], -LARGEST, LARGEST))
    offsets = np.where(cube.categorical, points != point, points - point)
    distances = np.linalg.norm(offsets / posterior.gp.kernel.lengths, axis=1)
    order = np.argsort(distances, kind="stable")
    low, high = mean_interval(nearest := values[order[: max(NEAREST, np.count_nonzero(distances == 0))]])
    if posterior.results.stopped.any():  # the runs that are let finish are those with lucky starts
        high += SURVIVOR_SDS * nearest.std()
    distances, values = distances[order[:ON_CONE]], values[order[:ON_CONE]]
    if distances[0] > 0 and np.ptp(distances) > 0.01 * distances[0]:
        low = min(low, stats.linregress(distances, values).intercept)  # the tip, if they lie on a cone
    low, high = posterior.gp.warp.undo(np.array([low, high])).tolist()
    return low, high


def with_constraints(posterior: Posterior, best: Incumbent) -> Incumbent:
    point, margins, facts = best.point[None], _margins(posterior), {}
    for constraint, margin in zip(posterior.constraints, margins, strict=True):
        (excess,), (sd,) = constraint.predict(point)
        at_point = constraint.values[(constraint.points == point).all(axis=1) & ~np.isnan(constraint.values)]
        is_measured = constraint.is_exact and len(at_point) > 0
        value = at_point[0] if is_measured else constraint.gp.warp.undo(np.array(excess + constraint.limit))
        facts[constraint.name] = {
            "value": float(value),
            "binds": bool(excess + margin * sd > -BINDING),
            "basis": "exact" if is_measured else "model",
        }
    return replace(best, feasibility=float(posterior.constraints.chance(point)[0]), constraints=facts)

"""The point that a guided method recommends, with an interval for its value."""

from dataclasses import replace

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import LARGEST, Point, Points, Values, distinct_rows
from pbnb_core.common.seeds import are_first
from pbnb_core.common.statistics import mean_interval
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.base import Context, Incumbent
from pbnb_core.methods.guided.boundary import best_evaluated, constrained_optimum
from pbnb_core.methods.guided.feasibility import margins, with_constraints
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.methods.incumbents import best_exact
from pbnb_core.model import tuning
from pbnb_core.model.candidates import lowest_mean
from pbnb_core.model.slips import slipped
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

DESCENT_ROUNDS, BOUNDARY_ROUNDS = 12, 3
MOST_COMPARED = 200
UNKNOWN_NOISE = 10  # results, below which an interval spans at least the deviation of them all


@single_threaded()
def recommend(context: Context, posterior: Posterior | None) -> Incumbent | None:
    if posterior is None:
        return best_exact(context.ledger)
    best = _choose(context, posterior.with_objective(posterior.objective.of_finished_runs()))
    return finished(context, posterior, best)


def finished(context: Context, posterior: Posterior, best: Incumbent) -> Incumbent:
    best = _tempered(posterior, best)
    return with_constraints(context, posterior, best) if posterior.constraints else best


def _tempered(posterior: Posterior, best: Incumbent) -> Incumbent:
    """No estimate beats every result, since that may be past a limit, such as an accuracy of one."""
    if best.basis == "exact" or np.isnan(best.value):
        return best
    value, (low, high) = max(best.value, np.nanmin(posterior.results.values)), best.interval
    if outliers := posterior.objective.outliers:
        doubt = tuning.INTERVAL_SDS * np.sum(outliers.doubt(best.point[None]))
        low, high = value - np.hypot(value - low, doubt), value + np.hypot(high - value, doubt)
    if posterior.n < UNKNOWN_NOISE and not posterior.objective.is_exact:
        warp = posterior.gp.warp
        far_low, far_high = warp.undo(warp(np.clip([value], -LARGEST, LARGEST)) + np.array([-1, 1]))
        low, high = min(low, far_low), max(high, far_high)
    outcomes = np.unique(posterior.results.values[~np.isnan(posterior.results.values)])
    if posterior.n >= tuning.FIRST_SPREAD and outcomes.tolist() in ([0, 1], [-1, 0]):
        low, value, high = np.clip([low, value, high], *outcomes)  # a rate of wins
    return replace(best, value=value, interval=(low, max(high, value)))


def _choose(context: Context, posterior: Posterior) -> Incumbent:
    cube, gp, is_exact = (
        context.cube,
        posterior.gp,
        posterior.objective.is_exact or posterior.objective.repeats.are_refused,
    )
    start = gp.data.points[best_evaluated(posterior)]
    if np.isnan(posterior.results.values).all():
        return Incumbent(start, np.nan, (-np.inf, np.inf), "model")
    region = TrustRegion(cube, gp, is_exact, posterior.is_feasible)
    if posterior.is_feasible.any():
        if is_exact and all(constraint.is_exact for constraint in posterior.constraints):
            return _best_evaluation(cube, posterior, region)
        if region.is_surprising or len(gp.data) == 1:
            return _by_its_own_values(cube, posterior, region)
    start, at_worst = _safest_evaluated(posterior) if posterior.is_feasible.any() else (start, np.inf)
    point = start if context.recommend_evaluated else _descended(context, posterior, start)
    # A point that nobody has tried must be better even if the model is somewhat wrong about it.
    (mean,), (sd,) = gp.predict(point[None])
    return estimated(cube, posterior, start if at_worst < mean + tuning.SURE_SDS * sd else point)


def estimated(cube: Cube, posterior: Posterior, point: Point) -> Incumbent:
    if (value := _exact_value(posterior, point)) is not None:
        return Incumbent(point, value, (value, value), "exact")
    (mean,), (sd,) = (gp := posterior.gp).predict(point[None])
    reach = tuning.INTERVAL_SDS * (1 + tuning.FEW * gp.kernel.embedding.n_free / posterior.n) * sd
    low, high = gp.warp.undo(mean + np.array([-1, 1]) * reach)
    value = _expected_value(cube, posterior, point)
    near_low, near_high = _nearby_range(cube, posterior, point)
    return Incumbent(point, value, (min(low, near_low, value), max(high, near_high)), "model")


def _exact_value(posterior: Posterior, point: Point) -> float | None:
    output, results = posterior.objective, posterior.results
    values = results.values[
        (results.points == point).all(axis=1) & ~np.isnan(results.values) & ~results.rounded
    ]
    return float(values[0]) if output.is_exact and len(values) > (not output.declared_exact) else None


def _safest_evaluated(posterior: Posterior) -> tuple[Point, float]:
    """A feasible point, and the worst that it may be.

    Real surfaces are rougher than the model. So the more a point stands alone, the more its own values count.
    """
    gp, data = posterior.gp, posterior.gp.data
    rows = np.flatnonzero(posterior.is_feasible)
    rows = rows[np.argsort(gp.trusted[rows])[:MOST_COMPARED]]
    means, sds = gp.trusted[rows], gp.predict(data.points[rows])[1]
    leverages = sds**2 / (gp.noise(means) / data.counts[rows] + data.variances[rows])
    estimates = means + np.minimum(2 * leverages**2, 1) * (data.targets[rows] - means)
    best = np.argmin(estimates + sds)
    return data.points[rows[best]], estimates[best] + tuning.SURE_SDS * sds[best]


def _descended(context: Context, posterior: Posterior, start: Point) -> Point:
    cube, rng = context.cube, context.rng("recommend")
    if not posterior.constraints:
        return lowest_mean(cube, posterior, rng, DESCENT_ROUNDS)
    # Without an evaluation that bears it out, a model's word on feasibility is not enough.
    if posterior.failures.is_local or posterior.constraints.chance(start[None])[0] < 0.5:
        return start
    point = constrained_optimum(cube, posterior, start, margins(posterior), rng, BOUNDARY_ROUNDS)
    return point if posterior.constraints.chance(point[None])[0] >= tuning.LIKELY_FEASIBLE else start


def _best_evaluation(cube: Cube, posterior: Posterior, region: TrustRegion) -> Incumbent:
    points, values = posterior.results.points, posterior.results.values
    chances = posterior.constraints.chance(points)
    is_eligible = ~np.isnan(values) & (chances >= tuning.LIKELY_FEASIBLE)
    if (rounded := posterior.results.rounded).any():  # a setting's own value replaces one from beside it
        kind = distinct_rows(points)[1]
        is_eligible &= ~(rounded & np.isin(kind, kind[~rounded & ~np.isnan(values)]))
    if not (is_eligible := is_eligible & posterior.allows(points)).any():
        return _by_its_own_values(cube, posterior, region)
    row = np.argmin(np.where(is_eligible, values, np.inf))
    point, value = points[row], float(values[row])
    is_exact = posterior.objective.declared_exact or (posterior.objective.is_exact and region.was_repeated)
    if is_exact and not posterior.results.rounded[row]:
        return Incumbent(point, value, (value, value), "exact")
    # No repeat has shown that there is no noise here too, or the value is that of a setting close by.
    low, high = _nearby_range(cube, posterior, point)
    return Incumbent(point, value, (min(low, value), max(high, value)), "model")


def _by_its_own_values(cube: Cube, posterior: Posterior, region: TrustRegion) -> Incumbent:
    data, row = posterior.gp.data, region.best_row()
    reach = region.luck(row) * np.array([-1, 0, 1])
    low, value, high = data.warp.undo(data.targets[row] + reach)
    if not posterior.objective.repeats.differ or not region.is_surprising:  # the noise may then be underrated
        near_low, near_high = _nearby_range(cube, posterior, data.points[row])
        low, high = min(low, near_low), max(high, near_high)
    return Incumbent(data.points[row], value, (low, high), "model")


def _nearest(cube: Cube, posterior: Posterior, point: Point) -> tuple[Points, Values, Values]:
    """The precise results by their distance from a point: their points, warped values and distances.

    Of those that share a seed only the nearest counts, since they share their luck.
    """
    results, gp = posterior.results, posterior.gp
    is_known = ~np.isnan(results.values) & ~np.isnan(results.estimates)
    is_known &= ~slipped(results.points, results.values)
    is_precise = is_known & (results.errors <= tuning.IMPRECISE * np.quantile(results.errors[is_known], 0.25))
    points, values = results.points[is_precise], np.clip(results.estimates[is_precise], -LARGEST, LARGEST)
    offsets = cube.offsets(points, point)
    order = np.argsort(distances := np.linalg.norm(offsets / gp.kernel.lengths, axis=1), kind="stable")
    order = order[are_first(results.seeds[is_precise][order])]
    return points[order], gp.warp(values[order]), distances[order]


def _expected_value(cube: Cube, posterior: Posterior, point: Point) -> float:
    """The model's value with the residuals around it: smoothing lowers a peak, and a warp skews noise."""
    gp, (points, values, _) = posterior.gp, _nearest(cube, posterior, point)
    mean, *fitted = gp.mean(np.vstack([point, points[: tuning.AROUND]]))
    residuals = values[: tuning.AROUND] - fitted
    if not gp.data.is_binary:
        residuals = residuals[np.abs(residuals) <= tuning.OUTLIER * np.sqrt(gp.noise(np.array(fitted)))]
    outliers = posterior.objective.outliers
    is_mean = len(residuals) and (gp.data.is_binary or (outliers and outliers.is_mean))
    return float(gp.warp.undo(mean + (residuals if is_mean else np.zeros(1))).mean())


def _nearby_range(cube: Cube, posterior: Posterior, point: Point) -> tuple[float, float]:
    """What the values around a point allow for, since a smooth model misses ripples and cusps."""
    _, values, distances = _nearest(cube, posterior, point)
    count = tuning.AROUND if posterior.gp.data.is_binary else tuning.NEAREST
    low, high = mean_interval(nearest := values[: max(count, np.count_nonzero(distances == 0))])
    if posterior.results.stopped.any():  # the runs that are let finish are those with lucky starts
        high += tuning.SURVIVOR_SDS * nearest.std()
    distances, values = distances[: tuning.AROUND], values[: tuning.AROUND]
    if distances[0] > 0 and np.ptp(distances) > 0.01 * distances[0]:
        low = min(low, stats.linregress(distances, values).intercept)  # the tip, if they lie on a cone
    low, high = posterior.gp.warp.undo(np.array([low, high])).tolist()
    return low, high

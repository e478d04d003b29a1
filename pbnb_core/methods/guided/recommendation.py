"""The point that a guided method recommends, with an interval for its value."""

import numpy as np
from scipy import stats

from pbnb_core.common.arrays import LARGEST, Array, Point
from pbnb_core.common.statistics import mean_interval
from pbnb_core.methods.base import Context, Incumbent
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.methods.incumbents import best_exact
from pbnb_core.model.candidates import lowest_mean
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

DESCENT_ROUNDS = 12
INTERVAL_SDS = 3  # two would do if the model were right; three gives 95% on the benchmarks
NEAREST, ON_CONE = 5, 30  # values that widen the interval: more are steadier, but lie further away


def recommend(context: Context, posterior: Posterior | None) -> Incumbent | None:
    if posterior is None or posterior.is_exact or posterior.repeats.are_refused:
        return _best_evaluation(context, posterior)
    gp = posterior.gp
    with single_threaded():
        if (region := TrustRegion(context.cube, gp, exact=False)).is_surprising:
            return _by_its_own_values(posterior, region)
        rounds = 0 if context.recommend_evaluated else DESCENT_ROUNDS
        point = lowest_mean(context.cube, posterior, context.rng("recommend"), rounds)
        mean, sd = gp.predict(point[None])
    low, value, high = gp.warp.undo(mean + np.array([-1, 0, 1]) * INTERVAL_SDS * sd)
    near_low, near_high = _nearby_range(context, point, gp.kernel.lengths)
    return Incumbent(point, value, (min(low, near_low), max(high, near_high)), "model")


def _best_evaluation(context: Context, posterior: Posterior | None) -> Incumbent | None:
    best = best_exact(context.ledger)
    if best is None or posterior is None or posterior.is_exact:
        return best
    # An objective that refuses repeats is likely free of noise, but that cannot be checked.
    low, high = _nearby_range(context, best.point, posterior.gp.kernel.lengths)
    return Incumbent(best.point, best.value, (min(low, best.value), max(high, best.value)), "model")


def _by_its_own_values(posterior: Posterior, region: TrustRegion) -> Incumbent:
    data, row = posterior.gp.data, region.best_row()
    reach = region.luck(row) * np.array([-1, 0, 1])
    low, value, high = data.warp.undo(data.targets[row] + reach)
    return Incumbent(data.points[row], value, (low, high), "model")


def _nearby_range(context: Context, point: Point, lengths: Array) -> tuple[float, float]:
    """What the raw values around a point allow for, since a smooth model misses ripples and cusps."""
    points, values = context.ledger.results()
    points, values = points[~np.isnan(values)], np.clip(values[~np.isnan(values)], -LARGEST, LARGEST)
    offsets = np.where(context.cube.categorical, points != point, points - point)
    distances = np.linalg.norm(offsets / lengths, axis=1)
    order = np.argsort(distances, kind="stable")
    low, high = mean_interval(values[order[: max(NEAREST, np.count_nonzero(distances == 0))]])
    distances, values = distances[order[:ON_CONE]], values[order[:ON_CONE]]
    if distances[0] > 0 and np.ptp(distances) > 0.01 * distances[0]:
        low = min(low, stats.linregress(distances, values).intercept)  # the tip, if they lie on a cone
    return low, high

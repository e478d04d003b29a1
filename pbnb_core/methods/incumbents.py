"""Recommending a point without a model, and without believing its luck."""

import numpy as np

from pbnb_core.common.arrays import LARGEST, Point, Values
from pbnb_core.common.ledger import Ledger
from pbnb_core.common.statistics import mean_interval
from pbnb_core.methods.base import Context, Incumbent
from pbnb_core.methods.tally import Tally


def best_exact(ledger: Ledger) -> Incumbent | None:
    """The best evaluation of a noise-free objective."""
    values = ledger.value.data
    if np.isnan(values).all():
        return None
    row = np.nanargmin(values, keepdims=True)
    value = float(values[row[0]])
    return Incumbent(ledger.coordinates(row)[0], value, (value, value), "exact")


def from_fresh_draws(point: Point, values: Values) -> Incumbent | None:
    """A chosen point's estimate. The draws that chose it would flatter it."""
    values = np.clip(values[~np.isnan(values)], -LARGEST, LARGEST)
    return (
        Incumbent(point, float(values.mean()), mean_interval(values), "replications") if len(values) else None
    )


def _chosen(tally: Tally, best: int) -> Incumbent:
    """One of the points, with an interval that holds for all of them at once."""
    interval = mean_interval(tally.values[tally.kind == best], 0.05 / len(tally.points))
    return Incumbent(tally.points[best], float(tally.means[best]), interval, "replications")


def best_noisy(tally: Tally, ceilings: Values, favourite: Incumbent | None) -> Incumbent | None:
    """The method's favourite, or else the best mean, unless another point is clearly better."""
    if not len(tally.points):
        return favourite
    if favourite is None:
        is_repeated = tally.counts >= min(2, tally.counts.max())
        favourite = _chosen(tally, int(np.argmin(np.where(is_repeated, tally.means, np.inf))))
        to_beat = favourite.value  # which its luck has lowered already
    else:
        to_beat = favourite.interval[0]
    rival = int(np.argmin(ceilings))
    is_better = ceilings[rival] < to_beat and (tally.points[rival] != favourite.point).any()
    return _chosen(tally, rival) if is_better else favourite


def recommend(context: Context, confirmed: Incumbent | None) -> Incumbent | None:
    if not context.noisy:
        return best_exact(context.ledger)
    tally = Tally(context.ledger)
    return best_noisy(tally, tally.ceilings(), confirmed)

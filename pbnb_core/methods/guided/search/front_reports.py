"""What `GuidedSearch` states of several objectives."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.common.arrays import Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import Partition
from pbnb_core.methods.base import Context, History, Incumbent, Report, history_row
from pbnb_core.methods.guided.feasibility import with_constraints
from pbnb_core.methods.guided.remarks import remarks_on
from pbnb_core.methods.guided.search.bounding import MOST_SORTED
from pbnb_core.methods.guided.search.front_model import FrontModel
from pbnb_core.methods.guided.search.reports import DESCRIBED_SHARE
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

FRONT_ROUNDS = 16  # of evolution on the models

MODEL_OPINION = "The front and the regions are a model's opinion."
ALL_KNOWN = "Every setting has been tried, so the undecided ones are exactly those that no other beats."


@single_threaded()
def iteration(cube: Cube, posterior: Posterior, rng: np.random.Generator) -> dict[str, Any]:
    model = FrontModel(cube, posterior)
    row = history_row(posterior.n, np.nan, model.bound(model.evaluated, 2, rng).status_shares())
    return {name: figure for name, figure in row.items() if name != "value"}


@single_threaded()
def report(
    context: Context, posterior: Posterior | None, history: History, is_ripe: bool, within: Cube | None = None
) -> Report:
    found = Report(None, Partition(context.cube), history, remarks=(MODEL_OPINION,))
    if posterior is None or np.isnan(posterior.results.values).all():
        return found
    model, rng = FrontModel(within or context.cube, posterior), context.rng("report")
    may_guess = is_ripe and posterior.is_feasible.any() and not posterior.failures.is_local
    front = model.front(FRONT_ROUNDS if may_guess and not context.recommend_evaluated else 0, rng)
    row, is_exact = front.balanced, not np.ptp(front.intervals[front.balanced], axis=1).any()
    best = Incumbent(
        front.points[row],
        front.values[row, 0],
        tuple(front.intervals[row, 0]),
        "exact" if is_exact else "model",
    )
    noticed = remarks_on(context, posterior, best.point)
    found = replace(found, incumbent=best, front=front, remarks=(*noticed, MODEL_OPINION))
    if posterior.constraints:
        found = replace(
            found,
            incumbent=with_constraints(context, posterior, best),
            feasibility=posterior.constraints.chance,
        )
    if not is_ripe:
        return found
    if context.exhausted and not context.ledger.n_pending and context.cube.size <= MOST_SORTED:
        found = replace(found, remarks=(*noticed, ALL_KNOWN))
    return replace(
        found,
        partition=partial(_boxes, model, front.points, context.rng("boxes")),
        delta=DESCRIBED_SHARE,
        predict=partial(model.distance, front.points),
    )


@single_threaded()
def _boxes(model: FrontModel, front: Points, rng: np.random.Generator) -> Partition:
    return model.bound(front, 8, rng)

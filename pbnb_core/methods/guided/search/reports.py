"""What `GuidedSearch` states of one objective."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import Partition
from pbnb_core.methods.base import Context, History, Report, history_row
from pbnb_core.methods.guided.recommendation import recommend
from pbnb_core.methods.guided.remarks import remarks_on
from pbnb_core.methods.guided.search.bounding import bound, bound_cautiously
from pbnb_core.methods.guided.search.gain import gain_bound
from pbnb_core.methods.guided.tabulated import Table
from pbnb_core.model.global_model import GlobalModel
from pbnb_core.model.surrogate import Posterior

DESCRIBED_SHARE = 0.1

NO_NOISE = "Repeats gave the same values, so the objective is taken to have no noise."
IGNORED_SEED = " Their seeds differed, so check that it uses its seed."
ALL_KNOWN = "Every setting has been evaluated, so the undecided ones are exactly the best."
ALL_TRIED = "Every setting has been tried. The undecided ones are the best that worked, and some never did."
ALL_THE_SAME = "Every value so far is the same, so no point is better than another."
MODEL_OPINION = (
    "The regions are a model's opinion. A pruned box cannot hold the optimum, but may still be good."
)


def iteration(cube: Cube, posterior: Posterior, rng: np.random.Generator) -> dict[str, Any]:
    partition, feasible = (
        bound(cube, posterior, np.empty((0, cube.dim)), rng, 2),
        posterior.gp.fitted[posterior.is_feasible],
    )
    best = posterior.gp.warp.undo(feasible.min()) if len(feasible) else np.nan
    return history_row(posterior.n, float(best), partition.status_shares())


def report(context: Context, posterior: Posterior | None, history: History, is_ripe: bool) -> Report:
    """Until it `is_ripe`, no box is pruned or described."""
    cube, best = context.cube, recommend(context, posterior)
    found = Report(best, Partition(cube), history, remarks=(MODEL_OPINION,))
    if posterior is None or best is None:
        return found
    noticed = [NO_NOISE + IGNORED_SEED * context.is_seeded] * (
        best.basis == "exact" and context.noisy
    ) + remarks_on(context, posterior, best.point)
    chance = posterior.constraints.chance if posterior.constraints else None
    found = replace(found, feasibility=chance, remarks=(*noticed, MODEL_OPINION))
    is_flat = np.ptp(posterior.gp.data.targets) == 0 and not posterior.failures.any and not chance
    if (
        is_flat
        and is_ripe
        and np.nanmin(values := posterior.results.values, initial=np.inf)
        == np.nanmax(values, initial=-np.inf)
    ):
        return replace(found, remarks=(ALL_THE_SAME,))
    described = replace(found, delta=DESCRIBED_SHARE, predict=GlobalModel(posterior.objective))
    if best.basis == "exact" and (table := _table(cube, posterior)):
        remarks = (*noticed, ALL_TRIED if posterior.failures.any else ALL_KNOWN)
        return replace(described, partition=table.optimum, remarks=remarks, is_exact=True, gain=lambda: 0.0)
    if not is_ripe:
        return found
    gain = partial(gain_bound, cube, posterior, best.point, context.rng("gain"))
    return replace(
        described,
        partition=partial(bound_cautiously, cube, posterior, best.point, context.rng("report")),
        gain=gain
        if posterior.is_feasible.any() and not np.isnan(best.value) and posterior.results.n_scenarios > 2
        else None,
    )


def _table(cube: Cube, posterior: Posterior) -> Table | None:
    results = posterior.results
    if not cube.finite or results.stopped.any():
        return None
    chances = posterior.constraints.chance(results.points)
    is_clear = np.isin(chances, (0, 1)) | results.failed
    values = np.where(chances == 1, results.values, np.nan)
    is_own = ~results.rounded & (results.failed | ~np.isnan(results.values) | (chances == 0))  # and no slip
    return Table.of(cube, results.points[is_own], values[is_own]) if is_clear.all() else None

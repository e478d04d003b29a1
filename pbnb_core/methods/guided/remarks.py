"""What a model has noticed that the recommendation's value leaves out or takes in."""

import numpy as np

from pbnb_core.common.arrays import Point
from pbnb_core.common.formatting import listed
from pbnb_core.common.seeds import are_first
from pbnb_core.methods.base import Context
from pbnb_core.methods.guided.trust_region import TrustRegion
from pbnb_core.model import tuning
from pbnb_core.model.slips import FEWEST
from pbnb_core.model.surrogate import Posterior


def remarks_on(context: Context, posterior: Posterior, best: Point) -> list[str]:
    remarks = []
    for sign, output in zip(context.signs, posterior.objectives, strict=False):
        if (outliers := output.outliers) is None:
            continue
        remarks += [
            f"The value {sign * output.results.values[at]:.6g} of evaluation {output.results.rows[at]} is "
            "set aside: it is far from the others at or around its setting, and no other value is like it."
            for at in np.flatnonzero(outliers.slips)
        ]
        if len(rows := output.results.rows[outliers.recurring]):
            named = listed([f"evaluation {row}" for row in rows], ", ", 50)
            remarks.append(
                f"{len(rows):,} values were far from the usual by chance: {named}. "
                + ("They count in full in the mean." if outliers.is_mean else "The median leaves them out.")
            )
    results, region = (
        posterior.results,
        TrustRegion(context.cube, posterior.gp, posterior.objective.is_exact, posterior.is_feasible),
    )
    rows = results.rows[(results.points == best).all(axis=1) & ~np.isnan(results.values)]
    if len(rows) and len(posterior.gp.data) >= FEWEST and (region.point == best).all() and region.is_alone:
        remarks.append(
            f"The recommendation rests on evaluation {rows[0]} alone, which is far better than any other. "
            "Check it."
        )
    if results.n_scenarios == 1:
        seed = results.seeds[~np.isnan(results.values)][0]
        remarks.append(f"Every value is of the seed {seed}, so the answer is about that scenario alone.")
    if not posterior.objective.declared_exact:
        failed = posterior.failures.tries_near(best, tuning.AROUND)
        kind = "evaluations" if are_first(results.seeds).all() else "first runs of a seed"
        if failed.sum() > 1 and failed.mean() >= tuning.OFTEN:
            remarks.append(
                f"{failed.sum()} of the {len(failed)} {kind} nearest to the recommendation failed, so "
                "it may often fail too. Its value is that of the runs that work."
            )
    return remarks

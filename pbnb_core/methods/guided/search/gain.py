"""A model's bound on how much better than a given point the best one may be."""

import numpy as np

from pbnb_core.common.arrays import LARGEST, Point, Points, Values
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.guided.search.branches import is_untried
from pbnb_core.model import tuning
from pbnb_core.model.candidates import around, leaders
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

ROUNDS = 3


@single_threaded()
def gain_bound(cube: Cube, posterior: Posterior, best: Point, rng: np.random.Generator) -> float:
    """The worst that `best` may be, less the best that any probe may be, in the objective's units."""
    gp, lengths = posterior.gp, posterior.gp.kernel.lengths

    def at_odds(points: Points, side: int) -> Values:
        means, sds = posterior.objective.predict(points)
        return means + side * tuning.GAIN_SDS * sds

    centres = np.vstack([np.tile(best, (tuning.CANDIDATES, 1)), leaders(posterior, tuning.CANDIDATES, rng)])
    lowest = highest = at_odds(best[None], 1)[0]
    for _ in range(ROUNDS):
        probes = np.vstack(
            [around(cube, centres, lengths, rng), cube.snap(rng.random((tuning.CANDIDATES, cube.dim)))]
        )
        probes = probes[cube.feasible(probes) & ~posterior.failures.is_closed(probes)]
        if len(probes := probes[posterior.constraints.chance(probes) > tuning.MAY_BE_FEASIBLE]):
            if is_untried(cube, posterior.results.points, probes).any():
                return np.inf
            lows = at_odds(probes, -1)
            lowest, centres = (
                min(lowest, lows.min()),
                probes[np.argsort(lows)[:10]].repeat(tuning.CANDIDATES // 10, axis=0),
            )
    low, high = gp.warp.undo(np.array([lowest, highest]))
    least, most = np.clip(
        [np.nanmin(posterior.results.values), np.nanmax(posterior.results.values)], -LARGEST, LARGEST
    )
    gain = max(min(high, 2 * most - least) - low, 0)  # a logarithm's doubt can run to any size
    return float(gain * (1 + tuning.RIPE_PER_AXIS * gp.kernel.embedding.n_free / posterior.n))

"""A model's bound on how much better than a given point the best one may be."""

import numpy as np

from pbnb_core.common.arrays import Point, Points, Values
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.guided.search.branches import is_untried
from pbnb_core.model.candidates import around, leaders
from pbnb_core.model.constraints import MAY_BE_FEASIBLE
from pbnb_core.model.surrogate import Posterior
from pbnb_core.model.threads import single_threaded

GAIN_SDS = 4.0  # far more than a right model would need, since ripples and cusps escape it
YOUTH = 6  # results for each parameter, at which the bound is doubled for doubt about the model itself
PROBES, ROUNDS = 300, 3


@single_threaded()
def gain_bound(cube: Cube, posterior: Posterior, best: Point, rng: np.random.Generator) -> float:
    """The worst that `best` may be, less the best that any probe may be, in the objective's units."""
    gp, lengths = posterior.gp, posterior.gp.kernel.lengths

    def at_odds(points: Points, side: int) -> Values:
        means, sds = gp.predict_exact(points) if posterior.is_exact else gp.predict(points)
        return means + side * GAIN_SDS * sds

    centres = np.vstack([np.tile(best, (PROBES, 1)), leaders(posterior, PROBES, rng)])
    lowest = highest = at_odds(best[None], 1)[0]
    for _ in range(ROUNDS):
        probes = np.vstack([around(cube, centres, lengths, rng), cube.snap(rng.random((PROBES, cube.dim)))])
        probes = probes[cube.feasible(probes) & ~posterior.failures.is_closed(probes)]
        if len(probes := probes[posterior.constraints.chance(probes) > MAY_BE_FEASIBLE]):
            if is_untried(cube, posterior.results.points, probes).any():
                return np.inf
            lows = at_odds(probes, -1)
            lowest, centres = (
                min(lowest, lows.min()),
                probes[np.argsort(lows)[:10]].repeat(PROBES // 10, axis=0),
            )
    gain = np.diff(gp.warp.undo(np.array([lowest, highest])))[0]
    return float(gain * (1 + YOUTH * gp.kernel.embedding.n_free / posterior.n))

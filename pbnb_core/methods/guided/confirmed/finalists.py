"""Choosing the finalists, by the model."""

import numpy as np

from pbnb_core.common.arrays import Point, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.methods.base import Context
from pbnb_core.methods.guided.boundary import constrained_optimum
from pbnb_core.methods.guided.confirmed.sequences import student_reach
from pbnb_core.methods.guided.feasibility import margins as margins_of
from pbnb_core.methods.guided.recommendation import BOUNDARY_ROUNDS
from pbnb_core.model import tuning
from pbnb_core.model.surrogate import Posterior

TYPICAL_RISK = 0.004  # of the bound on one constraint for one finalist


def finalists(
    context: Context, posterior: Posterior, best: Point, given: list[Point], count: int, rounds: int
) -> Points:
    """The recommendation first. The race is expected to have so many `rounds`."""
    chosen = [best, *_provably_feasible(context, posterior, best, rounds)][:count]
    return np.vstack([*chosen, _runners_up(context.cube, posterior, chosen + given, count - len(chosen))])


def _provably_feasible(context: Context, posterior: Posterior, best: Point, rounds: int) -> list[Point]:
    """A setting well inside the noisy constraints, if the best one is too close for a race to tell."""
    if not posterior.constraints:
        return []
    excesses, sds = (part[:, 0] for part in posterior.constraints.predict(best[None], recall=False))
    noises = np.sqrt(
        [one.gp.noise(np.array(one.limit)) * (not one.is_exact) for one in posterior.constraints]
    )
    room = noises * (student_reach(rounds, TYPICAL_RISK) + tuning.SURE_SDS / np.sqrt(rounds))
    if (excesses + room <= 0).all() or not room.any():
        return []
    margins = np.maximum(room / sds, margins_of(posterior))
    points = posterior.gp.data.points
    is_inside = (posterior.constraints.predict(points)[0] + room[:, None] <= 0).all(
        axis=0
    ) & posterior.allows(points)
    found = list(points[is_inside][np.argsort(posterior.gp.trusted[is_inside])[:1]])
    if not context.recommend_evaluated and not posterior.failures.is_local:
        found.append(
            constrained_optimum(
                context.cube, posterior, best, margins, context.rng("inside"), BOUNDARY_ROUNDS
            )
        )
    return sorted(found, key=lambda point: posterior.gp.mean(point[None])[0])[:1]


def _runners_up(cube: Cube, posterior: Posterior, taken: list[Point], count: int) -> Points:
    """The best evaluated points that really differ from those `taken`, and from each other."""
    gp = posterior.gp
    points, lengths = gp.data.points, gp.kernel.lengths
    weights = np.minimum(2 * lengths.min() / lengths, 1)  # an idle parameter makes no difference
    is_doubtful = (posterior.constraints.chance(points) < 0.5) | (posterior.failures(points) > 0.5)
    order = np.lexsort((gp.trusted, is_doubtful))
    points = points[order[posterior.allows(points)[order]]]
    chosen = list(taken)
    for at in range(len(taken) + count):
        if at == len(chosen):
            if not len(points):
                break
            chosen.append(points[0])
        is_shared = cube.active(points) & cube.active(chosen[at][None])
        offsets = np.abs(cube.offsets(points, chosen[at])) * is_shared
        points = points[(offsets * weights).max(axis=1) >= tuning.REALLY_DIFFERENT]
    return np.reshape(chosen[len(taken) :], (-1, cube.dim))

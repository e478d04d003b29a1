"""Choosing the finalists, by the model."""

import numpy as np

from pbnb_core.common.arrays import Point, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning
from pbnb_core.model.surrogate import Posterior


def runners_up(cube: Cube, posterior: Posterior, taken: list[Point], count: int) -> Points:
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

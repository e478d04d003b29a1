"""The parts of a conditional space that no result speaks of. One branch says nothing of another."""

import numpy as np

from pbnb_core.common.arrays import Mask, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning

FEWEST_VALUES = 3  # of an ordered parameter, which show a first curve


def is_untried(cube: Cube, tried: Points, points: Points) -> Mask:
    """Whether each point has a category that was never tried, or a parameter that has had few values.

    Outside a conditional space, only a parameter that has had one value counts, as a given one may.
    """
    if not cube.conditions:
        return np.asarray(((points != tried[0]) & (tried == tried[0]).all(axis=0)).any(axis=1))
    was_active, is_new = cube.active(tried), np.empty(points.shape, dtype=bool)
    for axis in range(cube.dim):
        seen = np.unique(tried[was_active[:, axis], axis])
        if cube.categorical[axis]:
            is_new[:, axis] = ~np.isin(points[:, axis], seen)
        else:
            is_new[:, axis] = len(seen) < min(FEWEST_VALUES, cube.count[axis])
    return np.asarray((is_new & cube.active(points)).any(axis=1))


def in_a_new_branch(cube: Cube, tried: Points, rng: np.random.Generator) -> Points:
    """A point in a branch that was never tried, if there is one. No model could do better."""
    points, was_active = cube.uniform(tuning.CANDIDATES, rng), cube.active(tried)
    is_active, is_new = cube.active(points), np.zeros(tuning.CANDIDATES, dtype=bool)
    for fork in {parent for _, parent, spans in cube.conditions if spans and cube.categorical[parent]}:
        is_new |= is_active[:, fork] & ~np.isin(points[:, fork], tried[was_active[:, fork], fork])
    return points[is_new][:1]

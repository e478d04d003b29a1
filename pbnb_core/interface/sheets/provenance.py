"""Whether a sheet is of this run. Users change a few cells, but another run's agree by chance alone."""

import numpy as np

from pbnb_core.common.arrays import Mask, Points
from pbnb_core.geometry.cube import Cube

NEAR = 0.025  # of an axis, within which a number looks like the one that was asked
KEPT = 0.7  # the share of cells that are taken to look so in a sheet of this run
FOREIGN = 2.0  # the log odds from which a sheet is taken to be of another run


def foreign_cells(cube: Cube, points: Points, asked: Points, recorded: Points) -> Mask | None:
    """If the `points` seem to be of another run, the cells that are neither as `asked` nor as `recorded`."""

    def are_near(others: Points) -> Mask:
        return np.asarray(np.abs(cube.offsets(points, others)) <= NEAR)

    agrees, by_chance = (
        are_near(asked) | are_near(recorded),
        np.maximum(1 / cube.count, 2 * NEAR * ~cube.categorical),
    )
    if len(points) > 2:  # a column that is nearly the same in every row says nothing
        shifted = [are_near(np.roll(asked, by, axis=0)) for by in (1, 2)]
        by_chance = np.maximum(by_chance, np.mean(shifted, axis=(0, 1)))
    by_chance = np.minimum(by_chance, KEPT)
    odds = np.where(agrees, by_chance / KEPT, (1 - by_chance) / (1 - KEPT))
    return ~agrees if np.log(odds).sum() > FOREIGN else None

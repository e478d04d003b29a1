"""Problems with wide, mediocre plateaus, rival basins and heavy noise."""

import numpy as np
from scipy import special
from yardstick import Problem


def _bump(u, centre, width):
    return np.exp(-(((u - centre) / width) ** 2).sum(axis=1) / 2)


def plateau(u):
    """Half of the best on a third of the space, and a hill elsewhere. One parameter is idle."""
    shelf = 0.5 * special.expit(25 * (u[:, 0] + u[:, 1] - 1.2))
    return -np.maximum(shelf, _bump(u[:, :4], [0.25, 0.3, 0.7, 0.4], 0.17))


def basins(u):
    """The wider a basin is, the shallower."""
    centres = np.array([[7, 7, 3, 6, 4], [2, 8, 7, 3, 6], [8, 2, 7, 2, 3], [3, 2, 3, 7, 7]]) / 10
    shapes = zip(centres, (0.3, 0.25, 0.22, 0.2), (0.55, 0.65, 0.75, 1.0), strict=True)
    return -np.max([depth * _bump(u, centre, width) for centre, width, depth in shapes], axis=0)


RUGGED_PROBLEMS = [
    Problem("plateau-5", 5, plateau, -1.0, noise_sd=0.4),
    Problem("basins-5", 5, basins, -1.0, noise_sd=0.15),
]

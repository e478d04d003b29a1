"""Points worth scoring: near good ones, at many scales."""

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.cube import Cube
from pbnb_core.surrogate.model import Belief


def around(
    cube: Cube,
    centres: Array,
    lengths: Array,
    rng: np.random.Generator,
    reach: tuple[float, float] = (0.01, 0.7),
) -> Array:
    """One point near each centre, within `reach` length scales. Some coordinates move, a few anywhere."""
    n, dim = centres.shape
    scale = np.exp(rng.uniform(np.log(reach[0]), np.log(reach[1]), (n, 1))) * np.minimum(lengths, 1)
    moves = rng.random((n, dim)) < np.exp(rng.uniform(np.log(0.5 / dim), 0.3, (n, 1)))
    moves &= ~cube.categorical | (rng.random((n, dim)) < 0.3)
    moves[np.arange(n), rng.integers(dim, size=n)] = True
    jumps = cube.categorical | (rng.random((n, dim)) < 0.2 / np.maximum(moves.sum(axis=1, keepdims=True), 2))
    # A step of less than a cell would leave a discrete coordinate where it is.
    scale = np.maximum(scale, 0.5 / cube.count)
    moved = np.where(jumps, rng.random((n, dim)), centres + scale * rng.standard_normal((n, dim)))
    return cube.snap(np.where(moves, moved, centres))


def lowest_mean(cube: Cube, belief: Belief, rng: np.random.Generator, rounds: int) -> Array:
    """A feasible point at which the model's mean is lowest, by `rounds` of descent from the best result."""
    process = belief.process
    points = process.evidence.points
    if belief.hazard.is_local:
        rounds = 0  # the mean says nothing about where evaluations fail, so keep to points that have worked
    best, value = points[np.argmin(process.fitted)], process.fitted.min()
    lengths = np.minimum(process.kernel.lengths, 1)
    for reach in 0.15 * 0.75 ** np.arange(rounds):
        trials = around(cube, np.tile(best, (48, 1)), lengths, rng, (reach / 10, reach))
        means = process.mean(np.vstack([best, best + np.diag(1e-4 * lengths * ~cube.discrete)]))
        if (slope := (means[1:] - means[0]) * ~cube.discrete).any():
            steps = np.geomspace(0.002, 0.4, 12)[:, None] * lengths * slope / np.linalg.norm(slope)
            trials = np.vstack([trials, cube.snap(best - steps)])
        trials = trials[cube.feasible(trials)]
        if len(trials) and (means := process.mean(trials)).min() < value:
            best, value = trials[np.argmin(means)], means.min()
    return best

"""Points worth scoring: near good ones, at many scales."""

import numpy as np

from pbnb_core.common.arrays import Array, Point, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.model.surrogate import Posterior

# How many coordinates move is log-uniform between these: few suit separable functions, all rotated ones.
FEWEST_MOVES, LOG_MOST_SHARE = 0.5, 0.3
CATEGORY_MOVES = 0.3  # as often as other coordinates do, since a new category is a long way off
JUMPS = 0.2  # coordinates of a point that are drawn anywhere: more explores, and spoils more points

DESCENT_TRIALS = 48  # in each round, beside the steps down the gradient
FIRST_REACH, REACH_DECAY = 0.15, 0.75  # in length scales; a faster decay is precise sooner, but nearer
LEASH = 0.3  # over the length scale: how far a descent may go along an axis
GRADIENT_STEPS = np.geomspace(0.002, 0.4, 12)[:, None]


def around(
    cube: Cube,
    centres: Points,
    lengths: Array,
    rng: np.random.Generator,
    reach: tuple[float, float] = (0.01, 0.7),
) -> Points:
    """One point near each centre, within `reach` length scales. Some coordinates move, a few anywhere."""
    (n, dim), active = centres.shape, cube.active(centres)
    if cube.conditions:  # a move to another branch finds fresh values there
        centres = np.where(active, centres, rng.random((n, dim)))
    scale = np.exp(rng.uniform(np.log(reach[0]), np.log(reach[1]), (n, 1))) * np.minimum(lengths, 1)
    moves = rng.random((n, dim)) < np.exp(rng.uniform(np.log(FEWEST_MOVES / dim), LOG_MOST_SHARE, (n, 1)))
    moves &= ~cube.categorical | (rng.random((n, dim)) < CATEGORY_MOVES)
    moves &= active
    moves[np.arange(n), (rng.random((n, dim)) * active).argmax(axis=1)] = True
    jump_chance = JUMPS / np.maximum(moves.sum(axis=1, keepdims=True), 2)
    jumps = cube.categorical | (rng.random((n, dim)) < jump_chance)
    # A step of less than a cell would leave a discrete coordinate where it is.
    scale = np.maximum(scale, 0.5 / cube.count)
    moved = np.where(jumps, rng.random((n, dim)), centres + scale * rng.standard_normal((n, dim)))
    return cube.canonical(cube.snap(np.where(moves, moved, centres)))


def lowest_mean(cube: Cube, posterior: Posterior, rng: np.random.Generator, rounds: int) -> Point:
    """A feasible point at which the model's mean is lowest, by `rounds` of descent from the best result."""
    gp = posterior.gp
    if posterior.failures.is_local:
        rounds = 0  # the mean says nothing about where evaluations fail, so keep to points that have worked
    start = best = gp.data.points[row := np.argmin(gp.trusted)]
    value, lengths = gp.fitted[row], np.minimum(gp.kernel.lengths, 1)
    # Along an axis that seems idle there is little to gain, and much to lose if it is not.
    leash = np.where(cube.categorical, np.inf, np.maximum(LEASH / gp.kernel.lengths, 1 / cube.count))
    for reach in FIRST_REACH * REACH_DECAY ** np.arange(rounds):
        trials = around(cube, np.tile(best, (DESCENT_TRIALS, 1)), lengths, rng, (reach / 10, reach))
        means = gp.mean(np.vstack([best, best + np.diag(1e-4 * lengths * ~cube.discrete)]))
        if (slope := (means[1:] - means[0]) * ~cube.discrete).any():
            steps = GRADIENT_STEPS * lengths * slope / np.linalg.norm(slope)
            trials = np.vstack([trials, cube.snap(best - steps)])
        trials = cube.made_feasible(cube.snap(np.clip(trials, start - leash, start + leash)), rng)
        if len(trials) and (means := gp.mean(trials)).min() < value:
            best, value = trials[np.argmin(means)], means.min()
    return best


def leaders(posterior: Posterior, n: int, rng: np.random.Generator) -> Array:
    """Evaluated points from the better half, the best ones most often."""
    order = np.argsort(posterior.gp.fitted)
    if posterior.constraints:  # those that may be feasible, then the others by how nearly they are
        doubts = np.maximum(-posterior.constraints.log_chance(posterior.gp.data.points), 3)
        order = np.lexsort((posterior.gp.fitted, doubts))
    return posterior.gp.data.points[order[(len(order) * 0.5 * rng.random(n) ** 3).astype(int)]]

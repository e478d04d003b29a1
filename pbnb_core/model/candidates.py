"""Points worth scoring: near good ones, at many scales."""

import numpy as np

from pbnb_core.common.arrays import Array, Point, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.model import tuning
from pbnb_core.model.surrogate import Posterior

# How many coordinates move is log-uniform between these: few suit separable functions, all rotated ones.
FEWEST_MOVES, LOG_MOST_SHARE = 0.5, 0.3

FIRST_REACH, REACH_DECAY = 0.15, 0.75  # in length scales; a faster decay is precise sooner, but nearer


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
    moves &= active
    moves[np.arange(n), (rng.random((n, dim)) * active).argmax(axis=1)] = True
    jump_chance = tuning.JUMPS / np.maximum(moves.sum(axis=1, keepdims=True), 2)
    jumps = cube.unordered | (rng.random((n, dim)) < np.where(cube.categorical, tuning.JUMPS, jump_chance))
    # A step of less than a cell would leave a discrete coordinate where it is.
    scale = np.maximum(scale, 0.5 / cube.count)
    stepped = cube.by_rank(cube.by_rank(centres) + scale * rng.standard_normal((n, dim)), undo=True)
    moved = np.where(jumps, rng.random((n, dim)), stepped)
    return cube.canonical(cube.snap(np.where(moves, moved, centres)))


def starts_within(cube: Cube, posterior: Posterior, rng: np.random.Generator) -> Points:
    """Good results moved into a part of the space, and other points of it."""
    if cube.rows is not None:
        return cube.rows
    moved = cube.snap(leaders(posterior, tuning.TRIALS, rng))
    points = np.vstack([moved[cube.feasible(moved)], cube.uniform(tuning.CANDIDATES, rng)])
    is_closed = posterior.failures.is_closed(points)
    return cube.canonical(points[~is_closed | is_closed.all()])


def lowest_mean(cube: Cube, posterior: Posterior, rng: np.random.Generator, rounds: int) -> Point:
    """A feasible point at which the model's mean is lowest, by `rounds` of descent from the best result."""
    gp = posterior.gp
    if posterior.failures.is_local:
        rounds = 0  # the mean says nothing about where evaluations fail, so keep to points that have worked
    best = gp.data.points[row := np.argmin(gp.trusted)]
    value, lengths = gp.fitted[row], np.minimum(gp.kernel.lengths, 1)
    if not cube.is_whole:
        starts = starts_within(cube, posterior, rng)
        best, value = starts[np.argmin(means := gp.mean(starts))], means.min()
    for reach in FIRST_REACH * REACH_DECAY ** np.arange(rounds):
        trials = around(cube, np.tile(best, (tuning.TRIALS, 1)), lengths, rng, (reach / 10, reach))
        trials = cube.made_feasible(trials, rng)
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

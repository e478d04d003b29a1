"""Points of a feasible set that is too thin to hit at random. They are about uniform, and prove nothing."""

from collections.abc import Callable

import numpy as np

from pbnb_core.common.arrays import Mask, Points

CHAINS = 96
FEWEST_MOVES, MOVES_PER_AXIS, MOST_MOVES = 50, 5, 200  # more forget the start better, and cost in proportion
MOST_SHRINKS = 25  # for one move, which can so find a set of 1e-10 of its line
BISECTIONS = 6

Accepts = Callable[[Points], Mask]


def near_corners(dim: int, n: int, rng: np.random.Generator) -> Points:
    """Points drawn toward the lowest corner, the highest or the centre, where thin sets tend to lie."""
    towards = rng.choice([0.0, 1.0, 0.5], (n, 1))
    return towards + (rng.random((n, dim)) - towards) * 10 ** rng.uniform(-3, 0, (n, 1))


def walk(accepts: Accepts, starts: Points, rng: np.random.Generator) -> Points:
    """Slice sampling from feasible `starts`: along an axis, or along the line between two other chains."""
    points, kept = starts[rng.integers(len(starts), size=CHAINS)], []
    dim = points.shape[1]
    moves = min(FEWEST_MOVES + MOVES_PER_AXIS * dim, MOST_MOVES)
    for move in range(moves):
        lines = points[rng.permutation(CHAINS)] - points[rng.permutation(CHAINS)]
        on_axis = (rng.random(CHAINS) < 0.5) | ~lines.any(axis=1)
        lines[on_axis] = np.eye(dim)[rng.integers(dim, size=on_axis.sum())]
        points = _slice(accepts, points, lines, rng)
        if move >= moves // 2:
            kept.append(points)
    return rng.permutation(np.vstack(kept))


def _slice(accepts: Accepts, points: Points, lines: Points, rng: np.random.Generator) -> Points:
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.stack([-points / lines, (1 - points) / lines])
    low = np.where(lines != 0, ends.min(axis=0), -np.inf).max(axis=1)
    high = np.where(lines != 0, ends.max(axis=0), np.inf).min(axis=1)
    moved, rows = points.copy(), np.arange(len(points))
    for _ in range(MOST_SHRINKS):
        steps = low[rows] + rng.random(len(rows)) * (high[rows] - low[rows])
        trials = np.clip(points[rows] + steps[:, None] * lines[rows], 0, 1)
        inside = accepts(trials)
        moved[rows[inside]] = trials[inside]
        low[rows], high[rows] = np.where(steps < 0, steps, low[rows]), np.where(steps < 0, high[rows], steps)
        if not len(rows := rows[~inside]):
            break
    return moved


def pulled_inside(accepts: Accepts, points: Points, anchors: Points) -> Points:
    """Each infeasible point moved toward its feasible anchor, as little as bisection can tell."""
    rows, points = np.flatnonzero(~accepts(points)), points.copy()
    low, high, lines = np.full(len(rows), -8.0), np.zeros(len(rows)), anchors[rows] - points[rows]
    for _ in range(BISECTIONS if len(rows) else 0):  # on the logarithm of the way
        middle = (low + high) / 2
        inside = accepts(points[rows] + np.exp(middle)[:, None] * lines)
        low, high = np.where(inside, low, middle), np.where(inside, middle, high)
    points[rows] += np.exp(high)[:, None] * lines
    return points

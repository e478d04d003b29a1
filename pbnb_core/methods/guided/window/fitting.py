"""The largest box whose expected share of bad points is small, found on a model."""

import math
from collections.abc import Callable

import numpy as np
from scipy.stats import qmc

from pbnb_core.common.arrays import Array, Points, Values
from pbnb_core.geometry.box import Box, tally, tidy

FIRST_STEP, STEP_DECAY = 0.4, 0.85  # of a side, by which a face may move in one sweep
EDGES = 41  # places that are tried for a face
AT_BOUND = 0.03  # of the gain, that a face gets for lying on the bound: it is then no limit at all
MOST_PIECES = 2000  # that sets of choices may cut a box into
DIGITS = 3  # of a side, to which its ends are rounded

Risk = Callable[[Points], Values]  # the chance that each point is not good


def _edges(box: Box, axis: int, places: Array) -> Array:
    """The nearest places at which an axis can be cut."""
    cube, places = box.cube, np.clip(places, 0, 1)
    if not cube.discrete[axis]:
        return places
    below, above = (side[:, axis] for side in cube.cell_edges(np.outer(places, np.ones(cube.dim))))
    return np.where(places - below < above - places, below, above)


def _with_neighbours(box: Box, axis: int) -> Array:
    """The ends of a side, and those of the cells on either side of them."""
    places = np.add.outer([box.lower[axis], box.upper[axis]], [-1e-13, 1e-13]).ravel()
    below, above = box.cube.cell_edges(np.outer(np.clip(places, 0, 1), np.ones(box.cube.dim)))
    return np.concatenate([below[:, axis], above[:, axis]])


def _move_faces(box: Box, axis: int, risk: Risk, price: float, step: float, uniform: Array) -> None:
    """Along one axis, take in what has a risk below the `price`, and leave out what has not."""
    wider, (low, high) = box.copy(), (box.lower[axis], box.upper[axis])
    if axis in box.allowed:
        wider.allowed[axis] = np.ones_like(box.allowed[axis])
        gains = tally(box.cube, points := wider.fill(uniform), axis, price - risk(points))
        before, box.allowed[axis] = box.allowed[axis], (gains > 0) | (np.arange(len(gains)) == gains.argmax())
        if math.prod(len(box.spans(other)) for other in box.allowed) > MOST_PIECES:
            box.allowed[axis] = before
        return
    reach = step * (high - low)
    edges = _edges(box, axis, np.linspace(low - reach, high + reach, EDGES))
    edges = np.unique(np.concatenate([edges, [low, high], _with_neighbours(box, axis)]).round(14))
    wider.lower[axis], wider.upper[axis] = edges[0], edges[-1]
    points = wider.fill(uniform)
    totals = np.append(0, np.histogram(points[:, axis], edges, weights=price - risk(points))[0].cumsum())
    bonus = AT_BOUND * price * len(points) * np.isin(edges, (0, 1))
    gains = (totals + bonus) - (totals - bonus)[:, None]  # from the row's edge to the column's
    is_near = [(np.abs(edges - end) <= reach) | box.cube.discrete[axis] for end in (low, high)]
    gains[~(np.outer(*is_near) & (edges[:, None] < edges))] = -np.inf
    box.lower[axis], box.upper[axis] = edges[list(np.unravel_index(np.argmax(gains), gains.shape))]


def grown(box: Box, risk: Risk, aim: float, sweeps: range, size: int, rng: np.random.Generator) -> Box:
    """At the best box all faces have the same risk. That price is steered until the mean risk is `aim`."""
    box, sobol, price = box.copy(), qmc.Sobol(box.cube.dim, rng=rng), min(5 * aim, 0.5)
    check, best = sobol.random(size), None
    for sweep in sweeps:
        uniform = sobol.random(size)
        for axis in np.flatnonzero(box.cube.count > 1).tolist():
            _move_faces(box, axis, risk, price, FIRST_STEP * STEP_DECAY**sweep, uniform)
        impurity = risk(box.fill(check)).mean()
        price = min(price * np.clip(np.sqrt(aim / max(impurity, 1e-9)), 0.6, 1.6), 0.5)
        if impurity <= aim and (best is None or box.volume > best.volume):
            best = box.copy()
    options = [scaled(box, risk, aim, check), best]
    return max((one for one in options if one), key=lambda one: one.volume, default=box)


def _scaled_by(box: Box, factor: float) -> Box:
    """Faces on the bounds of the space stay there."""
    box = box.copy()
    for axis in np.flatnonzero(~box.cube.categorical).tolist():
        ends = np.array([box.lower[axis], box.upper[axis]])
        is_free = (ends > 1e-12) & (ends < 1 - 1e-12)
        moves = (factor - 1) * np.ptp(ends) * np.array([-1, 1]) * is_free / max(is_free.sum(), 1)
        if np.ptp(ends := _edges(box, axis, ends + moves)) > 0:
            box.lower[axis], box.upper[axis] = ends
    return box


def scaled(box: Box, risk: Risk, aim: float, uniform: Array) -> Box | None:
    """The largest box of that shape whose mean risk is within `aim`, if there is one near its size."""
    found, low, high = None, 0.3, 1.7
    for _ in range(7):
        trial = _scaled_by(box, middle := (low + high) / 2)
        if risk(trial.fill(uniform)).mean() <= aim:
            found, low = trial, middle
        else:
            high = middle
    return found


def rounded(box: Box) -> Box:
    """With ends that a person can write down, so that what is printed is what is proved."""
    box, cube = box.copy(), box.cube
    ends = np.array(cube.box_numbers(box.lower, box.upper))
    for axis in np.flatnonzero(~cube.discrete).tolist():
        low, high = ends[:, axis].tolist()
        ends[:, axis] = [tidy(end, low, high, cube.log[axis], DIGITS) for end in (low, high)]
    for side, moved in zip((box.lower, box.upper), cube.to_unit(ends), strict=True):
        side[:] = np.where(cube.discrete | np.isin(side, (0, 1)), side, moved)
    return box

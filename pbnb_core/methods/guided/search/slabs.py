"""Boxes around a set of points, made by cutting off empty slabs."""

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import PRUNED, Partition
from pbnb_core.model import tuning

MOST_TRIED = 6  # axes along which a box without a slab is halved on trial

Slab = tuple[float, int, tuple[float, float], Points]  # its volume, axis and ends, and the box's contenders


def enclose(cube: Cube, contenders: Points, margin: Array, most_cuts: int) -> Partition:
    """Prune every box that holds no contender, cutting off the largest empty slab each time.

    A slab stays `margin` clear of the contenders. If it lies between them, it parts two basins.
    """
    partition = Partition(cube)
    slabs = {0: _best_cut(partition, 0, contenders, margin)}
    for _ in range(most_cuts):
        box = max(slabs, key=lambda box: slabs[box][0])
        size, axis, ends, inside = slabs.pop(box)
        if size == 0:
            break
        parts = [box]
        for end in ends:
            lower, upper = partition.lower[parts[-1]], partition.upper[parts[-1]]
            if lower[axis] < end < upper[axis] and cube.splittable(lower, upper)[axis]:
                cut = cube.cuts(lower, upper, (end - lower[axis]) / (upper[axis] - lower[axis]))[axis]
                parts[-1:] = np.concatenate(
                    partition.split(np.array(parts[-1:]), np.array([axis]), cut)
                ).tolist()
        home = partition.locate(inside, np.full(len(inside), box))
        for part in parts:
            if not (home == part).any():
                partition.status[part] = PRUNED
            elif part == box:
                slabs[part] = (0.0, axis, ends, inside)
            else:
                slabs[part] = _best_cut(partition, part, inside[home == part], margin)
    return partition


def _cuttable(cube: Cube, lower: Array, upper: Array, contenders: Points) -> Mask:
    """A contender stands for all values of the parameters that are inactive in it."""
    return cube.splittable(lower, upper) & cube.active(contenders).all(axis=0)


def _widest_slab(cube: Cube, lower: Array, upper: Array, contenders: Points, margin: Array) -> Slab:
    """The largest empty slab across a box."""
    ordered = np.sort(contenders, axis=0)
    # Few contenders outline their basin poorly, so they are given more room.
    room = np.maximum(margin, (ordered[-1] - ordered[0]) * 2 / len(ordered))
    room = np.where(cube.categorical, 0, room) + 0.5 / cube.count
    starts, ends = np.vstack([lower, ordered + room]), np.vstack([ordered - room, upper])
    shares = (ends - starts) / (upper - lower) * _cuttable(cube, lower, upper, contenders)
    gap, axis = np.unravel_index(np.argmax(shares), shares.shape)
    size = shares[gap, axis] * (upper - lower).prod() if shares[gap, axis] > tuning.THINNEST_SLAB else 0.0
    return float(size), int(axis), (starts[gap, axis], ends[gap, axis]), contenders


def _fork(cube: Cube, contenders: Points) -> tuple[int, float] | None:
    """An axis and a cut that part contenders of two branches."""
    active = cube.active(contenders)
    for child, parent, _ in cube.conditions:
        order = np.argsort(contenders[:, parent])
        if active[:, parent].all() and len(changes := np.flatnonzero(np.diff(active[order, child]))):
            return parent, cube.cell_edges(contenders[order[changes[0]]])[1][parent]
    return None


def _best_cut(partition: Partition, box: int, contenders: Points, margin: Array) -> Slab:
    """The widest slab, a fork or, as for contenders in an L, the cut beside which the widest slab appears."""
    lower, upper, cube = partition.lower[box], partition.upper[box], partition.cube
    best = _widest_slab(cube, lower, upper, contenders, margin)
    if best[0] == 0 and (fork := _fork(cube, contenders)):
        return (upper - lower).prod(), fork[0], (fork[1], fork[1]), contenders
    axes = np.flatnonzero(_cuttable(cube, lower, upper, contenders) & (best[0] == 0))
    for axis in axes[np.argsort(margin[axes])[:MOST_TRIED]]:
        cut, sizes = cube.cuts(lower, upper, 0.5)[axis], []
        is_axis, is_below = np.arange(cube.dim) == axis, contenders[:, axis] < cut
        for low, high, inside in (
            (lower, np.where(is_axis, cut, upper), contenders[is_below]),
            (np.where(is_axis, cut, lower), upper, contenders[~is_below]),
        ):
            sizes.append(_widest_slab(cube, low, high, inside, margin)[0] if len(inside) > 1 else 0.0)
        if sum(sizes) / 2 > best[0]:  # it takes two cuts
            best = (sum(sizes) / 2, int(axis), (cut, cut), contenders)
    return best

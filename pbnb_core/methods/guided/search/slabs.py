"""Boxes around a set of points, made by cutting off empty slabs."""

import numpy as np

from pbnb_core.common.arrays import Array, Points
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import PRUNED, Partition

THINNEST_SLAB = 0.08  # of a box's side: thinner ones prune a little more, in many more boxes


def enclose(cube: Cube, contenders: Points, margin: Array, most_cuts: int) -> Partition:
    """Prune every box that holds no contender, cutting off the largest empty slab each time.

    A slab stays `margin` clear of the contenders. If it lies between them, it parts two basins.
    """
    partition = Partition(cube)
    slabs = {0: _widest_slab(partition, 0, contenders, margin)}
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
                slabs[part] = _widest_slab(partition, part, inside[home == part], margin)
    return partition


def _widest_slab(
    partition: Partition, box: int, contenders: Points, margin: Array
) -> tuple[float, int, tuple[float, float], Array]:
    """The volume, axis and ends of the largest empty slab across a box, and the box's contenders."""
    lower, upper = partition.lower[box], partition.upper[box]
    ordered = np.sort(contenders, axis=0)
    # Few contenders outline their basin poorly, so they are given more room.
    room = np.maximum(margin, (ordered[-1] - ordered[0]) * 2 / len(ordered))
    room = np.where(partition.cube.categorical, 0, room) + 0.5 / partition.cube.count
    starts, ends = np.vstack([lower, ordered + room]), np.vstack([ordered - room, upper])
    shares = (ends - starts) / (upper - lower) * partition.cube.splittable(lower, upper)
    gap, axis = np.unravel_index(np.argmax(shares), shares.shape)
    size = shares[gap, axis] * (upper - lower).prod() if shares[gap, axis] > THINNEST_SLAB else 0.0
    return float(size), int(axis), (starts[gap, axis], ends[gap, axis]), contenders

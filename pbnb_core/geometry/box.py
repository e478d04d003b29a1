"""One box of the kind that a person writes down: a range or a set of choices for each parameter."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pbnb_core.common.arrays import Array, Mask, Points, Values
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import MAINTAINED, UNDECIDED, Partition


def category(cube: Cube, points: Points, axis: int) -> Array:
    return (points[:, axis] * cube.count[axis]).astype(int)


def tally(cube: Cube, points: Points, axis: int, weights: Array | None = None) -> Array:
    return np.bincount(category(cube, points, axis), weights, int(cube.count[axis]))


def tidy(value: float, low: float, high: float, log: bool, digits: int, side: int = 0) -> float:
    """An end of the range from `low` to `high`, rounded to so many digits of that range's width.

    With a `side` of -1 it is rounded down, and with 1 up.
    """
    if (scale := min(high - low, value) if log else high - low) <= 0:
        return value
    places = digits - 1 - math.floor(math.log10(scale))
    rounded = round(value, places)
    return rounded if side * (rounded - value) >= 0 else round(rounded + side * 10.0**-places, places)


@dataclass
class Box:
    """Limits on the ordered axes, and for each categorical axis the allowed choices."""

    cube: Cube
    lower: Array
    upper: Array
    allowed: dict[int, Mask]

    @classmethod
    def around(cls, cube: Cube, points: Points) -> "Box":
        lower, upper = cube.cell_edges(points.min(axis=0))[0], cube.cell_edges(points.max(axis=0))[1]
        allowed = {int(axis): tally(cube, points, int(axis)) > 0 for axis in np.flatnonzero(cube.categorical)}
        return cls(cube, lower, upper, allowed)

    @classmethod
    def of_maintained(cls, partition: Partition) -> "Box | None":
        """The inverse of `partition`."""
        cube, leaves = partition.cube, partition.leaves(MAINTAINED)
        if not len(leaves):
            return None
        lower, upper, allowed = partition.lower[leaves], partition.upper[leaves], {}
        for axis in np.flatnonzero(cube.categorical).tolist():
            centres = (np.arange(cube.count[axis]) + 0.5)[:, None] / cube.count[axis]
            allowed[axis] = ((lower[:, axis] < centres) & (centres < upper[:, axis])).any(axis=1)
        return cls(cube, lower.min(axis=0), upper.max(axis=0), allowed)

    def copy(self) -> "Box":
        return replace(self, lower=self.lower.copy(), upper=self.upper.copy(), allowed=dict(self.allowed))

    def inside(self, points: Points) -> Array:
        """For each point and axis, whether the box admits that coordinate."""
        return np.column_stack([self.admits(points, axis) for axis in range(self.cube.dim)])

    def admits(self, points: Points, axis: int) -> Mask:
        if axis in self.allowed:
            return self.allowed[axis][category(self.cube, points, axis)]
        return (points[:, axis] >= self.lower[axis]) & (points[:, axis] <= self.upper[axis])

    def widths(self) -> Values:
        widths = np.maximum(self.upper - self.lower, 1e-15)
        for axis, allowed in self.allowed.items():
            widths[axis] = allowed.mean()
        return widths

    @property
    def volume(self) -> float:
        return float(self.widths().prod())

    def fill(self, uniform: Array) -> Points:
        """Uniform points of the box, from (n, dim) uniform numbers below 1."""
        points = self.lower + uniform * (self.upper - self.lower)
        for axis, allowed in self.allowed.items():
            chosen = np.flatnonzero(allowed)[(uniform[:, axis] * allowed.sum()).astype(int)]
            points[:, axis] = (chosen + 0.5) / len(allowed)
        return self.cube.snap(points)

    def spans(self, axis: int) -> Array:
        """(n, 2): the stretches of an axis that it covers."""
        if axis not in self.allowed:
            return np.array([[self.lower[axis], self.upper[axis]]])
        allowed = self.allowed[axis]
        return np.flatnonzero(np.diff(allowed, prepend=False, append=False)).reshape(-1, 2) / len(allowed)

    def partition(self) -> Partition:
        """In which the box is maintained, and the rest undecided."""
        partition, inside = Partition(self.cube), np.zeros(1, dtype=np.intp)
        for axis in range(self.cube.dim):
            parts, rest = [], inside
            for side, cut in enumerate(self.spans(axis).ravel()):
                if 1e-12 < cut < 1 - 1e-12:
                    below, rest = partition.split(rest, np.full(len(rest), axis), np.full(len(rest), cut))
                    parts += [below] * (side % 2)
                else:
                    parts += [rest] * (side % 2)
            inside = np.concatenate(parts)
        partition.status[:] = UNDECIDED
        partition.status[inside] = MAINTAINED
        return partition

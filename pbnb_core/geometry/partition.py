"""Boxes that tile the unit cube, kept as a binary tree in columns."""

import copy

import numpy as np

from pbnb_core.common.arrays import Array, Column, Points, Rows, group_min
from pbnb_core.geometry.cube import NARROWEST, Cube

MAINTAINED, UNDECIDED, PRUNED = range(3)
STATUS_NAMES = ("maintained", "undecided", "pruned")


class Partition:
    """A box is a node's index. Node 0 is the cube; the leaves are the current boxes."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self._lower, self._upper = Column(float, cube.dim), Column(float, cube.dim)
        self._status, self._axis, self._child = Column(np.int8), Column(np.int32), Column(np.int32)
        self._add(np.zeros((1, cube.dim)), np.ones((1, cube.dim)), np.array([UNDECIDED]))

    def _add(self, lower: Array, upper: Array, status: Array) -> None:
        self._lower.extend(lower)
        self._upper.extend(upper)
        self._status.extend(status)
        self._axis.extend(0, len(lower))
        self._child.extend(-1, len(lower))

    def __len__(self) -> int:
        return len(self._status)

    @property
    def lower(self) -> Array:
        return self._lower.data

    @property
    def upper(self) -> Array:
        return self._upper.data

    @property
    def status(self) -> Array:
        return self._status.data

    def copy(self) -> "Partition":
        twin = copy.copy(self)
        for name in ("_lower", "_upper", "_status", "_axis", "_child"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def leaves(self, status: int | None = None) -> Array:
        is_leaf = self._child.data < 0
        return np.flatnonzero(is_leaf if status is None else is_leaf & (self.status == status))

    def split(self, boxes: Rows, axes: Array, cuts: Array) -> tuple[Array, Array]:
        """Cut each box in two. Returns the parts below and above the cuts."""
        rows = 2 * np.arange(len(boxes))
        lower, upper = self.lower[boxes].repeat(2, axis=0), self.upper[boxes].repeat(2, axis=0)
        upper[rows, axes] = lower[rows + 1, axes] = cuts
        below = len(self) + rows
        self._add(lower, upper, self.status[boxes].repeat(2))
        self._axis.data[boxes], self._child.data[boxes] = axes, below
        return below, below + 1

    def branch(self, boxes: Rows, axes: Array, parts: int = 2) -> Array:
        """Cut each box into equal parts along its axis, or into single values if it has fewer."""
        finished = []
        for remaining in range(parts, 1, -1):
            lower, upper, rows = self.lower[boxes], self.upper[boxes], np.arange(len(boxes))
            can = self.cube.splittable(lower, upper)[rows, axes]
            cuts = self.cube.cuts(lower, upper, 1 / remaining)[rows, axes]
            finished.append(boxes[~can])
            below, boxes = self.split(boxes[can], axes[can], cuts[can])
            finished.append(below)
            axes = axes[can]
        return np.concatenate([*finished, boxes])

    def reopened(self, points: Points, margin: float = 1e-6) -> "Partition":
        """A copy in which the points are undecided, each with its cell or a `margin` around it."""
        partition, cube = self.copy(), self.cube
        for point, below, above in zip(points, *cube.cell_edges(points), strict=True):
            if partition.status[partition.locate(point[None])[0]] == UNDECIDED:
                continue
            for axis in range(cube.dim):
                room = 0.0 if cube.discrete[axis] else margin
                for cut in (below[axis] - room, above[axis] + room):
                    box = partition.locate(point[None])
                    if (
                        partition.lower[box[0], axis] + NARROWEST
                        < cut
                        < partition.upper[box[0], axis] - NARROWEST
                    ):
                        partition.split(box, np.array([axis]), np.array([cut]))
            partition.status[partition.locate(point[None])] = UNDECIDED
        return partition

    @classmethod
    def of_points(cls, cube: Cube, points: Points, status: Array) -> "Partition":
        """Boxes that give each point of a finite space its status. A box without points is pruned."""
        partition, box = cls(cube), np.zeros(len(points), dtype=np.intp)
        while True:
            least, most = (side * group_min(box, side * status, len(partition)) for side in (1, -1))
            if not len(mixed := np.flatnonzero(least < most)):
                partition.status[:] = np.minimum(least, PRUNED)
                return partition
            partition.branch(mixed, np.argmax(partition.sides(mixed), axis=1))
            box = partition.locate(points, box)

    def sides(self, boxes: Rows) -> Array:
        """Side lengths, with zero where a side cannot be cut."""
        lower, upper = self.lower[boxes], self.upper[boxes]
        return (upper - lower) * self.cube.splittable(lower, upper)

    def locate(self, points: Points, start: Array | None = None) -> Array:
        """The leaf that holds each point, looking below the boxes `start` if they are known."""
        node = np.zeros(len(points), dtype=np.intp) if start is None else start.astype(np.intp)
        child, moving = self._child.data, np.arange(len(points))
        while len(moving := moving[child[node[moving]] >= 0]):
            below, axis = child[node[moving]], self._axis.data[node[moving]]
            node[moving] = below + (points[moving, axis] >= self.upper[below, axis])
        return node

    def log_volumes(self, boxes: Rows) -> Array:
        return np.log(self.upper[boxes] - self.lower[boxes]).sum(axis=1)

    def volumes(self, boxes: Rows) -> Array:
        return (self.upper[boxes] - self.lower[boxes]).prod(axis=1)

    def feasible_volumes(self, boxes: Rows, effort: int = 2000) -> Array:
        """Each box's feasible volume: counted in a small space, else from about `effort` draws."""
        volumes = self.volumes(boxes)
        if not self.cube.constrained:
            return volumes
        if (points := self.cube.listing) is not None:
            below, above = self.cube.cell_edges(points)
            return np.bincount(self.locate(points), (above - below).prod(axis=1), len(self))[boxes]
        if (points := self.cube.thin_sample) is not None:  # in proportion, which is all that is needed
            return np.bincount(self.locate(points), minlength=len(self))[boxes] / len(points)
        draws = 4 + (effort * volumes).astype(int)
        owner = np.repeat(np.arange(len(boxes)), draws)
        points = self.cube.draw(self.lower[boxes[owner]], self.upper[boxes[owner]], np.random.default_rng(0))
        return volumes * np.bincount(owner, self.cube.feasible(points), len(boxes)) / draws

    def shares(self, effort: int = 2000) -> Array:
        """Each leaf's share of the feasible set."""
        volumes = self.feasible_volumes(self.leaves(), effort)
        if not volumes.any():  # the feasible set slipped through the sample
            volumes = self.volumes(self.leaves())
        return volumes / volumes.sum()

    def status_shares(self, effort: int = 2000) -> Array:
        """The maintained, undecided and pruned shares of the feasible set."""
        return np.bincount(self.status[self.leaves()], self.shares(effort), len(STATUS_NAMES))

    def sample(self, boxes: Rows, n: int, rng: np.random.Generator) -> Array:
        """`n` independent uniform feasible points in the union of `boxes`; none if it has none."""
        if not len(boxes):
            return np.empty((0, self.cube.dim))
        if (points := self.cube.thin_sample) is not None:
            points = points[np.isin(self.locate(points), boxes)]
            return rng.choice(points, n) if len(points) else points
        log_volumes = self.log_volumes(boxes)
        weights = np.exp(log_volumes - log_volumes.max())

        def draw(count: int) -> Array:
            chosen = rng.choice(boxes, count, p=weights / weights.sum())
            return self.cube.draw(self.lower[chosen], self.upper[chosen], rng)

        return self.cube.keep_feasible(draw, n)

    def sample_first(self, statuses: tuple[int, ...], n: int, rng: np.random.Generator) -> Array:
        """A sample of the first of these sets that has feasible points."""
        for status in statuses:
            if len(points := self.sample(self.leaves(status), n, rng)):
                break
        return points

    def to_arrays(self) -> dict[str, Array]:
        """The cuts in the order they were made, and the status of every node."""
        child = self._child.data
        parents = np.flatnonzero(child >= 0)
        parents = parents[np.argsort(child[parents])]
        axes = self._axis.data[parents]
        cuts = self.upper[child[parents], axes]
        return {"parents": parents.astype(np.int32), "axes": axes, "cuts": cuts, "status": self.status.copy()}

    @classmethod
    def from_arrays(cls, cube: Cube, arrays: dict[str, Array]) -> "Partition":
        partition, parents, done = cls(cube), arrays["parents"], 0
        highest = np.maximum.accumulate(parents)
        while done < len(parents):
            # As many cuts at once as concern nodes that exist already.
            ready = slice(done, max(done + 1, int(np.searchsorted(highest, len(partition)))))
            partition.split(parents[ready], arrays["axes"][ready], arrays["cuts"][ready])
            done = ready.stop
        partition.status[:] = arrays["status"]
        return partition

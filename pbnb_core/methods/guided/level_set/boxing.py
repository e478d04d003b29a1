"""Turning a model's opinion into boxes. Splitting a box costs predictions, not evaluations."""

from collections.abc import Callable

import numpy as np

from pbnb_core.common.arrays import Array, Points, Rows
from pbnb_core.geometry.cube import Cube
from pbnb_core.geometry.partition import Partition

BINS = 8  # places to cut along an axis: more follow the level closer, and need more probes
PROBES_PER_BOX = 20
EVEN = 1e-4  # the variance of the scores in a box that is not worth splitting


def fit_boxes(
    cube: Cube, score: Callable[[Array], Array], probes: Points, most_boxes: int, rng: np.random.Generator
) -> tuple[Partition, Array, Array]:
    """Branch until `score`, from -1 to 1, is even within boxes.

    Returns the partition, and for each leaf the mean score and the mean of its square.
    """
    partition, scores, box = Partition(cube), score(probes), np.zeros(len(probes), dtype=np.intp)
    mean, square, settled = np.zeros(1), np.zeros(1), np.zeros(1, dtype=bool)
    while True:
        count = np.bincount(box, minlength=len(partition))
        mean = np.where(count > 0, np.bincount(box, scores, len(partition)) / np.maximum(count, 1), mean)
        square = np.where(
            count > 0, np.bincount(box, scores**2, len(partition)) / np.maximum(count, 1), square
        )
        leaves = partition.leaves()
        mixed = np.where(settled[leaves], 0, square[leaves] - mean[leaves] ** 2)
        disorder = partition.volumes(leaves) * mixed * (mixed > EVEN)
        room = min(most_boxes - len(leaves), int(np.count_nonzero(disorder)), 4 + len(leaves) // 3)
        if room <= 0:
            return partition, mean[leaves], square[leaves]
        boxes = np.sort(leaves[np.argsort(-disorder)[:room]])
        inside = np.flatnonzero(np.isin(box, boxes, kind="table"))
        owner = np.searchsorted(boxes, box[inside])
        axes, cuts, useful = _best_cuts(partition, boxes, owner, probes[inside], scores[inside])
        settled[boxes] = ~useful
        parts = np.column_stack(partition.split(boxes[useful], axes[useful], cuts[useful])).ravel()
        mean, square, settled = (
            np.concatenate([a, a[boxes[useful]].repeat(2)]) for a in (mean, square, settled)
        )
        box[inside] = partition.locate(probes[inside], box[inside])
        new_box = parts.repeat(
            np.maximum(PROBES_PER_BOX - np.bincount(box, minlength=len(partition))[parts], 0)
        )
        new, found = cube.draw_feasible(partition.lower[new_box], partition.upper[new_box], rng, tries=4)
        if found.any():
            probes, scores = np.vstack([probes, new[found]]), np.concatenate([scores, score(new[found])])
            box = np.concatenate([box, new_box[found]])


def _best_cuts(
    partition: Partition, boxes: Rows, owner: Array, probes: Points, scores: Array
) -> tuple[Array, Array, Array]:
    """For each box, the axis and the cut that part its scores best, and whether they part them at all."""
    lower, upper, dim = partition.lower[boxes], partition.upper[boxes], partition.cube.dim
    bins = np.minimum(((probes - lower[owner]) / (upper - lower)[owner] * BINS).astype(np.intp), BINS - 1)
    cell, shape = ((owner[:, None] * dim + np.arange(dim)) * BINS + bins).ravel(), (len(boxes), dim, BINS)
    count = np.bincount(cell, minlength=np.prod(shape)).reshape(shape).cumsum(axis=2)
    total = np.bincount(cell, scores.repeat(dim), np.prod(shape)).reshape(shape).cumsum(axis=2)
    below, share = count[:, :, :-1], count[:, :, :-1] / count[:, :, -1:]
    # The offset keeps a few stray probes from winning a thin slice.
    gain = (total[:, :, :-1] - share * total[:, :, -1:]) ** 2 / (below * (1 - share) + 1)
    gain *= partition.cube.splittable(lower, upper)[:, :, None]
    axes, edge = np.divmod(gain.reshape(len(boxes), -1).argmax(axis=1), BINS - 1)
    cuts = partition.cube.cuts(lower, upper, (edge[:, None] + 1) / BINS)[np.arange(len(boxes)), axes]
    return axes, cuts, gain.max(axis=(1, 2)) > 1e-12

"""What related tasks suggest: a smooth surface for each, of its values by rank.

An output's process takes the surfaces for basis functions, whose weights its own results decide.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, spatial, special, stats

from pbnb_core.common.arrays import Array, Mask, Points, Values, distinct_rows, spread_over
from pbnb_core.common.ledger import SOURCE, Note
from pbnb_core.common.readings import CONSTRAINT
from pbnb_core.model import tuning
from pbnb_core.model.data import TrainingData
from pbnb_core.model.embedding import Embedding
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.kernel import Kernel
from pbnb_core.model.prior import Hyperparameters

MOST_ROWS, FEWEST_ROWS, ROWS_IN_ALL = 600, 120, 12_000  # of a source, by their number
MOST_FITTED, FIT_SIZE, ANCHORS = 4, 150, 256


class Source:
    """One output of one task. `points` are NaN for a parameter that the task did not have."""

    def __init__(self, name: str, points: Points, values: Values, is_broken: Mask, most: int) -> None:
        scores = special.ndtri(stats.rankdata(values) / (len(values) + 1))
        rows = np.lexsort((scores, is_broken))
        if len(rows) > most:  # the best, and a spread of the rest
            rows = np.append(
                rows[: most // 3], rows[most // 3 :][spread_over(len(rows) - most // 3, most - most // 3)]
            )
        self.is_broken = is_broken[rows]  # by a measured constraint
        self.name, self._lacks = name, np.isnan(points).all(axis=0)
        self.points, self.data = (
            points[rows],
            TrainingData.of(np.nan_to_num(points[rows], nan=0.5), scores[rows], 1e3),
        )

    def as_it_sees(self, points: Points) -> Points:
        return np.where(self._lacks, 0.5, points)


def sources_of(notes: dict[str, Note], output: str) -> list[Source]:
    """Those whose values of this output say anything."""
    notes = {
        name.removeprefix(SOURCE): note for name, note in sorted(notes.items()) if name.startswith(SOURCE)
    }
    most, found = int(np.clip(ROWS_IN_ALL // max(len(notes), 1), FEWEST_ROWS, MOST_ROWS)), []
    for name, note in notes.items():
        if output in note and len(np.unique(note[output][is_known := ~np.isnan(note[output])])) > 1:
            limits = [column > 0 for key, column in note.items() if key.startswith(CONSTRAINT)]
            columns = note["points"], note[output], np.any([np.zeros(len(is_known)), *limits], axis=0)
            points, values, is_broken = (column[is_known] for column in columns)
            found.append(Source(name, points, values, is_broken, most))
    return found


def _common_kernel(embedding: Embedding, sources: list[Source]) -> Kernel:
    """A few rows say little of length scales, so the sources share theirs."""
    initial, vectors = Kernel.initial(embedding), []
    for source in sorted(sources, key=lambda one: -len(one.data))[:MOST_FITTED]:
        gp = GaussianProcess(initial, source.data, FIT_SIZE, focused=True)
        vectors.append(gp.refitted_kernel(FIT_SIZE, restart=False).theta.vector())
    return replace(initial, theta=Hyperparameters.of(np.mean(vectors, axis=0)))


class Surfaces:
    """All pass through one set of anchors, so that a hundred cost no more than one."""

    def __init__(self, embedding: Embedding, sources: list[Source]) -> None:
        self.sources, self.kernel = sources, _common_kernel(embedding, sources)
        by_rank = [(rank, point) for one in sources for rank, point in enumerate(one.points)]
        points = np.array([point for _, point in sorted(by_rank, key=lambda pair: pair[0])])
        rng = np.random.default_rng(0)
        points = np.where(np.isnan(points), rng.random(points.shape), points)
        points = points[distinct_rows(points)[0]]
        rows = np.union1d(
            np.arange(min(ANCHORS // 3, len(points))), spread_over(len(points), 2 * ANCHORS // 3)
        )
        self._anchors = self.kernel.embed(points := points[rows])
        gps = (GaussianProcess(self.kernel, one.data, FIT_SIZE, focused=True) for one in sources)
        heights = np.column_stack(
            [gp.mean(one.as_it_sees(points)) for gp, one in zip(gps, sources, strict=True)]
        )
        covariance = self.kernel(self._anchors, self._anchors)
        covariance += 1e-6 * np.diag(covariance.diagonal())
        self._coefficients = linalg.cho_solve(linalg.cho_factor(covariance), heights)

    def each(self, points: Points) -> Array:
        """(n, sources)"""
        return np.asarray(self.kernel(self.kernel.embed(points), self._anchors) @ self._coefficients)

    def seem_broken(self, points: Points) -> Mask:
        """Whether the nearest row of any source broke a measured constraint."""
        if not (is_broken := np.concatenate([one.is_broken for one in self.sources])).any():
            return np.zeros(len(points), dtype=bool)
        rows = np.nan_to_num(np.vstack([one.points for one in self.sources]), nan=0.5)
        tree, places = (
            spatial.KDTree(self.kernel.embed(rows).coordinates),
            self.kernel.embed(points).coordinates,
        )
        return np.asarray(is_broken[tree.query(places)[1]])

    def __call__(self, points: Points) -> Array:
        """The basis: each source's own surface, and last their mean."""
        each = self.each(points)
        own = tuning.OWN_WEIGHT_SD / np.sqrt(each.shape[1]) * each
        return np.column_stack([own, tuning.COMMON_WEIGHT_SD * each.mean(axis=1)])

"""A model for describing the whole space, where the search's own is made for its best corner."""

from functools import cached_property

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.surrogate.evidence import Evidence, spread_over
from pbnb_core.surrogate.model import MOST_POINTS, Belief
from pbnb_core.surrogate.process import Process
from pbnb_core.surrogate.threads import single_threaded

RANK = FIT_SIZE = 256
SOFTNESS = 8


def farthest_first(places: Array, count: int) -> Array:
    """Rows of `count` places, each as far as can be from those before it."""
    rows, distances = [0], np.full(len(places), np.inf)
    while len(rows) < count:
        distances = np.minimum(distances, ((places - places[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(np.argmax(distances)))
    return np.array(rows)


class Survey:
    """Its scale comes from points that are spread out, since a search's crowd around the optimum."""

    def __init__(self, belief: Belief) -> None:
        self._belief = belief

    @cached_property
    def _process(self) -> Process:
        belief, kernel = self._belief, self._belief.process.kernel
        worked = np.flatnonzero(~np.isnan(belief.values))
        points, values = (
            column[worked[spread_over(len(worked), MOST_POINTS)]] for column in (belief.points, belief.values)
        )
        count = min(len(points), max(8, len(points) // 5), FIT_SIZE)
        typical = values[farthest_first(kernel.embed(points)[0], count)]
        evidence = Evidence.of(points, values, SOFTNESS, typical)
        for restart in (True, False):
            kernel = Process(kernel, evidence, RANK, focused=False).refitted_kernel(FIT_SIZE, restart)
        return Process(kernel, evidence, RANK, focused=False)

    @single_threaded()
    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The mean and the deviation, on a scale of its own. An exact value stands as it is."""
        means, sds = self._process.predict(points)
        return self._process.evidence.overrule(points, means, sds) if self._belief.is_exact else (means, sds)

"""A model for describing the whole space, where the search's own is made for its best corner."""

from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Array, Points, farthest_first, spread_over
from pbnb_core.model import tuning
from pbnb_core.model.data import TrainingData
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.output import Output
from pbnb_core.model.surrogate import MOST_POINTS
from pbnb_core.model.threads import single_threaded


class GlobalModel:
    """Its scale comes from points that are spread out, since a search's points crowd around the optimum."""

    def __init__(self, output: Output) -> None:
        self._output = output

    @cached_property
    def gp(self) -> GaussianProcess:
        results, kernel = self._output.results, self._output.gp.kernel
        if not len(rows := np.flatnonzero(~np.isnan(results.estimates))):
            return self._output.gp
        rows = rows[spread_over(len(rows), MOST_POINTS)]
        points, values = results.points[rows], results.estimates[rows]
        count = min(len(points), max(8, len(points) // 5), tuning.WIDE_RANK)
        typical = values[farthest_first(kernel.embed(points).coordinates, count)]
        data = TrainingData.of(
            points, values, tuning.SOFTNESS, typical, results.errors[rows], results.seeds[rows]
        )
        for restart in (True, False):
            kernel = GaussianProcess(
                kernel, data.bent(kernel.theta.bend), tuning.WIDE_RANK, focused=False
            ).refitted_kernel(tuning.WIDE_RANK, restart)
        return GaussianProcess(kernel, data.bent(kernel.theta.bend), tuning.WIDE_RANK, focused=False)

    @single_threaded()
    def __call__(self, points: Points) -> tuple[Array, Array]:
        """The mean and the deviation, on a scale of its own. An exact value stands as it is."""
        means, sds = self.gp.predict(points)
        return self.gp.data.overrule(points, means, sds) if self._output.is_exact else (means, sds)

"""What is known of one output: an objective, or a measured constraint."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbnb_core.common.arrays import Points, Values
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.outliers import Outliers
from pbnb_core.model.repeats import Repeats
from pbnb_core.model.results import Results


@dataclass(frozen=True)
class Output:
    """`gp` is fitted to the `results`' estimates, in which the `outliers` count as they should."""

    gp: GaussianProcess
    results: Results
    declared_exact: bool
    outliers: Outliers | None = None

    @cached_property
    def repeats(self) -> Repeats:
        return Repeats.of(self.results.points, self.results.values, self.results.stopped)

    @property
    def is_exact(self) -> bool:
        """Whether it has no noise, by the user's word or by its repeats."""
        return self.declared_exact or self.repeats.show_no_noise

    def predict(self, points: Points, recall: bool = True) -> tuple[Values, Values]:
        """Means and deviations on the model's scale. With `recall`, an exact value stands as it is."""
        gp = self.gp
        means, sds = gp.predict(points)
        if not self.is_exact:
            doubts = self.outliers.doubt(points) if self.outliers else 0.0
            return means, np.hypot(sds, doubts * gp.warp.slope(gp.warp.undo(means)))
        sds = np.sqrt(sds**2 + gp.noise(means))  # what looks like noise is roughness
        return gp.data.overrule(points, means, sds) if recall else (means, sds)

    def of_finished_runs(self) -> "Output":
        """The estimates for stopped runs lean on the finished ones, so they make the model too sure."""
        data, results = self.gp.data, self.results
        if not results.stopped.any() or np.isnan(results.values).all():
            return self
        rows = np.setdiff1d(data.rows_of(results.points[~np.isnan(results.values)]), -1)
        return replace(self, gp=self.gp.given(data.take(rows))) if len(rows) else self

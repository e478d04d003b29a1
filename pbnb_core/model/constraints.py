"""Measured constraints: a Gaussian process for each, and the chance that a point meets them all."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from pbnb_core.common.arrays import LARGEST, Array, Points, Values
from pbnb_core.model import tuning
from pbnb_core.model.data import TrainingData
from pbnb_core.model.output import Output
from pbnb_core.model.results import Results
from pbnb_core.model.warps import SignedLog


def constraint_data(results: Results) -> TrainingData | None:
    """From the results that measured it. An infinite value says only which side a point is on."""
    if not (is_measured := ~np.isnan(results.values)).any():
        return None
    points, values = results.points[is_measured], results.values[is_measured]
    finite = np.clip(values[np.isfinite(values)], -LARGEST, LARGEST)
    # The first results are spread over the space, where later ones crowd on the boundary.
    sizes = np.abs(finite[: max(24, len(finite) // 4)])
    size = float(np.median(sizes[sizes > 0])) if sizes.any() else float(np.abs(finite).max(initial=0) or 1)
    values = np.nan_to_num(
        values, posinf=max(size, finite.max(initial=0)), neginf=min(-size, finite.min(initial=0))
    )
    values = np.clip(values, -LARGEST, LARGEST)
    warp = SignedLog.of(values, tuning.LINEAR_RANGE * size)
    return TrainingData.warped(points, values, warp, results.seeds[is_measured])


@dataclass(frozen=True)
class Constraint(Output):
    name: str = field(kw_only=True)

    @property
    def is_exact(self) -> bool:
        """It only steers, so a pass or a fail may count as exact too."""
        return self.declared_exact or self.repeats.agree or self.repeats.agree_often

    @cached_property
    def limit(self) -> float:
        """Zero, on the model's scale."""
        return cast(SignedLog, self.gp.warp).limit


class Constraints(tuple[Constraint, ...]):
    def predict(self, points: Points, recall: bool = True) -> tuple[Array, Array]:
        """(constraints, n) excesses and deviations."""
        means, sds = np.array([one.predict(points, recall) for one in self]).transpose(1, 0, 2)
        return means - [[one.limit] for one in self], sds

    def log_chance(self, points: Points) -> Values:
        """Of meeting them all, taking them for independent."""
        return log_chance(*self.predict(points)) if self and len(points) else np.zeros(len(points))

    def chance(self, points: Points) -> Values:
        return np.exp(self.log_chance(points))


def log_chance(excesses: Array, sds: Array) -> Values:
    scores = np.where((sds == 0) & (excesses <= 0), np.inf, -excesses / np.maximum(sds, 1e-12))
    return special.log_ndtr(scores).sum(axis=0)

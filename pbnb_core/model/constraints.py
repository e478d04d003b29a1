"""Measured constraints: a Gaussian process for each, and the chance that a point meets them all."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy import special

from pbnb_core.common.arrays import LARGEST, Array, Points, Values
from pbnb_core.model.data import SignedLog, TrainingData
from pbnb_core.model.gp import GaussianProcess
from pbnb_core.model.repeats import Repeats

LINEAR_RANGE = 3  # times a typical size; beyond it a constraint is read in logarithms
MAY_BE_FEASIBLE = 0.025  # the chance below which a point is pruned


def constraint_data(points: Points, values: Values) -> TrainingData:
    """From the results that measured it. An infinite value says only which side a point is on."""
    finite = np.clip(values[np.isfinite(values)], -LARGEST, LARGEST)
    # The first results are spread over the space, where later ones crowd on the boundary.
    sizes = np.abs(finite[: max(24, len(finite) // 4)])
    size = float(np.median(sizes[sizes > 0])) if sizes.any() else float(np.abs(finite).max(initial=0) or 1)
    values = np.nan_to_num(
        values, posinf=max(size, finite.max(initial=0)), neginf=min(-size, finite.min(initial=0))
    )
    values = np.clip(values, -LARGEST, LARGEST)
    return TrainingData.warped(points, values, SignedLog.of(values, LINEAR_RANGE * size))


@dataclass(frozen=True)
class Constraint:
    name: str
    gp: GaussianProcess
    points: Points
    values: Values  # NaN where it was not measured
    declared_exact: bool

    @cached_property
    def repeats(self) -> Repeats:
        measured = ~np.isnan(self.values)
        return Repeats.of(self.points[measured], self.values[measured])

    @cached_property
    def is_exact(self) -> bool:
        return self.declared_exact or self.repeats.show_no_noise or self.repeats.agree_often

    @cached_property
    def limit(self) -> float:
        """Zero, on the model's scale."""
        return cast(SignedLog, self.gp.warp).limit

    def predict(self, points: Points, recall: bool = True) -> tuple[Values, Values]:
        """The excess over the limit, and its deviation, on the model's scale."""
        means, sds = self.gp.predict_exact(points, recall) if self.is_exact else self.gp.predict(points)
        return means - self.limit, sds


class Constraints(tuple[Constraint, ...]):
    def predict(self, points: Points, recall: bool = True) -> tuple[Array, Array]:
        """(constraints, n) excesses and deviations."""
        excesses, sds = np.array([one.predict(points, recall) for one in self]).transpose(1, 0, 2)
        return excesses, sds

    def log_chance(self, points: Points) -> Values:
        """Of meeting them all, taking them for independent."""
        return log_chance(*self.predict(points)) if self and len(points) else np.zeros(len(points))

    def chance(self, points: Points) -> Values:
        return np.exp(self.log_chance(points))


def log_chance(excesses: Array, sds: Array) -> Values:
    scores = np.where((sds == 0) & (excesses <= 0), np.inf, -excesses / np.maximum(sds, 1e-12))
    return special.log_ndtr(scores).sum(axis=0)

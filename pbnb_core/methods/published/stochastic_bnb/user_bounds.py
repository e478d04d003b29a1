"""What the exact and the sampled form of stochastic branch and bound share."""

from typing import Any

import numpy as np

from pbnb_core.common.arrays import Array, Rows
from pbnb_core.common.checks import (
    as_value,
    as_values,
)
from pbnb_core.common.formatting import up
from pbnb_core.common.outcomes import Guarantee
from pbnb_core.methods.base import Context
from pbnb_core.methods.published.best_first import EMPTY_BOXES, BestFirst
from pbnb_core.methods.published.stochastic_bnb.settings import StochasticSettings


class UserBounds(BestFirst):
    """Calls the user's two functions."""

    def __init__(self, settings: StochasticSettings, context: Context) -> None:
        super().__init__(context, settings.max_splits, settings.resolution)
        self.settings = settings

    def _boxes(self, boxes: Rows) -> Any:
        return self.context.space.bounds(self.partition.lower[boxes], self.partition.upper[boxes])

    def draw_bounds(self, boxes: Rows) -> Array:
        function, given = self.settings.lower_bound, self._boxes(boxes)
        if self.settings.vectorized:
            bounds = as_values(function(given, self.rng), len(boxes))
        else:
            bounds = np.array([as_value(function(box, self.rng)) for box in given])
        if np.isnan(bounds).any():
            raise ValueError(f"lower_bound gave NaN or None for the box {given[np.argmax(np.isnan(bounds))]}")
        return self.context.sign * bounds

    def select(self, boxes: Rows) -> tuple[Array, Array]:
        """A point for each box, and whether it has one."""
        select, given = self.settings.select, self._boxes(boxes)
        if select is None or not len(boxes):
            return self.inner_points(boxes)
        points = self.context.space.encode(
            select(given) if self.settings.vectorized else [select(box) for box in given]
        )
        if len(points) != len(boxes):
            raise ValueError(f"select gave {len(points)} points for {len(boxes)} boxes")
        found = self.cube.feasible(points)
        points[~found], found[~found] = self.inner_points(boxes[~found])
        return points, found

    @property
    def conditions(self) -> tuple[str, ...]:
        return ("lower_bound is valid on every box.", *(EMPTY_BOXES,) * self.assumed_empty)


def lemmas(
    gap: float, probability: float, for_accuracy: tuple[str, ...], for_deletion: tuple[str, ...]
) -> dict[str, Guarantee]:
    return {
        "accuracy": Guarantee(
            f"The recommended point is within {up(gap)} of the optimal value.",
            probability,
            for_accuracy,
            gap,
        ),
        "deletion": Guarantee("The undecided boxes hold an optimal point.", probability, for_deletion),
    }

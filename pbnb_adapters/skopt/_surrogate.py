"""The model in `res.models`, which `plot_objective` and `expected_minimum` read."""

from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.ledger import NO_STAGE, OBSERVED, Ledger
from pbnb_core.space import Space
from pbnb_core.surrogate.model import Model
from pbnb_core.surrogate.process import Process


class Surrogate:
    """A Gaussian process on the evaluations, whatever the method. It is fitted at its first use."""

    def __init__(self, skopt_space: Any, space: Space, points: Array, values: Array) -> None:
        self._skopt_space, self._space, self._points, self._values = skopt_space, space, points, values

    @cached_property
    def _process(self) -> Process:
        ledger = Ledger(self._space.cube.dim, noisy=True)
        ledger.record(
            ledger.add(self._points, np.arange(len(self._points)), OBSERVED, NO_STAGE, 0), self._values
        )
        belief = Model(self._space.cube, ledger).at(len(ledger))
        if belief is None:
            raise ValueError("there is no model: every evaluation failed")
        return belief.process

    def predict(self, transformed: Any, return_std: bool = False) -> Any:
        """The objective at points in skopt's transformed coordinates."""
        points = self._space.encode(self._skopt_space.inverse_transform(np.clip(transformed, 0, 1)))
        process = self._process
        if not return_std:
            return process.warp.undo(process.mean(points))
        means, sds = process.predict(points)
        return process.warp.undo(means), sds / process.warp.slope(process.warp.undo(means))

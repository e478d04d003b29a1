"""The models in `res.models`, which skopt's plots, `expected_minimum` and `StdStopper` read."""

from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.arrays import Array
from pbnb_core.ledger import NO_STAGE, OBSERVED, Ledger
from pbnb_core.space import Space
from pbnb_core.surrogate.model import Model
from pbnb_core.surrogate.process import Process


class Surrogate:
    """A Gaussian process on the first `count` evaluations, whatever the method, fitted at its first use."""

    _count: int | None = None

    def __init__(self, skopt_space: Any, space: Space, points: list[Any], values: list[float]) -> None:
        self._skopt_space, self._space, self._points, self._values = skopt_space, space, points, values
        self._count = len(values)  # the lists are shared with later models, and grow

    @cached_property
    def y_train_std_(self) -> float:
        """The spread of the values. As in scikit-learn, it is 1 if they have none."""
        values = np.array(self._values[: self._count])
        values = values[np.isfinite(values)]
        return float(values.std()) if len(values) and np.ptp(values) else 1.0

    @cached_property
    def _process(self) -> Process:
        points, values = np.array(self._points[: self._count]), np.array(self._values[: self._count])
        ledger = Ledger(self._space.cube.dim, noisy=True)
        ledger.record(ledger.add(points, np.arange(len(points)), OBSERVED, NO_STAGE, 0), values)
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


class Models:
    """As in skopt, a model for each evaluation from the `first`-th on. Before that, one of all so far."""

    def __init__(self, skopt_space: Any, space: Space, first: int) -> None:
        self._spaces, self._first = (skopt_space, space), first
        self._points: list[Any] = []
        self._values: list[float] = []
        self._models: list[Surrogate] = []

    def up_to(self, points: Array, values: Array) -> list[Surrogate]:
        known = len(self._values)
        for point, value in zip(points[known:].tolist(), values[known:].tolist(), strict=True):
            self._points.append(point)
            self._values.append(value)
            if len(self._values) >= self._first:
                self._models.append(Surrogate(*self._spaces, self._points, self._values))
        if self._models:
            return list(self._models)
        early = Surrogate(*self._spaces, self._points, self._values)
        early.y_train_std_ = np.inf  # skopt has no model yet, so `StdStopper` must not fire
        return [early]

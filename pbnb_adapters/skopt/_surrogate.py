"""The models in `res.models`, which skopt's plots, `expected_minimum` and `StdStopper` read."""

from functools import cached_property
from typing import Any

import numpy as np

from pbnb_core.seam import SpaceLike, fit_predictor, versions


class Surrogate:
    """A Gaussian process on the first `count` evaluations, whatever the method, fitted at its first use."""

    def __init__(self, skopt_space: Any, space: SpaceLike, points: list[Any], values: list[float]) -> None:
        self._skopt_space, self._space, self._points, self._values = skopt_space, space, points, values
        self._count = len(values)  # the lists are shared with later models, and grow

    @cached_property
    def y_train_std_(self) -> float:
        """The spread of the values. As in scikit-learn, it is 1 if they have none."""
        values = np.array(self._values[: self._count])
        values = values[np.isfinite(values)]
        return float(values.std()) if len(values) and np.ptp(values) else 1.0

    @cached_property
    def _predictor(self) -> Any:
        points, values = np.array(self._points[: self._count]), np.array(self._values[: self._count])
        return fit_predictor(self._space, points, values)

    def predict(self, transformed: Any, return_std: bool = False) -> Any:
        """The objective at points in skopt's transformed coordinates."""
        means, sds = self._predictor(self._skopt_space.inverse_transform(np.clip(transformed, 0, 1)))
        return (means, sds) if return_std else means

    def __getstate__(self) -> versions.State:
        return versions.versioned({name: value for name, value in vars(self).items() if name != "_predictor"})

    def __setstate__(self, state: versions.State) -> None:
        vars(self).update(versions.current("skopt model", state))


class Models:
    """As in skopt, a model for each evaluation from the `first`-th on. Before that, one of all so far."""

    def __init__(self, skopt_space: Any, space: SpaceLike, first: int) -> None:
        self._spaces, self._first = (skopt_space, space), first
        self._points: list[Any] = []
        self._values: list[float] = []
        self._models: list[Surrogate] = []

    def up_to(self, points: np.ndarray, values: np.ndarray) -> list[Surrogate]:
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

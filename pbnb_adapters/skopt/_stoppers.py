"""Keeping replications from the stoppers that would take them for convergence."""

from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import OptimizeResult
from skopt.callbacks import DeltaXStopper, DeltaYStopper, check_callback

Callback = Callable[[OptimizeResult], Any]


def _on_distinct_points(stopper: Callback, result: OptimizeResult) -> Any:
    first: dict[tuple[Any, ...], int] = {}
    for row, x in enumerate(result.x_iters):  # a category need not be hashable
        first.setdefault(tuple(v if isinstance(v, int | float | str) else id(v) for v in x), row)
    rows = list(first.values())
    distinct = {"x_iters": [result.x_iters[row] for row in rows], "func_vals": result.func_vals[rows]}
    return stopper(OptimizeResult({**result, **distinct}))


def as_callbacks(callback: Any, noisy: bool) -> list[Callback]:
    """Without noise a point comes again only when there is no other, and then it is right to stop."""
    return [
        partial(_on_distinct_points, one) if noisy and isinstance(one, DeltaXStopper | DeltaYStopper) else one
        for one in check_callback(callback)
    ]

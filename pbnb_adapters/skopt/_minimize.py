"""skopt's one-call form."""

from collections.abc import Callable
from typing import Any

import skopt
from scipy.optimize import OptimizeResult
from skopt.callbacks import VerboseCallback
from skopt.utils import eval_callbacks

from pbnb_adapters.skopt._optimizer import PBnBOptimizer, as_method, warn_of_ignored
from pbnb_adapters.skopt._stoppers import as_callbacks
from pbnb_adapters.skopt._told import listed, read_points
from pbnb_core import ConfirmedSearch, GuidedSearch
from pbnb_core.seam import Method, caller, check_count


def pbnb_minimize(
    func: Callable[..., Any],
    dimensions: Any,
    method: Method | None = None,
    n_calls: int = 100,
    *,
    noisy: bool | str = True,
    x0: Any = None,
    y0: Any = None,
    random_state: Any = None,
    verbose: bool = False,
    callback: Any = None,
    space_constraint: Callable[[list[Any]], bool] | None = None,
    sources: dict[str, Any] | None = None,
    **ignored: Any,
) -> OptimizeResult:
    """Stands in for `skopt.gp_minimize`, whose other options draw a warning.

    `func` is called `n_calls` times, unless a callback stops the run. The result's `x` and `fun` are
    PBnB's recommendation and estimate, and its `pbnb` is the core `Result`.
    With `noisy="seeded"` it is called as `func(x, seed)`.
    """
    method = as_method(method, ignored)
    warn_of_ignored(ignored, skopt.gp_minimize)
    optimizer = PBnBOptimizer._planning_for(
        max(check_count("n_calls", n_calls, 0), 1),
        dimensions,
        method,
        noisy=noisy,
        random_state=random_state,
        space_constraint=space_constraint,
        sources=sources,
    )
    call = caller(func, optimizer._core.is_seeded)
    # A bad start is refused before any is paid for.
    starts = [] if x0 is None else optimizer._checked(read_points(x0, optimizer.space)[0])[0]
    known = [] if y0 is None else listed(y0)
    if known and len(known) != len(starts):
        raise ValueError(f"x0 and y0 must have the same length, not {len(starts)} and {len(known)}")
    n_starts = 0 if known else len(starts)
    check_count("n_calls", n_calls, 0 if known else max(n_starts, 1))

    optimizer._heed(ignored, len(starts))
    optimizer._core.plan_for(n_calls - n_starts)
    arguments = {"func": func, "n_calls": n_calls, "x0": x0, "y0": y0, "random_state": random_state}
    optimizer.specs = {"args": optimizer.specs["args"] | arguments, "function": "pbnb_minimize"}
    callbacks = as_callbacks(callback, bool(noisy))
    if verbose:
        callbacks.append(VerboseCallback(n_init=n_starts, n_random=0, n_total=n_calls))

    def record_and_stop(points: list[Any], values: list[Any], seeds: list[int] | None = None) -> bool:
        optimizer._record(points, values, seeds)
        return bool(callbacks) and eval_callbacks(callbacks, optimizer.get_result())

    has_tolerance = isinstance(method, GuidedSearch | ConfirmedSearch) and method.tolerance is not None
    seeds = [optimizer._core.unasked_seed(number) for number in range(n_starts)]
    known = known or [call(list(x), seed).make() for x, seed in zip(starts, seeds, strict=True)]
    if not (starts and record_and_stop(starts, known, seeds if optimizer._core.is_seeded else None)):
        for _ in range(n_calls - n_starts):
            x = optimizer.ask()
            value = call(list(x), optimizer.seed_of(x)).make()
            if record_and_stop([x], [value]) or (has_tolerance and optimizer._core.done):
                break
    return optimizer.get_result()

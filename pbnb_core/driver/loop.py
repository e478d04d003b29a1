"""`minimize` and `maximize`: a loop over `Optimizer`."""

import contextlib
import os
from collections.abc import Callable, Mapping
from typing import Any

from tqdm import tqdm

from pbnb_core.common.calls import Objective, caller
from pbnb_core.common.checks import check_callable
from pbnb_core.common.outcomes import CALLBACK, EXHAUSTED
from pbnb_core.common.outputs import Direction, Limits
from pbnb_core.driver.evaluation import Jobs, in_parallel, in_turn
from pbnb_core.driver.interrupts import Interrupts
from pbnb_core.geometry.space import Constraint, SpaceLike
from pbnb_core.interface.optimizer import Optimizer
from pbnb_core.interface.result import Result
from pbnb_core.methods.base import Method
from pbnb_core.storage import checkpoint as files

Callback = Callable[[Optimizer], Any]


def minimize(
    objective: Objective,
    space: SpaceLike,
    method: Method | None = None,
    *,
    noisy: bool | str = True,
    budget: int | None = None,
    constraint: Constraint | None = None,
    seed: int | None = None,
    executor: Any = None,
    vectorized: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    progress: bool = True,
    direction: Direction = "minimize",
    sources: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
) -> Result:
    """Evaluate `objective(x)` until the method ends or the budget is spent.

    The objective returns NaN or `None` for a failed evaluation. If it raises, so does this call.
    With `noisy="seeded"` it is called as `objective(x, seed)`.

    Args:
        space, method, direction, limits, noisy, budget, constraint, seed: As for `Optimizer`.
        executor: A `concurrent.futures` executor or a Dask client, whose workers are kept busy.
        vectorized: The objective takes many points, as in `Batch.x`, and returns a value for each.
        checkpoint: A file that records every evaluation. If it exists, the run resumes from it.
        callback: Called with the optimizer after each result or batch. A true return stops the run.
        progress: Show a progress bar, if standard error is a terminal.
        sources: Related tasks by name, each a `Result`, its records, or a pair of points and values.
    """
    problem = {"noisy": noisy, "budget": budget, "constraint": constraint, "seed": seed}
    options = (executor, vectorized, checkpoint, callback, progress, sources)
    return _run(
        objective,
        {"space": space, "method": method, "direction": direction, "limits": limits, **problem},
        *options,
    )


def maximize(
    objective: Objective,
    space: SpaceLike,
    method: Method | None = None,
    *,
    noisy: bool | str = True,
    budget: int | None = None,
    constraint: Constraint | None = None,
    seed: int | None = None,
    executor: Any = None,
    vectorized: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callback | None = None,
    progress: bool = True,
    sources: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
) -> Result:
    """As `minimize`, for an objective whose highest values are best."""
    problem = {"noisy": noisy, "budget": budget, "constraint": constraint, "seed": seed}
    options = (executor, vectorized, checkpoint, callback, progress, sources)
    return _run(
        objective,
        {"space": space, "method": method, "direction": "maximize", "limits": limits, **problem},
        *options,
    )


def _run(
    objective: Objective,
    problem: dict[str, Any],
    executor: Any,
    vectorized: bool,
    path: files.PathLike | None,
    callback: Callback | None,
    progress: bool,
    sources: Any,
) -> Result:
    check_callable("objective", objective)
    if callback is not None:
        check_callable("callback", callback)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    optimizer, journal = Optimizer(**problem), None
    call = caller(objective, optimizer._engine.context.is_seeded)
    if not (is_resumed := path is not None and os.path.exists(path)):
        optimizer._add_sources(sources)
    if callback is None and not is_resumed:  # a file may hold the budget
        _check_it_ends(optimizer)
    with contextlib.ExitStack() as stack:
        if path is not None:
            stack.enter_context(files.exclusive(path))
            optimizer, journal = _open_checkpoint(path, optimizer, problem)
            stack.callback(journal.close)
            optimizer._add_sources(sources if is_resumed else None)
            if callback is None:
                _check_it_ends(optimizer)
        context = optimizer._engine.context
        done_before = optimizer._ledger.n_spent - optimizer._ledger.n_pending
        bar = stack.enter_context(
            tqdm(total=context.budget, initial=done_before, unit="eval", disable=None if progress else True)
        )
        jobs, interrupts = Jobs(optimizer, vectorized, call), Interrupts()
        if journal is not None or executor is not None:
            stack.enter_context(interrupts.held())
        outcomes = in_turn(jobs, interrupts) if executor is None else in_parallel(jobs, interrupts, executor)
        for ids, values in stack.enter_context(contextlib.closing(outcomes)):
            optimizer.tell_batch(ids, values)
            if journal is not None:
                journal.append(context.budget)
            bar.update(len(ids))
            try:
                if callback is not None and not jobs.stopped and callback(optimizer):
                    jobs.stopped = True
            finally:
                if callback is not None and journal is not None:  # it may have observed, told or cancelled
                    journal.append(context.budget)
    return optimizer._result(optimizer._engine.stop_reason or (CALLBACK if jobs.stopped else EXHAUSTED))


def _open_checkpoint(
    path: files.PathLike, fresh: Optimizer, problem: dict[str, Any]
) -> tuple[Optimizer, files.Journal]:
    if not os.path.exists(path):
        files.write(path, fresh._settings(), fresh._ledger)
    saved, problem = files.read(path), problem | {"limits": None} | fresh._engine.context.outputs.arguments()
    for name in ("direction", "limits", "noisy", "seed"):
        if problem[name] != saved.settings.get(name) and (name, problem[name]) != ("seed", None):
            raise saved.error(f"its run had {name}={saved.settings.get(name)!r}, not {problem[name]!r}")
    again = (problem["space"], fresh._engine.method, problem["constraint"], problem["budget"])
    optimizer = Optimizer._restore(saved, *again)
    journal = files.Journal(saved, optimizer._ledger)
    journal.append(optimizer._engine.context.budget)
    return optimizer, journal


def _check_it_ends(optimizer: Optimizer) -> None:
    method, context = optimizer._engine.method, optimizer._engine.context
    if context.budget is None and not method._ends(context):
        raise ValueError(f"{type(method).__name__} never stops by itself: give a budget or a callback")

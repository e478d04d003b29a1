"""skopt's ask and tell."""

import inspect
import warnings
from collections.abc import Callable
from functools import cached_property
from itertools import chain, repeat
from typing import Any, Self

import numpy as np
import skopt
from scipy.optimize import OptimizeResult
from sklearn.utils import check_random_state

from pbnb_adapters.skopt._space import core_space, deep_copy, own_space, typed
from pbnb_adapters.skopt._surrogate import Models, Surrogate
from pbnb_adapters.skopt._told import listed, read_points, read_value
from pbnb_core import Measurement
from pbnb_core.seam import (
    NO_SEED,
    HostedOptimizer,
    Label,
    ListConstraint,
    Method,
    as_list,
    as_value,
    caller,
    check_count,
    check_seed,
    versions,
    warn,
)

N_INITIAL_POINTS = 10  # skopt's default, from which on there is a model for each evaluation


def _key(unit: np.ndarray) -> bytes:
    return (unit + 0.0).tobytes()  # adding zero turns -0.0 into 0.0


def warn_of_ignored(options: dict[str, Any], original: Callable[..., Any]) -> None:
    """Warn of the options of `original` that were set, and refuse any that it does not have."""
    known = inspect.signature(original).parameters
    if unknown := sorted(options.keys() - known.keys()):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    if ignored := [name for name, value in options.items() if value is not None]:
        warnings.warn(
            f"these options have no meaning for PBnB and are ignored: {', '.join(ignored)}", stacklevel=3
        )


def as_method(method: Any, ignored: dict[str, Any]) -> Any:
    """skopt has its base estimator in the place of `method`, so move one to the ignored options."""
    if isinstance(method, str) or hasattr(method, "fit"):
        ignored["base_estimator"] = method
        return None
    return method


class PBnBOptimizer(skopt.Optimizer):
    """Stands in for `skopt.Optimizer`.

    In its results `x` and `fun` are PBnB's recommendation and estimate, not the luckiest draw, and
    `pbnb` is the core `Result`. Every `ask` gives a new point, so several can be pending.

    Args:
        dimensions, random_state, space_constraint: As in skopt.
        method: A method's settings. The default is `GuidedSearch()`.
        noisy: Whether the same point can give another value. With "seeded", each evaluation takes its
            random numbers from `seed_of(x)`, and points are compared on the same ones.
        sources: Related tasks by name, each a result of skopt's or a pair of points and values.
        ignored: The other options of `skopt.Optimizer`. They draw a warning.
    """

    _budget: int | None = None

    @classmethod
    def _planning_for(cls, budget: int, *arguments: Any, **options: Any) -> Self:
        """skopt's own optimizer has no budget, but those who drive it know one."""
        optimizer = cls.__new__(cls)
        optimizer._budget = budget
        cls.__init__(optimizer, *arguments, **options)
        return optimizer

    def __init__(
        self,
        dimensions: Any,
        method: Method | None = None,
        *,
        noisy: bool | str = True,
        random_state: Any = None,
        space_constraint: Callable[[list[Any]], bool] | None = None,
        sources: dict[str, Any] | None = None,
        **ignored: Any,
    ) -> None:
        method = as_method(method, ignored)
        warn_of_ignored(ignored, skopt.Optimizer)
        self._heed(ignored)
        self.specs: dict[str, Any] = {
            "args": {"dimensions": dimensions, "method": method, "noisy": noisy},
            "function": "PBnBOptimizer",
        }
        self.rng = check_random_state(random_state)
        self.space = own_space(dimensions, space_constraint)
        self.Xi: list[list[Any]] = []
        self.yi: list[float] = []
        self._log_times: list[float] = []
        self._core = HostedOptimizer(
            core_space(self.space),
            method,
            noisy=noisy,
            budget=self._budget,
            constraint=self.space.constraint and ListConstraint(self.space.constraint),
            seed=int(self.rng.randint(2**31 - 1)),
        )
        self._core.add_sources(sources)
        self._asked: dict[bytes, list[int]] = {}  # skopt has no ids, so points are matched by value
        self._lists: dict[int, list[Any]] = {}  # by id, as they were returned, since a point may be out twice

    def _heed(self, options: dict[str, Any], n_starts: int = 0) -> None:
        """Options that do not steer the search still shape what is told, and the list of models."""
        self._timed = options.get("acq_func") in ("EIps", "PIps")  # values then come with their times
        counts = [options.get("n_random_starts"), options.get("n_initial_points"), N_INITIAL_POINTS]
        self._first_model = n_starts + next(count for count in counts if count is not None)

    @cached_property
    def _models(self) -> Models:
        return Models(self.space, self._core.space, self._first_model)

    def __getstate__(self) -> versions.State:
        return versions.versioned({name: value for name, value in vars(self).items() if name != "_models"})

    def __setstate__(self, state: versions.State) -> None:
        self.__dict__.update({"_lists": {}} | versions.current("skopt optimizer", state))

    @property
    def models(self) -> list[Surrogate]:
        return self._models.up_to(*self._core.results()) if self.yi else []

    def ask(self, n_points: int | None = None, strategy: str = "cl_min") -> list[Any]:
        """One point, or a list of `n_points`. Pending points are allowed for without any `strategy`."""
        if strategy != "cl_min":
            warn_of_ignored({"strategy": strategy}, skopt.Optimizer.ask)
        if n_points is not None:
            return [self.ask() for _ in range(check_count("n_points", n_points))]
        self._core.give_up_on_stragglers()
        query = self._core.ask()
        self._asked.setdefault(_key(self._core.encode([query.x])[0]), []).append(query.id)
        self._lists[query.id] = as_list(query.x)
        return self._lists[query.id]

    def seed_of(self, x: Any) -> int:
        """The seed for the random numbers of a point that `ask` gave, and that has not been told."""
        ids = self._asked.get(_key(self._checked(read_points(x, self.space)[0])[1][0]), [])
        ids = [one for one in ids if self._lists.get(one) is x] or ids
        if not ids:
            raise ValueError(f"the point {x!r} is not pending: only a point from ask() has a seed")
        if len(ids) > 1:
            raise ValueError(f"the point {x!r} is out on several seeds: pass the very list that ask() gave")
        return self._core.seed_of(ids[0])

    def tell(self, x: Any, y: Any, fit: bool = True, *, seed: Any = None) -> OptimizeResult:
        """Report a point and its value, or lists of both. They need not have been asked for.

        A data frame, a series or a dict is read by the dimensions' names. `seed` is that of each
        evaluation, and is needed only for a point that was not asked for or was run on another.
        """
        points, is_batch = read_points(x, self.space)
        seeds = None if seed is None else listed(seed)
        self._record(points, listed(y) if is_batch else [y], seeds, listed(x) if is_batch else [x])
        return self.get_result()

    def _checked(self, points: list[list[Any]]) -> tuple[list[list[Any]], np.ndarray]:
        """The points in the space's own types, and in the unit cube. Refuses any that is outside."""
        units = self._core.encode(points)
        return [
            typed(*pair, self.space) for pair in zip(points, self._core.decode(units), strict=True)
        ], units

    def _record(
        self, points: list[list[Any]], told: list[Any], seeds: list[Any] | None = None, lists: Any = ()
    ) -> None:
        """`lists` are the points as the caller gave them."""
        (points, units), seeds = self._checked(points), list(map(check_seed, seeds or [None] * len(points)))
        for what, things in (("value", told), ("seed", seeds)):
            if len(things) != len(points):
                raise ValueError(f"expected one {what} a point, but got {len(things)} for {len(points)}")
        pairs = [read_value(y, self._timed) for y in told]
        values = [value for value, _ in pairs]
        self._core.check(values)
        for unit, value, seed, given in zip(units, values, seeds, chain(lists, repeat(None)), strict=False):
            if (query_id := self._taken_back(unit, seed, given)) is not None:
                self._core.tell(query_id, value)
            elif self._core.is_feasible(unit[None])[0]:
                self._core.adopt([Label(unit, seed=seed)], [value])
        self.Xi += points
        self.yi += [as_value(value.value) if isinstance(value, Measurement) else value for value in values]
        if self._timed:
            self._log_times.extend(log_time for _, log_time in pairs)

    def _taken_back(self, unit: np.ndarray, seed: int, given: Any) -> int | None:
        """The query that a value answers: that of its seed, of its very list, or else the oldest."""
        asked = self._asked.get(_key(unit), [])
        if not (ids := [one for one in asked if seed in (NO_SEED, self._core.seed_of(one))]):
            return None
        ids = [one for one in ids if self._lists.get(one) is given] or ids
        if len(ids) > 1 and self._core.is_seeded:
            warn("a copy of a point that is out on several seeds was taken for the oldest: pass seed=")
        asked.remove(query_id := ids[0])
        self._lists.pop(query_id, None)
        return query_id

    def run(self, func: Callable[..., float], n_iter: int = 1) -> OptimizeResult:
        call = caller(func, self._core.is_seeded)
        for _ in range(n_iter):
            x = self.ask()
            self._record([x], [call(list(x), self.seed_of(x)).make()], lists=[x])
        return self.get_result()

    def copy(self, random_state: Any = None) -> Self:
        """An independent optimizer in the same state. With `random_state` it draws other points."""
        twin = deep_copy(self, self.space)
        if random_state is not None:
            twin.rng = check_random_state(random_state)
            twin._core.reseed(int(twin.rng.randint(2**31 - 1)))
        return twin

    def update_next(self) -> None:
        """Nothing to do: no next point is kept."""

    def get_result(self) -> OptimizeResult:
        if not self.yi:
            raise RuntimeError("there is no result yet: tell at least one value first")
        found = self._core.result() if self._core.n_results else None
        return OptimizeResult(
            x=list(self.Xi[0]) if found is None or found.x is None else as_list(found.x),
            fun=np.nan if found is None else found.value,
            func_vals=np.array(self.yi),
            x_iters=list(self.Xi),
            models=self.models,
            space=self.space,
            random_state=self.rng,
            specs=self.specs,
            pbnb=found,
            **({"log_time": np.array(self._log_times)} if self._timed else {}),
        )

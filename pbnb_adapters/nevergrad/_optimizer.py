"""Nevergrad's ask and tell."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from nevergrad.common import errors
from nevergrad.optimization import base
from nevergrad.optimization.utils import SequentialExecutor
from nevergrad.parametrization import parameter

from pbnb_adapters.nevergrad import _internals
from pbnb_adapters.nevergrad._layout import Layout
from pbnb_core import ConfirmedSearch, Measurement, Result
from pbnb_core.seam import (
    SEEDED,
    HostedOptimizer,
    Method,
    as_tables,
    as_value,
    check_budget,
    check_method,
    check_noisy,
    searches,
    takes_seed_by_name,
    versions,
    with_settings,
)

WORST = 5e20  # Nevergrad's own stand-in for a failure
MOST_REFUSALS = 30  # by a tabu list in one ask, before uniform points are offered in place of queries


def _named(points: Any) -> Any:
    """Candidates, which may be of another parametrization, by the names of their parameters."""
    if not isinstance(points, list) or not points or not isinstance(points[0], parameter.Parameter):
        return points
    with warnings.catch_warnings(action="ignore"):  # of sides without a bound, where nothing is searched
        layout = Layout(points[0])
    if not isinstance(layout.space, dict):
        return [layout.point(one) for one in points]
    return [dict(zip(layout.space, layout.point(one), strict=True)) for one in points]


class _Seeding(NamedTuple):
    """An executor for Nevergrad's `minimize`, which submits each candidate as soon as it has asked for it."""

    executor: Any
    latest_seed: Callable[[], int]
    by_name: bool

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Any:
        if self.by_name:
            return self.executor.submit(function, *arguments, **options, seed=self.latest_seed())
        return self.executor.submit(function, *arguments, self.latest_seed(), **options)


class PBnBOptimizer(base.Optimizer):
    """Probabilistic branch and bound on a Nevergrad parametrization, for one to four objectives.

    Args:
        parametrization, budget, num_workers: As in Nevergrad. An unbounded side of a parameter ends
            3 sigma from its initial value, with a warning.
        method: A method's settings. The default is `GuidedSearch()`.
        noisy: Whether the same point can give another value. With "seeded", each evaluation takes its
            random numbers from `seed_of(candidate)`, and `minimize` passes that to the objective.
        sources: Related tasks by name, each a `result()` or a pair of candidates and their losses.
    """

    _may_stop = False  # in `minimize`, once a race has ended

    def __init__(
        self,
        parametrization: Any,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        method: Method | None = None,
        noisy: bool | str = True,
        sources: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        check_noisy(noisy)
        self.name = "PBnB"
        self._noisy, self._layout = noisy, Layout(self.parametrization)
        self._method = with_settings(check_method(method), self._as_a_point)
        check_budget(self._method, budget)
        self._sources = {
            name: (_named(points), values) for name, (points, values) in as_tables(sources).items()
        }
        self._query_ids: dict[str, int] = {}
        self._seeds: dict[str, int] = {}  # of the candidates whose seed was asked for
        self._drawn: list[Any] = []  # the candidates of the current ask
        self._starts: list[Any] = []  # candidates to evaluate before any query
        # The losses of told points beyond the end of an unbounded side, which the core cannot hold.
        self._outside: dict[tuple[Any, ...], list[float]] = {}

    def _as_a_point(self, setting: Any) -> Any:
        """From a candidate, or from the arguments and options that are an `Instrumentation`'s value."""
        if isinstance(setting, list) and [type(part) for part in setting] == [tuple, dict]:
            setting = self.parametrization.spawn_child(new_value=tuple(setting))
        return self._layout.point(setting) if isinstance(setting, parameter.Parameter) else setting

    def __getstate__(self) -> versions.State:
        return versions.versioned(self.__dict__)

    def __setstate__(self, state: versions.State) -> None:
        self.__dict__.update({"_seeds": {}, "_sources": {}} | versions.current("Nevergrad optimizer", state))

    @cached_property
    def _core(self) -> HostedOptimizer:
        # Made at first use, since seeds and constraints are usually set after the optimizer is.
        seed, layout = self._seed(), self._layout
        starts = [self.parametrization.spawn_child()]
        if not searches(self._method) or self._sources:
            starts *= layout.has_explicit_init
        else:
            starts += layout.near_init(np.random.RandomState(seed))[: (self.budget or 100) // 4]
        self._starts = list({repr(layout.point(start)): start for start in starts}.values())
        core = HostedOptimizer(
            self._layout.space,
            self._method,
            noisy=self._noisy,
            budget=self.budget and max(1, self.budget - len(self._starts)),
            constraint=self._layout.is_feasible if self._layout.constrained else None,
            seed=seed,
            conditions=layout.conditions,
        )
        core.add_sources(self._sources)
        self._sources = {}
        core.hint(layout.point(self.parametrization))
        return core

    def _seed(self) -> int:
        return int(self.parametrization.random_state.randint(2**31 - 1))

    def result(self) -> Result:
        """The core result, with the regions."""
        for remark in self._layout.remarks:
            self._core.remark(remark)
        return self._core.result()

    def seed_of(self, candidate: Any) -> int:
        """The seed for a candidate's random numbers. Each is fresh, unless the run is seeded."""
        if not isinstance(candidate, parameter.Parameter):
            raise TypeError(f"expected a candidate, not {candidate!r}")
        if (uid := candidate.uid) not in self._seeds:
            core, query_id = self._core, self._query_ids.get(uid)
            self._seeds[uid] = (
                core.unasked_seed(len(self._seeds)) if query_id is None else core.seed_of(query_id)
            )
        return self._seeds[uid]

    def minimize(self, objective_function: Any, executor: Any = None, *arguments: Any, **options: Any) -> Any:
        """As in Nevergrad. In a seeded run the objective also gets the seed, after its other arguments."""
        if self._noisy == SEEDED:
            by_name = takes_seed_by_name(
                objective_function, self.parametrization.args, self.parametrization.kwargs
            )
            executor = _Seeding(executor or SequentialExecutor(), lambda: self.seed_of(self._latest), by_name)
        self._may_stop = isinstance(self._method, ConfirmedSearch) and self._method.tolerance is not None
        try:
            return super().minimize(objective_function, executor, *arguments, **options)
        finally:
            self._may_stop = False

    def ask(self) -> Any:
        if self._may_stop and self._core.done:
            raise errors.NevergradEarlyStopping
        self._drawn = []
        self._latest = candidate = super().ask()
        drawn, self._drawn = self._drawn, []
        for dropped in (other for other in drawn if other.uid != candidate.uid):
            query_id = self._query_ids.pop(dropped.uid)
            if dropped.satisfies_constraints():  # only on the tabu list, which says nothing of the point
                self._core.cancel(query_id)
            else:  # a constraint that came after the first ask
                self._core.tell(query_id, None)
        return candidate

    def _internal_ask_candidate(self) -> Any:
        """Nevergrad's hook. `ask` calls it until a candidate passes the constraints and the tabu list."""
        if not self._drawn:
            self._core.give_up_on_stragglers()
        if self._starts:  # they come back as observations
            return self._starts.pop(0)
        if self.parametrization.tabu_length and len(self._drawn) >= MOST_REFUSALS:
            return self._layout.candidate(self._core.random_point(np.random.default_rng(self._seed())))
        query = self._core.ask()
        candidate = self._layout.candidate(query.x)
        self._query_ids[candidate.uid] = query.id
        self._drawn.append(candidate)
        return candidate

    def tell(
        self, candidate: Any, loss: Any, constraint_violation: Any = None, penalty_style: Any = None
    ) -> None:
        """NaN, `None` or an infinity is a failure. Violations are measured constraints, met at 0 or below."""
        if isinstance(candidate, parameter.MultiobjectiveReference):  # a bound for Nevergrad's own score
            super().tell(candidate, loss)
            if (candidate := candidate.value) is not None:
                self._expect(np.size(loss))
                self._record(
                    candidate, self._measured(Measurement(np.ravel(loss).tolist()), constraint_violation)
                )
            return
        measurement = loss if isinstance(loss, Measurement) else Measurement(loss)
        loss = measurement.value
        if isinstance(loss, list | tuple | np.ndarray):
            losses = [as_value(one) for one in (loss.flat if isinstance(loss, np.ndarray) else loss)]
            self._expect(len(losses))
            loss = losses[0] if len(losses) == 1 else losses
        measurement = self._measured(replace(measurement, value=loss), constraint_violation)
        if isinstance(candidate, parameter.Parameter):  # else Nevergrad says what is wrong
            # Not in the usual hook: that gets a clipped, penalised loss, and runs after the callbacks.
            self._record(candidate, measurement)
        if self._core.n_objectives > 1:
            loss = np.broadcast_to(np.array(loss, dtype=float), self._core.n_objectives)
            loss = np.nan_to_num(loss, nan=WORST, posinf=WORST, neginf=WORST)
        super().tell(
            candidate, loss if np.ndim(loss) else as_value(loss), constraint_violation, penalty_style
        )

    def _measured(self, measurement: Measurement, constraint_violation: Any) -> Measurement:
        """With the violations as constraints. As in Nevergrad, one that is left out is met."""
        violations = [] if constraint_violation is None else np.ravel(constraint_violation).tolist()
        if None in violations:
            raise TypeError(f"constraint_violation must hold numbers, not {constraint_violation!r}")
        constraints = {str(number): as_value(violation) for number, violation in enumerate(violations)}
        known = {name for name in self._core.constraint_names if name.isdigit()}
        for name in sorted(constraints.keys() - known):
            self._core.take_as_met(name)
        if isinstance(measurement.value, list) or math.isfinite(as_value(measurement.value)):
            constraints = dict.fromkeys(sorted(known), -math.inf) | constraints
        return replace(measurement, constraints=constraints | dict(measurement.constraints or {}))

    def _expect(self, count: int) -> None:
        """The first loss that is no failure tells the number of objectives."""
        self._core.expect_objectives(count)
        if count != self._core.n_objectives:
            raise ValueError(f"the loss has {count} values, where earlier ones had {self._core.n_objectives}")
        if count > 1:
            _internals.leave_the_front_to_us(self, count)

    def _record(self, candidate: Any, measurement: Measurement) -> None:
        core = self._core
        core.check([measurement])
        if candidate.uid in self._query_ids:
            return core.tell(self._query_ids.pop(candidate.uid), measurement)
        point = self._layout.point(candidate)
        try:
            core.observe(point, measurement, seed=self._seeds.get(candidate.uid))
        except ValueError as error:
            is_met = all(as_value(number) <= 0 for number in (measurement.constraints or {}).values())
            if (
                core.n_objectives == 1
                and math.isfinite(loss := as_value(measurement.value))
                and is_met
                and candidate.satisfies_constraints()
            ):
                self._outside.setdefault(tuple(point), []).append(loss)
                warnings.warn(
                    f"PBnB may recommend a told point, but cannot search near it: {error}", stacklevel=3
                )
            else:
                warnings.warn(f"PBnB ignores a point that it was told: {error}", stacklevel=3)

    def recommend(self) -> Any:
        """The point with the best estimate, which is its `loss`. It is not the luckiest draw."""
        candidate, loss = self.parametrization.spawn_child(), None
        if "_core" in vars(self) and self._core.n_results and (found := self.result()).x is not None:
            if self._core.n_objectives > 1:
                return self._with_losses(found.x, found.value)
            candidate, loss = self._layout.candidate(found.x), found.value
        for point, losses in self._outside.items():
            if loss is None or fmean(losses) < loss:
                candidate, loss = self._layout.candidate_at(point), fmean(losses)
        candidate.loss = loss
        return candidate

    def pareto_front(
        self, size: int | None = None, subset: str = "random", subset_tentatives: int = 12
    ) -> list[Any]:
        """The model's front, with estimates as `losses`. A `size` spreads them along it, for any `subset`."""
        if "_core" not in vars(self) or self._core.n_objectives == 1 or not self._core.n_results:
            return [self.recommend()]
        front = self.result().front
        rows = np.linspace(0, len(front) - 1, len(front) if size is None else min(size, len(front)))
        return [self._with_losses(front[row].x, front[row].value) for row in rows.round().astype(int)]

    def _with_losses(self, x: Any, losses: tuple[float, ...]) -> Any:
        _internals.set_losses(candidate := self._layout.candidate(x), losses)
        return candidate


base.registry.register_name("PBnB", PBnBOptimizer)

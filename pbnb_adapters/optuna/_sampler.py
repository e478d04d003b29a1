"""The sampler's hooks."""

import contextlib
import copy
import datetime
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import BaseTrial, FixedTrial, FrozenTrial, Trial, TrialState

from pbnb_adapters.optuna import _attrs, _internals
from pbnb_adapters.optuna._given import Given
from pbnb_adapters.optuna._history import History
from pbnb_adapters.optuna._ranges import (
    are_compatible,
    can_stand_for,
    is_allowed,
    nearest,
    to_dimension,
    to_distribution,
)
from pbnb_adapters.optuna._replica import StudyReplica
from pbnb_adapters.optuna._settings import NamedSettings
from pbnb_adapters.optuna._sources import read_sources
from pbnb_core import Ordinal, Result
from pbnb_core.seam import (
    SEEDED,
    Dimension,
    Method,
    Note,
    as_value,
    check_budget,
    check_callable,
    check_count,
    check_method,
    check_noisy,
    check_objectives,
    fresh_seed,
    only_steers,
    random_point,
    versions,
    warn,
)

MOST_CLAIMS = 12
UNCHECKED = "a trial came before the space was known, and may break the constraint: pass search_space="
UNUSED_SEED = 'the sampler has noisy="seeded", but the objective did not call sampler.seed_of(trial)'


class _Offer(dict[str, BaseDistribution]):
    """A search space that remembers its names, for `PartialFixedSampler` deletes some."""

    def __init__(self, history: History) -> None:
        super().__init__({name: d for name, d in history.ranges.distributions().items() if not d.single()})
        self.names, self.history = frozenset(self), history

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a running trial keeps it, and may be pickled


def _directions(study: Study) -> list[str]:
    return [direction.name.lower() for direction in study.directions]


def _identity(study: Study, trials: list[FrozenTrial]) -> tuple[Any, ...]:
    """A database gives a deleted study's id to the next one, so the id alone does not tell."""
    return _internals.place_of(study), study.study_name, trials and trials[0].datetime_start


def _fresh_seed() -> int:
    return int(np.random.default_rng().integers(2**53))


class PBnBSampler(BaseSampler):
    """Probabilistic branch and bound for a study with one to four objectives.

    The study's storage is the only state, so any number of threads and processes can share a
    search or resume it. Read the answer from `result(study)`: `study.best_params` is the luckiest draw.

    Args:
        method: A method's settings. The default is `GuidedSearch()`.
        noisy: Whether the same parameters can give another value. With "seeded", the objective takes its
            random numbers from `seed_of(trial)`, and trials are compared on the same ones.
        seed: The seed of a new study. One that PBnB has worked on keeps its own. By default each
            study gets a fresh one.
        search_space: Distributions to search from the first trial on. Others are found as they appear.
        stop_when_done: Stop the study when the method ends. Otherwise further trials search on.
        constraint: A cheap test of a dict of all the parameters, true where they are feasible. Without
            `search_space`, the first trial cannot be put to it.
        constraints_func: Measured constraints, as Optuna's samplers take them: from a finished trial to
            numbers that are feasible at zero or below. `trial.set_constraint` needs no argument here.
        source_studies: Studies of related tasks. They are read now, and shape the model as far as they
            agree with this one.
    """

    def __init__(
        self,
        method: Method | None = None,
        *,
        noisy: bool | str = True,
        seed: int | None = None,
        search_space: Mapping[str, BaseDistribution | Dimension] | None = None,
        stop_when_done: bool = False,
        constraint: Callable[[dict[str, Any]], bool] | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        source_studies: Iterable[Study] | None = None,
    ) -> None:
        check_noisy(noisy)
        self._method, self._noisy, self._stop_when_done = check_method(method), noisy, stop_when_done
        check_budget(self._method, None)
        NamedSettings(self._method)  # refuses what is no dict
        for name, function in (("constraint", constraint), ("constraints_func", constraints_func)):
            if function is not None:
                check_callable(name, function)
        self._constraint, self._constraints_func = constraint, constraints_func
        self._is_seeded = seed is not None
        self._seed = _fresh_seed() if seed is None else check_count("seed", seed, 0)
        self._declared = {name: to_distribution(d) for name, d in (search_space or {}).items()}
        self._ordinals = {name: d for name, d in (search_space or {}).items() if isinstance(d, Ordinal)}
        self._sources, self._warned = read_sources(source_studies), False
        self._batches: dict[str, dict[str, Note]] = {}
        self._forget_the_study()

    def __getstate__(self) -> versions.State:
        of_the_study = ("_lock", "_identity", "_history", "_replica", "_issued", "_asked_as", "_said")
        state = {name: value for name, value in vars(self).items() if name not in of_the_study}
        if self._replica:  # the rest of the current batch goes along, so that the copy asks what this would
            state["_batches"] = {self._replica.run: self._replica.optimizer.batch}
        return versions.versioned(state)

    def __setstate__(self, state: versions.State) -> None:
        vars(self).update({"_ordinals": {}, "_sources": []} | versions.current("Optuna sampler", state))
        self._forget_the_study()

    def _forget_the_study(self) -> None:
        self._lock, self._said = threading.RLock(), set[str]()
        self._identity: tuple[Any, ...] | None = None
        self._history = History(self._declared)
        self._replica: StudyReplica | None = None
        self._issued: dict[int, dict[str, Any]] = {}
        self._asked_as: dict[str, BaseDistribution] = {}  # by the objective, in this process

    def result(self, study: Study, *, fixed: Mapping[str, Any] | None = None, among: Any = None) -> Result:
        """The recommendation and the regions, from the study's storage alone.

        `fixed` and `among` are as for `Optimizer.result`. After a `PartialFixedSampler`, `fixed` is by
        default its latest values.
        """
        self._check(study)
        trials = _internals.all_trials(study)
        with self._lock:
            history = self._history if _identity(study, trials) == self._identity else History(self._declared)
            history.update(trials)
            if not history.finished or not history.ranges.distributions():
                raise RuntimeError("there is no result yet: no trial with parameters has finished")
            replica = self._follow(study, history, None, is_for_a_result=True)
            standing = history.ranges.latest((history.last_query or {}).get("given", []))
            if fixed is None and among is None and replica.optimizer.can_honour(standing):
                fixed = standing
            return replica.result(fixed, among, study.metric_names or [])

    def seed_of(self, trial: BaseTrial) -> int:
        """The seed for a trial's random numbers. It is stored with the trial, and a retry has the same.

        Each is fresh, unless the sampler has `noisy="seeded"`.
        """
        if isinstance(trial, FixedTrial):  # a setting that is tried outside any study
            return fresh_seed(_fresh_seed(), 0)
        stored = _internals.stored(trial) if isinstance(trial, Trial) else trial
        if not isinstance(stored, FrozenTrial):
            raise TypeError(f"expected a trial, not {trial!r}")
        if _attrs.SEED in stored.system_attrs:
            return int(stored.system_attrs[_attrs.SEED])
        if not isinstance(trial, Trial):
            raise ValueError(f"trial {stored.number} has no seed, since its objective never asked for one")
        if only_steers(self._method) or not (stored.params or "fixed_params" in stored.system_attrs):
            trial.relative_params  # noqa: B018 - it makes the query, whose seed is chosen with its point
        with self._lock:
            tag, run_seed = (
                _attrs.query_of(_internals.stored(trial)),
                self._seed_of_the_run(self._read(trial.study)),
            )
        seed = tag["draw"] if tag and "draw" in tag else fresh_seed(run_seed, trial.number)
        _internals.set_attr(trial.study, stored, _attrs.SEED, seed)
        return int(seed)

    def _seed_of_the_run(self, history: History) -> int:
        return int(history.first_query["seed"]) if history.first_query else self._seed

    def is_audit(self, trial: Trial) -> bool:
        """Whether a running trial is part of a certificate or a race, and so should not be pruned.

        It is known once the trial has suggested a parameter.
        """
        with self._lock:
            return self._replica is not None and self._replica.is_audit(trial.number)

    def _check(self, study: Study) -> None:
        check_objectives(self._method, directions := _directions(study))
        for source in self._sources:
            source.check(directions)

    def _read(self, study: Study) -> History:
        self._check(study)
        trials = _internals.all_trials(study)
        if (identity := _identity(study, trials)) != self._identity:
            self._identity, self._history, self._replica = identity, History(self._declared), None
            self._issued, self._asked_as = {}, {}
            if not self._is_seeded:
                self._seed = _fresh_seed()
        self._history.update(trials)
        return self._history

    def _follow(
        self,
        study: Study,
        history: History,
        replica: StudyReplica | None,
        pinned: list[str] | None = None,
        is_for_a_result: bool = False,
    ) -> StudyReplica:
        """`replica` brought up to date, or a new one if the study has changed under it."""
        if pinned is None:
            pinned = history.last_query["pinned"] if history.last_query else []
        distributions = history.ranges.distributions() | history.ranges.pinned(pinned)
        seed = self._seed_of_the_run(history)
        if (
            replica is None
            or (replica.distributions, replica.seed) != (distributions, seed)
            or replica.missed_a_decision
            or replica.constraint_names != history.constraint_names
        ):
            options = {
                "method": self._method,
                "direction": _directions(study),
                "noisy": self._noisy,
                "seed": seed,
                "constraint": self._constraint,
            }
            rest = (history, self._batches, self._said, self._ordinals, is_for_a_result, self._sources)
            replica = StudyReplica(distributions, options, *rest)
            for method in (meaning(self._method) for meaning in versions.earlier_meanings):
                if history.last_query and method != self._method:
                    earlier = StudyReplica(distributions, options | {"method": method}, *rest)
                    replica = earlier if earlier.run == history.last_query["run"] else replica
        replica.update()
        return replica

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        # A retried, enqueued or first trial may get no query, yet its loss must not pass for a failure.
        if trial.params or "fixed_params" in trial.system_attrs or trial.number == 0 or not self._replica:
            _internals.set_attr(study, trial, _attrs.FAILED, None)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        with self._lock:
            return _Offer(self._read(study))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        check_objectives(self._method, _directions(study))
        if not search_space:
            return {}
        held = sorted(getattr(search_space, "names", set()) - search_space.keys())
        with self._lock:
            is_fresh = getattr(search_space, "history", None) is self._history  # read a moment ago
            if not (space := (self._history if is_fresh else self._read(study)).ranges.distributions()):
                return {}
            given = Given.of(study, trial, space, held, only_steers(self._method))
            self._issued[trial.number] = params = self._claim(study, trial, given)
            if isinstance(search_space, _Offer):
                # Optuna fails a trial that asks for another kind of distribution than was offered, and
                # added trials can have any. What is in doubt is left to `sample_independent`.
                asked = self._asked_as
                search_space = {
                    n: d for n, d in search_space.items() if n in asked and are_compatible(asked[n], d)
                }
        return {name: nearest(params[name], d) for name, d in search_space.items() if name in params}

    def _claim(self, study: Study, trial: FrozenTrial, given: Given) -> dict[str, Any]:
        """Announce a query, then look again. Of two trials that made the same, at least one sees it."""
        for attempt in range(MOST_CLAIMS):
            self._replica = replica = self._follow(study, self._history, self._replica, given.pinned)
            n_finished = len(self._history.finished)
            params, attrs = replica.issue(trial.number, given)
            for key, value in attrs.items():
                _internals.set_attr(study, trial, key, value)
            tag = attrs[_attrs.QUERY]
            if not replica.may_collide(tag):
                break
            self._read(study)
            if not replica.collides(tag, n_finished) and not replica.missed_a_decision:
                break
            time.sleep(np.random.default_rng().uniform(0, 0.005 * (attempt + 1)))  # out of step
            self._read(study)
        return params

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        with self._lock:
            history = self._read(study)
            self._asked_as[param_name] = param_distribution
            if trial.number not in self._issued and _attrs.query_of(trial):  # it was pickled halfway
                self._replica = self._follow(study, history, self._replica)
                self._issued[trial.number] = self._replica.issued_to(trial)
            issued = self._issued.get(trial.number, {})
            if param_name in issued and can_stand_for(issued[param_name], param_distribution):
                return nearest(issued[param_name], param_distribution)
            if not issued and is_allowed(
                start := self._start(trial).get(param_name, self), param_distribution
            ):
                return nearest(start, param_distribution)
            if issued and not self._warned:
                self._warned = True
                warnings.warn(
                    f"PBnBSampler draws {param_name!r} at random until a trial that has it finishes. "
                    "Pass search_space= to search every parameter from the start.",
                    stacklevel=4,
                )
            seed = self._seed_of_the_run(history)
        rng = np.random.default_rng([seed, trial.number, *param_name.encode()])
        return nearest(
            random_point({param_name: to_dimension(param_distribution)}, rng)[param_name], param_distribution
        )

    def _start(self, trial: FrozenTrial) -> dict[str, Any]:
        """For a trial before the space is known: a setting that the user named, or a source's best."""
        starts = NamedSettings(self._method).settings + [one.params[0] for one in self._sources]
        return starts[trial.number] if trial.number < len(starts) else {}

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if state == TrialState.FAIL:
            _internals.set_attr(study, trial, _attrs.FAILED, trial.number)
        if self._constraints_func is not None and state != TrialState.FAIL:
            numbers = [as_value(number) for number in self._constraints_func(trial)]
            # Not every storage takes NaN, which counts as broken.
            _internals.set_attr(
                study, trial, _attrs.CONSTRAINTS, [math.inf if math.isnan(n) else n for n in numbers]
            )
        with self._lock:
            if self._issued.pop(trial.number, None) is None and self._constraint and trial.params:
                self._warn_if_unchecked(trial)
            if (
                self._noisy == SEEDED
                and state == TrialState.COMPLETE
                and _attrs.SEED not in trial.system_attrs
            ):
                self._say_once(UNUSED_SEED)
            if self._stop_when_done and self._completes_the_method(study, trial, state, values):
                with contextlib.suppress(RuntimeError):  # raised outside study.optimize
                    study.stop()

    def _warn_if_unchecked(self, trial: FrozenTrial) -> None:
        if "fixed_params" not in trial.system_attrs:
            self._say_once(UNCHECKED)

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message)

    def _completes_the_method(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> bool:
        history = self._read(study)
        # The storage learns of the outcome only after this hook.
        finished = copy.copy(history.running.get(trial.number, trial))
        finished.state, finished.values, finished.datetime_complete = state, values, datetime.datetime.now()
        history.finish(finished)
        if not history.ranges.distributions():
            return False
        self._replica = self._follow(study, history, self._replica)
        return self._replica.optimizer.done

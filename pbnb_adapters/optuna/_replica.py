"""A core optimizer that follows a study. It holds nothing that the storage cannot give again."""

import math
from collections import Counter
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from pbnb_adapters.optuna import _attrs
from pbnb_adapters.optuna._duplicates import Duplicates
from pbnb_adapters.optuna._history import History
from pbnb_adapters.optuna._ranges import can_stand_for, nearest, to_dimension
from pbnb_adapters.optuna._workers import this_worker
from pbnb_core import Measurement, Query, Result
from pbnb_core.seam import Conditions, HostedOptimizer, Label, Note, WideInteger, random_point

MOST_DUPLICATES = 20
MOST_LOSSES = 3  # a point that takes down this many workers counts as failed


def _worked(trial: FrozenTrial) -> bool:
    is_feasible = all(number <= 0 for number in _attrs.constraints_of(trial).values())
    return trial.state == TrialState.COMPLETE and is_feasible and all(map(math.isfinite, trial.values))


def _label(tag: _attrs.Tag) -> Label:
    return Label(np.array(tag["point"]), tag["reason"], tag["stage"], tag["slot"])


class StudyReplica:
    def __init__(
        self,
        distributions: dict[str, BaseDistribution],
        options: dict[str, Any],
        history: History,
        batches: dict[str, dict[str, Note]],
        said: set[str],
    ) -> None:
        self.distributions, self.seed, self._history = distributions, options["seed"], history
        space = {name: to_dimension(distribution) for name, distribution in distributions.items()}
        self._wide = {
            name: dimension for name, dimension in space.items() if isinstance(dimension, WideInteger)
        }
        self.optimizer, self._noisy = HostedOptimizer(space, **options), options["noisy"]
        self.optimizer.share_warnings(said)
        self._conditions: Conditions = {}
        self.run, self._constraint_names = self.optimizer.run_id, set[str]()
        holders = history.notes.get(self.run, {})
        self._note_holders = {name: trial.number for name, trial in holders.items()}
        decisions = {name: _attrs.read_note(trial, name) for name, trial in holders.items()}
        self.optimizer.restore(decisions | batches.get(self.run, {}))
        self._n_finished, self._duplicates = 0, Duplicates()
        self._pending: dict[int, tuple[_attrs.Tag, int]] = {}  # by trial number, its tag and query id
        self._trial_numbers: dict[int, int] = {}  # by the id of its evaluation
        self._abandoned: set[int] = set()
        self._losses: Counter[str] = Counter()

    @property
    def missed_a_decision(self) -> bool:
        holders = self._history.notes.get(self.run, {})
        return any(self._note_holders.get(name) != trial.number for name, trial in holders.items())

    def _tag(self, trial: FrozenTrial) -> _attrs.Tag | None:
        tag = _attrs.query_of(trial)
        return tag if tag is not None and tag["run"] == self.run else None

    def _point(self, label: Label) -> dict[str, Any]:
        return self.optimizer.decode(label.unit[None])[0]

    def update(self) -> None:
        finished, labels, values, numbers = self._history.finished[self._n_finished :], [], [], []
        for trial in finished:
            self.withdraw(trial.number)
            value = self._measurement(trial)
            is_partial = trial.state == TrialState.COMPLETE and trial.distributions != self.distributions
            if is_partial and not self._noisy:
                self._duplicates.add(trial, value)
            if self._counts(trial) and (label := self._label_of(trial)):
                labels.append(label)
                values.append(value)
                numbers.append(trial.number)
        if labels:
            self._trial_numbers |= zip(self.optimizer.adopt(labels, values), numbers, strict=True)
        self._n_finished += len(finished)
        if (
            finished
            and (conditions := self._history.conditions.conditions(self.distributions)) != self._conditions
        ):
            self._conditions = conditions
            self.optimizer.set_conditions(conditions)
        self._follow_running()

    def _measurement(self, trial: FrozenTrial) -> Any:
        """A pruned trial's last value is no evaluation of the objective, so it goes in the curve alone."""
        if trial.state == TrialState.FAIL:
            return None
        value, constraints = None, _attrs.constraints_of(trial)
        if trial.state == TrialState.COMPLETE:
            value = trial.values if len(trial.values) > 1 else trial.value
        self._constraint_names |= constraints.keys()
        if value is not None:  # to Optuna, a constraint that a complete trial does not set is met
            constraints = dict.fromkeys(self._constraint_names, -math.inf) | constraints
        if not constraints and not trial.intermediate_values:
            return value
        return Measurement(value, constraints=constraints, curve=trial.intermediate_values)

    def is_audit(self, number: int) -> bool:
        return number in self._pending and _label(self._pending[number][0]).is_audit

    def _follow_running(self) -> None:
        for number, trial in self._history.running.items():
            tag = self._tag(trial)
            if tag and number not in self._abandoned and tag != self._pending.get(number, (None,))[0]:
                self.withdraw(number)
                self._pending[number] = (tag, self.optimizer.adopt([_label(tag)])[0])

    def withdraw(self, number: int, is_overdue: bool = False) -> None:
        if number in self._pending:
            self.optimizer.withdraw(self._pending.pop(number)[1], is_overdue)

    def _counts(self, trial: FrozenTrial) -> bool:
        """A trial whose worker died says nothing of its point, until that has happened too often."""
        if not _attrs.was_lost(trial):
            return True
        self._losses[attempt := _attrs.attempt_of(trial)] += 1
        return self._losses[attempt] >= MOST_LOSSES

    def _label_of(self, trial: FrozenTrial) -> Label | None:
        """The query or the observation that a finished trial stands for."""
        if (tag := self._tag(trial)) is not None and self._ran_as_issued(trial, _label(tag)):
            return _label(tag)
        if not trial.params:
            return None
        params = dict(trial.params)
        if params.keys() != self.distributions.keys():
            # A parameter that the trial did not ask for had no effect on it, so any value will do.
            rng = np.random.default_rng([self.seed, *b"inactive", trial.number])
            params = random_point(self.optimizer.space, rng) | params
        try:
            label = Label(self.optimizer.encode([params])[0])
        except (TypeError, ValueError):  # outside today's ranges, or of another kind
            return None
        if not self.optimizer.is_feasible(label.unit[None])[0]:
            return None
        for name, dimension in self._wide.items():
            if type(params[name]) is int:
                dimension.remember(self._point(label)[name], params[name])
        return label

    def _ran_as_issued(self, trial: FrozenTrial, label: Label) -> bool:
        issued = self._point(label)
        for name, distribution in trial.distributions.items():
            if name not in issued or not can_stand_for(issued[name], distribution):
                return False
            expected = distribution.to_internal_repr(nearest(issued[name], distribution))
            # Some databases round the last digits of a parameter.
            if not math.isclose(distribution.to_internal_repr(trial.params[name]), expected, rel_tol=1e-13):
                return False
        return True

    def issue(self, number: int, pinned: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The parameters for a trial, and the attributes that announce them to the other workers."""
        self.withdraw(number)
        self.optimizer.take_ticket(number)
        if self.optimizer.is_held_up:
            self._abandoned |= self._history.overdue()
            for other in self._abandoned:
                self.withdraw(other, is_overdue=True)
        self.optimizer.claim([query_id for _, query_id in self._pending.values()])
        query = self._ask()
        stamp, label = {"v": _attrs.VERSION, "trial": number, "run": self.run}, self.optimizer.label(query.id)
        attrs: dict[str, Any] = {}
        for name, note in self.optimizer.decisions.items():
            if name not in self._note_holders:
                attrs |= _attrs.note_attrs(name, note, stamp)
                self._note_holders[name] = number
        attrs[_attrs.QUERY] = tag = stamp | {
            "seed": self.seed,
            "point": label.unit.tolist(),
            "reason": label.reason,
            "stage": label.stage,
            "slot": label.slot,
            "pinned": pinned,
            "worker": this_worker(),
        }
        self._pending[number] = (tag, query.id)
        return query.x, attrs

    def _ask(self) -> Query:
        """A query, but without noise not one that inactive or clipped parameters alone make new."""
        optimizer, clipped = self.optimizer, self._history.ranges.clipped
        for attempt in range(MOST_DUPLICATES):
            query = optimizer.ask()
            is_free = not optimizer.label(query.id).is_in_a_stage and not optimizer.is_exhausted
            if not is_free or (value := self._duplicates.value_of(query.x, clipped)) is None:
                return query
            optimizer.tell(query, value)
            if attempt < 3:  # after that, the spent proposal gives way to a uniform point
                optimizer.drop_batch()
        return optimizer.ask()

    def may_collide(self, tag: _attrs.Tag) -> bool:
        """Whether it would be a waste for two trials to make this query."""
        return _label(tag).is_in_a_stage if self._noisy else not self.optimizer.is_exhausted

    def collides(self, tag: _attrs.Tag, n_finished_before: int) -> bool:
        """Whether another trial has announced the same query in the meantime."""
        keys = ("point", "stage", "slot") if self._noisy else ("point",)
        return any(
            (other := self._tag(trial)) and all(other[key] == tag[key] for key in keys)
            for trial in [*self._history.running.values(), *self._history.finished[n_finished_before:]]
            if trial.number != tag["trial"] and trial.number not in self._abandoned
        )

    def result(self) -> Result:
        if self._history.ranges.clipped and self.optimizer.n_objectives > 1:
            self.optimizer.recommend_only_evaluated()
        result = self.optimizer.result_with("trial", self._trial_numbers)
        if self._history.ranges.clipped and result.x is not None:
            # Recommend what the closest trial ran, since that is sure to be a possible setting.
            worked = [trial for trial in self._history.finished if _worked(trial)]
            ran = [(trial, label.unit) for trial in worked if (label := self._label_of(trial))]
            for x in [result.x, *(member.x for member in result.front)] if ran else []:
                distances = np.abs([unit for _, unit in ran] - self.optimizer.encode([x])).sum(axis=1)
                x |= {name: value for name, value in ran[np.argmin(distances)][0].params.items() if name in x}
        return result

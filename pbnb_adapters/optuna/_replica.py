"""A core optimizer that follows a study. It holds nothing that the storage cannot give again."""

import math
from collections import Counter
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from pbnb_adapters.optuna import _attrs
from pbnb_adapters.optuna._curves import thinned
from pbnb_adapters.optuna._duplicates import Duplicates
from pbnb_adapters.optuna._given import Given
from pbnb_adapters.optuna._history import History
from pbnb_adapters.optuna._ranges import can_stand_for, nearest, to_dimension, to_distribution
from pbnb_adapters.optuna._settings import NamedSettings
from pbnb_adapters.optuna._sources import Source
from pbnb_adapters.optuna._workers import this_worker
from pbnb_core import Measurement, Ordinal, Query, Result
from pbnb_core.seam import NO_SEED, HostedOptimizer, Label, Note, WideInteger

MOST_DUPLICATES = 20
CLIPPED = (
    "Trials did not always have the whole range of {}. So boxes, ranges and samples may hold settings "
    "that cannot be run. The recommendation is one that was run."
)
OTHER_SETTINGS = (
    "The study has trials of a proof that was made with other settings or another space, which only steer "
    "here. To read that proof, use a sampler with the same method, noisy and constraint."
)
MOST_LOSSES = 3  # a stage's point that takes down this many workers counts as failed


def _worked(trial: FrozenTrial) -> bool:
    is_feasible = all(number <= 0 for number in _attrs.constraints_of(trial).values())
    return trial.state == TrialState.COMPLETE and is_feasible and all(map(math.isfinite, trial.values))


def _label(tag: _attrs.Tag) -> Label:
    return Label(np.array(tag["point"]), tag["reason"], tag["stage"], tag["slot"], tag.get("draw", NO_SEED))


def _with_its_seed(label: Label, trial: FrozenTrial) -> Label:
    """That is the one that the objective asked for. On another than its query's, it proves nothing."""
    seed = trial.system_attrs.get(_attrs.SEED, NO_SEED)
    if seed not in (NO_SEED, label.seed):
        return Label(label.unit, seed=seed)
    return Label(label.unit, label.reason, label.stage, label.slot, seed)


def _ran_as_issued(trial: FrozenTrial, issued: dict[str, Any]) -> bool:
    for name, distribution in trial.distributions.items():
        if name in issued and trial.params[name] == issued[name]:
            continue
        if name not in issued or not can_stand_for(issued[name], distribution):
            return False
        expected = distribution.to_internal_repr(nearest(issued[name], distribution))
        # Some databases round the last digits of a parameter.
        if not math.isclose(distribution.to_internal_repr(trial.params[name]), expected, rel_tol=1e-13):
            return False
    return True


class StudyReplica:
    def __init__(
        self,
        distributions: dict[str, BaseDistribution],
        options: dict[str, Any],
        history: History,
        batches: dict[str, dict[str, Note]],
        said: set[str],
        ordinals: dict[str, Ordinal],
        is_for_a_result: bool,
        sources: list[Source],
    ) -> None:
        self.distributions, self.seed, self._history = distributions, options["seed"], history
        space = {name: to_dimension(distribution) for name, distribution in distributions.items()}
        space |= {name: one for name, one in ordinals.items() if to_distribution(one) == distributions[name]}
        self._is_for_a_result, conditions = is_for_a_result, history.conditions.conditions(distributions)
        self._wide = {
            name: dimension for name, dimension in space.items() if isinstance(dimension, WideInteger)
        }
        self._named = NamedSettings(options["method"])
        options = options | {"method": self._named.method_for(distributions)}
        self.optimizer, self._noisy = (
            HostedOptimizer(space, conditions=conditions, **options),
            options["noisy"],
        )
        self.optimizer.share_warnings(said)
        usable = [one for one in sources if one.shares_a_parameter(distributions)]
        self.optimizer.add_sources({one.name: one.table(options["direction"]) for one in usable})
        for one in (one for one in sources if one not in usable):
            self.optimizer.say_once(
                f"the source study {one.name!r} has none of this study's parameters so far"
            )
        self.run, self.constraint_names = self.optimizer.run_id, history.constraint_names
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

    def _points(self, units: Any) -> list[dict[str, Any]]:
        return self.optimizer.decode(np.array(units)) if len(units) else []

    def update(self) -> None:
        finished, labels, values, numbers = self._history.finished[self._n_finished :], [], [], []
        for trial, label in zip(finished, self._labels(finished), strict=True):
            self._named.check(trial)
            self.withdraw(trial.number)
            value = self._measurement(trial)
            if (
                not self._noisy
                and trial.state == TrialState.COMPLETE
                and trial.distributions != self.distributions
            ):
                self._duplicates.add(trial, value)
            if label and self._counts(trial, label):
                labels.append(_with_its_seed(label, trial))
                values.append(value)
                numbers.append(trial.number)
        if labels:
            self._trial_numbers |= zip(self.optimizer.adopt(labels, values), numbers, strict=True)
        self._n_finished += len(finished)
        if finished:
            self.optimizer.set_conditions(self._history.conditions.conditions(self.distributions))
        self._follow_running()

    def _measurement(self, trial: FrozenTrial) -> Any:
        """A pruned trial's last value is no evaluation of the objective, so it goes in the curve alone."""
        if trial.state == TrialState.FAIL:
            return None
        value, constraints = None, _attrs.constraints_of(trial)
        if trial.state == TrialState.COMPLETE:
            value = trial.values if len(trial.values) > 1 else trial.value
            constraints = _attrs.constraints_of(trial, self.constraint_names)
        if not constraints and not trial.intermediate_values:
            return value
        curve = trial.intermediate_values if self._is_for_a_result else thinned(trial.intermediate_values)
        return Measurement(value, constraints=constraints, curve=curve)

    def issued_to(self, trial: FrozenTrial) -> dict[str, Any]:
        return self._points([tag["point"]])[0] if (tag := self._tag(trial)) else {}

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

    def _counts(self, trial: FrozenTrial, label: Label) -> bool:
        """A failure from outside steers like any other. A stage asks again, since a worker may have died."""
        if not _attrs.was_lost(trial) or (self._noisy and label.is_audit):  # a bad draw may have killed it
            return True
        self._losses[attempt := _attrs.attempt_of(trial)] += 1
        is_wanted_again = label.is_in_a_stage or (label.is_observed and not self.optimizer.only_steers)
        return not is_wanted_again or self._losses[attempt] >= MOST_LOSSES

    def _labels(self, trials: list[FrozenTrial]) -> list[Label | None]:
        """The query or the observation that each finished trial stands for."""
        tagged = {at: _label(tag) for at, trial in enumerate(trials) if (tag := self._tag(trial))}
        issued = self._points([label.unit for label in tagged.values()])
        labels = {
            at: tagged[at] for at, x in zip(tagged, issued, strict=True) if _ran_as_issued(trials[at], x)
        }
        others = [at for at, trial in enumerate(trials) if at not in labels and trial.params]
        points = [self._filled(trials[at]) for at in others]
        observed = dict(zip(others, self._observations(points) if points else [], strict=True))
        if self._is_for_a_result and self.optimizer.only_steers and self._history.ranges.clipped:
            # The search must learn what becomes of its queries, but an answer speaks of what was run.
            ran = [x | trials[at].params for at, x in zip(tagged, issued, strict=True)]
            for at, moved in zip(tagged, self._observations(ran) if ran else [], strict=True):
                if at in labels and moved:
                    labels[at] = Label(moved.unit, *labels[at][1:])
        return [labels.get(at) or observed.get(at) for at in range(len(trials))]

    def _filled(self, trial: FrozenTrial) -> dict[str, Any]:
        """A parameter that the trial did not ask for had no effect on it, so any value will do."""
        if trial.params.keys() == self.distributions.keys():
            return trial.params
        rng = np.random.default_rng([self.seed, *b"inactive", trial.number])
        return self._points([rng.random(len(self.distributions))])[0] | trial.params

    def _observations(self, points: list[dict[str, Any]]) -> list[Label | None]:
        try:
            units = self.optimizer.encode(points)
        except (TypeError, ValueError):  # some are outside today's ranges, or of another kind
            half = len(points) // 2
            return self._observations(points[:half]) + self._observations(points[half:]) if half else [None]
        for given, rounded in zip(points, self._points(units), strict=True) if self._wide else ():
            for name in (name for name in self._wide if type(given[name]) is int):
                self._wide[name].remember(rounded[name], given[name])
        pairs = zip(units, self.optimizer.is_feasible(units), strict=True)
        return [Label(unit) if is_feasible else None for unit, is_feasible in pairs]

    def issue(self, number: int, given: Given) -> tuple[dict[str, Any], dict[str, Any]]:
        """The parameters for a trial, and the attributes that announce them to the other workers."""
        self.withdraw(number)
        self.optimizer.take_ticket(number)
        if self.optimizer.is_held_up:
            self._abandoned |= self._history.overdue()
            for other in self._abandoned:
                self.withdraw(other, is_overdue=True)
        self.optimizer.claim([query_id for _, query_id in self._pending.values()])
        query = self._ask(given.values)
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
            "draw": label.seed,
            "pinned": given.pinned,
            "worker": this_worker(),
            **({"given": given.standing} if given.standing else {}),
        }
        self._pending[number] = (tag, query.id)
        return query.x, attrs

    def _ask(self, fixed: dict[str, Any]) -> Query:
        """A query, but without noise not one that inactive or clipped parameters alone make new."""
        optimizer, clipped = self.optimizer, self._history.ranges.clipped
        fixed = fixed if optimizer.can_honour(fixed) else {}  # the trial runs whatever the constraint says
        for _ in range(MOST_DUPLICATES):
            query = optimizer.ask(fixed=fixed)
            is_free = optimizer.only_steers and not optimizer.is_exhausted  # a proof needs its own trials
            if not is_free or (value := self._duplicates.value_of(query.x, clipped)) is None:
                return query
            optimizer.tell(query, value)
        return optimizer.ask(fixed=fixed)

    def may_collide(self, tag: _attrs.Tag) -> bool:
        """Whether another trial may be making this query, which would be a waste."""
        if not self._noisy:
            return not self.optimizer.is_exhausted
        return _label(tag).is_in_a_stage or any(
            number not in self._pending for number in self._history.running
        )

    def collides(self, tag: _attrs.Tag, n_finished_before: int) -> bool:
        """Whether another trial has announced the same query in the meantime."""
        keys = ("point", "stage", "slot") if self._noisy else ("point",)
        # Under noise, a search may repeat a query that it knew of.
        known = self._pending if self._noisy and not _label(tag).is_in_a_stage else {}
        return any(
            (other := self._tag(trial)) and all(other[key] == tag[key] for key in keys)
            for trial in [*self._history.running.values(), *self._history.finished[n_finished_before:]]
            if trial.number != tag["trial"]
            and trial.number not in self._abandoned
            and trial.number not in known
        )

    def _completed(self, params: dict[str, Any]) -> dict[str, Any]:
        """With any value for the parameters that only some branches have."""
        optional = self._history.conditions.conditions(self.distributions)
        middle = self._points([np.full(len(self.distributions), 0.5)])[0] if optional.keys() - params else {}
        return {name: value for name, value in middle.items() if name in optional} | params

    def result(self, fixed: Any, among: Any, metrics: list[str]) -> Result:
        trials = {trial.number: trial for trial in self._history.finished}
        self.optimizer.note_unset(
            {row: self.distributions.keys() - trials[at].params for row, at in self._trial_numbers.items()}
        )
        if isinstance(among, list) and all(isinstance(row, dict) for row in among):
            among = [self._completed(row) for row in among]
        if clipped := sorted(self._history.ranges.clipped):
            self.optimizer.recommend_only_evaluated()
            self.optimizer.remark(CLIPPED.format(", ".join(map(repr, clipped))))
        if (last := self._history.last_query) and last["run"] != self.run and _label(last).is_in_a_stage:
            self.optimizer.remark(OTHER_SETTINGS)
        result = self.optimizer.result_with("trial", self._trial_numbers, fixed, among, metrics)
        if self._history.ranges.clipped and result.x is not None and not self.optimizer.only_steers:
            # A proof is about the queries as they were asked, so recommend what came of the best.
            worked = [trial for trial in self._history.finished if _worked(trial)]
            pairs = zip(worked, self._labels(worked), strict=True)
            ran = [(trial, label.unit) for trial, label in pairs if label]
            for x in [result.x, *(member.x for member in result.front)] if ran else []:
                distances = np.abs([unit for _, unit in ran] - self.optimizer.encode([x])).sum(axis=1)
                x |= {name: value for name, value in ran[np.argmin(distances)][0].params.items() if name in x}
        return result

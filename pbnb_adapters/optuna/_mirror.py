"""A core optimizer that follows a study. It holds nothing that the storage cannot give again."""

import hashlib
import json
import math
from collections import Counter
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from pbnb_adapters._endless import EndlessOptimizer
from pbnb_adapters.optuna import _attrs
from pbnb_adapters.optuna._history import History
from pbnb_adapters.optuna._lookalikes import Lookalikes
from pbnb_adapters.optuna._ranges import can_stand_for, is_vast, nearest, to_dimension
from pbnb_adapters.optuna._whole_result import WholeResult
from pbnb_adapters.optuna._workers import this_worker
from pbnb_core import Query, Result, settings
from pbnb_core.arrays import Array
from pbnb_core.ledger import NO_STAGE, OBSERVED, Note
from pbnb_core.methods.base import PROPOSALS

MOST_LOOKALIKES = 20
MOST_LOSSES = 3  # a point that takes down this many workers counts as failed


def _value(trial: FrozenTrial) -> float:
    """A pruned trial's last value is no evaluation of the objective, so it counts as a failure."""
    usable = trial.state == TrialState.COMPLETE and not _attrs.breaks_constraints(trial)
    return trial.value if usable and trial.value is not None else math.nan


class Mirror:
    def __init__(
        self,
        distributions: dict[str, BaseDistribution],
        options: dict[str, Any],
        history: History,
        batches: dict[str, dict[str, Note]],
    ) -> None:
        self.distributions, self.seed, self._history = distributions, options["seed"], history
        self.optimizer = EndlessOptimizer({n: to_dimension(d) for n, d in distributions.items()}, **options)
        self._engine, self._space = self.optimizer._engine, self.optimizer._space
        self._ledger, self._context = self._engine.ledger, self._engine.context
        self.run = _identify(settings.describe(self._engine))
        self._note_holders = {name: trial.number for name, trial in history.notes.get(self.run, {}).items()}
        for name, trial in history.notes.get(self.run, {}).items():
            self._ledger.notes[name] = _attrs.read_note(trial, name)
        self._ledger.notes |= batches.get(self.run, {})
        self._engine.restart()
        self._n_finished, self._lookalikes = 0, Lookalikes()
        self._pending: dict[int, tuple[_attrs.Tag, int]] = {}  # by trial number, its tag and row
        self._abandoned: set[int] = set()
        self._losses: Counter[str] = Counter()
        self._vast = {name: d for name, d in distributions.items() if is_vast(d)}

    @property
    def batch(self) -> dict[str, Note]:
        return {name: note for name, note in self._ledger.notes.items() if name == PROPOSALS}

    @property
    def missed_a_decision(self) -> bool:
        holders = self._history.notes.get(self.run, {})
        return any(self._note_holders.get(name) != trial.number for name, trial in holders.items())

    def _tag(self, trial: FrozenTrial) -> _attrs.Tag | None:
        tag = _attrs.query_of(trial)
        return tag if tag is not None and tag["run"] == self.run else None

    def update(self) -> None:
        finished = self._history.finished[self._n_finished :]
        for trial in finished:
            self.withdraw(trial.number)
            if (
                not self._context.noisy
                and trial.state == TrialState.COMPLETE
                and trial.distributions != self.distributions
            ):
                self._lookalikes.add(trial, _value(trial))
        if entries := [entry for trial in finished if (entry := self._entry(trial))]:
            points, values, *labels = map(np.array, zip(*entries, strict=True))
            self._engine.adopt(points, self._context.sign * values, *labels)
        self._n_finished += len(finished)
        self._follow_running()

    def _follow_running(self) -> None:
        for number, trial in self._history.running.items():
            tag = self._tag(trial)
            if tag and number not in self._abandoned and tag != self._pending.get(number, (None,))[0]:
                self.withdraw(number)
                rows = self._engine.adopt(
                    np.array([tag["point"]]), None, tag["reason"], tag["stage"], tag["slot"]
                )
                self._pending[number] = (tag, int(rows[0]))

    def withdraw(self, number: int) -> None:
        if number in self._pending:
            self._engine.cancel(np.array([self._pending.pop(number)[1]]))

    def _entry(self, trial: FrozenTrial) -> tuple[Array, float, int, int, int] | None:
        """The point, value, reason, stage and slot that a finished trial stands for."""
        tag = self._tag(trial)
        if _attrs.was_lost(trial):
            self._losses[attempt := _attrs.attempt_of(trial)] += 1
            if self._losses[attempt] < MOST_LOSSES:
                return None
        if tag is not None and self._ran_as_issued(trial, point := np.array(tag["point"])):
            return point, _value(trial), tag["reason"], tag["stage"], tag["slot"]
        if not trial.params:
            return None
        # A parameter that the trial did not ask for had no effect on it, so any value will do.
        params = dict(trial.params)
        if params.keys() != self.distributions.keys():
            filler = self._space.cube.uniform(1, self._context.rng("inactive", trial.number))
            params = self._space.point(filler[0]) | params
        try:
            params |= {name: float(params[name]) for name in self._vast}  # may be beyond 64 bits
            return self._space.encode([params])[0], _value(trial), OBSERVED, NO_STAGE, 0
        except (TypeError, ValueError):  # outside today's ranges, or of another kind
            return None

    def _ran_as_issued(self, trial: FrozenTrial, point: Array) -> bool:
        issued = self._space.point(point)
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
        self._context.shared_ticket = number
        if self._engine.stage_is_held_up or self._context.exhausted:
            self._abandoned |= self._history.overdue()
            for other in self._abandoned:
                self.withdraw(other)
        # Where two trials claimed one slot and its holder has withdrawn, the other takes over.
        self._engine.claim_slots(np.array([row for _, row in self._pending.values()], dtype=np.intp))
        query, ledger = self._ask(), self._ledger
        stamp = {"v": _attrs.VERSION, "trial": number, "run": self.run}
        attrs: dict[str, Any] = {}
        for name in ledger.notes.keys() - self._note_holders.keys() - {PROPOSALS}:
            attrs |= _attrs.note_attrs(name, ledger.notes[name], stamp)
            self._note_holders[name] = number
        attrs[_attrs.QUERY] = tag = stamp | {
            "seed": self.seed,
            "point": ledger.coordinates(np.array([query.id]))[0].tolist(),
            **{label: int(getattr(ledger, label).data[query.id]) for label in ("reason", "stage", "slot")},
            "pinned": pinned,
            "worker": this_worker(),
        }
        self._pending[number] = (tag, query.id)
        return query.x, attrs

    def _ask(self) -> Query:
        """A query, but without noise not one that inactive or clipped parameters alone make new."""
        clipped = self._history.ranges.clipped | self._vast.keys()
        for attempt in range(MOST_LOOKALIKES):
            query = self.optimizer.ask()
            is_free = self._ledger.stage.data[query.id] == NO_STAGE and not self._context.exhausted
            if not is_free or (value := self._lookalikes.value_of(query.x, clipped)) is None:
                return query
            self.optimizer.tell(query, value)
            if attempt < 3:  # after that, the spent proposal gives way to a uniform point
                self._ledger.notes.pop(PROPOSALS, None)
        return self.optimizer.ask()

    def may_collide(self, tag: _attrs.Tag) -> bool:
        """Whether it would be a waste for two trials to make this query."""
        return tag["stage"] != NO_STAGE if self._context.noisy else not self._context.exhausted

    def collides(self, tag: _attrs.Tag, n_finished_before: int) -> bool:
        """Whether another trial has announced the same query in the meantime."""
        keys = ("point", "stage", "slot") if self._context.noisy else ("point",)
        return any(
            (other := self._tag(trial)) and all(other[key] == tag[key] for key in keys)
            for trial in [*self._history.running.values(), *self._history.finished[n_finished_before:]]
            if trial.number != tag["trial"] and trial.number not in self._abandoned
        )

    def result(self) -> Result:
        result = self.optimizer.result()
        if not self._history.ranges.clipped and not self._vast:
            return result
        ran = [
            (t, e[0]) for t in self._history.finished if math.isfinite(_value(t)) and (e := self._entry(t))
        ]
        if self._history.ranges.clipped and result.x is not None:
            # Recommend what the closest trial ran, since that is sure to be a possible setting.
            target = self._space.encode([result.x])[0]
            closest = min(ran, key=lambda pair: np.abs(pair[1] - target).sum())[0]
            result.x |= {name: value for name, value in closest.params.items() if name in result.x}
        if not self._vast:
            return result
        integers = {
            (name, self._space.point(point)[name]): trial.params[name]
            for trial, point in ran
            for name in self._vast
            if type(trial.params.get(name)) is int
        }
        return WholeResult(result, self._vast, integers)


def _identify(description: dict[str, Any]) -> str:
    """A short name for a search: trials with the same one share stages."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:12]

"""An incremental reading of a study's trials."""

import bisect
import datetime
from collections.abc import Mapping

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from pbnb_adapters.optuna import _attrs, _workers
from pbnb_adapters.optuna._conditions import ConditionFinder
from pbnb_adapters.optuna._ranges import Ranges

RECENT = 100


class History:
    """Each trial is read until it finishes and never again, so the cost of a trial stays flat."""

    def __init__(self, declared: Mapping[str, BaseDistribution]) -> None:
        self.ranges = Ranges(declared)
        self.conditions = ConditionFinder()
        self.finished: list[FrozenTrial] = []  # in order of completion
        self.running: dict[int, FrozenTrial] = {}
        self.constraint_names: frozenset[str] = frozenset()
        self.first_query: _attrs.Tag | None = None
        self.last_query: _attrs.Tag | None = None
        self.notes: dict[str, dict[str, FrozenTrial]] = {}  # by run and name, the trial that holds it
        self._unfinished: set[int] = set()
        self._n_seen = 0

    def update(self, trials: list[FrozenTrial]) -> None:
        if trials:
            self._unfinished.update(range(self._n_seen, trials[-1].number + 1))
            self._n_seen = max(self._n_seen, trials[-1].number + 1)
        newly_finished = []
        for number in sorted(self._unfinished):
            at = bisect.bisect_left(trials, number, key=lambda trial: trial.number)
            if at < len(trials) and (trial := trials[at]).number == number:
                self._read_attrs(trial)
                if trial.state.is_finished():
                    newly_finished.append(trial)
                elif trial.state == TrialState.RUNNING:
                    self.running[number] = trial
        for trial in sorted(newly_finished, key=lambda trial: _seconds(trial.datetime_complete)):
            self.finish(trial)

    def finish(self, trial: FrozenTrial) -> None:
        if trial.number in self._unfinished:
            self._unfinished.remove(trial.number)
            self.running.pop(trial.number, None)
            self.finished.append(trial)
            self.conditions.add(trial)
            if trial.state != TrialState.FAIL:
                self.constraint_names = self.constraint_names.union(_attrs.constraints_of(trial))
            self.ranges.add(trial, is_own=_attrs.query_of(trial) is not None)

    def _read_attrs(self, trial: FrozenTrial) -> None:
        if tag := _attrs.query_of(trial):
            if self.first_query is None or tag["trial"] < self.first_query["trial"]:
                self.first_query = tag
            if self.last_query is None or tag["trial"] > self.last_query["trial"]:
                self.last_query = tag
        for name, header in _attrs.note_headers(trial):
            holders = self.notes.setdefault(header["run"], {})
            # Where two workers decided at once, the lower trial number wins for everyone.
            if name not in holders or trial.number <= holders[name].number:
                holders[name] = trial

    def overdue(self) -> set[int]:
        """Running trials that many later ones have overtaken, by far: their workers are likely dead."""
        recent = self.finished[-RECENT:]
        if not recent:
            return set()
        longest = max(_seconds(trial.datetime_complete) - _seconds(trial.datetime_start) for trial in recent)
        now = _seconds(recent[-1].datetime_complete)
        overtakers = min(RECENT, 10 + 2 * len(self.running))
        return {
            number
            for number, trial in self.running.items()
            if now - _seconds(trial.datetime_start) > 3 * longest + _grace(trial)
            and sum(other.number > number for other in recent) >= overtakers
        }


def _seconds(moment: datetime.datetime | None) -> float:
    """Optuna's releases differ on time zones, and one study can hold both kinds of time."""
    return 0.0 if moment is None else moment.timestamp()


def _grace(trial: FrozenTrial) -> float:
    """Another live process may merely be waiting for the storage's lock."""
    tag = _attrs.query_of(trial)
    return 10 if tag and _workers.may_be_elsewhere(tag["worker"]) else 0

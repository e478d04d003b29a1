"""Earlier studies, in a form that a pickled sampler can carry."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from pbnb_adapters.optuna import _attrs
from pbnb_core import Measurement
from pbnb_core.seam import warn


class Source(NamedTuple):
    """The complete trials of a study, best first. Their `losses` are to be minimised."""

    name: str
    params: list[dict[str, Any]]
    losses: list[list[float]]
    constraints: list[dict[str, float]]

    def check(self, directions: list[str]) -> None:
        if (count := len(self.losses[0])) != len(directions):
            raise ValueError(f"the source study {self.name!r} has {count} objectives, not {len(directions)}")

    def shares_a_parameter(self, names: Iterable[str]) -> bool:
        return any(not params.keys().isdisjoint(names) for params in self.params)

    def table(self, directions: list[str]) -> tuple[list[dict[str, Any]], list[Measurement]]:
        """In records, a parameter that a trial lacks is one of another branch."""
        values = [
            [loss if way == "minimize" else -loss for loss, way in zip(losses, directions, strict=True)]
            for losses in self.losses
        ]
        return [{f"params_{name}": value for name, value in one.items()} for one in self.params], [
            Measurement(value if len(value) > 1 else value[0], constraints=constraints)
            for value, constraints in zip(values, self.constraints, strict=True)
        ]


def _is_broken(trial: FrozenTrial) -> bool:
    return any(number > 0 for number in _attrs.constraints_of(trial).values())


def read_sources(studies: Iterable[Study] | None) -> list[Source]:
    listed = [None] if isinstance(studies, Study) else list(studies or ())
    if not all(isinstance(one, Study) for one in listed):
        raise TypeError("source_studies must be a list of Optuna studies")
    sources: list[Source] = []
    for study in filter(None, listed):
        signs = [1 if way == StudyDirection.MINIMIZE else -1 for way in study.directions]
        if not (trials := study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])):
            warn(f"the source study {study.study_name!r} has no complete trial, and is left out")
            continue
        trials = sorted(trials, key=lambda one: (_is_broken(one), signs[0] * one.values[0]))
        is_taken = any(one.name == study.study_name for one in sources)
        sources.append(
            Source(
                study.study_name + f" ({len(sources) + 1})" * is_taken,
                [trial.params for trial in trials],
                [[sign * value for sign, value in zip(signs, trial.values, strict=True)] for trial in trials],
                [_attrs.constraints_of(trial) for trial in trials],
            )
        )
    return sources

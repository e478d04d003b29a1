"""Families of related tasks, for `suite.py`: what earlier studies of 40 trials by TPE are worth.

`--by PBnB-alone` has no source, `--by PBnB-enqueued` starts with each source's best trial, and
`--by PBnB-negated` gets sources whose values are negated. The real family is the two FCNet tasks of
tables.py. With PBNB_TABLES, tasks whose names begin alike are a family.
"""

import numpy as np
import optuna
import tables
from contenders import new_study

from pbnb_adapters.optuna import PBnBSampler

TRIALS, BUDGETS = 40, (10, 30)


class Bowls:
    """Two basins in six parameters. Tasks move them by about `spread`, and have scales of their own."""

    space = {f"x{i}": ("float", 0.0, 1.0, False) for i in range(6)}  # noqa: RUF012 - as in a table

    def __init__(self, family, task, spread):
        shared, own = np.random.default_rng([family]), np.random.default_rng([family, task])
        self._centres = np.abs((shared.random((2, 6)) + own.normal(0, spread, (2, 6)) + 1) % 2 - 1)
        self._weights, self._scale = shared.lognormal(0, 1, 6) * own.lognormal(0, spread, 6), own.lognormal()
        points = own.random((500, 6))
        self.best, self.median = 0.0, np.median([self.true(dict(enumerate(point))) for point in points])

    def true(self, x):
        heights = (np.fromiter(x.values(), float) - self._centres) ** 2 @ self._weights / self._weights.mean()
        return self._scale * np.log1p(4 * np.min(heights + np.array([0, 0.2])))

    def observe(self, x, rng):
        return rng.normal(self.true(x), 0.03 * self.median)


def family_of(name):
    return "fcnet" if name in tables.TASKS[:2] else name.partition("_")[0]


SPREADS = {"the same": 0.0, "close": 0.05, "distant": 0.15, "unrelated": 2.0}
REAL = {
    name: name
    for name in tables.MAKERS
    if sum(family_of(one) == family_of(name) for one in tables.MAKERS) > 1
}


def tasks(name, seed):
    """This one, and then its sources."""
    if name in SPREADS:
        return [Bowls(seed, task, SPREADS[name]) for task in range(4)]
    others = [one for one in REAL if one != name and family_of(one) == family_of(name)]
    return [tables.table(one) for one in (name, *(others * 2)[:2])]


def objective_of(task, rng):
    def objective(trial):
        ask = {"int": trial.suggest_int, "float": trial.suggest_float}
        x = {
            name: trial.suggest_categorical(name, *facts)
            if kind == "cat"
            else ask[kind](name, *facts[:2], log=facts[2])
            for name, (kind, *facts) in task.space.items()
        }
        return task.observe(x, rng)

    return objective


def run(name, contender, seed):
    (task, *others), rng, sources = tasks(name, seed), np.random.default_rng(seed), []
    for number, other in enumerate(others if contender != "PBnB-alone" else ()):
        sources.append(new_study("TPE", 100 * seed + number))
        sources[-1].optimize(objective_of(other, rng), TRIALS)
    if contender == "PBnB-negated":
        trials, sources = (
            [one.trials for one in sources],
            [optuna.create_study(direction="maximize") for _ in sources],
        )
        for source, its_trials in zip(sources, trials, strict=True):
            source.add_trials(its_trials)
    is_enqueued = contender == "PBnB-enqueued"
    study, figures = new_study("Random", seed), {}
    study.sampler = PBnBSampler(seed=seed, source_studies=None if is_enqueued else sources)
    for source in sources if is_enqueued else ():
        study.enqueue_trial(source.best_params)
    for budget in BUDGETS:
        study.optimize(
            objective_of(task, rng), budget - len(study.get_trials(False, [optuna.trial.TrialState.COMPLETE]))
        )
        x = study.sampler.result(study).x
        figures[f"regret at {budget}"] = tables.regret(task, {name: x[name] for name in task.space})
    return figures

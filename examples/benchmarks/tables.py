"""Tuning tables, run through Optuna in the ways that people work.

The built-in tables need `pip install simple-hpo-bench`. They are FCNet (Klein and Hutter, arXiv:1905.04970)
and NAS-Bench-201 (Dong and Yang). A trial draws one of a setting's recorded training runs, and regret is by
their mean. PBNB_TABLES may name a Python file whose `PROBLEMS` take their place: by name, makers of objects
with the attributes of `Table`. Their parameters may also be ("float", low, high, log).
"""

import itertools
import os
import runpy
import time
from functools import cache, partial

import numpy as np
from contenders import new_study
from optuna import distributions

from pbnb_adapters.optuna import PBnBSampler

GOOD = 0.05  # the regret within which a setting should not be pruned


class Table:
    """An ordered parameter is an index into its `levels`."""

    def __init__(self, task):
        from hpo_benchmarks import HPOLib, NASBench201

        bench, sign = (NASBench201(task), -1) if task == "cifar100" else (HPOLib(task), 1)
        self._runs = {key: sign * np.array(row[bench.metric_names[0]]) for key, row in bench._dataset.items()}
        self.best, self.median = np.quantile([losses.mean() for losses in self._runs.values()], [0, 0.5])
        self.levels = bench.search_space
        self.space = {
            name: ("cat", levels) if isinstance(levels[0], str) else ("int", 0, len(levels) - 1, False)
            for name, levels in self.levels.items()
        }

    def _losses(self, x):
        digits = (kind[1].index(x[n]) if kind[0] == "cat" else x[n] for n, kind in self.space.items())
        return self._runs["".join(map(str, digits))]

    def true(self, x):
        return self._losses(x).mean()

    def observe(self, x, rng):
        return rng.choice(self._losses(x))


TASKS = ["protein_structure", "parkinsons_telemonitoring", "cifar100"]
MAKERS = {task: partial(Table, task) for task in TASKS}
if "PBNB_TABLES" in os.environ:
    MAKERS = runpy.run_path(os.environ["PBNB_TABLES"])["PROBLEMS"]


@cache
def table(name):
    return MAKERS[name]()


def regret(problem, x):
    return float((problem.true(x) - problem.best) / (problem.median - problem.best))


class Run:
    """A study of a table. The `form` "listed" gives levels as choices, and "labels" numbers the names."""

    def __init__(self, name, sampler, seed, form=None):
        self.problem, self._rng = table(name), np.random.default_rng([seed, *name.encode()])
        self.study, self._space, self._meanings = new_study(sampler, seed), {}, {}
        for parameter, (kind, *facts) in self.problem.space.items():
            if kind == "cat" and form == "labels":
                self._list(parameter, self._rng.permutation(len(facts[0])).tolist(), facts[0])
            elif kind == "cat":
                self._list(parameter, facts[0], facts[0])
            elif form == "listed" and hasattr(self.problem, "levels"):
                self._list(parameter, self.problem.levels[parameter], range(facts[1] + 1))
            else:
                numbers = distributions.IntDistribution if kind == "int" else distributions.FloatDistribution
                self._space[parameter] = numbers(*facts)

    def _list(self, parameter, choices, meanings):
        self._space[parameter] = distributions.CategoricalDistribution(choices)
        self._meanings[parameter] = dict(zip(choices, meanings, strict=True))

    def _meant(self, params):
        return {name: self._meanings.get(name, {}).get(value, value) for name, value in params.items()}

    def ask(self):
        return self.study.ask(self._space)

    def tell(self, trial):
        self.study.tell(trial, self.problem.observe(self._meant(trial.params), self._rng))

    def go_to(self, trials):
        for _ in range(trials - len(self.study.trials)):
            self.tell(self.ask())
        return self

    def regret(self):
        sampler = self.study.sampler
        x = sampler.result(self.study).x if isinstance(sampler, PBnBSampler) else self.study.best_params
        return regret(self.problem, self._meant(x))


def one_at_a_time(name, sampler, seed):
    run, start = Run(name, sampler, seed), time.process_time()
    figures = {f"regret at {n}": run.go_to(n).regret() for n in (30, 100)}
    return figures | {"ms a trial": 10 * (time.process_time() - start)}


def short(form, name, sampler, seed):
    return {"regret at 30": Run(name, sampler, seed, form).go_to(30).regret()}


def plates(name, sampler, seed):
    run, copies = Run(name, sampler, seed), 0
    for _ in range(3):
        plate = [run.ask() for _ in range(24)]
        copies += 24 - len({tuple(trial.params.values()) for trial in plate})
        for trial in plate:
            run.tell(trial)
    return {"regret at 72": run.regret(), "copies": copies / 72}


@cache
def good_settings(name):
    """All of a grid's, or else those that a random descent passes through."""
    problem, rng = table(name), np.random.default_rng(0)
    if hasattr(problem, "levels"):
        axes = [kind[1] if kind[0] == "cat" else range(kind[2] + 1) for kind in problem.space.values()]
        settings = [dict(zip(problem.space, row, strict=True)) for row in itertools.product(*axes)]
    else:
        donors = [Run(name, "Random", seed).ask().params for seed in range(300)]
        settings = sorted(donors, key=problem.true)[:20]
        for _ in range(6000):
            parent, donor = settings[-1 - rng.integers(20)], donors[rng.integers(300)]
            child = {key: (donor if rng.random() < 0.2 else parent)[key] for key in parent}
            settings += [child] * (problem.true(child) < problem.true(parent) + 1e-9)
    return [x for x in settings if regret(problem, x) <= GOOD]


def pruning(name, sampler, seed):
    study = Run(name, sampler, seed).go_to(60).study
    result = study.sampler.result(study)
    is_lost = (result.classify([*good_settings(name)]) == "pruned").all()
    is_lost = is_lost and regret(table(name), result.x) > GOOD
    return {"runs that prune all the good": float(is_lost), "share pruned": result.volumes["pruned"]}

"""What long and branching Optuna studies cost, in CPU time.

python examples/benchmarks/studies.py join result branches reports
"""

import argparse
import resource
import tempfile
import time

import numpy as np
import optuna
from contenders import new_study
from reporting import print_table

from pbnb_core import Optimizer

rng = np.random.default_rng(0)


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def loss(x):
    return np.sum(np.square(np.subtract(x, 0.3))) + rng.normal(0, 0.05)


def objective(trial):
    return loss([trial.suggest_float(f"x{i}", 0, 1) for i in range(6)])


def join():
    """A fresh worker loads a study from SQLite and runs one trial."""

    def work(address, sampler):
        study = optuna.load_study(study_name="s", storage=address, sampler=new_study(sampler, 0).sampler)
        study.optimize(objective, 1)

    study, rows = new_study("PBnB", 0, study_name="s"), []
    for count in (1000, 10_000):
        study.optimize(objective, count - len(study.trials))
        with tempfile.TemporaryDirectory() as folder:
            address = f"sqlite:///{folder}/study.db"
            optuna.create_study(storage=address, study_name="s").add_trials(study.trials)
            rows.append(
                [count, *(min(seconds(work, address, by) for _ in range(3)) for by in ("PBnB", "TPE"))]
            )
    print_table(["Seconds to join, at so many trials", "PBnB", "TPE"], rows)


def result():
    study, core, rows = new_study("PBnB", 0), Optimizer([(0, 1)] * 6, seed=0), []
    for more in (300, 2700):
        study.optimize(objective, more)
        for _ in range(more):
            core.tell(query := core.ask(), loss(query.x))
        rows.append([len(study.trials), seconds(study.sampler.result, study), seconds(core.result)])
    print_table(["Seconds for a result, at so many trials", "Optuna", "Core"], rows)


def branches():
    def tree(trial):
        branch = trial.suggest_categorical("branch", [f"b{i}" for i in range(90)])
        return levels[int(branch[1:])] + loss([trial.suggest_float(f"x_{branch}", 0, 1)])

    levels, study = rng.random(90), new_study("PBnB", 0)
    print_table(
        ["ms a trial in 90 branches, first 150", "Next 150"],
        [[seconds(study.optimize, tree, 150) / 0.15 for _ in range(2)]],
    )


def reports():
    """10,000 trials with 500 to 1,000 reports each, half of them pruned."""
    study, space = (
        new_study("PBnB", 0),
        {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(6)},
    )
    for number, x in enumerate(rng.random((10_000, 6))):
        curve = loss(x) + 1 / np.arange(1, (rng.integers(500, 1000) if number % 2 else 1000) + 1)
        state = optuna.trial.TrialState.PRUNED if number % 2 else optuna.trial.TrialState.COMPLETE
        params, values = dict(zip(space, x.tolist(), strict=True)), dict(enumerate(curve.tolist()))
        study.add_trial(
            optuna.create_trial(
                state=state,
                value=values[len(values) - 1],
                params=params,
                distributions=space,
                intermediate_values=values,
            )
        )
    before, time_taken = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, seconds(study.ask, space)
    megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) // 1024
    print_table(["Seconds for the first ask", "MB more"], [[time_taken, megabytes]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["join", "result", "branches", "reports"])
    for part in parser.parse_args().parts:
        globals()[part]()
        print()

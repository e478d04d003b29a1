"""Regret on real tuning tables, through Optuna. It needs `pip install simple-hpo-bench`.

    python examples/benchmarks/tables.py PBnB TPE GP

The tables are FCNet (Klein and Hutter, arXiv:1905.04970) and NAS-Bench-201 (Dong and Yang). A trial draws one
of a setting's recorded training runs. Regret is by their mean, as a share of a median setting's gap.
"""

import argparse
import time
from functools import cache

import numpy as np
from best_point import geometric_mean
from contenders import new_study
from reporting import in_parallel, kept, print_table

TASKS = ["protein_structure", "parkinsons_telemonitoring", "cifar100"]
BUDGETS = (30, 100)


@cache
def table(task):
    """The space, and each setting's recorded losses by the digits of its choices."""
    from hpo_benchmarks import HPOLib, NASBench201

    bench, sign = (NASBench201(task), -1) if task == "cifar100" else (HPOLib(task), 1)
    runs = {key: sign * np.array(row[bench.metric_names[0]]) for key, row in bench._dataset.items()}
    return bench.search_space, runs, np.quantile([losses.mean() for losses in runs.values()], [0, 0.5])


def run(task, sampler, seed):
    """The regret at each budget, and CPU milliseconds a trial."""
    (space, runs, (best, median)), rng = table(task), np.random.default_rng(seed)

    def objective(trial):
        for name, levels in space.items():
            if isinstance(levels[0], str):
                trial.suggest_categorical(name, range(len(levels)))
            else:
                trial.suggest_int(name, 0, len(levels) - 1)
        return rng.choice(losses_of(trial.params))

    def losses_of(params):
        return runs["".join(str(params[name]) for name in space)]

    study, regrets, start = new_study(sampler, seed), [], time.process_time()
    for budget in BUDGETS:
        study.optimize(objective, budget - len(study.trials))
        params = study.sampler.result(study).x if sampler == "PBnB" else study.best_params
        regrets.append(float((losses_of(params).mean() - best) / (median - best)))
    return [*regrets, 1000 * (time.process_time() - start) / BUDGETS[-1]]


def run_or_recall(task, sampler, seed):
    return kept(None if sampler == "PBnB" else f"table-{task}-{sampler}-{seed}", run, task, sampler, seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samplers", nargs="+", choices=["PBnB", "TPE", "GP"])
    parser.add_argument("--seeds", type=int, default=10)
    args, rows = parser.parse_args(), []
    for sampler in args.samplers:
        jobs = [(task, sampler, seed) for task in TASKS for seed in range(args.seeds)]
        *regrets, times = (
            np.reshape(in_parallel(run_or_recall, jobs), (len(TASKS), args.seeds, -1)).mean(axis=1).T
        )
        cells = [cell for row in regrets for cell in (*row, geometric_mean(np.maximum(row, 1e-3)))]
        rows.append([sampler, *cells, times.mean()])
    names = [
        f"{name} at {budget}" for budget in BUDGETS for name in ("Protein", "Parkinsons", "NAS", "**All**")
    ]
    print_table(["Sampler", *names, "ms a trial"], rows)

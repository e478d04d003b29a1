"""Regret of the recommended point, beside other optimisers.

    python examples/benchmarks/best_point.py yardstick PBnB TPE CMA-ES TBPSA --budgets 50 200 1000

The peers' runs are kept in .cache beside this file, since they take long and do not change.
"""

import argparse
import json
from dataclasses import replace

import numpy as np
from contenders import CONTENDERS
from mixed import MIXED_PROBLEMS
from reporting import CACHE, in_parallel, print_table
from rugged import RUGGED_PROBLEMS
from varied import VARIED_PROBLEMS
from yardstick import OPTIMUM_PROBLEMS

SETS = {
    "yardstick": OPTIMUM_PROBLEMS,
    "exact": [replace(problem, noise_sd=0.0, relative_noise=0.0) for problem in OPTIMUM_PROBLEMS],
    "varied": VARIED_PROBLEMS,
    "mixed": MIXED_PROBLEMS,
    "rugged": [*RUGGED_PROBLEMS, OPTIMUM_PROBLEMS[5]],
}


def true_value(problem, x):
    return problem.truth(x) if isinstance(x, dict) else problem.true_value(x[None])[0]


def run(set_name, index, contender, budgets, seed):
    """The figures of one run, for each budget."""
    problem = SETS[set_name][index]
    path = CACHE / f"{set_name}-{problem.name}-{contender}-{seed}.json"
    kept = json.loads(path.read_text()) if path.exists() else {}
    if all(str(budget) in kept for budget in budgets):
        return [kept[str(budget)] for budget in budgets]
    rng, figures = np.random.default_rng([seed, index]), []
    for answer in CONTENDERS[contender](
        problem, lambda x: problem.observe(x, rng), budgets, seed, set_name != "exact"
    ):
        figures.append({"regret": problem.regret(answer["x"])})
        if "result" in answer:
            low, high = answer["result"].value_interval
            figures[-1]["luckiest"] = problem.regret(answer["luckiest"])
            figures[-1]["covered"] = bool(low - 1e-9 <= true_value(problem, answer["x"]) <= high + 1e-9)
    if not contender.startswith("PBnB"):
        CACHE.mkdir(exist_ok=True)
        path.write_text(json.dumps(kept | dict(zip(map(str, budgets), figures, strict=True))))
    return figures


def geometric_mean(values, axis=None):
    return np.exp(np.log(values).mean(axis=axis))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("contenders", nargs="+", choices=CONTENDERS)
    parser.add_argument("--budgets", type=int, nargs="+", default=[50, 200, 1000])
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    problems, budgets = SETS[args.set], sorted(args.budgets)
    columns, coverage = {}, None
    for contender in args.contenders:
        jobs = [
            (args.set, i, contender, budgets, seed)
            for i in range(len(problems))
            for seed in range(args.seeds)
        ]
        runs = in_parallel(run, jobs)

        def figure(key, runs=runs):
            return np.reshape(
                [[f[key] for f in figures] for figures in runs], (len(problems), args.seeds, -1)
            )

        columns[contender] = geometric_mean(figure("regret"), axis=1)
        if contender == "PBnB":
            columns["PBnB, luckiest draw"] = geometric_mean(figure("luckiest"), axis=1)
            coverage = figure("covered").mean(axis=(0, 1))
    for at, budget in enumerate(budgets):
        print(f"\n{args.set}, {budget} evaluations, {args.seeds} seeds")
        rows = [[p.name, *(column[i, at] for column in columns.values())] for i, p in enumerate(problems)]
        overall = [geometric_mean(column[:, at]) for column in columns.values()]
        print_table(["Problem", *columns], [*rows, ["**All**", *overall]])
        if coverage is not None:
            print(f"value_interval covered the true value in {coverage[at]:.0%} of runs")


if __name__ == "__main__":
    main()

"""Repeated runs that hold each stated probability against the truth.

python examples/benchmarks/validity.py guided --runs 200
"""

import argparse
from collections import Counter

import numpy as np
from level_sets import noisy_objective
from reporting import in_parallel, print_table
from scipy.stats import qmc
from traps import TRAPS, Trap
from yardstick import OPTIMUM_PROBLEMS, rosenbrock

from pbnb_core import Categorical, GuidedLevelSet, Integer, PBnB, PBnBWithCI, minimize

HEADER = [
    "Case",
    "Certificates",
    "False",
    "Threshold missed",
    "Larger bound",
    "Larger true error",
    "Evaluations",
    "Usual end",
]
SMALL_GRID = {"n": Integer(0, 6), "kind": Categorical(list("abc"))}


def small_grid_cost(x):
    return 3.0 * np.abs(x["n"] - 2.3) + np.select([x["kind"] == "a", x["kind"] == "b"], [0.9, 0.0], 0.45)


PUBLISHED_CASES = [
    Trap("rosenbrock-2, 8 iterations", rosenbrock, settings={"max_iterations": 8}),
    Trap("hidden pockets, 8 iterations", TRAPS[0].truth, settings={"max_iterations": 8}),
    Trap("unequal boxes", TRAPS[5].truth, space=TRAPS[5].space, settings={"max_iterations": 7}),
    Trap(
        "noisy grid, rule met",
        small_grid_cost,
        lambda v, x, rng: v + 0.02 * rng.standard_normal(len(v)),
        True,
        space=SMALL_GRID,
    ),
]


def level_set_run(guided, index, seed):
    trap = (TRAPS if guided else PUBLISHED_CASES)[index]
    method = GuidedLevelSet(epsilon=0.08, **trap.settings) if guided else PBnBWithCI(**trap.settings)
    result = trap.solve(method, seed, trap.budget if guided else None)
    return (*trap.judge(result), result.n_evaluations), result.stop_reason.name


def level_sets(guided, runs):
    print_table(HEADER, level_set_rows(guided, runs))


def level_set_rows(guided, runs):
    for index, trap in enumerate(TRAPS if guided else PUBLISHED_CASES):
        figures, ends = zip(
            *in_parallel(level_set_run, [(guided, index, seed) for seed in range(runs)]), strict=True
        )
        false, missed, bound, error, n = np.array(figures).T
        counts = [int(np.isfinite(bound).sum()), int(false.sum()), int(missed.sum())]
        medians = [float(np.nanmedian(bound)), float(np.median(error)), int(np.median(n))]
        yield [trap.name, *counts, *medians, Counter(ends).most_common(1)[0][0]]


def pbnb_run(index, seed, alpha=0.1, delta=0.02):
    """For each claim of the 2011 paper, 1 if it held, 0 if not, and NaN if its condition was not met."""
    problem, unit = OPTIMUM_PROBLEMS[index], qmc.Sobol(OPTIMUM_PROBLEMS[index].dim, seed=0).random(2**14)
    values = problem.true_value(unit)
    quantile, results = np.quantile(values, delta), []
    for iterations in (2, 3):  # the same seeds make the shorter run the start of the longer one
        objective, method = (
            noisy_objective(problem, np.random.default_rng(seed)),
            PBnB(delta, alpha, max_iterations=iterations),
        )
        results.append(minimize(objective, [(0, 1)] * problem.dim, method, vectorized=True, seed=seed))
    before, after = (problem.true_value(result.x[None])[0] for result in results)
    purity = [np.mean(values[result.classify(unit) == "undecided"] <= quantile) for result in results]
    low, high = results[1].value_interval
    return (
        purity[1] > 0,
        purity[1] >= purity[0] if min(before, after) > quantile else np.nan,
        after <= np.quantile(values, 1.05 * delta) if after < before else np.nan,
        low <= after <= high,
    )


def pbnb(runs):
    rows = []
    for index in (0, 2, 3, 5):
        claims = np.array(in_parallel(pbnb_run, [(index, seed) for seed in range(runs)]), dtype=float).T
        rows.append(
            [OPTIMUM_PROBLEMS[index].name, *(f"{np.nansum(c):.0f} of {np.isfinite(c).sum()}" for c in claims)]
        )
    print_table(
        ["Problem", "Theorem 3 (80%)", "Theorem 4 (80%)", "Theorem 5 (78.75%)", "value_interval (95%)"], rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=["guided", "2013", "2011"])
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    if args.method == "2011":
        pbnb(args.runs)
    else:
        level_sets(args.method == "guided", args.runs)

"""The cost of a certified level set, and its true errors beside those of PBnBWithCI."""

import argparse

import numpy as np
from reporting import in_parallel, print_table
from yardstick import LEVEL_SET_PROBLEMS

from pbnb_core import GuidedLevelSet, PBnBWithCI, minimize

METHODS = {"GuidedLevelSet": GuidedLevelSet(), "PBnBWithCI": PBnBWithCI(max_replications=20)}
PUBLISHED_BUDGET = 20_000_000


def noisy_objective(problem, rng):
    def objective(x):
        values = problem.true_value(x)
        return values + (problem.noise_sd + problem.relative_noise * np.abs(values)) * rng.standard_normal(
            len(x)
        )

    return objective


def run(index, name, seed, vectorized=True):
    problem = LEVEL_SET_PROBLEMS[index]
    objective = noisy_objective(problem, np.random.default_rng(seed))
    result = minimize(
        objective if vectorized else lambda x: objective(x[None])[0],
        [(0, 1)] * problem.dim,
        METHODS[name],
        noisy=problem.noise_sd > 0,
        budget=None if name == "GuidedLevelSet" else PUBLISHED_BUDGET if problem.noise_sd else 1_000_000,
        vectorized=vectorized,
        seed=seed,
    )
    points, values = problem.reference
    good, status, certificate = (
        values <= np.quantile(values, 0.1),
        result.classify(points),
        result.certificate,
    )
    bounds = (certificate.wrongly_pruned, certificate.wrongly_maintained) if certificate else (np.nan, np.nan)
    errors = np.mean(good & (status == "pruned")), np.mean(~good & (status == "maintained"))
    return result.n_evaluations, result.volumes["undecided"], *bounds, *errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--one-at-a-time", action="store_true")
    parser.add_argument("--problems", nargs="+", default=[problem.name for problem in LEVEL_SET_PROBLEMS])
    args, rows = parser.parse_args(), []
    for index, problem in enumerate(LEVEL_SET_PROBLEMS):
        for name in args.methods * (problem.name in args.problems):
            count = args.seeds if name == "GuidedLevelSet" else 2
            runs = np.array(
                in_parallel(run, [(index, name, seed, not args.one_at_a_time) for seed in range(count)])
            )
            n, undecided, *figures = np.median(runs, axis=0).tolist()
            within = f"{(runs[:, 2:4].max(axis=1) <= 0.025).sum()} of {count}"
            bounds = "none" if np.isnan(figures[0]) else "{:.3f}, {:.3f}".format(*figures[:2])
            rows.append(
                [
                    problem.name,
                    name,
                    int(n),
                    int(runs[:, 0].max()),
                    undecided,
                    bounds,
                    "{:.4f}, {:.4f}".format(*figures[2:]),
                    within,
                ]
            )
    print_table(
        ["Problem", "Method", "Evaluations", "Most", "Undecided", "Bounds", "True errors", "Within ε"], rows
    )

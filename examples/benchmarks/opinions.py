"""How often the model's opinions are right: its predictions, and its bound on what may still be gained.

python examples/benchmarks/opinions.py
"""

import argparse

import numpy as np
from best_point import SETS
from reporting import in_parallel, print_table

from pbnb_core import GuidedSearch, minimize

PROBLEMS = [*SETS["yardstick"], *SETS["varied"]]
BUDGET, TOLERANCE = 300, 0.1  # of a median point's gap


def run(index, seed):
    """Whether it converged, its evaluations, and whether the bound held; then the predictions' coverage."""
    problem, rng = PROBLEMS[index], np.random.default_rng([seed, index])
    points, values = (column[:500] for column in problem.reference)
    method = GuidedSearch(tolerance=TOLERANCE * (np.median(problem.reference[1]) - problem.minimum))
    result = minimize(
        lambda x: problem.observe(x, rng), [(0, 1)] * problem.dim, method, budget=BUDGET, seed=seed
    )
    gap, guess = problem.true_value(result.x[None])[0] - problem.minimum, result.predict(points)
    covered = np.mean((guess.low <= values) & (values <= guess.high))
    return (
        result.stop_reason.name == "converged",
        result.n_evaluations,
        gap <= method.tolerance,
        gap <= result.possible_gain,
        covered,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    jobs = [(i, seed) for i in range(len(PROBLEMS)) for seed in range(parser.parse_args().seeds)]
    stopped, n, within, held, covered = np.transpose(in_parallel(run, jobs))
    rows = [
        [
            "Runs that converged",
            f"{stopped.sum():.0f} of {len(jobs)}, after a median of {np.median(n[stopped > 0]):.0f}",
        ],
        ["Of those, truly within the tolerance", f"{within[stopped > 0].sum():.0f}"],
        ["Runs whose last `possible_gain` held", f"{held.sum():.0f}"],
        [
            "Predictions that cover",
            f"{covered.mean():.1%}, and {np.quantile(covered, 0.1):.1%} in the tenth worst of runs",
        ],
    ]
    print_table(["Figure", "Measured"], rows)

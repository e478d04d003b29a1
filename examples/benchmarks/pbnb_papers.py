"""Table 1 of Zabinsky et al. (2011) and of Huang and Zabinsky (2013), and the likelihood problem."""

import argparse

import numpy as np
from reporting import in_parallel, print_table
from scipy.special import gammaln
from yardstick import hartmann, rosenbrock, sinusoidal

from pbnb_core import Integer, Optimizer, PBnB, PBnBWithCI, maximize, minimize

GRID = {f"x{i}": Integer(30, 180, step=30) for i in range(10)}
# Function, space, relative noise, points, K0, and the paper's best values and volumes (halved, fixed).
TABLE_2011 = {
    "Hartmann": (hartmann, [(0, 1)] * 6, 0.1, 1e4, 20, (-3.21, -3.26), (0.0033, 0.0037)),
    "Discrete sinusoidal": (
        lambda x: sinusoidal(np.column_stack(list(x.values())) / 180),
        GRID,
        0.1,
        2e4,
        100,
        (-2.86, -3.14),
        (1.04e-5, 9.83e-6),
    ),
    "Continuous sinusoidal": (
        sinusoidal,
        [(0, 1)] * 10,
        0.05,
        3e5,
        100,
        (-2.94, -3.18),
        (1.08e-11, 3.13e-13),
    ),
    "Norm": (
        lambda x: np.linalg.norm(x, axis=1),
        [(-1000, 1000)] * 20,
        0.05,
        3e5,
        100,
        (560.41, 329.51),
        (9.46e-15, 4.85e-22),
    ),
}
# Function, true quantile, the paper's points, and its half-widths in rows 2 to 14.
TABLE_2013 = {
    "Rosenbrock": (
        rosenbrock,
        9.791,
        287_968,
        [
            8.5457,
            5.4101,
            3.5621,
            2.1582,
            1.6112,
            1.0783,
            0.7853,
            0.4879,
            0.2999,
            0.1901,
            0.1193,
            0.0676,
            0.0413,
        ],
    ),
    "Sinusoidal": (
        sinusoidal,
        -2.2473,
        252_563,
        [0.1259, 0.134, 0.1054, 0.0631, 0.0529, 0.0423, 0.0268, 0.018, 0.012, 0.0076, 0.0054, 0.0038, 0.0027],
    ),
}


def run_2011(name, fixed, seed):
    """Up to the end of the iteration that crosses the paper's number of points."""
    function, space, noise, points, iterations, *_ = TABLE_2011[name]
    method = PBnB(0.1, 0.25, 3, **({"schedule": "fixed", "max_iterations": iterations} if fixed else {}))
    optimizer, rng = Optimizer(space, method, seed=seed), np.random.default_rng(seed)
    while not optimizer.done:
        batch = optimizer.ask_batch()
        values = function(batch.x)
        optimizer.tell_batch(batch, values + noise * np.abs(values) * rng.standard_normal(len(values)))
        # Only an iteration's last batch is small, and a result for every batch would be slow.
        if (
            len(batch) < 65_536
            and (history := optimizer.result().history)
            and history[-1]["n_points"] >= points
        ):
            break
    result = optimizer.result()
    return result.history[-1]["value"], result.value, result.volumes["undecided"], result.n_evaluations


def table_2011(runs):
    rows = []
    for name, (*_, points, _, values, volumes) in TABLE_2011.items():
        count = runs if points < 1e5 else max(2, runs // 10)
        for fixed in (False, True):
            best, fresh, volume, n = np.mean(
                in_parallel(run_2011, [(name, fixed, seed) for seed in range(count)]), axis=0
            ).tolist()
            rows.append(
                [
                    name,
                    "fixed" if fixed else "halved",
                    count,
                    best,
                    values[fixed],
                    fresh,
                    volume,
                    volumes[fixed],
                    int(n),
                ]
            )
    print_table(
        ["Function", "α", "Runs", "Best", "Paper", "Fresh estimate", "Volume", "Paper", "Evaluations"], rows
    )


def run_2013(name, seed):
    result = minimize(
        TABLE_2013[name][0], [(0, 1)] * 2, PBnBWithCI(), noisy=False, vectorized=True, seed=seed
    )
    return result.n_evaluations, [(row["threshold_low"], row["threshold_high"]) for row in result.history]


def table_2013(runs):
    rows, widths = [], []
    for name, (_, quantile, points, printed) in TABLE_2013.items():
        counts, intervals = map(
            np.array, zip(*in_parallel(run_2013, [(name, seed) for seed in range(runs)]), strict=True)
        )
        covered = (intervals[:, -1, 0] <= quantile) & (quantile <= intervals[:, -1, 1])
        rows.append(
            [name, f"{counts.mean():,.0f} ± {counts.std():,.0f}", points, f"{covered.sum()} of {runs}"]
        )
        widths += [np.median(np.diff(intervals)[:, :, 0] / 2, axis=0).tolist(), printed]
    print_table(["Function", "Points", "Paper", "Last interval covers the quantile"], rows)
    print()
    print_table(
        ["Iteration", "Rosenbrock", "Paper", "Sinusoidal", "Paper"],
        [[k, *row] for k, row in enumerate(zip(*widths, strict=True), 1)],
    )


def run_likelihood(seed):
    rng = np.random.default_rng(seed)
    second = rng.gamma(5, size=10_000)
    log_first, log_second = np.log(rng.gamma(2 * second)), np.log(second)

    def log_likelihood(x):
        return np.mean(
            (x[0] * second - 1) * log_first - gammaln(x[0] * second) + (x[1] - 1) * log_second
        ) - gammaln(x[1])

    result = maximize(log_likelihood, [(0, 10)] * 2, PBnB(0.1, 0.25, 3), noisy=False, seed=seed)
    return result.n_evaluations, len(result.history), *result.x


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    table_2011(runs)
    print()
    table_2013(runs)
    print()
    means = np.mean(in_parallel(run_likelihood, [(seed,) for seed in range(20)]), axis=0).tolist()
    print_table(["", "Points", "Iterations", "x₁", "x₂"], [["Measured", *means], ["Paper", 285, 7, 2, 5]])

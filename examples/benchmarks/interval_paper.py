"""The experiments of Žilinskas and Žilinskas (2010), and the speed of bounding beside mpmath."""

import argparse
import time

import numpy as np
from mpmath import iv
from reporting import in_parallel, print_table

from pbnb_core import IntervalBranchAndBound, minimize
from pbnb_core.intervals import estimate_range
from pbnb_core.intervals.ranges import extreme_value_range


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def camel(x):
    return 4 * x[0] ** 2 - 2.1 * x[0] ** 4 + x[0] ** 6 / 3 + x[0] * x[1] - 4 * x[1] ** 2 + 4 * x[1] ** 4


def goldstein_price(x):
    a, b = x[0], x[1]
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


# Function, box, and the paper's length and failure % for stochastic, balanced and extreme-value.
TABLE_1 = {
    "Rosenbrock": (rosenbrock, [[0.521, 1.52], [-0.817, 0.183]], [(960, 2.5), (965, 2.3), (1095, 4.8)]),
    "Camel": (camel, [[2.56, 3.56], [-1.45, -0.451]], [(847, 0.1), (881, 0.2), (912, 14.4)]),
    "Goldstein-Price": (
        goldstein_price,
        [[0.521, 1.52], [-0.817, 0.183]],
        [(115380, 0.8), (316596, 5.9), (266370, 8.4)],
    ),
}


def table_1(trials=20_000):
    rng, rows = np.random.default_rng(0), []
    for name, (function, box, printed) in TABLE_1.items():
        box = np.array(box)
        truth = function(np.meshgrid(*(np.linspace(*side, 1000) for side in box)))
        estimates = [
            estimate_range(function, np.tile(box, (trials, 1, 1)), kind, seed=rng)
            for kind in ("stochastic", "balanced")
        ]
        values = function(rng.uniform(*box.T, (trials, 20, 2)).transpose(2, 0, 1))
        # The paper tunes the factor until the length is like the others'; here, until it is the printed one.
        at_zero, at_one = (
            np.mean(np.subtract(*extreme_value_range(values, factor)[::-1])) for factor in (0, 1)
        )
        estimates += [
            extreme_value_range(values, factor)
            for factor in ((printed[2][0] - at_zero) / (at_one - at_zero), 2)
        ]
        cells = [
            f"{np.mean(high - low):,.0f}, {np.mean((low > truth.min()) | (high < truth.max())):.1%}"
            for low, high in estimates
        ]
        rows.append(
            [
                name,
                *(
                    f"{cell} [{length:,}, {failures}%]"
                    for cell, (length, failures) in zip(cells, printed, strict=False)
                ),
                cells[3],
            ]
        )
    print_table(["Function", "Stochastic", "Balanced", "Extreme, tuned", "Extreme, a₂ = 2"], rows)


def solve(expression, space, arithmetic, pc, seed, tolerance=1e-3):
    result = minimize(
        expression,
        space,
        IntervalBranchAndBound(expression, arithmetic, pc=pc, tolerance=tolerance),
        noisy=False,
        seed=seed,
    )
    return result, 1 + 2 * result.history[-1]["n_splits"]


def camel_run(arithmetic, pc, seed):
    """The space is shifted at random, so that runs differ and no minimum is the centre of a box."""
    space = np.random.default_rng(seed).uniform(-1, 1, (2, 1)) + np.array([-5.0, 5.0])
    result, calls = solve(camel, space, arithmetic, pc, seed, tolerance=0.01)
    return result.value <= -1.0316285 + 0.0104, calls


def trade_off(runs):
    standard = np.mean(in_parallel(camel_run, [("standard", 0.5, seed) for seed in range(runs)]), axis=0)[1]
    rows = []
    for pc in (0.05, 0.1, 0.2, 0.3, 0.55, 0.8):
        row = [pc]
        for arithmetic in ("stochastic", "balanced"):
            success, calls = np.mean(
                in_parallel(camel_run, [(arithmetic, pc, seed) for seed in range(runs)]), axis=0
            )
            row += [f"{success:.0%}", float(calls / standard)]
        rows.append(row)
    print_table(["pc", "Stochastic: success", "Calls ratio", "Balanced: success", "Calls ratio"], rows)
    print(f"Standard arithmetic bounds {standard:,.0f} boxes.")


def lognormal_run(seed):
    """For both arithmetics: γ, μ, β, the boxes bounded and the value reached."""
    sample = 10 + np.random.default_rng(seed).lognormal(1, np.sqrt(0.5), 100)
    excess = sample - sample.min()

    def moments(theta):
        logs = np.log(excess + np.exp(-theta))
        deviations = logs - (mean := np.mean(logs))
        return mean, np.sum(deviations * deviations) / 99

    def expression(x):
        mean, variance = moments(x[0])
        return mean + 0.5 * np.log(variance)

    fits = [
        solve(expression, [(-10, 10)], arithmetic, 0.55, seed) for arithmetic in ("standard", "stochastic")
    ]
    return [(sample.min() - np.exp(-r.x[0]), *moments(r.x[0]), calls, r.value) for r, calls in fits]


def lognormal(runs):
    fits, rows = np.array(in_parallel(lognormal_run, [(seed,) for seed in range(runs)])), []
    printed = (
        ["10.022 ± 0.292", "0.984 ± 0.147", "0.514 ± 0.138", 1],
        ["9.837 ± 0.156", "1.074 ± 0.100", "0.428 ± 0.092", 0.033],
    )
    for at, name in enumerate(("Standard", "Stochastic")):
        estimates = [f"{column.mean():.3f} ± {column.std():.3f}" for column in fits[:, at, :3].T]
        success = np.mean(fits[:, at, 4] <= fits[:, :, 4].min(axis=1) + 1e-3)
        rows += [
            [name, *estimates, float(fits[:, at, 3].mean() / fits[:, 0, 3].mean()), f"{success:.0%}"],
            ["in the paper", *printed[at], ""],
        ]
    print_table(["Arithmetic", "γ", "μ", "β", "Calls ratio", "Success"], rows)


def speed():
    boxes, rows = np.sort(np.random.default_rng(0).uniform(-2, 2, (20_000, 2, 2)), axis=2), []

    def waves(x, library=np):
        return library.exp(-(x[0] ** 2)) * library.sin(3 * x[1]) + library.sqrt(1 + x[0] ** 2) * library.cos(
            x[0] * x[1]
        )

    for name, ours, theirs in [(n, f, f) for n, (f, *_) in TABLE_1.items()] + [
        ("exp, sin, cos, sqrt", waves, lambda x: waves(x, iv))
    ]:
        start = time.process_time()
        estimate_range(ours, boxes)
        middle = time.process_time()
        for box in boxes[:1000].tolist():
            theirs([iv.mpf(side) for side in box])
        each, each_theirs = 1e6 * (middle - start) / len(boxes), 1e3 * (time.process_time() - middle)
        rows.append([name, each, each_theirs, each_theirs / each])
    print_table(["Function", "µs a box", "mpmath", "Ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    for experiment in (table_1, speed, lambda: trade_off(runs // 2), lambda: lognormal(runs)):
        experiment()
        print()

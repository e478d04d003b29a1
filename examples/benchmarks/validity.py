"""Repeated runs that hold each stated probability against the truth.

python examples/benchmarks/validity.py share --runs 200
"""

import argparse
import itertools
from collections import Counter

import numpy as np
from reporting import in_parallel, print_table
from traps import TRAPS, Trap
from yardstick import rosenbrock

from pbnb_core import (
    Categorical,
    GuidedLevelSet,
    Integer,
    OperatingWindow,
    Optimizer,
    PBnB,
    PBnBWithCI,
    minimize,
)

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


METHODS = {
    "share": lambda trap: GuidedLevelSet(epsilon=0.08, **trap.settings),
    "threshold": lambda trap: GuidedLevelSet(threshold=trap.threshold, epsilon=0.08, **trap.settings),
    "window": lambda trap: OperatingWindow(trap.threshold, 0.85, **trap.settings),
    "2013": lambda trap: PBnBWithCI(**trap.settings),
}


def cases_of(method):
    return PUBLISHED_CASES if method == "2013" else TRAPS


def looks_good(optimizer):
    """An impatient user's rule. It peeks at the audit, since a whole result after every batch is slow."""
    audits = [audit for audit, _, _ in optimizer._engine.settle().audits if audit.n_evaluations]
    return any(max(audit.error_bounds()) < 0.095 for audit in audits[-1:])


def level_set_run(method, index, seed):
    """Every other run of GuidedLevelSet is stopped the moment that its bounds look good."""
    trap, stop = (
        cases_of(method)[index],
        looks_good if method in ("share", "threshold") and seed % 2 else None,
    )
    result = trap.solve(METHODS[method](trap), seed, None if method == "2013" else trap.budget, stop)
    if method in ("threshold", "window"):
        bound = result.certificate.wrongly_maintained if result.certificate else np.nan
        figures = trap.is_false(result), False, bound, np.nan
    else:
        figures = trap.judge(result)
    return (*figures, result.n_evaluations), result.stop_reason.name if result.stop_reason else "stopped"


def level_set_rows(method, runs):
    for index, trap in enumerate(cases_of(method)):
        figures, ends = zip(
            *in_parallel(level_set_run, [(method, index, seed) for seed in range(runs)]), strict=True
        )
        false, missed, bound, error, n = np.array(figures).T
        counts = [int(np.isfinite(bound).sum()), int(false.sum()), int(missed.sum())]
        medians = [float(np.nanmedian(bound)), float(np.median(error)), int(np.median(n))]
        yield [trap.name, *counts, *medians, Counter(ends).most_common(1)[0][0]]


def careless_run(method, index, seed):
    """A tenth of the results are mistyped as excellent until later, and a tenth run at the best setting."""
    trap, rng, typos = TRAPS[index], np.random.default_rng([seed, 2]), []
    best = trap.reference[0][np.argmin(trap.reference[1])]
    optimizer = Optimizer(trap.space, METHODS[method](trap), noisy=trap.noisy, budget=trap.budget, seed=seed)
    while not optimizer.done or typos:
        for query in [] if optimizer.done else (optimizer.ask_batch(24) and optimizer.pending):
            x = best if (luck := rng.random()) < 0.1 else query.x
            value = trap.observe(trap.truth(x[None]), x[None], rng)[0]
            optimizer.tell(query, trap.threshold / 10 if luck > 0.9 else value, x=x)
            typos += [(query.id, value)] * (luck > 0.9)
        if optimizer.done or rng.random() < 0.3:
            while typos:
                optimizer.correct(*typos.pop())
    result = optimizer.result()
    return result.certificate is not None, trap.is_false(result)


def careless_rows(runs):
    for index, trap in enumerate(TRAPS):
        if trap.name in ("hidden pockets", "Student-t noise", "varying noise"):
            jobs = ([(method, index, seed) for seed in range(runs)] for method in ("threshold", "window"))
            yield [
                trap.name,
                *("{} / {}".format(*np.sum(in_parallel(careless_run, one), axis=0)) for one in jobs),
            ]


NOISES = {
    "normal": lambda x, rng: rng.standard_normal(len(x)),
    "±1": lambda x, rng: rng.choice([-1.0, 1.0], len(x)),
    "uniform": lambda x, rng: rng.uniform(-1, 1, len(x)),
    "heavy-tailed": lambda x, rng: rng.standard_t(1.5, len(x)),
    "skewed": lambda x, rng: 1 - rng.exponential(size=len(x)),
    "uneven": lambda x, rng: np.where(np.abs(x - 0.5) < 1 / 6, 10, 0.1) * rng.standard_normal(len(x)),
}
# Each has the objective on [0, 1], δ, and where the good set starts. The ledge's slope leads away from it.
LINES = {
    "slope": (lambda x: x, 0.1, 0.0),
    "ledge": (lambda x: np.where(x >= 0.98, -0.1, 0.1 * x), 0.02, 0.98),
}
CLAIMS = ("keeps_good_points", "record_is_good")


def pbnb_run(line, noise, size, seed):
    """For each claim, whether it was stated and whether it was true."""
    (truth, delta, start), rng = LINES[line], np.random.default_rng(seed)

    def objective(x):
        return truth(x[:, 0]) + size * NOISES[noise](x[:, 0], rng)

    result = minimize(objective, [(0, 1)], PBnB(delta, max_iterations=3), vectorized=True, seed=seed)
    left = [region.bounds[0] for region in result.regions if region.status == "undecided"]
    keeps = any(low < start + delta and high > start for low, high in left)
    return [name in result.guarantees for name in CLAIMS], [keeps, start <= result.x[0] <= start + delta]


def pbnb_rows(runs):
    for noise, size in [("normal", 0), *itertools.product(NOISES, (0.01, 0.1, 1, 10))]:
        row = [noise if size else "none", size]
        for line in LINES:
            outcomes = np.array(in_parallel(pbnb_run, [(line, noise, size, seed) for seed in range(runs)]))
            for stated, true in outcomes.transpose(2, 1, 0):
                row.append(f"{stated.sum()} / {(stated & ~true).sum()} ({(~true).sum()})")
        yield row


def pbnb(runs):
    claims = [f"{line}: `{name}`" for line in LINES for name in CLAIMS]
    print_table(["Noise", "Size", *claims], pbnb_rows(runs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method", choices=[*METHODS, "2011", "careless"])
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    if args.method == "2011":
        pbnb(args.runs)
    elif args.method == "careless":
        print_table(["Case", "Threshold", "Window"], careless_rows(args.runs))
    else:
        print_table(HEADER, level_set_rows(args.method, args.runs))

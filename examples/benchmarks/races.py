"""What the race of `ConfirmedSearch` costs, and how often it states something false.

python examples/benchmarks/races.py draws      # against Kim and Nelson's procedure
python examples/benchmarks/races.py seeds      # shared seeds against fresh ones
python examples/benchmarks/races.py validity
"""

import argparse
import heapq
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import simulations
from reporting import in_parallel, print_table

from pbnb_core import ConfirmedSearch, Integer, Measurement, Optimizer, minimize

ALPHA, TOLERANCE, FIRST_STAGE = 0.05, 0.5, 10
SPACE, FINALISTS = {"i": Integer(0, 4)}, [{"i": i} for i in range(5)]
MEANS = {
    "one ahead": [0.51, 0.51, 0, 0.51, 0.51],
    "spread": [2, 0.51, 0, 1, 1.5],
    "level": [0.6, 0.1, 0, 0.2, 0.3],
    "all equal": [0] * 5,
}


def kim_and_nelson(means, rng):
    """The draws of their fully sequential procedure (ACM TOMACS 11(3), 2001), with a first stage of 10."""
    draws = rng.normal(means, 1, (FIRST_STAGE, len(means)))
    eta = ((2 * ALPHA / (len(means) - 1)) ** (-2 / (FIRST_STAGE - 1)) - 1) / 2
    variances = np.array([[np.var(a - b, ddof=1) for a in draws.T] for b in draws.T])
    heights = eta * (FIRST_STAGE - 1) * variances / TOLERANCE
    sums, left, rounds, cost = draws.sum(axis=0), np.arange(len(means)), FIRST_STAGE, draws.size
    while True:
        slack = np.maximum(heights - rounds * TOLERANCE / 2, 0)
        left = [i for i in left if all(sums[i] - sums[j] <= slack[i, j] for j in left)]
        if len(left) == 1:
            return cost
        sums, rounds, cost = sums + rng.normal(means), rounds + 1, cost + len(left)


def draws_of_both(name, seed):
    means, rng = np.array(MEANS[name]), np.random.default_rng(seed)
    method = ConfirmedSearch(finalists=FINALISTS, tolerance=TOLERANCE, alpha=ALPHA)
    result = minimize(lambda x: rng.normal(means[x["i"]]), SPACE, method, vectorized=True, seed=seed)
    return result.n_evaluations, kim_and_nelson(means, rng)


def draws(runs):
    def row(name):
        ours, theirs = np.mean(in_parallel(draws_of_both, [(name, s) for s in range(runs or 300)]), axis=0)
        return [name, ours, theirs, ours / theirs]

    print_table(["Means", "The race", "Kim and Nelson", "Ratio"], map(row, MEANS))


def draws_to_confirm(index, noisy, seed):
    """Five settings within a tenth of each range, to a tolerance of a fifth of one run's deviation."""
    problem, rng = simulations.OWN[index], np.random.default_rng(seed)
    low, high = np.transpose(problem.bounds)
    finalists = low + (high - low) * rng.uniform(0.2, 0.3, (5, len(low)))
    tolerance = problem.replicate(finalists[0], simulations.JUDGING, 400).std() / 5
    method = ConfirmedSearch(finalists=finalists, tolerance=tolerance)
    objective = problem if noisy == "seeded" else lambda x: problem(x, rng.integers(2**31))
    return minimize(objective, list(problem.bounds), method, noisy=noisy, seed=seed).n_evaluations


def seeds(runs):
    def row(index):
        shared, fresh = (
            np.mean(in_parallel(draws_to_confirm, [(index, noisy, seed) for seed in range(runs or 20)]))
            for noisy in ("seeded", True)
        )
        return [simulations.OWN[index].name, shared, fresh, shared / fresh]

    print_table(["Simulation", "Shared seeds", "Fresh seeds", "Ratio"], map(row, range(len(simulations.OWN))))


class Case(NamedTuple):
    """The last finalist is the baseline. `draw` takes a finalist's number and a generator."""

    draw: Callable
    means: tuple = (0, 0, 0, 0, 0)  # infinite for one that is infeasible
    settings: dict = {}  # noqa: RUF012 - never changed
    noisy: bool | str = True
    workers: int = 1
    is_watched: bool = False  # it is read after every round, and stopped as soon as it is wrong


def rare_losses(i, rng):
    """The first usually looks best, and is the worst."""
    return rng.uniform(-1, 1) + (60 * (rng.random() < 0.02) - 1 if i == 0 else 0)


SDS, WINS = (3, 0.2, 1, 2, 0.5), (0.85, 0.9, 0.9, 0.9, 0.9)
CASES = {
    "exact ties": Case(lambda _, rng: rng.normal()),
    "one just beyond the tolerance": Case(
        lambda i, rng: rng.normal(0.81 * (i > 0)), (0, 0.81, 0.81, 0.81, 0.81), {"tolerance": 0.8}
    ),
    "unequal variances": Case(lambda i, rng: rng.normal(0, SDS[i])),
    "stopped when a bound looks good": Case(lambda _, rng: rng.normal(), is_watched=True),
    "8 workers, and bad runs are slow": Case(lambda i, rng: rng.normal(0, SDS[i]), workers=8),
    "wins and losses": Case(lambda i, rng: float(rng.random() < WINS[i]), WINS, is_watched=True),
    "shared seeds that mostly tie": Case(
        lambda i, rng: rng.normal() + (rng.random(5)[i] < 0.1), (0.1,) * 5, noisy="seeded", is_watched=True
    ),
    "a fifth of the runs fail": Case(lambda _, rng: rng.normal() if rng.random() > 0.2 else None),
    "a noisy constraint": Case(
        lambda i, rng: Measurement(
            rng.normal(-2 * (i < 2)), constraints={"c": rng.normal(0.01 if i < 2 else -2)}
        ),
        (np.inf, np.inf, 0, 0, 0),
    ),
    "exponential noise of unequal sizes": Case(lambda i, rng: SDS[i] * (rng.exponential() - 1)),
    "lognormal noise of unequal sizes": Case(lambda i, rng: SDS[i] * (rng.lognormal() - np.exp(0.5))),
    "rare large losses": Case(rare_losses, (0.2, 0, 0, 0, 0)),
    "the same, with value_range": Case(rare_losses, (0.2, 0, 0, 0, 0), {"value_range": (-2, 60)}),
}


def is_false(result, means):
    mean, claims = means[result.x["i"]], result.guarantees
    return bool(claims) and (
        mean - min(means) > claims["best_finalist"].value or means[-1] - mean < claims["beats_baseline"].value
    )


def one_race(name, seed, budget=150):
    """Whether it stated something false, whether it withheld its claims, and whether an interval missed."""
    warnings.filterwarnings("ignore", "the audit waits")
    case, running, now = CASES[name], [], 0.0
    method = ConfirmedSearch(finalists=FINALISTS[:4], baseline=FINALISTS[4], **case.settings)
    optimizer = Optimizer(SPACE, method, noisy=case.noisy, budget=budget, seed=seed)
    for count in range(1, budget + 1):
        while len(running) < min(case.workers, budget + 1 - count):
            query = optimizer.ask()
            value = case.draw(query.x["i"], np.random.default_rng(query.seed))
            heapq.heappush(running, (now + (np.exp(value) if case.workers > 1 else 0), query.id, value))
        now, query_id, value = heapq.heappop(running)
        optimizer.tell(query_id, value)
        if optimizer.done or (
            case.is_watched and count % 5 == 0 and is_false(optimizer.result(), case.means)
        ):
            break
    result = optimizer.result()
    misses = not result.value_interval[0] <= case.means[result.x["i"]] <= result.value_interval[1]
    return is_false(result, case.means), not result.guarantees, misses


def validity(runs):
    def row(name):
        return [
            name,
            *np.sum(in_parallel(one_race, [(name, s) for s in range(runs or 1000)]), axis=0).tolist(),
        ]

    print_table([f"Of {runs or 1000:,} runs", "False", "Withheld", "Interval missed"], map(row, CASES))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=(tables := {one.__name__: one for one in (draws, seeds, validity)}))
    parser.add_argument("--runs", type=int)
    args = parser.parse_args()
    tables[args.table](args.runs)

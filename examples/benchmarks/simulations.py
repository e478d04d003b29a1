"""Simulations that take a seed, for `suite.py`: the same search with and without `noisy="seeded"`.

Those of SimOpt (Eckman, Henderson, Shashaani and others) need `pip install simoptlib==1.2.4`, and are
also run `--by TPE` and `--by ASTRO-DF`, which is SimOpt's own solver. Their boxes are our choice.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import optimize

from pbnb_core import minimize

BUDGET = 200
JUDGES = 400  # replications that give a true mean, on a seed that no run is given


def draws(method, seed, count, *shape):
    return getattr(np.random.default_rng([seed, *method.encode()]), method)(size=(*shape, count))


def inventory(x, seed, count=1):
    """A store's daily cost when it orders up to `x[0] + x[1]` at `x[0]`. Unmet demand waits."""
    stock, on_the_way, cost = np.full(count, 40.0), [0.0, 0.0], 0.0
    for demand in 10 * draws("exponential", seed, count, 60):
        stock = stock + on_the_way.pop(0) - demand
        position = stock + on_the_way[0]
        on_the_way.append(np.where(position <= x[0], x[0] + x[1] - position, 0))
        cost = cost + 30 * (on_the_way[1] > 0) + np.maximum(0.4 * stock, -5 * stock)
    return cost / 60


def queue(x, seed, count=1):
    """The mean stay of 80 jobs at three stations in a row, plus the price of the stations' rates `x`."""
    gaps, *works = draws("exponential", seed, count, 4, 80)
    times = arrivals = gaps.cumsum(axis=0)
    for work, rate in zip(works, np.divide(x, [1, 1.3, 0.7]), strict=True):
        done = (work / rate).cumsum(axis=0)
        times = done + np.maximum.accumulate(times - done + work / rate)
    return (times - arrivals).mean(axis=0) + np.dot(x, [1, 0.6, 1.5])


ARCS = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (3, 4), (3, 5), (4, 5)]


def network(x, seed, count=1):
    """The length of a project whose eight tasks have the mean times `x`, plus the price of haste."""
    reached = np.zeros((6, count))
    for (start, end), time_taken in zip(ARCS, np.c_[x] * draws("exponential", seed, count, 8), strict=True):
        reached[end] = np.maximum(reached[end], reached[start] + time_taken)
    return reached[5] + np.sum(2 / np.asarray(x))


def out_of_step(model, x, seed, count=1):
    """Each setting uses its random numbers in another order, so a seed has nothing to share."""
    return model(x, hash((seed, *x)) % 2**31, count)


@dataclass(frozen=True)
class Simulation:
    name: str
    replicate: Callable  # from a point, a seed and a count to so many values
    bounds: tuple
    judge: Callable | None = None
    judges: int = JUDGES

    def __call__(self, x, seed):
        return float(self.replicate(x, int(seed))[0])

    def true(self, x):
        return float(np.mean((self.judge or self.replicate)(x, 2**31, self.judges)))


@cache
def scale(problem):
    """The least true mean, and a median point's."""
    if problem.name in KNOWN_SCALES:
        return KNOWN_SCALES[problem.name]
    points = np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (101, len(problem.bounds)))
    means = [problem.true(point) for point in points]
    found = optimize.minimize(problem.true, points[np.argmin(means)], method="Powell", bounds=problem.bounds)
    return min(found.fun, *means), np.median(means)


def regret(problem, x):
    least, median = scale(problem)
    return max(problem.true(x) - least, 0) / (median - least)


OWN = [
    Simulation("inventory-2", inventory, ((0, 150), (1, 200)), judges=4000),
    Simulation("queue-3", queue, ((1.0, 8.0),) * 3, judges=2000),
    Simulation("network-8", network, ((0.3, 6.0),) * 8, judges=20_000),
]
OUT_OF_STEP = [
    Simulation(one.name, partial(out_of_step, one.replicate), one.bounds, one.replicate, one.judges)
    for one in OWN
]


@cache
def simopt_problem(name):
    from simopt.directory import problem_directory

    return problem_directory[name]()


def in_simopt(name, x, seed, count=1):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    problem = simopt_problem(name)
    solution = Solution(tuple(float(number) for number in x), problem)
    streams = [MRG32k3a(s_ss_sss_index=[1, stream, seed]) for stream in range(problem.model.n_rngs)]
    solution.attach_rngs(streams, copy=False)
    problem.simulate(solution, count)
    return -problem.minmax[0] * solution.objectives[:count, 0]


def simopt(name, bounds, judges=JUDGES):
    return Simulation(name, partial(in_simopt, name), bounds, judges=judges)


SIMOPT = [
    simopt("SAN-1", ((0.1, 10),) * 13),
    simopt("PARAMESTI-1", ((0.1, 10),) * 2, 4000),
    simopt("CNTNEWS-1", ((0, 1),), 4000),
    simopt("SSCONT-1", ((0, 2000),) * 2),
]
KNOWN_SCALES = {}


def by_pbnb(problem, seed, noisy="seeded"):
    rng = np.random.default_rng(seed)
    objective = problem if noisy == "seeded" else lambda x: problem(x, rng.integers(2**31))
    return minimize(objective, list(problem.bounds), noisy=noisy, budget=BUDGET, seed=seed, progress=False)


def run(problems, index, contender, seed):
    problem, start = problems[index], time.process_time()
    result = by_pbnb(problem, seed, True if contender == "PBnB-unseeded" else "seeded")
    spent, (low, high) = time.process_time() - start, result.value_interval
    return {
        "regret": regret(problem, result.x),
        "interval covers": low <= problem.true(result.x) <= high,
        "seeds": len({record["seed"] for record in result.evaluation_records()}),
        "ms": 1000 * spent / BUDGET,
    }
